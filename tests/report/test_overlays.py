import numpy as np
import polars as pl

from growthbench.report.overlays import conditions, overlays
from growthbench.report.svg import DoseAxis


def test_replicates_share_a_panel_and_doses_rise():
    table = pl.DataFrame({"dose": [10.0, 2, 0.5, 10, 2, 10], "strain": list("bbbbba"), "replicate": [1, 1, 1, 2, 2, 1]})
    table = table.with_columns(series=pl.Series(list("uvwxyz")), status=pl.lit("ok"), row=pl.Series(list("AAABBB")))
    names = conditions(table, ["dose", "strain", "replicate", "row", "series"])
    panels = overlays(table, names, lambda row: (np.arange(3.0), np.arange(3.0) * row)).panels
    assert [(panel.title, [line[0] for line in panel.lines]) for panel in panels] == [
        ("b, dose 0.5", ["w"]),
        ("b, dose 2", ["v", "y"]),
        ("b, dose 10", ["u", "x"]),
        ("a, dose 10", ["z"]),
    ]


def test_a_dose_of_0_lies_left_of_a_logarithmic_axis():
    axis = DoseAxis.of(np.array([0, 0.01, 100]))
    assert [label for _, label in axis.ticks()] == ["0", "0.01", "0.1", "1", "10", "100"]
    assert axis(np.array([0, 0.01, 100])).tolist() == [axis.zero, -2, 2] and axis.zero < -2

"""The figure of a dose series."""

import numpy as np

from growthbench.report.experiment_figures import DoseSeries, dose_figure


def test_a_loose_band_leaves_the_wells_readable_and_a_weak_drug_gets_a_bound():
    doses, values = np.array([0.0, 1, 8, 64]), np.array([1, 1, 0.9, 0.8])
    result = {"ic50": None, "ec50": None, "mic": None, "status": "midpoint_not_identified"}
    bands = (values + reach * np.array([[0], [-1], [1]]) for reach in (0.05, 1e4))
    series = [DoseSeries("", result, doses, values, values > 0, doses, band) for band in bands]
    tight, loose = dose_figure(series, "dose", "rate", " mM", 0.95).axes
    assert -0.2 < tight.get_ylim()[0] < 0 and 1 < tight.get_ylim()[1] < 1.2
    assert ["IC₅₀ > 64 mM" in axes.get_legend().get_title().get_text() for axes in (tight, loose)] == [True, False]

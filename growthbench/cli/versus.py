"""`growthbench versus`: each level against a control."""

from typing import TYPE_CHECKING

from growthbench.cli._experiment import Outputs, load
from growthbench.cli._fitting import Fitting, assignments
from growthbench.cli._reading import Files, Reading

if TYPE_CHECKING:
    from growthbench.groups.controls import Comparison
    from growthbench.report.experiment import Findings

_MOST_DRAWN = 120


def command(
    files: Files,
    /,
    *,
    control: list[str],
    response: str = "mu_max",
    block: list[str] | None = None,
    by: list[str] | None = None,
    outputs: Outputs | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
) -> None:
    """Compare each strain or treatment with a control, by Dunnett's rule.

    Parameters
    ----------
    files
        Readings, which are fitted first, or one table or folder of fits.
    control
        The column of levels and the control among them, as strain=WT.
    response
        The column of the fits to compare. A well that did not grow has a rate or a yield of 0.
    block
        A column such as the plate or the day. A level's wells in one block count as one trial.
    by
        Compare anew for each value of this column, such as the medium. Repeat it for several.
    """
    from growthbench.groups.controls import ADVICE, compare

    outputs, fitting, chosen = outputs or Outputs(), fitting or Fitting(), assignments(control, "--control strain=WT")
    wells = load(files, outputs, fitting, reading or Reading())
    found = compare(wells.table, dict(chosen), response, block, by, fitting.level)
    name = ", ".join(value for _, value in chosen)
    outputs.write(
        wells, found.table, found.keys, ADVICE, lambda: _findings(found, name, fitting.level, wells.time_unit)
    )


def _findings(found: "Comparison", control: str, level: float, time_unit: str) -> "Findings":
    from growthbench.report.experiment import Findings, axis_label
    from growthbench.report.experiment_figures import difference_figure
    from growthbench.report.text import condition, shortened

    known, keys = found.table.drop_nulls("difference"), found.keys
    figures = known.select("difference", "difference_low", "difference_high", "p").head(_MOST_DRAWN)
    rows = [condition(keys, row[: len(keys)]) for row in known.head(_MOST_DRAWN).rows()]
    label = f"{axis_label(found.response, time_unit)}, less that of {shortened(control, 24)}"
    caption = (
        f"Each difference from the control, with Dunnett's interval: those of one control all hold with a chance of "
        f"{100 * level:g}%. Blue ones exclude 0."
    )
    caption += f" These are the first {len(rows)} of {known.height:,}." * (len(rows) < known.height)
    trial = f"each level's mean in one {' and '.join(found.blocks)}" if found.blocks else "one well"
    figure = difference_figure(rows, figures.to_numpy(), label) if rows else None
    return Findings(
        f"Differences from {control}", f"{found.response}; a trial is {trial}", found.table, figure, caption
    )

"""`growthbench dose`: IC50, EC50 and MIC for each group of wells."""

from typing import TYPE_CHECKING

from growthbench.cli._experiment import Outputs, load
from growthbench.cli._fitting import Fitting
from growthbench.cli._reading import Files, Reading

if TYPE_CHECKING:
    from growthbench.groups.doses import DoseResponse
    from growthbench.report.experiment import Findings

_MOST_PANELS, _GRID = 24, 200


def command(
    files: Files,
    /,
    *,
    dose: str = "dose",
    response: str = "mu_max",
    by: list[str] | None = None,
    unit: str = "",
    outputs: Outputs | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
) -> None:
    """Find the IC50, EC50 and MIC of each dose series.

    Parameters
    ----------
    files
        Readings, which are fitted first, or one table or folder of fits.
    dose
        The column of doses, from a plate map or the file's own header rows.
    response
        The column of the fits that answers to the dose. A well that did not grow has a rate or a yield of 0.
    by
        The column that tells the series apart, such as the strain. Repeat it for several.
    unit
        The unit of the doses, for the figure.
    """
    from growthbench.api import fit
    from growthbench.groups.doses import ADVICE, DoseResponse

    outputs, fitting = outputs or Outputs(), fitting or Fitting()
    wells = load(files, outputs, fitting, reading or Reading())
    found = DoseResponse(fit, wells.table, dose, response, by, fitting.level)
    conditions = [*found.keys.columns, found.dose_name]
    outputs.write(wells, found.table, conditions, ADVICE, lambda: _findings(found, unit, wells.time_unit))


def _findings(found: "DoseResponse", unit: str, time_unit: str) -> "Findings":
    import numpy as np

    from growthbench.report.experiment import Findings, axis_label
    from growthbench.report.experiment_figures import DoseSeries, dose_figure
    from growthbench.report.text import condition, counted, shortened

    table, keys, series = found.table, found.keys, []
    dosed = np.unique(found.group[found.dose > 0])
    for group in dosed[:_MOST_PANELS].tolist():
        own, result = found.group == group, table.row(group, named=True)
        doses = found.dose[own]
        grid = np.append(0, np.geomspace(doses[doses > 0].min(), doses.max(), _GRID))
        band = found.band(group, grid) if result["top"] is not None else np.full((3, len(grid)), np.nan)
        title = condition(keys.columns, keys.row(group)) if keys.width else ""
        series.append(DoseSeries(title, result, doses, found.value[own], found.grew[own] != 0, grid, band))
    across, up = shortened(found.dose_name, 40) + (unit and f" ({unit})"), axis_label(found.response, time_unit)
    caption = (
        f"Each dot is a well; open ones did not grow. The line is the Hill curve, in its {100 * found.level:g}% "
        "confidence band. The diamond marks the IC50, or else the EC50, with its interval."
    )
    caption += f" These are the first {len(series)} of {len(dosed):,} series." * (len(series) < len(dosed))
    figure = dose_figure(series, across, up, unit and f" {unit}", found.level) if series else None
    subtitle = f"{found.response} against {found.dose_name}, in {counted(int(found.n.sum()), 'well')}"
    return Findings("Dose and response", subtitle, table, figure, caption)

"""`growthbench fit`: a row of results for every series."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from growthbench.cli._fitting import Fitting
from growthbench.cli._output import emit
from growthbench.cli._reading import Files, Reading
from growthbench.cli._scaling import Scaling
from growthbench.cli._tally import print_tally
from growthbench.core.errors import require

if TYPE_CHECKING:
    import polars as pl

    from growthbench.fits import Fits


def command(
    files: Files,
    /,
    *,
    output: Annotated[str | None, Parameter(name=["--output", "-o"])] = None,
    report: Path | None = None,
    strict: bool = False,
    summarise: Annotated[list[str] | None, Parameter(name=["--summarise", "--summarize"])] = None,
    phases: Path | None = None,
    trace: Path | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    scaling: Scaling | None = None,
) -> int:
    """Fit every series.

    Parameters
    ----------
    files
        Tables of curves: delimited text, workbooks or Parquet. "-" is standard input. With -o FOLDER/, folders too.
    output
        Write to this .csv, .tsv, .parquet, .xlsx or .json file. A folder, as in out/, takes an input of any size in
        pieces, and the same command goes on after an interruption.
    report
        Write an offline HTML page with the data, fits, bands and residuals.
    strict
        Exit with status 1 if any curve is flagged. Blanks do not count.
    summarise
        For each value of this column, count the curves by status, and give the mean and standard deviation of each
        result over those that have it. Repeat it for several columns.
    phases
        Write a row for each rise and each decline of each curve to this table.
    trace
        Write the method's every step to this table.
    """
    reading, fitting = reading or Reading(), fitting or Fitting()
    if (scaling := scaling or Scaling()).applies(output):
        others = {"report": report, "summarise": summarise, "phases": phases, "trace": trace}
        return scaling.fit(files, str(output), fitting, reading, strict, **others)

    from growthbench.api import fit
    from growthbench.io.write import check_destination, write_table

    inputs, destination = reading.inputs(files), None if output in (None, "-") else Path(str(output))
    written = [path for path in (destination, phases, trace, report) if path is not None]
    require(len({path.resolve() for path in written}) == len(written), "Give each output a file of its own.")
    for path in written:
        check_destination(path, inputs, endings=[".html", ".htm"] if path is report else None)

    curves = reading.load(files)
    fits = fit(curves, trace=trace is not None, **fitting.keywords(curves))
    table = fits.to_polars()
    if summarise:
        emit(_summary(table, summarise, list(fits.raw)), destination, inputs=inputs)
    else:
        emit(table, destination, inputs=inputs, brief=_brief(table, list(fits.raw)))
    if phases is not None:
        write_table(fits.phases(), phases, inputs=inputs)
    if trace is not None:
        write_table(_steps(fits), trace, inputs=inputs)
    if report is not None:
        fits.report(report)
    return int(print_tally(table.lazy()) > 0 and strict)


def _brief(table: "pl.DataFrame", parameters: list[str]) -> list[str]:
    """The columns that a terminal shows."""
    model = ["model"] if table["model"].n_unique() > 1 else []
    warnings = ["warnings"] if (table["warnings"] != "").any() else []
    return ["series", *model, "status", *parameters, "mu_max", "lag", "r2", *warnings]


def _summary(table: "pl.DataFrame", groups: list[str], parameters: list[str]) -> "pl.DataFrame":
    from growthbench.groups.summary import summarise
    from growthbench.stats.columns import DERIVED, OBSERVED

    # One model's r is not another's, so they are never averaged together.
    model = ["model"] if table["model"].n_unique() > 1 else []
    return summarise(table, [*groups, *model], [*parameters, *DERIVED, *OBSERVED])


def _steps(fits: "Fits") -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    rows, steps = np.nonzero(np.isfinite(fits.trace["rss"]))
    values = {name: array[rows, steps] for name, array in fits.trace.items()}
    return pl.DataFrame({"series": pl.Series(fits["series"].tolist()).gather(rows), "step": steps, **values})

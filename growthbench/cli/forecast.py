"""`growthbench forecast`: the fits extended, and a check of how far they can be trusted."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from growthbench.cli._fitting import Fitting, as_time
from growthbench.cli._output import emit
from growthbench.cli._reading import Files, Reading
from growthbench.cli._tally import print_tally
from growthbench.core.errors import require


def command(
    files: Files,
    /,
    *,
    until: Annotated[str, Parameter(allow_leading_hyphen=True)],
    step: float | None = None,
    combine: bool = False,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    holdout: Path | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
) -> None:
    """Extend the fits, with intervals, and check how K drifts as the data grow.

    Parameters
    ----------
    files
        Tables of curves: delimited text, workbooks or Parquet. "-" is standard input.
    until
        The last time to forecast: a number on the data's own time axis, or a date.
    step
        The time between forecasts. The default is each series' usual spacing, in calendar months for monthly data.
    combine
        Average the models (those of "best" unless given), each weighted by 1 / its error on held-out points.
    output
        Write to this .csv, .tsv, .parquet, .xlsx or .json file.
    holdout
        Write the whole hold-out check to this table.
    """
    from growthbench.api import fit
    from growthbench.cli._drift import print_drift
    from growthbench.cli._horizon import times_until, with_dates
    from growthbench.io.write import check_destination, write_table
    from growthbench.prepare.window import within

    reading, fitting = reading or Reading(), fitting or Fitting()
    require(step is None or 0 < step < math.inf, f"--step must be a positive number, not {step}.")
    inputs, written = reading.inputs(files), [path for path in (output, holdout) if path and str(path) != "-"]
    require(len({path.resolve() for path in written}) == len(written), "Give each output a file of its own.")
    for path in written:
        check_destination(path, inputs)

    curves = reading.load(files)
    end = as_time(until, "--until", curves)
    require(math.isfinite(end), f"--until must be finite, not {until}.")
    if combine and not fitting.model:
        fitting = replace(fitting, model=["best"])
    keywords = fitting.keywords(curves)
    fits, window = fit(curves, **keywords), keywords.get("window")
    times = times_until(curves if window is None else within(curves, window), end, step)
    table = with_dates(fits.forecast(times, combine=combine), curves)
    check = fits.holdout()
    emit(table, output, inputs=inputs, brief=["series", "status", "date", "t", "forecast", "low", "high"])
    if holdout is not None:
        write_table(check, holdout, inputs=inputs)
    print_drift(check, "K" if "K" in fits.raw else next(iter(fits.raw)), len(fits))
    print_tally(fits.to_polars().lazy())

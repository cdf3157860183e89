"""`growthbench forecast`: the fits extended, and a check of how far they can be trusted."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from growthbench.cli._fitting import Fitting, as_time, seconds_in_unit
from growthbench.cli._output import emit, printable
from growthbench.cli._reading import Files, Reading
from growthbench.cli._tally import print_tally
from growthbench.core.errors import require

if TYPE_CHECKING:
    import numpy as np
    import polars as pl

    from growthbench.core.curves import Curves

_MOST_STEPS = 200  # for a series, unless a step is given
_MOST_ROWS = 10_000_000
_SERIES_SHOWN = 6
_MONTH_MS = 365.25 / 12 * 86_400_000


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
    from growthbench.io.write import check_destination, write_table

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
    fits = fit(curves, **fitting.keywords(curves))
    table = _dated(fits.forecast(_times(fits._curves, end, step), combine=combine), curves)
    check = fits.holdout()
    emit(table, output, inputs=inputs, brief=["series", "status", "date", "t", "forecast", "low", "high"])
    if holdout is not None:
        write_table(check, holdout, inputs=inputs)
    _print_drift(check, "K" if "K" in fits.raw else next(iter(fits.raw)), len(fits))
    print_tally(fits.to_polars().lazy())


def _times(curves: "Curves", end: float, step: float | None) -> "np.ndarray":
    """For each curve, steps from its last observation that finish at `end`, padded with NaN."""
    import numpy as np

    from growthbench.stats.holdout import time_at_share, usual_spacing

    last = time_at_share(curves, 1)
    earliest = np.fmin.reduce(last)
    require(
        not earliest >= end,
        f"--until must lie after the data, which reach {earliest:g} {curves.time_unit}".strip() + ".",
    )
    ahead = np.fmax(end - last, 0)
    spacing = np.nan_to_num(usual_spacing(curves), nan=1) if step is None else np.full(len(last), step)
    if step is None:
        spacing *= np.maximum(np.ceil(ahead / spacing / _MOST_STEPS), 1)
    counts = np.maximum(np.ceil(ahead / spacing - 1e-6), 1)[:, None]
    rows = counts.max() * len(counts)
    require(rows <= _MOST_ROWS, f"The forecast would have {rows:,.0f} rows; the limit is {_MOST_ROWS:,}. Raise --step.")
    steps = np.arange(1, counts.max() + 1)
    times = last[:, None] + steps * spacing[:, None]
    if step is None and (monthly := _by_months(curves, last, spacing, 2 * len(steps))) is not None:
        times, steps = monthly, np.arange(1, 2 * len(steps) + 1)
        counts = (times < end - 1e-6).sum(axis=1, keepdims=True) + 1
    return np.where(steps < counts, times, np.where(steps == counts, end, np.nan))[:, : int(counts.max())]


def _by_months(curves: "Curves", last: "np.ndarray", spacing: "np.ndarray", count: int) -> "np.ndarray | None":
    """Steps of whole months, if all the data fall on one day of the month or on its last. Months differ in length."""
    import numpy as np
    import polars as pl

    if not curves.time_origin:
        return None
    origin, unit = np.datetime64(curves.time_origin[:19], "ms"), 1000 * seconds_in_unit(curves)
    seen, latest = (
        pl.Series("at", origin + (np.round(np.nan_to_num(t) * unit / 1000) * 1000).astype("m8[ms]"))
        for t in (np.unique(curves.t), last)
    )
    at_the_end = (seen == seen.dt.month_end()).all()
    if len(seen) < 3 or seen.dt.time().n_unique() > 1 or not (at_the_end or seen.dt.day().n_unique() == 1):
        return None
    months = np.maximum(np.round(spacing * unit / _MONTH_MS), 1).astype(int)[:, None] * np.arange(1, count + 1)
    ahead = latest.gather(np.arange(len(last)).repeat(count)).dt.offset_by(
        pl.Series(months.ravel()).cast(pl.String) + "mo"
    )
    ahead = ahead.dt.month_end() if at_the_end else ahead
    return (ahead.to_numpy() - origin).astype(float).reshape(months.shape) / unit


def _dated(table: "pl.DataFrame", curves: "Curves") -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    if not curves.time_origin:
        return table
    seconds = np.round(table["t"].to_numpy() * seconds_in_unit(curves)).clip(-1e15, 1e15)
    moments = np.datetime64(curves.time_origin[:19], "s") + seconds.astype("timedelta64[s]")
    unit = "D" if (moments == moments.astype("datetime64[D]")).all() else "s"
    dates = pl.Series("date", np.datetime_as_string(moments.astype(f"datetime64[{unit}]")))
    return table.insert_column(table.columns.index("t") + 1, dates)


def _print_drift(check: "pl.DataFrame", name: str, count: int) -> None:
    """Every window of a few series, or else a line for each window over all series."""
    import polars as pl

    lines = [f"Hold-out check: {name} from the earlier points alone, and the error on the later ones."]
    windows = check.height // count
    if count <= _SERIES_SHOWN:
        for number, row in enumerate(check.iter_rows(named=True)):
            if number % windows == 0:
                lines.append(printable(row["series"]))
            if row["points"]:
                found = row["status"] if row[name] is None else f"{name} = {row[name]:.5g}"
                ends = row[f"{name}_low"], row[f"{name}_high"]
                found += "" if None in ends else f" ({ends[0]:.5g} to {ends[1]:.5g})"
                error = "" if row["holdout_rmse"] is None else f", later RMSE {row['holdout_rmse']:.4g}"
                lines.append(f"  to t = {row['t_last']:g}: {found}{error}")
    else:
        final = pl.col(name).last().over(pl.int_range(pl.len()) // windows)
        moved = check.select(
            "share", drift=pl.col(name) / final - 1, missed=~final.is_between(f"{name}_low", f"{name}_high")
        ).drop_nulls()
        for (share,), group in sorted(moved.filter(pl.col("share") < 1).group_by("share"), key=lambda pair: pair[0]):
            lines.append(
                f"  first {share:.0%} of the points: median {median(group['drift']):+.1%} from the final {name}, "
                f"which lies outside the interval for {group['missed'].sum():,} of {group.height:,} series"
            )
        lines.append("  --holdout FILE writes this for every series.")
    print("\n".join(lines), file=sys.stderr)

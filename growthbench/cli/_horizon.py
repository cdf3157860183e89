"""The times of a forecast, and their dates."""

import numpy as np
import polars as pl

from growthbench.cli._fitting import seconds_in_unit
from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.stats.holdout import time_at_share, usual_spacing

_MOST_STEPS = 200  # for a series, unless a step is given
_MOST_ROWS = 10_000_000
_MONTH_MS = 365.25 / 12 * 86_400_000
_ROUNDING = 1e-6  # a step that falls short of the end by less than this is the end
_MOST_SECONDS = 1e15  # more would overflow a date


def times_until(curves: Curves, end: float, step: float | None) -> np.ndarray:
    """For each curve, steps from its last observation that finish at `end`, padded with NaN."""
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
    counts = np.maximum(np.ceil(ahead / spacing - _ROUNDING), 1)[:, None]
    rows = counts.max() * len(counts)
    require(rows <= _MOST_ROWS, f"The forecast would have {rows:,.0f} rows; the limit is {_MOST_ROWS:,}. Raise --step.")
    steps = np.arange(1, counts.max() + 1)
    times = last[:, None] + steps * spacing[:, None]
    if step is None and (monthly := _by_months(curves, last, spacing, 2 * len(steps))) is not None:
        times, steps = monthly, np.arange(1, 2 * len(steps) + 1)
        counts = (times < end - _ROUNDING).sum(axis=1, keepdims=True) + 1
    return np.where(steps < counts, times, np.where(steps == counts, end, np.nan))[:, : int(counts.max())]


def _by_months(curves: Curves, last: np.ndarray, spacing: np.ndarray, count: int) -> np.ndarray | None:
    """Steps of whole months, if all the data fall on one day of the month or on its last. Months differ in length."""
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


def with_dates(table: pl.DataFrame, curves: Curves) -> pl.DataFrame:
    if not curves.time_origin:
        return table
    seconds = np.round(table["t"].to_numpy() * seconds_in_unit(curves)).clip(-_MOST_SECONDS, _MOST_SECONDS)
    moments = np.datetime64(curves.time_origin[:19], "s") + seconds.astype("timedelta64[s]")
    unit = "D" if (moments == moments.astype("datetime64[D]")).all() else "s"
    dates = pl.Series("date", np.datetime_as_string(moments.astype(f"datetime64[{unit}]")))
    return table.insert_column(table.columns.index("t") + 1, dates)

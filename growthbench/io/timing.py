"""Which column of a table is its time, where several are called so, and when two of them make it together."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import InputError, require
from growthbench.io import dates, parts, words
from growthbench.io.calendars import are_whole
from growthbench.io.cells import Kind, factorise
from growthbench.io.doubt import Doubt
from growthbench.io.options import Options, pick, pick_all
from growthbench.io.table import Table
from growthbench.io.times import DAWN, Times, from_instants, parse_times
from growthbench.io.words import Rank

_QUARTER = (("quarter",), ("qtr",), ("quartal",), ("trimestre",), ("季度",))


class Timing(NamedTuple):
    times: Times
    columns: list[int]


def find_times(table: Table, options: Options, mark: str) -> Timing:
    timing = _written_times(table, options, mark)
    if options.interval is None:
        return timing
    (counts, unit, *_), (step, step_unit) = timing.times, options.interval
    gaps = np.diff(np.unique(counts[np.isfinite(counts)]))
    require(
        not unit and len(gaps) and are_whole(gaps) and gaps.min() == 1,
        f"{table.origin} has times of its own, in {table.name(timing.columns[0])!r}. Leave out --interval.",
    )
    return Timing(Times((counts - np.nanmin(counts)) * step, step_unit), timing.columns)


def _written_times(table: Table, options: Options, mark: str) -> Timing:
    def read(column: int) -> Times:
        with table.blame([column]):
            cells, name = table.columns[column], table.names[column] or "time"
            return parse_times(cells, name, mark, options.date_order, not table.origin.delimiter)

    if table.axis is not None or options.time:
        column = table.axis if table.axis is not None else pick("time column", options.time[0], table.names)
        return Timing(read(column), [column])
    given = {name.casefold() for name in (*options.value, *options.series, *options.sigma)}
    ranks = {at: words.time_rank(name) for at, name in enumerate(table.names) if name.casefold() not in given}
    named = [at for at, rank in ranks.items() if rank and table.kinds[at] > Kind.MISSING]
    named = [at for at in named if table.kinds[at] >= Kind.NUMBER] or named
    if not named:
        raise InputError(f"{table.origin}: no column of times is left. Name it with --time.")
    if len(named) > 1:
        named = [at for at in named if table.columns[at].drop_nulls().n_unique() > 1] or named
    if (elapsed := _elapsed(table, options, named, ranks, read)) is not None:
        return elapsed
    best, *others = sorted(named, key=lambda at: -ranks[at])
    others = [at for at in others if ranks[at] >= min(ranks[best], Rank.DATE)]
    if (others or ranks[best] == Rank.UNIT) and (joined := _joined(table, options, [best, *others], ranks, read)):
        return joined
    return _choose(table, [best, *others], ranks, read) if others else Timing(read(best), [best])


def _elapsed(
    table: Table, options: Options, named: list[int], ranks: dict[int, Rank], read: Callable[[int], Times]
) -> Timing | None:
    """A column of hours, minutes or seconds since the start, which comes before the clock on the wall beside it."""
    stopwatches = [at for at in named if words.is_elapsed(table.names[at]) and table.kinds[at] != Kind.DATE]
    clocks = [at for at in named if at not in stopwatches and table.kinds[at] > Kind.NUMBER and ranks[at] >= Rank.DATE]
    if not stopwatches or not any(
        ":" in str(table.columns[at].drop_nulls()[0]) and (table.kinds[at] == Kind.DATE or _is_time_of_day(read(at)))
        for at in clocks
    ):
        return None
    best = max(stopwatches, key=lambda at: (table.columns[at].n_unique(), ranks[at]))
    if table.columns[best].n_unique() < 3 or _describes_series(table, options, best):
        return None
    times = read(best)
    # Hour and Minute may only spell the clock out, and then start again as it does.
    spelled_out = ranks[best] == Rank.UNIT and not words.tokens(table.names[best])[-1].endswith("s")
    restarts = (np.diff(pl.Series(times.values).unique(maintain_order=True)) < 0).any() or np.nanmin(
        times.values
    ) >= DAWN
    return None if spelled_out and restarts else Timing(times, [best])


def _joined(
    table: Table, options: Options, named: list[int], ranks: dict[int, Rank], read: Callable[[int], Times]
) -> Timing | None:
    """The time that several columns make together, if they do."""
    units = {at: words.header_unit(table.names[at]) for at, rank in ranks.items() if rank == Rank.UNIT}
    units |= {at: "quarters" for at in ranks if words.tokens(table.names[at]) in _QUARTER}
    columns = {unit: at for at, unit in units.items()}
    if ranks[named[0]] < Rank.UNIT or (len(named) == 1 and len(columns) < 2):
        return None
    values = {unit: part for unit, at in columns.items() if (part := _part(table, at, unit, read)) is not None}
    if "weeks" in values and _describes_series(table, options, columns["weeks"]):
        del values["weeks"]
    if "months" not in values and "years" in values and _describes_series(table, options, columns["years"]):
        del values["years"]
    calendar, clock = (
        None if found is None else Timing(found.times, [columns[unit] for unit in found.units])
        for found in (parts.join_days(values), parts.join_clock(values))
    )
    by_units = ranks[named[0]] == Rank.UNIT
    hours = clock if by_units else None
    finest = _finest(table, named, ranks) if not by_units else columns.get("hours")
    if hours is None and finest is not None and finest in named:
        hours = Timing(read(finest), [finest])
    days = calendar
    for at in (at for at in named if table.kinds[at] >= Kind.NUMBER and (hours or calendar)):
        if ranks[at] == Rank.DATE:
            days = _dates(table, at, hours, read) or days
        elif days is None and at == columns.get("days"):
            days = Timing(read(at), [at])
    if days is not None and hours is not None and (joined := _with_time_of_day(table, options, days, hours, by_units)):
        return joined
    return (clock or (days if calendar and hours is None else None)) if by_units else None


def _dates(table: Table, column: int, hours: Timing | None, read: Callable[[int], Times]) -> Timing | None:
    """Dates that cannot be read do not matter beside times that need none."""
    try:
        days = read(column)
    except InputError:
        turns = factorise(table.columns[column])[0].astype(float)
        if hours is None or not (
            _is_time_of_day(hours.times) or parts.judge_hours(turns, hours.times, False) != parts.Hours.ELAPSED
        ):
            return None
        raise
    return Timing(days, [column]) if days.origin else None


def _with_time_of_day(table: Table, options: Options, days: Timing, hours: Timing, called_hour: bool) -> Timing | None:
    if _is_time_of_day(hours.times):
        if (days.times.values % 1 > 0).any():  # they hold the time of day already
            return days
    else:
        verdict = parts.judge_hours(days.times.values, hours.times, called_hour)
        if verdict == parts.Hours.ELAPSED or _describes_series(table, options, *days.columns):
            return None
        if verdict == parts.Hours.UNCLEAR:
            day, hour = (table.names[part.columns[-1]] for part in (days, hours))
            cause = f"{table.origin}: {hour!r} could be the whole time, or the time of day within {day!r}."
            raise Doubt(
                f"{cause} Write times of day as 9:00.", "Or choose one column with", [{"time": hour}, {"time": day}]
            )
    return Timing(_on_days(days.times, hours.times.values), [*days.columns, *hours.columns])


def _finest(table: Table, named: list[int], ranks: dict[int, Rank]) -> int:
    return max((at for at in named if ranks[at] == ranks[named[0]]), key=lambda at: table.columns[at].n_unique())


def _part(table: Table, column: int, unit: str, read: Callable[[int], Times]) -> np.ndarray | None:
    """The column as plain numbers, which months and quarters may be spelled as."""
    cells = table.columns[column]
    if table.kinds[column] == Kind.TEXT and unit in ("months", "quarters") and cells.dtype == pl.String:
        number = dates.month_number if unit == "months" else lambda text: "1234".find(text.strip()[-1:] or "0") + 1
        numbers = {text: number(text) for text in cells.drop_nulls().unique()}
        return cells.replace_strict(numbers, default=0).cast(pl.Float64).to_numpy() if all(numbers.values()) else None
    if table.kinds[column] not in (Kind.NUMBER, Kind.DURATION):
        return None
    times = read(column)
    return None if times.origin or times.clock or np.isnan(times.values).any() else times.values


def _describes_series(table: Table, options: Options, *columns: int) -> bool:
    """Whether each series keeps to one value of `columns`, as to the day on which it was grown."""
    names = pick_all("series column", options.series, table.names)
    names = names or [at for at, name in enumerate(table.names) if words.identity_rank(name) and at not in columns]
    names = [at for at in names if 2 * table.columns[at].n_unique() <= len(table.rows)]
    frame = pl.DataFrame({str(at): table.columns[at] for at in (*names, *columns)})
    return bool(names) and 1 < frame.select(map(str, names)).n_unique() == frame.n_unique()


def _choose(table: Table, named: list[int], ranks: dict[int, Rank], read: Callable[[int], Times]) -> Timing:
    peers = [at for at in named if ranks[at] == ranks[named[0]]]
    best = _finest(table, named, ranks)
    times = read(best)
    for other in named:
        dated = ranks[other] == Rank.DATE and table.kinds[other] == Kind.DATE
        if dated and ranks[best] == Rank.UNIT and _is_part_of(times, days := read(other)):
            return Timing(days, [other])
    rivals = [at for at in peers if not _determines(table, best, at)]
    if rivals:
        names = [table.names[at] for at in (best, *rivals)]
        cause = f"{table.origin}: the time could be any of {words.listing(names)}."
        raise Doubt(cause, "Choose with", [{"time": name} for name in names])
    return Timing(times, [best])


def _determines(table: Table, column: int, other: int) -> bool:
    return (
        pl.DataFrame({"a": table.columns[column], "b": table.columns[other]}).n_unique()
        == table.columns[column].n_unique()
    )


def _is_part_of(times: Times, days: Times) -> bool:
    """Whether `times` only say in which year, month or week each date falls, or which day of one it is."""
    if times.unit in ("weeks", "months", "years"):
        return len(np.unique(days.values)) > len(np.unique(times.values))
    if times.unit != "days" or np.isnan(days.values).any():
        return False
    moments = pl.Series(_microseconds(days) + (days.values * dates.DAY).round().astype(np.int64)).cast(
        pl.Datetime("us")
    )
    return any((part.to_numpy() == times.values).all() for part in (moments.dt.day(), moments.dt.weekday()))


def _microseconds(days: Times) -> int:
    return (datetime.fromisoformat(days.origin.removesuffix("Z")) - dates.EPOCH) // timedelta(microseconds=1)


def _is_time_of_day(times: Times) -> bool:
    """A stopwatch starts near zero and only goes up."""
    known = times.values[np.isfinite(times.values)]
    if not times.clock or len(known) == 0 or known.max() >= 24:
        return False
    return bool(
        known[0] > 0.5 or (np.diff(pl.Series(known).unique(maintain_order=True)) < 0).any() or _skips_a_day(known)
    )


def _skips_a_day(hours: np.ndarray) -> bool:
    """Midnight, noon, midnight: a clock that falls back by a step no longer than its others has gone round."""
    steps = np.diff(hours)
    return bool((steps < 0).any() and (steps[steps < 0] + 24 <= 1.01 * steps.max()).all())


def _on_days(days: Times, hours: np.ndarray) -> Times:
    if not days.origin:
        return Times(24 * days.values + hours, "hours")
    elapsed = np.round(np.floor(days.values) * dates.DAY + hours * 3.6e9)
    return from_instants(_microseconds(days) + np.nan_to_num(elapsed).astype(np.int64), np.isfinite(elapsed))

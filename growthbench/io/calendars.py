"""Numbers that are places in a calendar and not amounts of time: 202011, a year beside a week, week 52 and then 1."""

import re

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.io.cells import BadCell

_YEARS = (1500, 2200)


def are_whole(values: np.ndarray, low: float = -np.inf, high: float = np.inf) -> bool:
    return bool(((values == np.floor(values)) & (values >= low) & (values <= high)).all())


def month_days(year: np.ndarray, month: np.ndarray, day: np.ndarray | int = 1) -> np.ndarray | None:
    """Days since 1970, or None unless every one is a date."""
    if not (are_whole(year, 1, 9999) and are_whole(month, 1, 12) and are_whole(np.asarray(day), 1, 31)):
        return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + (np.asarray(day, np.int64) - 1)
    return days.astype(np.int64) if (days.astype("M8[M]") == months).all() else None


def year_days(year: np.ndarray, day: np.ndarray) -> np.ndarray | None:
    january = month_days(year, np.ones(1))
    return None if january is None or not are_whole(day, 1, 366) else january + day.astype(np.int64) - 1


def week_days(year: np.ndarray, week: np.ndarray) -> np.ndarray | None:
    """The first day of each week: of ISO weeks, or of the CDC's if only those follow on from year to year."""
    if not (are_whole(year, *_YEARS) and are_whole(week, 1, 53)):
        return None

    def first(year: np.ndarray, weekday: int) -> np.ndarray:
        fourth = (year - 1970).astype(np.int64).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
        return fourth - (fourth - weekday) % 7  # in both, week 1 holds 4 January

    readings = [(first(year, day) + 7 * (week.astype(np.int64) - 1), first(year + 1, day)) for day in (4, 3)]
    possible = [days for days, end in readings if (days < end).all()]
    return min(possible, key=lambda days: _gaps(days).max(), default=None)


def packed_days(values: np.ndarray, header: str, order: str | None) -> np.ndarray | None:
    """Days since 1970 for YYYYMM, YYYYWW, YYMMDD and YYYYMMDD; None for other numbers."""
    if values[0] < 100 * _YEARS[0] or not are_whole(values, 100 * _YEARS[0], 10_000 * _YEARS[1]):
        return None
    codes, rows = np.unique(values, return_inverse=True)
    head, tail = np.divmod(codes, 100)
    readings = {"days": month_days(head // 100, head % 100, tail) if codes[0] > 10_000 * _YEARS[0] else None}
    if codes[-1] < 100 * _YEARS[1]:
        readings = {"months": month_days(head, tail), "weeks": week_days(head, tail)}
    unit = _unit_of(header)
    dated = not unit and words.time_rank(header) == words.Rank.DATE
    if dated and codes[-1] < 1_000_000:
        readings["days"] = month_days(head // 100 + np.where(head < 6900, 2000, 1900), head % 100, tail)
    possible = {name: days for name, days in readings.items() if days is not None}
    if unit:
        if unit in readings and unit != "days" and unit not in possible:
            odd = (values % 100).argmin() if tail.min() == 0 else (values % 100).argmax()
            raise BadCell(int(odd), f"is not a possible year and {unit[:-1]}. Correct it, or give full dates.")
        return possible[unit][rows] if unit in possible else None
    steps = {
        name: np.round(_gaps(days) / {"days": 1, "weeks": 7, "months": 30.4}[name]) for name, days in possible.items()
    }
    if not dated:  # only the calendar explains why the numbers jump
        even = [name for name in possible if np.ptp(steps[name]) == 0 < np.ptp(_gaps(codes))]
        return possible[even[0]][rows] if even else None
    if not possible:
        return None
    best = [name for name in possible if steps[name].max() == min(gaps.max() for gaps in steps.values())]
    if order == "ymd" and "days" in possible:
        best = ["days"]
    if "days" in best[1:]:
        unit = best[0][:-1]
        reason = f"could be a year, month and day, or a year and {unit}. For the second, call the column {unit!r}."
        raise BadCell(0, reason, "For the first, pass", [{"date_order": "ymd"}])
    return possible[best[0]][rows]


def steps_within(t: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """From each time to the next in the same series; 0 at a series' first."""
    steps = np.diff(t, prepend=t[:1])
    steps[_starts(lengths)] = 0
    return steps


def carried(added: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The running total within each series."""
    total = np.cumsum(added)
    return total - np.repeat(total[_starts(lengths)], lengths[lengths > 0])


def are_within_a_cycle(t: np.ndarray, unit: str) -> bool:
    """Whether all could be hours of a day, or days, weeks or months of a year."""
    most = {"months": 12, "weeks": 53, "days": 366, "hours": 24}.get(unit)
    return most is not None and t.max() <= most and t.min() >= (unit != "hours")


def past_the_end(t: np.ndarray, lengths: np.ndarray, unit: str) -> tuple[np.ndarray, list[str]]:
    """Months, weeks or days that count on where their numbers start again in step, and a note wherever they may."""
    if not are_within_a_cycle(t, unit):
        return t, []
    cycle = {"months": 12, "weeks": 52, "days": 28 if t.max() <= 31 else 365, "hours": 24}[unit]
    steps = steps_within(t, lengths)
    falls, rises = steps < 0, steps[steps > 0]
    if not 0 < falls.sum() <= len(rises) or (steps[falls] > -cycle / 2).any():
        return t, []
    before = t - steps
    periods = np.where(falls, np.maximum(cycle, before), 0)
    step, where = np.median(rises), f"The {unit} go back from {before[falls][0]:g} to {t[falls][0]:g}"
    series = np.repeat(np.arange(len(lengths)), lengths)
    repeats = pl.DataFrame({"series": series, "t": t}).n_unique() < len(t) - (steps == 0).sum() + len(_starts(lengths))
    if unit != "hours" and not repeats and ((steps + periods)[falls] == step).all():
        return t + carried(periods, lengths), [f"{where}, as in a calendar, so they were counted on."]
    return t, [f"{where} within a series, and were taken as written. If they start again there, give full dates."]


def _starts(lengths: np.ndarray) -> np.ndarray:
    return (np.cumsum(lengths) - lengths)[lengths > 0]


def _gaps(values: np.ndarray) -> np.ndarray:
    gaps = np.diff(np.unique(values))
    return gaps if len(gaps) else np.zeros(1)


def _unit_of(header: str) -> str:
    """Also of headers in one word, such as epiweek and yyyymm."""
    for unit, pattern in (("weeks", "week|yww"), ("months", "month|ymm$")):
        if re.search(pattern, header.casefold()):
            return unit
    return words.header_unit(header)

"""A column of times as numbers. A number keeps its unit, clocks and mixed durations become hours, dates days."""

import re
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import unknown
from growthbench.io import calendars, dates, words
from growthbench.io.cells import (
    AMOUNT,
    CLOCK,
    LABELLED,
    SPAN,
    BadCell,
    Kind,
    classify,
    clean,
    factorise,
    matches,
    plain,
)
from growthbench.io.cells import parse_numbers as numbers_of

SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400,
    "years": 365.25 * 86400,
}
DAWN = 5  # hours: times that all come later are those of a working day, not of a stopwatch
_SERIAL_DAYS, _UNIX_SECONDS = (10_000, 80_000), (3e8, 5e9)  # plausible dates: 1927 to 2119, and 1979 to 2128
_SERIAL_ZERO = -25569 * dates.DAY  # 1899-12-30, from which spreadsheets count
_ELAPSED_AS_DATE = r"^(?:1899-12-3[01]|1900-0[12]-[0-9]{2})[ T][0-9]"
NOT_A_TIME = "is not a time. Write a number, a duration such as 1:30:00 or 90 min, or a date with its year."


class Times(NamedTuple):
    values: np.ndarray  # NaN where a cell gave none
    unit: str = ""
    origin: str = ""
    clock: bool = False  # read from a clock, which may have started again at midnight


def unit_named(name: str) -> str:
    if name.strip().casefold() not in words.UNITS:
        raise unknown("time unit", name, ["s", "min", "h", "d", *SECONDS])
    return words.UNITS[name.strip().casefold()]


def convert(values: Any, unit: str, wanted: str) -> Any:
    return values if unit == wanted else values * SECONDS[unit] / SECONDS[wanted]


def parse_times(
    cells: pl.Series, header: str = "", mark: str = ".", order: str | None = None, stored: bool = False
) -> Times:
    if cells.dtype.is_temporal():
        return _from_typed(cells)
    if cells.dtype != pl.String or cells.cast(pl.Float64, strict=False).null_count() == cells.null_count():
        return _from_numbers(numbers_of(cells, mark, stored)[0], header, order)
    codes, distinct = factorise(cells)
    try:
        times = _from_text(plain(clean(distinct)), header, mark, order, stored)
    except BadCell as error:
        raise error.at(int((codes == error.position).argmax())) from None
    return times._replace(values=np.where(np.isinf(times.values), np.nan, times.values)[codes])


def from_instants(instants: np.ndarray, known: np.ndarray, zoned: bool = False) -> Times:
    """Days from the first of the microsecond `instants` that are `known`."""
    if not known.any():
        return Times(np.full(len(known), np.nan), "days")
    first = instants[known].min()
    try:
        return Times(np.where(known, (instants - first) / dates.DAY, np.nan), "days", dates.iso(first, zoned))
    except OverflowError:
        raise BadCell(int((instants == first).argmax()), "is not a possible date. Correct it.") from None


def past_midnight(t: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Hours that count on where a 24-hour clock started again between two readings; `t` itself if it never did."""
    steps = calendars.steps_within(t, lengths)
    falls, rises = steps < 0, (steps > 0).sum()
    if not 0 < falls.sum() <= rises or t.max() >= 24 or t.min() < 0:  # also if listed backwards
        return t
    cycle = 24 if t.max() >= 1 else 1  # a spreadsheet that shows mm:ss leaves out the hours
    round_the_clock = (steps[falls] + cycle <= 2 * steps.max()).all()
    overnight = t.min() >= DAWN and 2 * falls.sum() <= rises and (steps[falls] < -np.ptp(t) / 2).all()
    return t + cycle * calendars.carried(falls, lengths) if round_the_clock or overnight else t


def may_count_on(times: Times) -> bool:
    """Whether `count_on` could change these times, in some order."""
    has_cycles = times.clock or not (times.origin or times.unit == "hours")
    return has_cycles and calendars.are_within_a_cycle(times.values, times.unit)


def count_on(times: Times, lengths: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The times of series laid end to end, counted on where a clock or a calendar starts again, and notes on that."""
    t = times.values
    if not times.clock:
        return (t, []) if times.origin else calendars.past_the_end(t, lengths, times.unit)
    if (unwound := past_midnight(t, lengths)) is not t:
        return unwound, [f"The clock starts again, so {'a day' if t.max() >= 1 else 'an hour'} was added each time."]
    steps = calendars.steps_within(t, lengths)
    if t.max() < 24 and (steps < 0).any() and (steps > 0).any():
        return t, [
            "The clock goes back within a series, and was taken as written. If days pass, add a column of dates."
        ]
    return t, []


def _from_typed(cells: pl.Series) -> Times:
    if cells.dtype == pl.Time:
        return Times(cells.to_physical().to_numpy() / 3.6e12, "hours", clock=True)
    if cells.dtype == pl.Duration:
        return Times(cells.dt.total_microseconds().to_numpy() / 3.6e9, "hours")
    instants, known = cells.dt.epoch("us").fill_null(0).to_numpy(), cells.is_not_null().to_numpy()
    return from_instants(instants, known, getattr(cells.dtype, "time_zone", None) is not None)


def _from_numbers(values: np.ndarray, header: str, order: str | None) -> Times:
    known = np.isfinite(values)
    values, given = (values, values) if known.all() else (np.where(known, values, np.nan), values[known])
    try:
        days = calendars.packed_days(given, header, order) if header and len(given) else None
    except BadCell as error:
        raise error.at(np.flatnonzero(known)[error.position]) from None
    if days is not None:
        instants = np.zeros(len(values), np.int64)
        instants[known] = days * dates.DAY
        return from_instants(instants, known)
    if words.time_rank(header) == words.Rank.DATE and not words.header_unit(header) and known.any():
        low, high, filled = given.min(), given.max(), np.nan_to_num(values)
        if low > _SERIAL_DAYS[0] and high < _SERIAL_DAYS[1]:  # a spreadsheet's serial numbers
            return from_instants(_SERIAL_ZERO + np.round(filled * 86_400_000).astype(np.int64) * 1000, known)
        for per_second in (1, 1000):  # Unix time
            if low > _UNIX_SECONDS[0] * per_second and high < _UNIX_SECONDS[1] * per_second:
                return from_instants(np.round(filled * (1e6 / per_second)).astype(np.int64), known)
    return Times(values, words.header_unit(header))


def _from_text(text: pl.Series, header: str, mark: str, order: str | None, stored: bool) -> Times:
    if words.header_unit(header) == "weeks":  # and so 2021-05 is no month
        text = text.str.replace(r"^([0-9]{4})-([0-9]{2})$", "${1}-W${2}")
    kinds = classify(text)
    if (kinds == Kind.TEXT).any():
        kinds[(kinds == Kind.TEXT) & matches(text, LABELLED)] = Kind.DURATION
    _refuse(kinds == Kind.TEXT, NOT_A_TIME)
    if (kinds <= Kind.NUMBER).all():
        return _from_numbers(numbers_of(text, mark, stored)[0], header, order)
    dated = kinds == Kind.DATE
    instants, zoned = np.zeros(len(text), np.int64), False
    if dated.any():
        try:
            instants[dated], zoned = dates.parse_dates(text.filter(dated).to_list(), order)
        except BadCell as error:
            raise error.at(np.flatnonzero(dated)[error.position]) from None
        if not matches(text.filter(dated), _ELAPSED_AS_DATE).all():
            _refuse(~dated & (kinds >= Kind.NUMBER), "is not a date, as the other times are. Correct it.")
            return from_instants(instants, dated, zoned)
    values = np.full(len(text), np.nan)
    bare, timed = kinds == Kind.NUMBER, np.flatnonzero(kinds == Kind.DURATION)
    values[bare] = numbers_of(text.filter(bare), mark, stored)[0]
    other = "." if mark == "," else ","
    is_decimal = matches(text, f"(?:^|[^0-9])0[{other}][0-9]|[0-9][{other}][0-9]{{1,2}}(?:[^0-9]|$)").any()
    thousands = "" if is_decimal else other
    spans = [_duration(x.casefold(), int(at), thousands) for at, x in zip(timed, text.gather(timed), strict=True)]
    units = {unit or words.header_unit(header) for _, unit in spans}
    if len(units) == 1 and units.isdisjoint(("clock", "short clock", "mixed")) and not dated.any():
        values[timed] = [amount for amount, _ in spans]
        return Times(values, units.pop())
    bare[timed] = [not unit for _, unit in spans]
    values[timed] = _hours(spans, header)
    _refuse(bare & (values != 0), "has no unit, unlike the other times. Give it one.")
    if dated.any():  # a duration that a spreadsheet showed as a date of 1900
        zero = _SERIAL_ZERO + dates.DAY * (instants[dated].min() >= _SERIAL_ZERO + dates.DAY)
        values[dated] = (instants[dated] - zero) / 3.6e9
    return Times(values, "hours", clock=units <= {"clock", "short clock"})


def _hours(spans: list[tuple[float, str]], header: str) -> np.ndarray:
    """Two-part clocks are h:mm, unless the header speaks of seconds or they lead up to the first h:mm:ss."""
    seconds = np.array([amount * SECONDS.get(unit, 1.0) for amount, unit in spans])
    short = np.array([unit == "short clock" for _, unit in spans], bool)
    full = np.array([unit == "clock" for _, unit in spans], bool)
    if short.any():
        header, latest = header.casefold(), seconds[short].max()
        said = re.search(r"(?<![h:])\b(mm?|min):(ss?|sec)", header)
        small = words.header_unit(header) in ("minutes", "seconds") and ":" not in header
        leading = 3600 <= seconds[full].min() < latest if full.any() else re.search(r"h:m+(in)?:s", header)
        if said or (leading and latest < 60 * 3600) or (small and not full.any()):
            seconds[short] /= 60
    return seconds / 3600


def _duration(text: str, position: int, thousands: str) -> tuple[float, str]:
    """An amount and its unit. Amounts of a "clock", a "short clock" (two parts) or "mixed" units are seconds."""
    sign = -1 if re.match(r"(t\s*=\s*)?-", text) else 1
    if clock := re.fullmatch(rf"-?(?:([0-9]+)(?:\s*(?:days?|d),?\s*|[.:]))??({CLOCK})(?:\s*h)?", text):
        seconds = 86400 * float(clock[1] or 0) + dates.clock_seconds(clock[2], position)
        short = re.fullmatch(r"-?[0-9]+:[0-9]+", text) is not None
        return sign * seconds, "short clock" if short else "clock"
    text = re.sub(r"^([0-9]+h[0-5][0-9])$", r"\1min", re.sub(r"^p([0-9]+d)?t(?=[0-9])", r"\1", text))
    if span := re.search(rf"{SPAN}$", text):
        found = re.findall(rf"({AMOUNT})\s*([^\W\d_]+)", span[0])
        parts = [(_amount(amount, thousands), words.UNITS[unit]) for amount, unit in found]
        if len(parts) == 1:
            return sign * parts[0][0], parts[0][1]
        return sign * sum(amount * SECONDS[unit] for amount, unit in parts), "mixed"
    if counted := re.search(rf"([^\W\d_]+)[ _.=]*({AMOUNT})\]?$", text):
        return _amount(counted[2], thousands), words.UNITS.get(counted[1], "")
    raise BadCell(position, NOT_A_TIME)


def _amount(text: str, thousands: str) -> float:
    is_grouped = thousands and re.fullmatch(f"[1-9][0-9]{{0,2}}[{thousands}][0-9]{{3}}", text)
    return float(text.replace(thousands, "") if is_grouped else text.replace(",", "."))


def _refuse(bad: np.ndarray, reason: str) -> None:
    if bad.any():
        raise BadCell(int(bad.argmax()), reason)

"""Dates and timestamps in any common spelling, as microseconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from growthbench.io.calendars import week_days
from growthbench.io.cells import CLOCK, MONTH, WEEK, BadCell

DAY = 86_400_000_000
EPOCH = datetime(1970, 1, 1)
_MONTHS = "jan|ene feb|fév mar|mär|mrz apr|avr|abr ma[iy] jun|juin jul|juil aug|aoû|ago sep o[ck]t nov d[eéi][cz]"
_CLOCK = re.compile(rf"[t ,_]+({CLOCK})\s*(z|utc|gmt|[+-][0-9:]{{2,5}})?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# Of dates as `_bare` writes them. The first kind needs no order, and M marks a month that was named.
_FORMATS = ("%Y %m %d", "%Y %m", "%m %Y", "%d M%m %Y", "%d M%m %y", "M%m %d %Y", "M%m %d %y", "%Y M%m %d", "M%m %Y")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


def parse_dates(texts: Sequence[str], order: str | None) -> tuple[np.ndarray, bool]:
    """The instants, and whether they are in UTC because the texts gave offsets."""
    days, clocks, zoned = [], np.zeros(len(texts), np.int64), False
    for at, text in enumerate(texts):
        text = _WEEKDAY.sub("", text.casefold())
        if clock := _CLOCK.search(text):
            clocks[at] = round((clock_seconds(clock[1], at) - _offset(clock[2])) * 1e6)
            text, zoned = text[: clock.start()], zoned or clock[2] is not None
        days.append(text)
    return _ordinals(days, order) * DAY + clocks, zoned


def clock_seconds(clock: str, position: int) -> float:
    """Of `h:mm`, `h:mm:ss` or `mm:ss.f`, with or without AM or PM."""
    parts = [float(part.replace(",", ".")) for part in re.findall(r"[0-9]+(?:[.,][0-9]+)?", clock)]
    if len(parts) == 2:
        parts = [0, *parts] if re.search(r"[0-9][.,][0-9]", clock) else [*parts, 0]
    hours, minutes, seconds = parts
    if minutes > 60 or seconds >= 61 or hours > 1e7:
        raise BadCell(position, "is not a possible time. Correct it.")
    if "m" in clock:
        hours = hours % 12 + 12 * ("p" in clock)
    return 3600 * hours + 60 * minutes + seconds


def iso(instant: int, zoned: bool = False) -> str:
    moment = EPOCH + timedelta(microseconds=int(instant))
    return moment.isoformat() + "Z" if zoned else moment.isoformat().removesuffix("T00:00:00")


def month_number(name: str) -> int:
    """0 for a word that names no month."""
    return next((at for at, start in enumerate(_MONTHS.split(), 1) if re.match(start, name.strip().casefold())), 0)


def _offset(zone: str | None) -> int:
    if zone is None or zone[0] not in "+-":
        return 0
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (1 if zone[0] == "+" else -1)


def _ordinals(days: list[str], order: str | None) -> np.ndarray:
    """One order of day, month and year must suit every date."""
    distinct = list(dict.fromkeys(days))
    if any(re.fullmatch(f"[0-9]{{4}}{WEEK}", text) for text in distinct):
        return _weeks(days)
    readings = {name: [_day(_bare(text), name) for text in distinct] for name in ([order] if order else _ORDERS)}
    possible = {name: np.array(read) for name, read in readings.items() if None not in read}
    if not possible:
        nearest = min(readings.values(), key=lambda read: read.count(None))
        reason = f"is not a possible date in the order {order or 'of the others'}. Correct it"
        reason += ", or leave out --date-order." if order and _has_order(distinct) else "."
        raise BadCell(days.index(distinct[nearest.index(None)]), reason)
    if "ymd" in possible and len(possible) > 1:
        # A short year comes first only rarely: when the other orders scatter the dates over the years.
        spans = {name: np.ptp(read) for name, read in possible.items()}
        if 10 * spans.pop("ymd") >= min(spans.values()):
            del possible["ymd"]
    if "dmy" in possible and all("." in text and not text.startswith("x") for text in distinct):
        possible.pop("mdy", None)  # nobody writes the month first with dots, except R in a column's name
    first, *others = possible.values()
    for other in others:
        if (other != first).any():
            flags = [{"date_order": name} for name in possible]
            cause = "the year first or last" if "ymd" in possible else "the day or the month first"
            raise BadCell(days.index(distinct[(other != first).argmax()]), f"could have {cause}.", "Pass", flags)
    ordinals = dict(zip(distinct, first.tolist(), strict=True))
    return np.array([ordinals[text] for text in days], np.int64)


def _has_order(days: list[str]) -> bool:
    return any(all(_day(_bare(text), name) is not None for text in days) for name in _ORDERS)


def _weeks(texts: list[str]) -> np.ndarray:
    found = [re.fullmatch(f"([0-9]{{4}}){WEEK}", text) for text in texts]
    year, week, day = np.array([x.groups("1") if x else (0, 0, 0) for x in found], np.int64).T
    if (firsts := week_days(year, week)) is None:
        odd = next((at for at in range(len(texts)) if week_days(year[at : at + 1], week[at : at + 1]) is None), 0)
        raise BadCell(odd, "is not a possible year and week, as the other times are. Correct it.")
    return firsts + day - 1


def _bare(text: str) -> str:
    """The numbers of a date, with a quarter as its first month."""
    text = re.sub("q([1-4])", lambda quarter: f" {3 * int(quarter[1]) - 2}", text)
    return " ".join(
        part if part.isdigit() else f"M{month_number(part)}" for part in re.findall(f"[0-9]+|{MONTH}", text)
    )


@lru_cache(maxsize=2**14)
def _day(text: str, order: str) -> int | None:
    for spelling in (*_ORDERS[order], *_FORMATS):
        if spelling.count(" ") == text.count(" "):
            with suppress(ValueError):
                return (datetime.strptime(text, spelling) - EPOCH).days
    return None

"""What the user has settled about how to read a table."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import polars as pl

from growthbench.core.errors import require, unknown
from growthbench.io import words
from growthbench.io.cells import BadCell
from growthbench.io.times import parse_times, unit_named

_CHOICES = {"layout": ("long", "columns", "rows", "plates"), "date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}


@dataclass(frozen=True)
class Options:
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    sigma: tuple[str, ...] = ()
    pool: tuple[str, ...] = ()
    plate_map: tuple[Any, ...] = ()
    interval: tuple[float, str] | None = None  # an amount and its unit
    time_unit: str | None = None
    sheet: str | None = None
    channel: str | None = None
    layout: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """From the keywords of `read`."""
        parsers: dict[str, Any] = {"plate_map": _several, "interval": _interval, "time_unit": unit_named}
        parsers |= dict.fromkeys(("time", "value", "series", "sigma", "pool"), _names)
        options = cls(**{name: parsers.get(name, str)(x) for name, x in keywords.items() if x is not None})
        for name, choices in _CHOICES.items():
            if getattr(options, name) not in (None, *choices):
                raise unknown(name, getattr(options, name), choices)
        require(len(options.time) <= 1 and len(options.sigma) <= 1, "time and sigma each name one column.")
        return options


def _several(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def _interval(given: Any) -> tuple[float, str]:
    text = f"{given.total_seconds()}s" if isinstance(given, timedelta) else str(given).strip()
    if re.fullmatch(r"[0-9]+:[0-9:.]+|.*[a-z] ?[0-9]+ ?[a-z]+", text):  # 0:10:00, 1h30min
        with suppress(BadCell):
            text = f"{60 * parse_times(pl.Series([text])).values[0]:.12g}min"
    found = re.fullmatch(r"([0-9]*\.?[0-9]+) ?([^\W\d]*)", text)
    require(found and float(found[1]), f"The interval must be a positive time, such as 10min or 0.5h, not {given!r}.")
    assert found
    return float(found[1]), found[2] and unit_named(found[2])


def _names(given: Any) -> tuple[str, ...]:
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)


def pick(kind: str, wanted: str, known: Sequence[str], *, partly: bool = False) -> int:
    """The position of `wanted`: by its name, in any case, by its number from 1, or else by a part of one name."""
    folded, target = [name.strip().casefold() for name in known], wanted.strip().casefold()
    if wanted in known:
        return known.index(wanted)
    if target in folded:
        return folded.index(target)
    if target.isdecimal() and len(target) < 9 and 1 <= int(target) <= len(known):
        return int(target) - 1
    holding = [at for at, name in enumerate(folded) if partly and target and target in name]
    if len(holding) != 1:
        raise unknown(kind, wanted, [name for name in known if name])
    return holding[0]


def pick_all(kind: str, wanted: Iterable[str], known: Sequence[str]) -> list[int]:
    """As `pick`, for several names. One that is not itself known may be a list with commas."""
    folded = {name.casefold() for name in known}
    parts = [part for name in wanted for part in ([name] if name.casefold() in folded else name.split(","))]
    return list(dict.fromkeys(pick(kind, part, known) for part in parts))


def pick_channel(channels: Sequence[str], wanted: str | None, usual: int = 0) -> tuple[int, str]:
    """The position of the one that is wanted, and a note that names the others."""
    at = usual if wanted is None else pick("channel", wanted, channels, partly=True)
    others = words.listing([*channels[:at], *channels[at + 1 :]], 12)
    return at, f"Took channel {channels[at]!r} of {len(channels)}, and not {others}. Choose with --channel."

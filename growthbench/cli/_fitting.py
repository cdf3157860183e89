"""The flags of every command that fits curves: the keywords of `gb.fit`."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from growthbench.core.errors import InputError, require
from growthbench.core.options import PLAIN, Keywords

if TYPE_CHECKING:
    from growthbench.core.curves import Curves

_SIGNED = Parameter(allow_leading_hyphen=True)
_NEGATED = Parameter(negative=None, negative_bool="no-")


@Parameter(name="*", group=Group("Fitting"))
@dataclass(frozen=True, kw_only=True)
class Fitting(Keywords):
    """Only those flags are declared here that are written otherwise than the keyword.

    Parameters
    ----------
    plain
        Fit plain least squares: no blank, baseline, cut at the peak or other noise, unless a flag asks for it.
    model
        A name (logistic unless given) or a formula in t. Repeat it, or say best, to choose for each curve by AICc.
    start
        A first guess, as K=100. Here and in the next two flags, a value may name a column that describes each series.
    bounds
        Limits, as K=0:500. Either end may be left out.
    fixed
        Hold a parameter, as r=0.3.
    blank
        Subtract a number, or the mean of the named series, as A1,A2 or strain=blank. Unless told, auto seeks the
        sterile wells of a plate; 0 says that the values hold none.
    window
        Use only these times, as 2:24. Either end may be left out. Dates are written 2020-01-25..2020-02-23.
    """

    plain: bool | None = None
    model: Annotated[list[str] | None, _SIGNED] = None
    method: str = Keywords.method
    baseline: Annotated[bool | None, _NEGATED] = None
    start: list[str] | None = None
    bounds: list[str] | None = None
    fixed: list[str] | None = None
    shared: list[str] | None = None
    group: list[str] | None = None
    blank: list[str] | None = None
    window: Annotated[str | None, _SIGNED] = None
    stop_at_peak: Annotated[bool | None, _NEGATED] = None
    device: str | None = None
    dtype: str = Keywords.dtype
    progress: Annotated[bool | None, _NEGATED] = None

    def keywords(self, curves: "Curves") -> dict[str, Any]:
        """For `gb.fit(curves, ...)`. The curves give their names, dates and describing columns a meaning."""

        def number(text: str, flag: str) -> Any:
            require(
                flag != "--window" or text not in curves.descriptors,
                f"--window takes the same two times for every series, as in 2:24, not the column {text!r}.",
            )
            return curves.descriptors[text] if text in curves.descriptors else as_time(text, flag, curves)

        def pair(text: str, flag: str) -> tuple[Any, ...]:
            ends = text.split("..") if ".." in text else re.split("[:,]", text)
            require(len(ends) == 2, f"{flag} takes two ends, as in 0:100 or 0: or :100, not {text!r}.")
            return tuple(number(end.strip(), flag) if end.strip() else None for end in ends)

        parsed = {
            "model": _models(self.model or [Keywords.model]),
            "start": {name: number(text, "--start") for name, text in assignments(self.start, "--start K=100")},
            "fixed": {name: number(text, "--fixed") for name, text in assignments(self.fixed, "--fixed K=100")},
            "bounds": {name: pair(text, "--bounds") for name, text in assignments(self.bounds, "--bounds K=0:500")},
            "window": None if self.window is None else pair(self.window, "--window"),
            "blank": None if self.blank is None else _blank(self.blank, curves),
        }
        keywords = vars(self) | parsed
        if keywords.pop("plain"):
            keywords |= {name: value for name, value in PLAIN.items() if keywords[name] is None}
        return keywords


def as_time(text: str, flag: str, curves: "Curves") -> float:
    """A number or, where the input held dates, an ISO date as the time since their origin."""
    with suppress(ValueError):
        return float(text)
    if not curves.time_origin:
        raise InputError(f"{flag} takes a number, not {text!r}.")
    try:
        moment, origin = datetime.fromisoformat(text), datetime.fromisoformat(curves.time_origin)
    except ValueError:
        raise InputError(f"{flag} takes a number, or a date such as {curves.time_origin}, not {text!r}.") from None
    if moment.tzinfo is None or origin.tzinfo is None:
        moment, origin = moment.replace(tzinfo=None), origin.replace(tzinfo=None)
    return (moment - origin).total_seconds() / seconds_in_unit(curves)


def seconds_in_unit(curves: "Curves") -> float:
    from growthbench.io.times import SECONDS

    return SECONDS[curves.time_unit]


def _models(texts: list[str]) -> str | list[str]:
    """Commas separate names. In a formula they separate a function's arguments."""
    names = [name.strip() for text in texts for name in ([text] if "(" in text else text.split(","))]
    return names[0] if len(names) == 1 else names


def assignments(texts: list[str] | None, example: str) -> list[tuple[str, str]]:
    found: dict[str, str] = {}
    for item in (item for text in texts or () for item in re.split(r",(?=[^,]*=)", text)):
        name, equals, value = (part.strip() for part in item.partition("="))
        require(name and equals and value, f"Cannot read {item!r}. Write it like {example}.")
        require(name not in found, f"{example.split()[0]} names {name} twice.")
        found[name] = value
    return list(found.items())


def _blank(texts: list[str], curves: "Curves") -> float | list[str]:
    """A series' name comes first, since some instruments number their wells."""
    known = set() if curves.labels is None else set(curves.labels)
    entries = [entry.strip() for text in texts for entry in ([text] if text in known else text.split(","))]
    if len(entries) == 1 and entries[0] not in known:
        with suppress(ValueError):
            return float(entries[0])
    return entries

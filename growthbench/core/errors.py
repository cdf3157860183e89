"""The error for a call that cannot be served, and helpers that word it."""

import difflib
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """A call or a file that cannot be served. The message says what to change."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def printable(text: str) -> str:
    """`text` without the control characters by which a file could steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} " + (f"Choose from: {listing}." if names else "There are none."))


def resolve_count(value: Any, name: str, low: int, high: int) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    require(
        is_whole and low <= int(value) <= high, f"{name} must be a whole number from {low} to {high:,}, not {value!r}."
    )
    return int(value)

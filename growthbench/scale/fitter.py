"""Fitting one piece, with the options that make sense for a piece."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import growthbench
from growthbench.api import blanked
from growthbench.curves import Curves
from growthbench.errors import InputError, require
from growthbench.prepare.blanks import names_series
from growthbench.prepare.window import within
from growthbench.scale.folder import is_whole, write_part
from growthbench.scale.slices import Unstreamable

_LATEST: dict[str, "Fitter"] = {}


@dataclass(frozen=True)
class Fitter:
    keywords: Callable[[Curves], Mapping[str, Any]]  # of `fit`, for the given curves
    token: str = field(default_factory=secrets.token_hex)

    def table(self, curves: Curves) -> pl.DataFrame:
        """Of curves whose blank has been subtracted."""
        keywords: dict[str, Any] = {**self.keywords(curves), "progress": False}
        if (window := keywords.pop("window", None)) is not None:
            curves = _within(curves, window)
        return growthbench.fit(curves, **keywords).to_polars()

    def without_blank(self, curves: Curves, *, whole: bool) -> Curves:
        """Series can serve as the blank only if `curves` are the `whole` input."""
        blank = self.keywords(curves).get("blank")
        if names_series(blank) and not whole:
            raise Unstreamable("A blank that names series needs all the series at once. Give it as a decimal number.")
        return blanked(curves, **self.keywords(curves))

    def write(self, piece: Callable[[], Curves], part: Path) -> int | None:
        """Returns the number of points, or None if a worker wrote the part and died before it could say so."""
        if is_whole(part):
            return None
        curves = piece()
        write_part(self.table(curves), part)
        return len(curves.y)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.keywords, self.token)


def _arrived(keywords: Callable[[Curves], Mapping[str, Any]], token: str) -> Fitter:
    """Every task brings a new copy of a user's function. Keeping the first saves compiling it for each piece."""
    fitter = _LATEST.get(token) or Fitter(keywords, token)
    _LATEST.clear()
    _LATEST[token] = fitter
    return fitter


def _within(curves: Curves, window: Any) -> Curves:
    """A window may miss all the points of one piece, and that is no error."""
    within(replace(curves, t=np.empty(0), y=np.empty(0), shared_times=False), window)
    try:
        return within(curves, window)
    except InputError:
        return replace(curves, y=np.full_like(curves.y, np.nan))


def check_shared(keywords: Mapping[str, Any]) -> None:
    """A value for each curve cannot be matched with series whose number and order are not yet known."""
    blank = keywords.get("blank")
    values = {"sigma": keywords.get("sigma"), "blank": None if names_series(blank) else blank}
    for keyword in ("start", "fixed", "bounds"):
        for name, value in keywords[keyword].items() if isinstance(keywords.get(keyword), Mapping) else ():
            ends = value if keyword == "bounds" and isinstance(value, tuple | list | np.ndarray) else [value]
            values[f"{keyword}[{name!r}]"] = next((end for end in ends if _is_several(end)), None)
    for what, value in values.items():
        require(not _is_several(value), f"A fit in pieces takes one {what} for all curves. For one each, use gb.fit.")
    require(not keywords.get("trace"), "A fit in pieces keeps no trace of its steps. Use gb.fit for that.")


def _is_several(value: Any) -> bool:
    return len(value) > 1 if isinstance(value, list | tuple) else np.size(value) > 1

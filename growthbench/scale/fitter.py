"""Fitting one piece, with the options that make sense for a piece."""

import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from growthbench.api import blanked, fit
from growthbench.core.curves import Curves
from growthbench.core.errors import InputError, require
from growthbench.default.blanks import blank_rows, names_series
from growthbench.engine.batch import part_of_job
from growthbench.io.limits import SMALL_POINTS
from growthbench.prepare.window import within
from growthbench.scale.folder import Part
from growthbench.scale.slices import Unstreamable

_LATEST: dict[str, "Fitter"] = {}


@dataclass(frozen=True)
class Fitter:
    keywords: Callable[[Curves], Mapping[str, Any]]  # of `fit`, for the given curves
    names_blank: bool = False  # a blank was given, which may name series
    token: str = field(default_factory=secrets.token_hex)

    def table(self, curves: Curves, points: int) -> pl.DataFrame:
        """Of curves whose blank has been subtracted. `points` is about how many the whole run has."""
        keywords: dict[str, Any] = {**self.keywords(curves), "progress": False}
        if (window := keywords.pop("window", None)) is not None:
            curves = _within(curves, window)
        with part_of_job(points):
            return fit(curves, **keywords).to_polars()

    def try_out(self, curves: Curves) -> None:
        with suppress(Unstreamable):
            self.table(self.without_blank(curves, whole=False), SMALL_POINTS)  # no smaller input is tried out

    def without_blank(self, curves: Curves, *, whole: bool) -> Curves:
        """Series can serve as the blank only if `curves` are `whole` files, and each of their plates has its own."""
        keywords = self.keywords(curves)
        if names_series(keywords.get("blank")):
            if not whole or curves.sources is None:
                raise Unstreamable(
                    "A blank that names series needs all the series at once. Give it as a decimal number."
                )
            try:
                served = np.isin(curves.sources, curves.sources[blank_rows(curves, keywords["blank"])])
                require(served.all(), f"The plate of {curves.names[served.argmin()]} has no such blank.")
            except InputError as error:  # other files may have it
                raise Unstreamable(str(error)) from None
        return blanked(curves, **keywords)

    def write(self, points: int, piece: Callable[[], Curves], part: Part) -> int | None:
        """Returns the number of points, or None if a worker wrote the part and died before it could say so."""
        if part.is_finished:
            return None
        curves = piece()
        part.write(self.table(curves, points))
        return len(curves.y)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.keywords, self.names_blank, self.token)


def _arrived(keywords: Callable[[Curves], Mapping[str, Any]], names_blank: bool, token: str) -> Fitter:
    """Every task brings a new copy of a user's function. Keeping the first saves compiling it for each piece."""
    fitter = _LATEST.get(token) or Fitter(keywords, names_blank, token)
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

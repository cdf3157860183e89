"""Blanks: what the medium alone reads."""

from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.curves import Curves, as_numbers
from growthbench.errors import require, unknown


def without_blank(curves: Curves, blank: Any) -> Curves:
    """Subtracts a number, a number for each curve, or the mean at each time of the series that `blank` names."""
    if not names_series(blank):
        level = as_numbers(blank, "blank")
        require(
            level.shape in ((), (len(curves),)) and np.isfinite(level).all(),
            f"blank must be the names of series, one finite number, or one for each of the {len(curves):,} curves.",
        )
        y = curves.y - (np.repeat(level, curves.lengths) if level.ndim else level) if level.any() else curves.y
        return replace(curves, y=y, blanks=np.broadcast_to(level, len(curves)))
    levels = []
    for row in blank_rows(curves, blank):
        t, y = curves.curve(row)
        seen = np.isfinite(t) & np.isfinite(y)
        if seen.any():
            times, which = np.unique(t[seen], return_inverse=True)
            levels.append((times, np.bincount(which, y[seen]) / np.bincount(which)))
    require(levels, "The blank series hold no values. Name others, or give the blank as a number.")
    level = sum((np.interp(curves.t, *points) for points in levels), np.zeros(len(curves.t))) / len(levels)
    level = np.tile(level, len(curves)) if curves.shared_times else level
    return replace(curves, y=curves.y - level, blanks=np.append(level, np.nan)[curves.offsets[:-1]])


def names_series(blank: Any) -> bool:
    is_list = isinstance(blank, list | tuple | set) or np.ndim(blank) == 1
    return isinstance(blank, str) or (is_list and len(blank) > 0 and all(isinstance(name, str) for name in blank))


def blank_rows(curves: Curves, blank: Any) -> np.ndarray:
    """The curves named by each entry: a series, a well in any spelling, or `column=value` of a describing column."""
    from growthbench.io.words import well

    chosen, names = np.zeros(len(curves), bool), curves.names
    for entry in [blank] if isinstance(blank, str) else blank:
        found = names == entry
        column, _, value = (part.strip() for part in entry.partition("="))
        if not found.any() and column in curves.descriptors:
            found = _equals(curves.descriptors[column], value)
            require(found.any(), f"No series has {column} = {value!r}, so there is no such blank.")
        if not found.any() and well(entry):
            found = np.array([well(name) == well(entry) for name in names])
        if not found.any():
            raise unknown("blank series", entry, map(str, names[:10_000]))
        chosen |= found
    return np.flatnonzero(chosen)


def _equals(values: np.ndarray, text: str) -> np.ndarray:
    if values.dtype.kind not in "fiu":
        return values.astype(str) == text
    try:
        return values == float(text)
    except ValueError:
        return np.zeros(len(values), bool)

"""Leaving out the points beyond a range of times."""

from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.core.curves import Curves, as_numbers
from growthbench.core.errors import InputError, require


def ends_of(window: Any) -> np.ndarray:
    """NaN for an end that is left open."""
    is_pair = (isinstance(window, tuple | list) or np.ndim(window) == 1) and len(window) == 2
    require(is_pair, f"window must be a pair (first, last) of times, not {window!r}.")
    ends = as_numbers(window, "window")
    require(ends.shape == (2,) and not ends[0] >= ends[1], f"window needs two times, the earlier first: {window!r}.")
    return ends


def within(curves: Curves, window: Any) -> Curves:
    """Leaves out the points before and after `window`, whose ends may be None."""
    ends = ends_of(window)
    outside = (curves.t < ends[0]) | (curves.t > ends[1])
    if len(outside) and outside.all():
        span = f"{curves.t.min():g} to {curves.t.max():g} {curves.time_unit}".strip()
        raise InputError(f"No point lies in the window {window!r}: the times run from {span}.")
    return replace(
        curves, y=np.where(np.tile(outside, len(curves)) if curves.shared_times else outside, np.nan, curves.y)
    )


def after(curves: Curves, last: np.ndarray) -> np.ndarray:
    """Marks each curve's points after its own `last` time."""
    return curves.flat_times > np.repeat(last, curves.lengths)

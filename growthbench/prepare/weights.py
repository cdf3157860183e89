"""Each point's standard deviation, laid out like the values."""

from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.core.curves import Curves, as_numbers
from growthbench.core.errors import InputError, require


def with_sigma(curves: Curves, sigma: Any) -> Curves:
    """`sigma` is one number, one for each time, or shaped like y. None keeps what was read with the curves."""
    if sigma is not None:
        curves = replace(curves, sigma=_laid_out(curves, sigma))
    if curves.sigma is not None:
        impossible = np.flatnonzero((curves.sigma <= 0) & np.isfinite(curves.y))
        if len(impossible):
            name = curves.names[np.searchsorted(curves.offsets, impossible[0], side="right") - 1]
            raise InputError(
                f"sigma must be positive, but is {curves.sigma[impossible[0]]:g} in series {str(name)!r}. "
                "Give such points a least value, or a missing one to leave them out."
            )
    return curves


def _laid_out(curves: Curves, sigma: Any) -> np.ndarray:
    lengths = curves.lengths
    if (lengths == lengths[0]).all():
        values, shape = as_numbers(sigma, "sigma"), (len(curves), int(lengths[0]))
        allowed = (), shape[1:], (1, shape[1]), (shape[0], 1), shape
        require(values.shape in allowed, f"sigma has shape {values.shape}; it needs {shape[1:]} or {shape}.")
        return np.broadcast_to(values, shape).flatten()
    if not isinstance(sigma, list | tuple) and np.ndim(sigma) == 0:
        return np.full(len(curves.y), as_numbers(sigma, "sigma"))
    rows = [as_numbers(row, "sigma") for row in sigma]
    require(
        [row.shape for row in rows] == [(length,) for length in lengths],
        "The curves differ in length, so sigma must be a list with an array for each, as long as that curve.",
    )
    return np.concatenate(rows)

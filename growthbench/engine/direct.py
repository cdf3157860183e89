"""A model's curve as a function of NumPy arrays, for code that simulates or checks and does not fit."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from growthbench.engine.programs import own_settings
from growthbench.models.base import Model


def evaluate(model: Model, t: np.ndarray, *params: Any, on_cpu: bool = False) -> np.ndarray:
    """In float64. Each parameter is a number, or has a last axis of length 1 that meets the axis of times."""
    with own_settings(), jax.default_device(jax.devices("cpu")[0] if on_cpu else None):
        return np.array(_program(model)(t, *(np.atleast_1d(np.asarray(value, float)) for value in params)))


@lru_cache(maxsize=64)
def _program(model: Model) -> Callable[..., jax.Array]:
    if model.pointwise:
        return jax.jit(model.curve)
    each = jnp.vectorize(model.curve, signature="(n)" + ",()" * len(model.names) + "->(n)")
    return jax.jit(lambda t, *params: each(t, *(value[..., 0] for value in params)))

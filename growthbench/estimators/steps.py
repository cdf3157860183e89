"""What keeps a step of a descent within the bounds, and within reach."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from growthbench.numerics.linear import Vector
from growthbench.problem import Problem

Ridge = list[Array | float]

_LONGEST_STEP = 2.0  # relative to the parameter, or to its typical size


def trusted_share(params: Vector, move: Vector) -> Array:
    """How much of a step to take. A long one may lower the loss and yet land where a parameter has no effect."""
    reach = [jnp.abs(dx) / jnp.maximum(jnp.abs(x), 1) for x, dx in zip(params, move, strict=True)]
    return _LONGEST_STEP / jnp.maximum(reduce(jnp.maximum, reach), _LONGEST_STEP)


def held_at_bounds(problem: Problem, params: Vector, gradient: Vector) -> Ridge:
    """An infinite ridge for each parameter that is at a bound and would cross it, and 0 for the others."""
    ridges: Ridge = []
    for x, g, low, high in zip(params, gradient, problem.lower_bound, problem.upper_bound, strict=True):
        pressed = (False if low is None else (x <= low) & (g <= 0)) | (
            False if high is None else (x >= high) & (g >= 0)
        )
        ridges.append(0.0 if pressed is False else jnp.where(pressed, jnp.inf, jnp.zeros_like(x)))
    return ridges

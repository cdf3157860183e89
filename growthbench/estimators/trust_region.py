"""Levenberg-Marquardt as a trust region (Moré 1978), with bounds.

The step is the least of the linear model within a radius. Its damping comes from Newton's method on 1 / |z|, which is
nearly linear and is approached from one side (Hebden 1973). Unlike MINPACK's, the first radius is the size of the start
and not a hundred times that, since a long first step tends to land where a parameter has no effect.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from growthbench.estimators.gauss_newton import Local, WithinRadius, norm, times

_OVERSHOOT = 1.1  # of the radius, which a step may have
_MOST_SOLVES = 12


@dataclass(frozen=True)
class TrustRegion(WithinRadius):
    """Moré's trust region, with bounds."""

    name = "trust-region"

    def move(self, local: Local, radius: Array) -> Array:
        def is_too_long(search: tuple[Array, ...]) -> Array:
            z, _, solves = search
            return (norm(z) > _OVERSHOOT * radius) & (solves < _MOST_SOLVES)

        def solve(search: Any) -> Any:
            _, damping, solves = search
            z, root = local.damped(damping)
            return z, damping + (norm(z) / radius - 1) / jnp.sum(times(root.T, z / norm(z)) ** 2), solves + 1

        z = lax.while_loop(is_too_long, solve, (jnp.full_like(local.aim, jnp.inf), 0 * radius, jnp.int32(0)))[0]
        return z * jnp.fmin(1, _OVERSHOOT * radius / norm(z))

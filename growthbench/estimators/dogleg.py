"""The dogleg (Powell 1970), with the exact Jacobian in the place of his updates.

The step follows the steepest descent to the least of the linear model along it, then turns towards the Gauss-Newton
point, and ends there or at the radius.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.estimators.gauss_newton import Local, WithinRadius, norm, times
from growthbench.numerics.linear import inverse


@dataclass(frozen=True)
class Dogleg(WithinRadius):
    """Powell's dogleg, with bounds."""

    name = "dogleg"

    def move(self, local: Local, radius: Array) -> Array:
        newton, downhill = times(inverse(local.triangle), local.aim), times(local.triangle.T, local.aim)
        corner = downhill * (norm(downhill) / norm(times(local.triangle, downhill))) ** 2
        leg = (newton - corner) / norm(newton - corner)
        along, room = jnp.sum(corner * leg), radius**2 - jnp.sum(corner**2)
        bent = corner + leg * room / (along + jnp.sqrt(along**2 + room))
        return jnp.where(norm(newton) <= radius, newton, jnp.where(room > 0, bent, corner * radius / norm(corner)))

"""What the models without a closed form have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.models.base import Model, Parameter, Role, Unit
from growthbench.models.limits import Unbounded
from growthbench.numerics.derivatives import forward_only
from growthbench.numerics.integrator import Integrator

# The work grows with r, so one wild trial would hold up all the curves beside it.
BOUNDED_RATE = Parameter("r", Unit.RATE, low=0, high=500, role=Role.RATE)


@dataclass(frozen=True)
class Integrated(Model):
    """The parameters are K, r, N0 and one more. The equation is solved for x = ln(N / K) against s = r (t - t0)."""

    pointwise = False
    memory_factor = 16

    integrator: Integrator

    @abstractmethod
    def solve(self, times: Array, first: Array, capacity: Array, rate: Array, extra: Array) -> Array:
        """x at these values of s, from x = `first`."""

    def curve(self, t: Array, *params: Array) -> Array:
        def size(t: Array, capacity: Array, rate: Array, initial: Array, extra: Array) -> Array:
            first = jnp.log(jnp.maximum(initial / capacity, jnp.finfo(t.dtype).tiny))
            relative = jnp.exp(self.solve(rate * t, first, capacity, rate, extra))
            return capacity * jnp.where(initial > 0, relative, 0)

        dtype = jnp.result_type(t, *params, float)
        return forward_only(size)(*(jnp.asarray(x, dtype) for x in (t, *params)))

    def limits(self) -> tuple[Model, ...]:
        return (Unbounded(),)

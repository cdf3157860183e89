"""The logistic equation solved from an initial size (Verhulst 1838), which may lie above the capacity."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from growthbench.models.base import CAPACITY, INITIAL, RATE, Box, Model, Params, Pick
from growthbench.models.guesses import closest, regress, running_integral
from growthbench.models.limits import VAST, Unbounded
from growthbench.models.sigmoid import logistic_guess
from growthbench.sample import Sample

_LARGEST_EXPONENT = 60  # the curve is 0 by then, and float32 has not yet overflowed


def from_midpoint(capacity: Array, rate: Array, midpoint: Array) -> Params:
    """(K, r, N0) of a logistic, with N0 far enough from 0 and K for the curve to leave them."""
    return capacity, rate, capacity * lax.logistic(jnp.clip(-rate * midpoint, -30, 12))


def like_exponential(amplitude: Array, rate: Array) -> Params:
    """(K, r, N0) of a curve that is as good as `Unbounded` at these parameters."""
    return jnp.full_like(rate, VAST), rate, amplitude * jnp.exp(-jnp.maximum(rate, 0))


@dataclass(frozen=True)
class Verhulst(Model):
    """K / (1 + (K / N0 - 1) exp(-r (t - t0)))"""

    name = "verhulst"
    parameters = CAPACITY, RATE, INITIAL

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, initial = params
        divisor = initial + (capacity - initial) * jnp.exp(jnp.minimum(-rate * t, _LARGEST_EXPONENT))
        # Above K the solution has a pole, beyond which the formula means nothing.
        return capacity * initial / jnp.where(divisor > 0, divisor, jnp.nan)

    def start(self, sample: Sample) -> Params:
        """From y = N0 + r (the integral of y) - r / K (that of y^2), which holds on either side of K."""
        area, energy = running_integral(sample, sample.y), running_integral(sample, sample.y**2)
        _, rate, crowding = regress(sample.y, [jnp.ones_like(area), area, -energy], sample.weight)
        # The intercept is lost in the noise when N0 is small. The area under the whole curve fixes it far better.
        capacity = rate / crowding
        initial = capacity * jnp.expm1(crowding * area[-1]) / jnp.expm1(rate)
        integrated = capacity, rate, jnp.where((capacity > 0) & (initial > 0), initial, jnp.nan)
        return closest(sample, self.curve, from_midpoint(*logistic_guess(sample)), integrated)

    def box(self, start: Params) -> tuple[Box, ...]:
        return *super().box(start)[:2], (start[2] / 30, jnp.minimum(start[2] * 30, start[2] + 0.5))

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params:
        # N0 cannot hold a later or steeper rise.
        gentler = jnp.clip(rate, -12 / jnp.maximum(time, 1e-3), 30 / jnp.maximum(time, 1e-3))
        return from_midpoint(level, gentler, time)

    def limits(self) -> tuple[Model, ...]:
        return (Unbounded(),)

    def near_limit(self, *params: Array) -> Params:
        return like_exponential(*params)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        pick("r", 8, 14)
        pick("N0", 0.01 * capacity, 0.08 * capacity)

"""Logistic growth with a strong Allee effect (Allee 1931): below a threshold the population dies out."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.models.base import CAPACITY, INITIAL, Box, Model, Parameter, Params, Pick, Unit
from growthbench.models.guesses import end_levels, running_integral
from growthbench.models.integrated import BOUNDED_RATE, Integrated
from growthbench.models.limits import VAST
from growthbench.numerics.integrator import Integrator
from growthbench.sample import Sample

_INTEGRATOR = Integrator(nodes=8, max_windows=512)


def travel_time(first: Any, level: Any, capacity: Any, threshold: Any, xp: Any = jnp) -> Any:
    """r times the time from one size to another, by partial fractions. NaN if an equilibrium lies between them."""
    past_threshold = xp.log((level - threshold) / (first - threshold))
    to_capacity = xp.log((capacity - level) / (capacity - first))
    return (capacity * past_threshold - threshold * to_capacity) / (capacity - threshold) - xp.log(level / first)


@dataclass(frozen=True)
class Allee(Integrated):
    """dN/dt = r N (1 - N / K)(N / threshold - 1), from N0 at t0"""

    name = "allee"
    parameters = CAPACITY, BOUNDED_RATE, INITIAL, Parameter("threshold", Unit.LEVEL, low=0)

    integrator: Integrator = _INTEGRATOR

    def solve(self, times: Array, first: Array, capacity: Array, rate: Array, extra: Array) -> Array:
        # K and the threshold can swap places without changing the equation. Only this order has their meanings.
        steepness = jnp.where(extra <= capacity, capacity / extra, jnp.nan)

        def per_capita(x: Array) -> Array:
            size = jnp.exp(x)
            return (1 - size) * (steepness * size - 1)

        def pace(x: Array) -> Array:
            size = jnp.exp(x)
            slope, bend = (size * (1 + steepness - k * steepness * size) for k in (2, 4))
            speed = jnp.abs(per_capita(x))
            return jnp.maximum(speed + jnp.abs(slope) + jnp.sqrt(speed * jnp.abs(bend)), 1e-3)

        def towards(sign: Array) -> Array:
            return self.integrator.solve(lambda x: sign * per_capita(x), pace, first, sign * times)

        ahead, behind = lax.map(towards, jnp.array([1, -1], times.dtype))
        return jnp.where(times < 0, behind, ahead)

    def start(self, sample: Sample) -> Params:
        """Places the equilibria by the two ends of the data, and takes r from the time to get half way."""
        first, last = end_levels(sample)
        first = jnp.maximum(first, last / 100)
        is_rising, is_dying = last > first, last < first / 5
        capacity = jnp.where(is_rising, 1.01 * last, jnp.where(is_dying, 4 * first, 0.99 * last))
        threshold = jnp.where(is_rising, 0.8 * first, jnp.where(is_dying, 1.2 * first, 0.3 * last))
        half_time = jnp.clip((running_integral(sample, sample.y)[-1] - last) / (first - last), 0.02, 0.9)
        rate = travel_time(first, (first + last) / 2, capacity, threshold) / half_time
        return capacity, jnp.fmin(jnp.fmax(rate, 0.01), 100), first, threshold

    def box(self, start: Params) -> tuple[Box, ...]:
        capacity, rate, initial, threshold = start
        return (
            (capacity / 2, capacity * 2),
            (rate / 8, rate * 4),
            (initial / 2, initial * 2),
            (threshold / 4, 2 * threshold),
        )

    def limits(self) -> tuple[Model, ...]:
        return _Runaway(), *super().limits()

    def near_limit(self, *params: Array) -> Params:
        total, rate, growth = params
        first, last = total * lax.logistic(-growth), total * lax.logistic(growth)
        inverse_threshold = 1 / first - (1 / last - 1 / first) / jnp.expm1(rate)
        return jnp.full_like(rate, VAST), rate, first, 1 / jnp.maximum(inverse_threshold, 100 / VAST)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        threshold = pick("threshold", 0.2 * capacity, 0.3 * capacity)
        pick("N0", 1.05 * threshold, 1.15 * threshold)
        pick("r", 5, 8)


@dataclass(frozen=True)
class _Runaway(Model):
    """The curve for infinite K, where 1 / N is linear in exp(r t). It is set by the sum and log ratio of its ends."""

    name = "runaway"
    has_amplitude = True
    parameters = CAPACITY, Parameter("r", Unit.RATE, low=1e-4), Parameter("growth", Unit.PURE, low=-30, high=30)

    def curve(self, t: Array, *params: Array) -> Array:
        total, rate, growth = params
        share = jnp.exp(rate * (t - 1)) * jnp.expm1(-rate * t) / jnp.expm1(-rate)
        return total / (1 + share * jnp.exp(-growth) + (1 - share) * jnp.exp(growth))

    def start(self, sample: Sample) -> Params:
        return (jnp.ones((), sample.t.dtype),) * 3

    def shapes(self) -> np.ndarray:
        return np.stack(np.meshgrid(np.geomspace(0.2, 30, 12), np.linspace(-14, 6, 21)), axis=-1).reshape(1, -1, 2)

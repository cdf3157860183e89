"""Logistic growth after a lag of h0 / r (Baranyi & Roberts 1994), with their curvature parameters at 1.

The logistic runs on the clock A = u + ln(exp(-r u) + exp(-h0) - exp(-r u - h0)) / r, where u = t - t0.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.models.base import CAPACITY, INITIAL, POSITIVE_RATE, Box, Model, Parameter, Params, Pick, Unit
from growthbench.models.guesses import end_levels
from growthbench.models.limits import VAST
from growthbench.models.sigmoid import logistic_guess
from growthbench.numerics.elementary import log
from growthbench.sample import Sample


@dataclass(frozen=True)
class Baranyi(Model):
    """Logistic growth from N0, after a lag of h0 / r"""

    name = "baranyi"
    parameters = CAPACITY, POSITIVE_RATE, INITIAL, Parameter("h0", Unit.PURE, low=0)

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, initial, work = params
        # exp(-r A) = decay / active, in which nothing overflows.
        decay, ready = jnp.exp(jnp.minimum(-rate * t, 60)), jnp.exp(-work)
        active = ready + (1 - ready) * decay
        return capacity * initial * active / (initial * active + (capacity - initial) * decay)

    def start(self, sample: Sample) -> Params:
        """The curve is a logistic that rises from a floor near N0, with its midpoint at (h0 + ln(K / N0)) / r."""
        first, last = end_levels(sample)
        is_falling = last < first
        change = jnp.where(sample.present, jnp.where(is_falling, first - sample.y, sample.y - first), 0)
        rise, rate, midpoint = logistic_guess(sample._replace(y=change))
        rate = jnp.abs(rate)
        capacity, delay = jnp.where(is_falling, last, first + rise), jnp.minimum(rate * midpoint, 30)
        # A first value too small for the midpoint is noise.
        initial = jnp.maximum(first, capacity * lax.logistic(0.5 - delay))
        return capacity, rate, initial, jnp.maximum(delay - log(capacity / initial), 0.5)

    def box(self, start: Params) -> tuple[Box, ...]:
        return *super().box(start)[:2], (start[2] / 10, start[2] + 0.2), (0.0, 2 * start[3] + 4)

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params:
        rate = jnp.minimum(jnp.abs(rate), 60 / jnp.maximum(time, 1e-3))
        return level, rate, level / 50, jnp.maximum(rate * time - 4, 0)

    def limits(self) -> tuple[Model, ...]:
        return (_LagThenExponential(),)

    def near_limit(self, *params: Array) -> Params:
        amplitude, rate, floor = params
        active = (1 - floor) * jnp.exp(-rate)
        return jnp.full_like(rate, VAST), rate, amplitude * (floor + active), jnp.log1p(floor / active)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        pick("r", 12, 18)
        pick("N0", 0.05 * capacity, 0.15 * capacity)
        pick("h0", 2, 4.5)


@dataclass(frozen=True)
class _LagThenExponential(Model):
    """The curve for infinite K: an exponential above a floor, anchored at its end."""

    name = "lag then exponential"
    has_amplitude = True
    parameters = CAPACITY, POSITIVE_RATE, Parameter("floor", Unit.PURE, low=0, high=1)

    def curve(self, t: Array, *params: Array) -> Array:
        amplitude, rate, floor = params
        return amplitude * (floor + (1 - floor) * jnp.exp(rate * (t - 1)))

    def start(self, sample: Sample) -> Params:
        return (jnp.full((), 0.5, sample.t.dtype),) * 3

    def shapes(self) -> np.ndarray:
        grid = np.meshgrid(np.geomspace(0.1, 200, 20), [0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7])
        return np.stack(grid, axis=-1).reshape(1, -1, 2)

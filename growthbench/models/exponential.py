"""Exponential growth or decay (Malthus 1798)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import INITIAL, RATE, Box, Model, Params, Pick
from growthbench.models.guesses import regress, running_integral
from growthbench.numerics.reduce import sums
from growthbench.sample import Sample

_STEEPEST = 40  # the square of the curve still fits in float32


@dataclass(frozen=True)
class Exponential(Model):
    """N0 exp(r (t - t0))"""

    name = "exponential"
    has_amplitude = True
    parameters = INITIAL, RATE

    def curve(self, t: Array, *params: Array) -> Array:
        initial, rate = params
        return initial * jnp.exp(rate * t)

    def start(self, sample: Sample) -> Params:
        """From y = N0 + r (the integral of y), which takes no logarithm of a noisy value."""
        _, rate = regress(sample.y, [jnp.ones_like(sample.y), running_integral(sample, sample.y)], sample.weight)
        rate = jnp.clip(jnp.nan_to_num(rate), -1000, _STEEPEST)
        shape = jnp.exp(rate * sample.t)
        cross, square = sums([sample.weight * shape * sample.y, sample.weight * shape**2])
        return jnp.where(cross > 0, cross / square, 1e-3 * jnp.exp(-jnp.maximum(rate, 0))), rate

    def box(self, start: Params) -> tuple[Box, ...]:
        # The end of a rising curve is pinned by the data, so N0 must be free to make up for a change in r.
        reach = 1 + jnp.abs(start[1]) / 4
        return (start[0] / 8, start[0] * 8), (start[1] - reach, start[1] + reach)

    def shapes(self) -> np.ndarray:
        rates = np.geomspace(0.02, _STEEPEST, 32)
        return np.stack([rates, -10 * rates])[..., None]

    def typical_ranges(self, pick: Pick) -> None:
        pick("N0", 0.02, 0.1)
        pick("r", 1.5, 4)

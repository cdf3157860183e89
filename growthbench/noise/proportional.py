"""A standard deviation in proportion to the curve. The gamma deviance, unlike a fit of logs, is unbiased."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.noise.base import Noise, Target, lifted
from growthbench.numerics.elementary import log
from growthbench.sample import flag_if


@dataclass(frozen=True)
class Proportional(Noise):
    name = "proportional"
    power = 2

    def admit(self, values: Array) -> tuple[Array, Array]:
        impossible = values <= 0
        return jnp.where(impossible, jnp.nan, values), flag_if(impossible.any(), WarningFlag.NONPOSITIVE_DROPPED)

    def deviance(self, target: Target, mean: Array) -> Array:
        y, above, beyond = lifted(target.y, mean, floor := self._floor(target))
        return target.weight * (2 * (y / above - 1 - log(y / above)) + beyond / floor**2)

    def precision(self, target: Target, mean: Array) -> Array:
        return target.weight / (jnp.maximum(mean, 0) + self._floor(target)) ** 2

    def curvature(self, target: Target, mean: Array) -> Array:
        """Where the curve is far too low, Fisher scoring would raise its log by y / mean. This makes it ln of that."""
        y, above, _ = lifted(target.y, mean, self._floor(target))
        ratio = jnp.maximum(y / above, 1.001)
        return self.precision(target, mean) * (ratio - 1) / log(ratio)

    def draw(self, clean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """Gamma distributed, so that no value changes sign. `size` is a share of each value."""
        spread = max(size, 1e-20) ** 2
        return clean * rng.gamma(1 / spread, spread, clean.shape)

    def _floor(self, target: Target) -> Array:
        """Keeps one point far out in the tail of a poor start from drowning all the others."""
        return jnp.where(target.weight > 0, 1e-5 * target.y + jnp.finfo(target.y.dtype).tiny ** 0.4, 1)

"""The logistic curve (Verhulst 1838)."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.models.base import Params
from growthbench.models.sigmoid import Sigmoid, logistic_guess
from growthbench.numerics.elementary import exp, expit, log1p_ratio
from growthbench.sample import Sample


@dataclass(frozen=True)
class Logistic(Sigmoid):
    """K / (1 + exp(-r (t - t_mid)))"""

    name = "logistic"
    nu = 1.0

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, midpoint = params
        return capacity * expit(rate * (t - midpoint))

    def area(self, params: Params) -> Array:
        """K times the change in ln(1 + e^x) over that in x, which is written so that a small one does not cancel."""
        capacity, rate, midpoint = params
        width, low = jnp.abs(rate), jnp.minimum(-rate * midpoint, rate * (1 - midpoint))
        growth = expit(low) * jnp.where(width > 0, jnp.expm1(width) / width, 1)
        steep = (_softplus(low + width) - _softplus(low)) / width
        return capacity * jnp.where(width < 1, growth * log1p_ratio(growth * width), steep)

    def start(self, sample: Sample) -> Params:
        return logistic_guess(sample)


def _softplus(x: Array) -> Array:
    small = exp(-jnp.abs(x))
    return jnp.maximum(x, 0) + small * log1p_ratio(small)

"""The logistic curve (Verhulst 1838)."""

from dataclasses import dataclass

from jax import Array

from growthbench.models.base import Params
from growthbench.models.sigmoid import Sigmoid, logistic_guess
from growthbench.numerics.elementary import expit
from growthbench.sample import Sample


@dataclass(frozen=True)
class Logistic(Sigmoid):
    """K / (1 + exp(-r (t - t_mid)))"""

    name = "logistic"
    nu = 1.0

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, midpoint = params
        return capacity * expit(rate * (t - midpoint))

    def start(self, sample: Sample) -> Params:
        return logistic_guess(sample)

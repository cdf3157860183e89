"""Growth in mass after von Bertalanffy (1957): the Richards curve with nu = -1/3."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.models.base import Model, Params, Pick
from growthbench.models.limits import PowerLaw
from growthbench.models.sigmoid import Sigmoid, logistic_guess
from growthbench.sample import Sample


@dataclass(frozen=True)
class Bertalanffy(Sigmoid):
    """K (1 - exp(-r (t - t_mid)) / 3)^3, and 0 where the base is negative"""

    name = "bertalanffy"
    nu = -1 / 3

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, midpoint = params
        exponent = rate * (midpoint - t) - math.log(3)
        return capacity * (1 - jnp.exp(jnp.where(exponent > 0, 0, exponent))) ** 3

    def start(self, sample: Sample) -> Params:
        # The same two integrals as for the logistic, evaluated for this shape.
        capacity, rate, midpoint = logistic_guess(sample)
        rate = rate * (37 / 60)
        return capacity, rate, midpoint - (11 / 6 - math.log(3)) / rate

    def limits(self) -> tuple[Model, ...]:
        return (PowerLaw(inverse_power=1 / 3),)

    def typical_ranges(self, pick: Pick) -> None:
        pick("K", 1, 1)
        pick("r", 6, 10)
        pick("t_mid", 0.1, 0.3)

"""The Gompertz curve (Gompertz 1825), whose inflection lies at K / e."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import Params
from growthbench.models.sigmoid import Sigmoid, logistic_guess
from growthbench.numerics.elementary import exp
from growthbench.sample import Sample


@dataclass(frozen=True)
class Gompertz(Sigmoid):
    """K exp(-exp(-r (t - t_mid)))"""

    name = "gompertz"
    nu = 0.0

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, midpoint = params
        # Past this the curve is 0 anyway, and an overflow would turn its derivatives into NaN.
        exponent = rate * (midpoint - t)
        return capacity * exp(-exp(jnp.where(exponent < 7, exponent, 7)))

    def start(self, sample: Sample) -> Params:
        # The same two integrals as for the logistic, evaluated for this shape.
        capacity, rate, midpoint = logistic_guess(sample)
        rate = rate * math.log(2)
        return capacity, rate, midpoint - np.euler_gamma / rate

"""The Richards curve (Richards 1959), in a form that is smooth through the Gompertz curve at nu = 0."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import Model, Parameter, Params, Pick, Unit
from growthbench.models.limits import PowerLaw
from growthbench.models.sigmoid import Sigmoid, far_below_capacity, logistic_guess, rate_midpoint_grid
from growthbench.numerics.elementary import exp, log1p_ratio
from growthbench.sample import Sample

# Below -1 the curve leaves 0 vertically, and least squares has a local minimum between every two points.
SHAPE = Parameter("nu", Unit.PURE, low=-1, high=1000)


def richards_shape(x: Array, nu: Array | float) -> Array:
    """(1 + nu exp(-x))^(-1/nu), and 0 where the base is not positive."""
    # Beyond the cap the 1 in the base is lost to rounding, so the rest of the exponent is added outside.
    cap = 40 if x.dtype == jnp.float64 else 20
    far = -x > cap
    decay = exp(jnp.where(far, cap, -x))
    begun = nu * decay > -1
    exponent = decay * log1p_ratio(jnp.where(begun, nu * decay, 0))
    beyond = jnp.where(far, -x - cap, 0) * (1 / jnp.maximum(nu, 1e-6))
    return jnp.where(begun, exp(-exponent - beyond), 0)


@dataclass(frozen=True)
class Richards(Sigmoid):
    """K (1 + nu exp(-r (t - t_mid)))^(-1/nu)"""

    name = "richards"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters, SHAPE

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, midpoint, nu = params
        return capacity * richards_shape(rate * (t - midpoint), nu)

    def start(self, sample: Sample) -> Params:
        capacity, rate, midpoint = logistic_guess(sample)
        return capacity, rate, midpoint, jnp.ones_like(rate)

    def shapes(self) -> np.ndarray:
        """A band for each of a few shapes, with the slow and the steep rates apart."""
        halves = rate_midpoint_grid(midpoints=21).reshape(2, -1, 2)
        return np.stack([np.c_[half, np.full(len(half), nu)] for nu in (-0.6, 0.3, 4) for half in halves])

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params:
        return level, rate, time, jnp.ones_like(rate)

    def richards_nu(self, params: Params) -> Array:
        return params[3]

    def limits(self) -> tuple[Model, ...]:
        return (PowerLaw(),)

    def typical_ranges(self, pick: Pick) -> None:
        super().typical_ranges(pick)
        pick("nu", 0.3, 2)

    def near_limit(self, *params: Array) -> Params:
        amplitude, rate, inverse_power = params
        nu = jnp.where(inverse_power > 0, -inverse_power, 1)  # any positive nu tends to the exponential
        return *far_below_capacity(amplitude, rate, nu), nu

"""The monomolecular curve (Mitscherlich 1909), also Brody's, and von Bertalanffy's for length: Richards at nu = -1."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.models.base import Model, Params, Pick
from growthbench.models.limits import PowerLaw
from growthbench.models.sigmoid import Sigmoid, logistic_guess
from growthbench.sample import Sample


@dataclass(frozen=True)
class Mitscherlich(Sigmoid):
    """K (1 - exp(-r (t - t_mid))), and 0 where that is negative. There is no inflection: t_mid is the onset."""

    name = "mitscherlich"
    nu = -1.0

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, rate, onset = params
        exponent = rate * (onset - t)
        return -capacity * jnp.expm1(jnp.where(exponent > 0, 0, exponent))

    def start(self, sample: Sample) -> Params:
        # The same two integrals as for the logistic, evaluated for this shape.
        capacity, rate, midpoint = logistic_guess(sample)
        return capacity, rate / 2, midpoint - 2 / rate

    def limits(self) -> tuple[Model, ...]:
        return (PowerLaw(inverse_power=1.0),)

    def typical_ranges(self, pick: Pick) -> None:
        pick("K", 1, 1)
        rate = pick("r", 4, 8)
        pick("t_mid", -0.4 / rate, -0.1 / rate)

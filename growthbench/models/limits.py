"""The curves that growth models tend to as their capacity becomes infinite. They serve diagnosis only."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import RATE, Model, Parameter, Params, Unit
from growthbench.numerics.elementary import exp, log1p_ratio
from growthbench.sample import Sample

# Of either sign: above a free baseline, a curve can also approach its plateau from infinitely far below.
_AMPLITUDE = Parameter("amplitude", Unit.LEVEL)
VAST = 1e8  # a K, in scaled units, that no data can tell from infinity
_RATES = np.geomspace(0.02, 500, 32)


@dataclass(frozen=True)
class Unbounded(Model):
    """An exponential, anchored at its higher end so that no rate overflows."""

    name = "unbounded"
    has_amplitude = True
    parameters = _AMPLITUDE, RATE

    def curve(self, t: Array, *params: Array) -> Array:
        amplitude, rate = params
        return amplitude * exp(rate * (t - jnp.where(rate > 0, 1, 0)))

    def start(self, sample: Sample) -> Params:
        one = jnp.ones((), sample.t.dtype)
        return one, one

    def shapes(self) -> np.ndarray:
        return np.concatenate([_RATES, -_RATES]).reshape(1, -1, 1)


@dataclass(frozen=True)
class PowerLaw(Model):
    """A (1 + r u / c)^c from an onset, with u counted from the higher end. It is an exponential for infinite c."""

    name = "power law"
    has_amplitude = True
    inverse_power: float | None = None  # 1 / c, or None to fit it

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        free = (Parameter("inverse_power", Unit.PURE, low=0, high=1),)
        return (_AMPLITUDE, RATE) + (free if self.inverse_power is None else ())

    def curve(self, t: Array, *params: Array) -> Array:
        amplitude, rate, *rest = params
        x = rate * (t - jnp.where(rate > 0, 1, 0))
        bent = x * (rest[0] if self.inverse_power is None else self.inverse_power)
        begun = bent > -1
        return amplitude * jnp.where(begun, exp(x * log1p_ratio(jnp.where(begun, bent, 0))), 0)

    def start(self, sample: Sample) -> Params:
        return (jnp.full((), 0.5, sample.t.dtype),) * len(self.parameters)

    def shapes(self) -> np.ndarray:
        axes = [np.concatenate([_RATES, -_RATES])] + ([np.linspace(0, 1, 5)] if self.inverse_power is None else [])
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(1, -1, len(axes))

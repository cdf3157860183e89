"""Cumulative adoption by innovators (p) and imitators (q), from none at t0 (Bass 1969)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.models.base import CAPACITY, Box, Model, Parameter, Params, Pick, Unit
from growthbench.models.guesses import closest, regress, running_integral
from growthbench.models.limits import VAST
from growthbench.models.sigmoid import logistic_guess
from growthbench.sample import Sample

_INNOVATION = Parameter("p", Unit.RATE, low=0)
_IMITATION = Parameter("q", Unit.RATE, low=0)


@dataclass(frozen=True)
class Bass(Model):
    """K (1 - E) / (1 + E q / p), with E = exp(-(p + q)(t - t0))"""

    name = "bass"
    has_amplitude = True
    parameters = CAPACITY, _INNOVATION, _IMITATION

    def curve(self, t: Array, *params: Array) -> Array:
        capacity, p, q = params
        exponent = -(p + q) * jnp.where(t < 0, 0, t)
        divisor = p + q * jnp.exp(exponent)
        return -capacity * p * jnp.expm1(exponent) / jnp.where(divisor == 0, 1, divisor)

    def start(self, sample: Sample) -> Params:
        """Bass's own regression, integrated: y = p K t + (q - p) (the integral of y) - q / K (that of y^2)."""
        area, energy = running_integral(sample, sample.y), running_integral(sample, sample.y**2)
        seeding, difference, crowding = regress(sample.y, [sample.t, area, -energy], sample.weight)
        rate = jnp.sqrt(difference**2 + 4 * seeding * crowding)
        p, q = (rate - difference) / 2, (rate + difference) / 2
        integrated = seeding / p, jnp.where((p > 0) & (seeding > 0), p, jnp.nan), jnp.maximum(q, 0)
        capacity, rate, midpoint = logistic_guess(sample)
        return closest(sample, self.curve, self.step_limit_params(capacity, midpoint, rate), integrated)

    def box(self, start: Params) -> tuple[Box, ...]:
        _, p, q = start
        return super().box(start)[0], (p / 30, jnp.minimum(30 * p, 4 * (p + q))), (0.0, 4 * (p + q))

    def shapes(self) -> np.ndarray:
        """A slow band and a steep one of p + q, by the time at which adoption peaks."""
        rate, peak = np.meshgrid(np.geomspace(0.5, 100, 16), np.linspace(-0.4, 1.5, 39), indexing="ij")
        odds = np.exp(np.clip(rate * peak, -5, 30))
        return np.stack([rate / (1 + odds), rate * odds / (1 + odds)], axis=-1).reshape(2, -1, 2)

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params:
        rate = jnp.minimum(jnp.abs(rate), 30 / jnp.maximum(time, 1e-3))
        return level, rate * lax.logistic(-rate * time), rate * lax.logistic(rate * time)

    def limits(self) -> tuple[Model, ...]:
        return (_EndlessMarket(),)

    def near_limit(self, *params: Array) -> Params:
        amplitude, q = params
        return jnp.full_like(q, VAST), amplitude * q / (VAST * jnp.expm1(q)), q

    def typical_ranges(self, pick: Pick) -> None:
        pick("K", 1, 1)
        pick("p", 0.2, 0.8)
        pick("q", 6, 12)


@dataclass(frozen=True)
class _EndlessMarket(Model):
    """The curve for infinite K: exp(q t) - 1, anchored at its end. It is a straight line for small q."""

    name = "endless market"
    has_amplitude = True
    parameters = CAPACITY, Parameter("q", Unit.RATE, low=1e-4)

    def curve(self, t: Array, *params: Array) -> Array:
        amplitude, q = params
        return amplitude * jnp.exp(q * (t - 1)) * jnp.expm1(-q * t) / jnp.expm1(-q)

    def start(self, sample: Sample) -> Params:
        return (jnp.ones((), sample.t.dtype),) * 2

    def shapes(self) -> np.ndarray:
        return np.geomspace(0.02, 200, 32).reshape(1, -1, 1)

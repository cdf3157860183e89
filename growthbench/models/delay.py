"""The delayed logistic equation (Hutchinson 1948), which overshoots K and, for r tau > pi / 2, never settles."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.models.base import CAPACITY, INITIAL, Box, Parameter, Params, Pick, Unit
from growthbench.models.guesses import end_levels, regress, running_integral
from growthbench.models.integrated import BOUNDED_RATE, Integrated
from growthbench.models.verhulst import like_exponential
from growthbench.numerics.elementary import log
from growthbench.numerics.integrator import Integrator
from growthbench.numerics.reduce import sums
from growthbench.sample import Sample

_INTEGRATOR = Integrator(nodes=23, max_windows=160)  # six digits up to r tau = 5
_TRIAL_DELAYS = np.geomspace(0.005, 0.5, 48)


@dataclass(frozen=True)
class Delay(Integrated):
    """dN/dt = r N(t) (1 - N(t - tau) / K), with N = N0 up to t0"""

    name = "delay"
    overshoots = True
    parameters = CAPACITY, BOUNDED_RATE, INITIAL, Parameter("tau", Unit.DURATION, low=0)

    integrator: Integrator = _INTEGRATOR

    def solve(self, times: Array, first: Array, capacity: Array, rate: Array, extra: Array) -> Array:
        delay = rate * extra + 1e-12  # a window needs some length
        return self.integrator.solve(
            lambda x: 1 - jnp.exp(x), lambda x: jnp.exp(jnp.maximum(x, 0)), first, times, delay
        )

    def start(self, sample: Sample) -> Params:
        """For each trial delay, ln y = ln N0 + r t - r / K (the integral of the delayed y) is a linear regression."""
        t, y, present = sample.t, sample.y, sample.present
        first, last = end_levels(sample)
        # A missing point repeats the one before it.
        knots = lax.cummax(jnp.where(present, t, 0))
        area = running_integral(sample, y)[lax.cummax(jnp.where(present, jnp.arange(len(t)), 0))]
        delays = jnp.asarray(_TRIAL_DELAYS, t.dtype)
        crowd = first * jnp.minimum(t, delays[:, None]) + jnp.interp(t - delays[:, None], knots, area, left=0)

        logs, weight = log(jnp.where(y > 0, y, 1)), sample.weight * jnp.maximum(y, 0) ** 2
        origin, rate, crowding = regress(logs, [jnp.ones_like(t), t, -crowd], weight)
        (misfit,) = sums([weight * (logs - origin[:, None] - rate[:, None] * t + crowding[:, None] * crowd) ** 2])
        is_sound = (rate > 0) & (crowding > 0) & (rate * delays < 4) & (jnp.abs(origin) < 30) & jnp.isfinite(misfit)
        best = jnp.argmin(jnp.where(is_sound, misfit, jnp.inf))
        found = (rate / crowding)[best], rate[best], jnp.exp(origin[best]), delays[best]
        plain = last, jnp.full_like(last, 5), jnp.maximum(first, last / 100), jnp.full_like(last, 0.05)
        return tuple(jnp.where(is_sound[best], a, b) for a, b in zip(found, plain, strict=True))

    def box(self, start: Params) -> tuple[Box, ...]:
        capacity, rate, initial, delay = start
        return (
            (capacity / 2, capacity * 2),
            (rate / 3, rate * 2),
            (initial / 10, initial + 0.2),
            (0.0, delay + 1 / rate),
        )

    def near_limit(self, *params: Array) -> Params:
        capacity, rate, initial = like_exponential(*params)
        return capacity, rate, initial, jnp.full_like(rate, 0.05)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        rate = pick("r", 12, 18)
        pick("N0", 0.05 * capacity, 0.2 * capacity)
        pick("tau", 0.8 / rate, 1.4 / rate)

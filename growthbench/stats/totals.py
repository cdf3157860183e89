"""Forecasts of running totals, by a rule that does not take the model for true.

For a horizon h, the count of the latest period of h / 2 goes on, with part of its change from the period before. The
band is that, give or take the rule's own recent errors in the logarithm of such counts. With daily data and a horizon
of two weeks the period is a week, and so averages out the days on which less is reported.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.engine.tiles import Task
from growthbench.numerics.reduce import running_sum
from growthbench.numerics.smoothing import least_step
from growthbench.problem import Problem

_HORIZONS = 14 * 2 ** (np.arange(-8, 24) / 2)  # in steps of the data; the rule is interpolated between them
_CHANGES = 8  # that are looked back on, half a period apart
_MEMORY = 0.7  # the weight of each, as a share of that of the next
_DAMPING = 0.7  # the share of the latest change that goes on
_STEEPEST = 1.0  # change that goes on
_LEAST_CHANGE = 0.25  # however steady the past has been
_LEAST_OF_MODEL = 0.4  # the share of the cases that a fitting model still expects, which the band must allow
_ROUNDING = 1e-6  # of a case
_FEWEST_PERIODS = 3  # that the data must hold


@dataclass(frozen=True)
class Continue(Task):
    """(forecast, low, high) of later totals.

    `extra` is a row of `width` times, the band's normal score, and whether the model has described the data so far.
    """

    width: int

    def footprint(self, points: int) -> int:
        return 8 * (points + self.width) + 4 * _CHANGES * len(_HORIZONS)

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        sample, (times, score, describes) = problem.sample, extra
        totals, end = running_sum(problem.target.y) * sample.height, sample.present.sum() - 1
        steps = jnp.minimum(end, _CHANGES)
        spacing = (1 - sample.t[end - steps]) / steps
        case = least_step(sample.y, sample.present) * sample.height  # totals may be scaled, as for a rate per head

        def counted(ends: Array, period: Array) -> Array:
            return (jnp.interp(ends, sample.t, totals) - jnp.interp(ends - period, sample.t, totals)) / case

        def added(horizon: Array) -> Array:
            period = jnp.maximum(jnp.minimum(horizon / 2, 1 / _FEWEST_PERIODS), spacing)
            back = jnp.arange(_CHANGES + 2, dtype=period.dtype)
            counts = jnp.maximum(counted(1 - back * period / 2, period), 0)
            changes = jnp.log1p(counts[:-2]) - jnp.log1p(counts[2:])
            weight = jnp.where((back == 0) | ((back / 2 + 2) * period <= 1 + 1e-9), _MEMORY**back, 0)[:-2]
            # What the rule missed in the past. Of the earliest changes it had no forewarning.
            surprises = changes - _DAMPING * jnp.append(jnp.where(weight[2:] > 0, changes[2:], 0), jnp.zeros(2))
            variance = weight @ surprises**2 / weight.sum() + _LEAST_CHANGE**2 + 1 / (1 + counts[0])
            trend = jnp.exp(_DAMPING * jnp.clip(changes[0], -_STEEPEST, _STEEPEST))
            reach = score * jnp.sqrt(variance * jnp.maximum(horizon / (2 * period), 1))
            centre = jnp.log1p(counts[0] * trend * horizon / period)
            return jnp.expm1(jnp.clip(centre + jnp.stack([-reach, 0, reach]), 0, 300))

        horizons = spacing * _HORIZONS
        table = jax.lax.cummax(jax.vmap(added)(horizons))  # a total never falls
        ahead = (times - sample.times[end]) / sample.span
        low, middle, high = (
            jnp.interp(ahead, jnp.append(0, horizons), jnp.append(0, column), right="extrapolate") for column in table.T
        )
        # The rule cannot see an end coming. A model that fits may, and then the band reaches down to it.
        curve = problem.curve(problem.start_params, jnp.append(1, 1 + jnp.maximum(ahead, 0)))
        left = jnp.maximum(curve[1:] - curve[0], 0) * sample.height / case * _LEAST_OF_MODEL
        low = jnp.where(describes, jnp.fmin(low, jnp.maximum(left - score * jnp.sqrt(left), 0)), low)
        # Rounding must not take the band below what was counted.
        reached = jnp.where(totals[end] > sample.values[end] * (1 + 1e-9), totals[end], sample.values[end])
        edges = middle, jnp.floor(low + _ROUNDING), jnp.ceil(high - _ROUNDING)
        return tuple(jnp.where(ahead > 0, reached + case * edge, jnp.nan) for edge in edges)

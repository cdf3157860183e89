"""Growth read off the data: the steepest line through the logarithms.

No real culture follows a model exactly, and least squares cares little for the early rise, where the rate is set.
Where the model misses it, `mu_max`, `doubling_time` and `lag` come from that line instead.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.engine.tiles import DataTask
from growthbench.numerics.elementary import log
from growthbench.numerics.reduce import argmin, maxima, running_sum, sums
from growthbench.numerics.smoothing import deviation, running_median, scatter
from growthbench.problem import Problem
from growthbench.sample import Sample

# Shares of the rise. The line is half as long as the way from the first to the last, or twice that to the second.
_BEGUN, _QUICK, _EARLY = 0.1, 0.3, 0.6
_ENDED = 0.9
_SHORTEST, _SHORTEST_IF_SPARSE = 5, 3  # distinct times in a line; the second if the rise holds too few for the first
_FEWEST_RISING = 2  # times within the rise, without which there is only a step

_FLOOR = 0.02  # of the largest value: an error below it is judged as if the curve were that high
_MISS = 0.04  # the relative error of a model that misses the early rise
_LENT = 0.5  # points' worth
_LEAST_GROWTH = 0.15  # as a share of the first reading, blank included

# In standard deviations of the noise.
_CLEAR_MISS = 3.5
_CLEAR_RISE = 6
_CLEAR_SIZE = 5  # of a value whose logarithm is taken
_CLEAR_START = 1  # of a first or second value from which a lag is measured


def fits_early_rise(problem: Problem, curve: Array) -> Array:
    """Whether its relative errors are small, or no more than the noise. `curve` is at the sample's times."""
    sample = problem.sample
    present, error = sample.present, sample.y - curve
    top, depth = maxima([jnp.where(present, x, -jnp.inf) for x in (curve, -curve)])
    zero = problem.model.baseline(problem.to_scaled(problem.start_params))
    size = jnp.maximum(jnp.maximum(curve, sample.y) - zero, _FLOOR * (top - zero))
    weight = jnp.where(present & (curve <= _EARLY * (top + depth) - depth), 1 / size**2, 0)
    distance, inner = scatter(sample.t, error, present)
    count, squares, total, counted, noise, inner_total, concentration, overall, inner_count = sums(
        [(weight > 0).astype(weight.dtype), weight * error**2, weight, weight * curve, weight * distance**2]
        + [jnp.where(inner, weight**k, 0) for k in (1, 2)]
        + [distance**2, inner.astype(weight.dtype)]
    )
    # A few early points say little of their own noise, and that of the whole curve then stands in.
    own = jnp.nan_to_num(inner_total**2 / concentration)
    variance = (own * jnp.nan_to_num(noise / inner_total) + _LENT * overall / inner_count) / (own + _LENT)
    if problem.noise.accumulates:  # whose errors are as smooth as a misfit, but of known size
        variance = jnp.maximum(variance, counted / total / sample.height)
    return ~((squares > count * _MISS**2) & (squares > total * _CLEAR_MISS**2 * variance))


class SteepestRise(NamedTuple):
    """In natural units; NaN where there is none."""

    grew: Any
    values: dict[str, Any]  # of the columns `RATES` and the `TANGENT`
    errors: dict[str, Any]
    dof: Any


@dataclass(frozen=True)
class SteepestLine(DataTask):
    """`extra` is the level that stands for no culture, the blank, and the floor as a share of the peak."""

    def footprint(self, points: int) -> int:
        return 10 * points

    def read(self, sample: Sample, extra: Any) -> SteepestRise:
        zero, blank, floor = extra[0] / sample.height, extra[1] / sample.height, extra[2]
        present, t, places = sample.present, sample.t, jnp.arange(len(sample.t))
        size = running_median(sample.y, present) - zero
        summit = argmin(jnp.where(present, -size, jnp.inf))
        trough = argmin(jnp.where(places <= summit, size, jnp.inf))
        rise, rising = size[summit] - size[trough], (places >= trough) & (places <= summit)
        share = (size - size[trough]) / rise
        distance, inner = scatter(t, sample.y, present)
        # Where the noise grows with the curve, that at its foot is what limits the logarithm.
        noise, quiet = deviation(distance, inner & jnp.stack([present, (share < _BEGUN) & (places <= summit)]))
        quiet = jnp.minimum(noise, quiet)

        within = [(rising & (share > _BEGUN) & (share <= end)).astype(t.dtype) for end in (_QUICK, _EARLY, _ENDED)]
        quick, early, on_rise = sums(within)
        replicates = sample.count / sample.distinct_count
        shortest = jnp.clip(jnp.round(on_rise / replicates), _SHORTEST_IF_SPARSE, _SHORTEST) * replicates
        length = jnp.round(jnp.maximum(jnp.minimum(early / 2, 2 * quick), shortest)).astype(places.dtype)

        usable = present & (size >= jnp.maximum(floor * size[summit], _CLEAR_SIZE * quiet)) & (size > 0)
        logs, one = jnp.where(usable, log(size), 0), usable.astype(t.dtype)
        terms = jnp.stack([one, one * t, one * t * t, logs, logs * t], axis=1)
        through = running_sum(terms)
        n, st, stt, sz, stz = (through.at[places + length - 1].get(mode="clip") - through + terms).T
        spread = stt - st**2 / n
        is_line = (jnp.abs(n - length) < 0.5) & (places < summit) & (spread > 0)
        slopes = jnp.where(is_line, (stz - st * sz / n) / spread, -jnp.inf)
        best = argmin(-slopes)

        grew = (rise > _CLEAR_RISE * noise) & (rise > _LEAST_GROWTH * jnp.abs(size[trough] + zero + blank))
        is_on_rise = jnp.exp((sz / n)[best]) < size[trough] + _EARLY * rise
        is_known = grew & is_on_rise & (slopes[best] > 0) & (on_rise >= _FEWEST_RISING * replicates)
        mu, time, height = jnp.where(is_known, slopes[best], jnp.nan), (st / n)[best], (sz / n)[best]
        start = jnp.where(size[0] > _CLEAR_START * quiet, size[0], size.at[1].get(mode="clip"))
        start = jnp.where(start > _CLEAR_START * quiet, start, jnp.nan)
        climb = (height - log(start)) / mu

        # The running median hides the scatter about the line, so that is taken from the values themselves.
        off = (sample.y - zero) / jnp.exp(height + mu * (t - time)) - 1
        variance = sums([jnp.where((places >= best) & (places < best + length), off**2, 0)])[0] / (length - 2)
        relative = jnp.sqrt(variance / spread[best]) / mu
        lag_error = jnp.sqrt((climb * relative) ** 2 + (variance / length + (quiet / start) ** 2) / mu**2)
        rate, span = mu / sample.span, sample.span
        values = {
            "mu_max": rate,
            "doubling_time": math.log(2) / rate,
            "lag": jnp.maximum(time - climb, 0) * span,
            "tangent_time": sample.t0 + time * span,
            "tangent_size": jnp.exp(height) * sample.height,
            "tangent_zero": extra[0],
        }
        errors = {
            "mu_max": rate * relative,
            "doubling_time": values["doubling_time"] * relative,
            "lag": lag_error * span,
        }
        return SteepestRise(grew, values, errors, (length - 2).astype(t.dtype))

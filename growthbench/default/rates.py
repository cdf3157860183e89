"""Growth read off the data: the steepest line through the logarithms.

No real culture follows a model exactly, and least squares cares little for the early rise, where the rate is set.
Where the model misses it, `mu_max`, `doubling_time` and `lag` come from that line instead.

The line depends on the level that stands for no culture. Where the blank is unknown, it is drawn twice: as if the
starting level were all inoculum, and as if it were all blank.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.default.blanks import RISE, UNKNOWN
from growthbench.default.evidence import CLEARLY_WORSE, FEW_POINTS, LEAST_GROWTH
from growthbench.default.peak import CLEAR
from growthbench.engine.batch import Batch
from growthbench.engine.tiles import DataTask
from growthbench.numerics.elementary import exp, log
from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import argmin, maxima, running_sum, sums
from growthbench.numerics.smoothing import deviations, least_step, running_median, scatter
from growthbench.problem import Problem
from growthbench.sample import Sample

# Shares of the rise. The line is half as long as the way from the first to the last, or twice that to the second.
_BEGUN, _QUICK, _EARLY = 0.1, 0.3, 0.6
_SHORTEST, _SHORTEST_IF_SPARSE = 5, 3  # distinct times in a line; the second if the rise holds too few for the first
_WAITS = 0.4  # the share of the time to `_EARLY` that a curve with a flat start takes to `_BEGUN`

_FLOOR = 0.02  # of the largest value: an error below it is judged as if the curve were that high
_MISS = 0.04  # the relative error of a model that misses the early rise
_GEOMETRIC = 3.56  # the mean of squared normal scores, over their geometric mean
_SEEN = 1.0  # standard deviations above nothing: a start from which a lag can be measured
_AGREED = 1.25  # the factor within which the two readings of an unknown blank give one rate


class Early(NamedTuple):
    """What a fit says of the beginning of its curve."""

    fits: Any  # whether its relative errors are small there, or no more than the noise
    start: Any  # its size at the first time, in natural units; 0 if that is lost in the noise


def early_rise(problem: Problem, curve: Array) -> Early:
    """`curve` is at the sample's times."""
    sample = problem.sample
    present, zero = sample.present, problem.model.baseline(problem.to_scaled(problem.start_params))
    top, depth = maxima([jnp.where(present, x, -jnp.inf) for x in (curve, -curve)])
    # Only two decisions come of this, for which float32 will do. Sizes are shares of the height of the curve.
    unit, is_early = 1 / jnp.abs(top - zero), present & (curve <= _EARLY * (top + depth) - depth)
    error, size = (
        stored((jnp.where(present, x, 0) * unit).astype(jnp.float32))
        for x in (sample.y - curve, jnp.maximum(curve, sample.y) - zero)
    )
    weight, level = jnp.where(is_early, 1 / jnp.maximum(size, _FLOOR) ** 2, 0), curve.astype(jnp.float32)
    distance, inner = scatter(sample.t.astype(jnp.float32), error, present)
    one, even = inner.astype(jnp.float32), sample.weight.astype(jnp.float32)
    even /= jnp.maximum(level, _FLOOR) ** problem.noise.power
    count, squares, total, counted, noise, inner_total, concentration, overall, inner_count, loss, logs = sums(
        [(weight > 0).astype(weight.dtype), weight * error**2, weight, weight * level, weight * distance**2]
        + [one * weight, one * weight**2, distance**2, one]
        + [jnp.where(inner, x, 0) for x in (even * error**2, jnp.log(even * distance**2 + 1e-14))]
    )
    # A few early points say little of their own noise, and that of the whole curve then stands in.
    own = jnp.nan_to_num(inner_total**2 / concentration)
    variance = (own * jnp.nan_to_num(noise / inner_total) + overall / inner_count / 2) / (own + 1 / 2)
    # In a sparse curve a sharp misfit scatters too, but only at a few points, which hardly move a geometric mean.
    is_misfit = loss / (inner_count + FEW_POINTS) > CLEARLY_WORSE * _GEOMETRIC * jnp.exp(logs / inner_count)
    if problem.noise.accumulates:  # whose errors are as smooth as a misfit, but of known size
        variance, is_misfit = (
            jnp.maximum(variance, counted / total * least_step(sample.y, present) * unit**2),
            jnp.array(False),
        )
    is_misfit |= squares > total * variance * CLEARLY_WORSE
    misses = is_misfit & (squares > count * _MISS**2)
    start = problem.curve(problem.start_params, jnp.zeros(1, problem.dtype))[0] - zero
    return Early(~misses, jnp.where(start * unit > _SEEN * jnp.sqrt(variance), start * sample.height, 0))


class SteepestRise(NamedTuple):
    """In natural units; NaN where there is none."""

    grew: Any
    waits: Any  # whether it begins with a flat stretch
    values: dict[str, Any]  # of the columns `RATES` and the `TANGENT`
    errors: dict[str, Any]
    dof: Any


@dataclass(frozen=True)
class SteepestLine(DataTask):
    """`extra` is the level that stands for no culture (NaN: the starting level), the blank and the doubt about it, and
    the floor as a share of the peak.
    """

    @property
    def likes_padding(self) -> bool:
        return True

    def read(self, sample: Sample, extra: Any) -> SteepestRise:
        (zero, blank, doubt), floor = (x / sample.height for x in extra[:3]), extra[3]
        present, t, places = sample.present, sample.t, jnp.arange(len(sample.t), dtype=jnp.int32)
        size = running_median(sample.y, present)
        summit = argmin(jnp.where(present, -size, jnp.inf)).astype(jnp.int32)
        trough = argmin(jnp.where(places <= summit, size, jnp.inf)).astype(jnp.int32)
        rise, rising = size[summit] - size[trough], (places >= trough) & (places <= summit)
        share = stored((size - size[trough]) * (1 / rise))
        distance, inner = scatter(t, sample.y, present)
        # Where the noise grows with the curve, that at its foot is what limits the logarithm.
        noise, quiet = deviations(distance, inner, inner & (share < _BEGUN) & (places <= summit))
        quiet, first = jnp.minimum(noise, quiet), size.at[1].get(mode="clip")
        zero = jnp.where(jnp.isnan(zero), jnp.minimum(first, size[trough] + 2 * quiet), zero)
        size -= zero

        within = [(rising & (share > _BEGUN) & (share <= end)).astype(t.dtype) for end in (_QUICK, _EARLY, 1 - _BEGUN)]
        quick, early, on_rise = sums(within)
        begun, risen = maxima([jnp.where((places < summit) & (share <= x), t, 0) for x in (_BEGUN, _EARLY)])
        replicates = sample.count / sample.distinct_count
        shortest = jnp.clip(jnp.round(quick / replicates) + 2, _SHORTEST_IF_SPARSE, _SHORTEST) * replicates
        length = jnp.round(jnp.maximum(jnp.minimum(early / 2, 2 * quick), shortest)).astype(places.dtype)

        usable = present & (size >= jnp.maximum(floor * size[summit], (CLEAR - 1) * quiet)) & (size > 0)
        logs = stored(jnp.where(usable, log(size), 0))
        n, st, stt, sz, stz = (_window_sums(x, length) for x in (usable.astype(jnp.float32), t, t * t, logs, logs * t))
        centre, heights = (stored(x * (1 / length.astype(t.dtype))) for x in (st, sz))
        spread = stored(stt - st * centre)
        is_line = (n == length) & (places < summit) & (spread > 0)
        slopes = stored(jnp.where(is_line, (stz - centre * sz) / spread, -jnp.inf))
        # The steepest of many noisy slopes is too steep, so each is marked down by its error.
        doubts = jnp.sqrt(quiet**2 / spread + (jnp.nan_to_num(doubt, posinf=0) * slopes) ** 2) * exp(-heights)
        best = argmin(stored(jnp.where(slopes > -jnp.inf, 1.5 * doubts - slopes, jnp.inf)))

        grew = (rise > CLEAR * noise) & (rise > LEAST_GROWTH * jnp.abs(size[trough] + zero + blank))
        # Where the noise hides the early rise, a line near the top would be far too flat.
        is_on_rise = usable[trough] | (jnp.exp(heights[best]) < size[trough] + _EARLY * rise)
        is_known = (
            (rise > CLEAR * noise) & is_on_rise & (slopes[best] > 0) & (on_rise >= 2 * replicates)
        )  # else only a step
        mu, time, height = jnp.where(is_known, slopes[best], jnp.nan), centre[best], heights[best]
        least = _SEEN * jnp.hypot(quiet, doubt)
        start = jnp.where(size[0] > least, size[0], first - zero)
        start = jnp.where(start > least, start, jnp.nan)
        climb = (height - log(start)) / mu

        # The running median hides the scatter about the line, so that is taken from the values themselves.
        off = (sample.y - zero) * exp(mu * (time - t) - height) - 1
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
            "tangent_zero": zero * sample.height,
        }
        errors = {
            "mu_max": rate * relative,
            "doubling_time": values["doubling_time"] * relative,
            "lag": lag_error * span,
        }
        return SteepestRise(grew, begun > _WAITS * risen, values, errors, (length - 2).astype(t.dtype))


def _window_sums(x: Array, length: Array) -> Array:
    """From each point on. They mean nothing where fewer are left."""
    through = running_sum(x)
    last = lax.dynamic_slice_in_dim(stored(jnp.concatenate([through, 0 * x])), length - 1, len(x))
    return stored(last) - through + x


class Lines(NamedTuple):
    rows: np.ndarray
    line: SteepestRise
    is_needed: np.ndarray  # whether the model's own rate will not do
    other: np.ndarray  # the rate if the starting level is all blank; NaN where the blank is not in doubt
    is_open: np.ndarray  # whether that is another answer


def read_lines(
    batch: Batch, has_rate: np.ndarray, misses: np.ndarray, baseline: np.ndarray, is_said: bool, floor: float
) -> Lines | None:
    """For the curves whose model `misses`, or whose blank is in doubt. `is_said`: the caller asked for the baseline.

    A baseline that nobody asked for is an inoculum that lags, or else an unknown blank.
    """
    blanks = batch.curves.blanks
    assert blanks is not None
    is_raised = (baseline > 0) & (not is_said)
    may_doubt = (blanks["source"] == UNKNOWN) & (blanks["on_plate"] | is_raised) & (not is_said)
    wanted = has_rate & (misses | is_raised | may_doubt)
    if not len(rows := np.flatnonzero(wanted)):
        return None
    given = blanks["level"], np.where(blanks["source"] == RISE, np.inf, blanks["doubt"]), np.full(len(batch), floor)
    line = batch.read(SteepestLine(), (np.where(is_raised, 0, baseline), *given), wanted)
    other, is_open, doubted = np.full(len(rows), np.nan), np.zeros(len(rows), bool), np.zeros(len(batch), bool)
    doubted[rows] = may_doubt[rows] & (blanks["on_plate"][rows] | line.waits)
    if doubted.any():
        rate = batch.read(SteepestLine(), (np.full(len(batch), np.nan), *given), doubted).values["mu_max"]
        own = line.values["mu_max"][doubted[rows]]
        other[doubted[rows]], is_open[doubted[rows]] = rate, ~(np.abs(np.log(rate / own)) < np.log(_AGREED))
    return Lines(rows, line, (misses | is_raised)[rows], other, is_open)


def sees_start(batch: Batch, start: np.ndarray) -> np.ndarray:
    """Whether a fitted `Early.start` also stands clear of the doubt about the blank."""
    blanks = batch.curves.blanks
    assert blanks is not None
    return (start > _SEEN * blanks["doubt"]) & (blanks["source"] != RISE)

"""Tests for what plain least squares would get wrong: wild points, noise that grows with the curve, and a baseline.

Each takes evidence that a clean curve does not give.
"""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

from growthbench.default.evidence import CLEARLY_WORSE, FEW_POINTS, LEAST_EXPLAINED, WHITE, Evidence
from growthbench.default.peak import CLEAR
from growthbench.models.base import Role
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import count_of, maxima, shifted, shifts, sums
from growthbench.numerics.smoothing import deviations, scatter
from growthbench.sample import Sample

LEAST_SEEN = 0.5  # how much of a baseline the lowest values must show

_WILD = 5.0  # standard deviations from the neighbours' residuals
_MOST_UNEVEN = 4.0  # times the noise of the whole curve; more in one half of it comes of wild points
_LEAST_WILD = 0.04  # of the rise; smaller blips do a fit no harm
_MOST_WILD = 0.25  # of the points; more are the curve's own shape
_FEWEST = 0.3  # counts that a point among zeros is taken to expect
_FOOT = 0.2  # the share of its height within which a curve must come to a baseline, unless it fits without misfit


def wild_points(sample: Sample, level: Array, error: Array, usual: Array, variance: Array) -> Array:
    """Points that jump away from the curve, the running median `level` and their neighbours' `usual` error."""
    present, unit = sample.present, stored(jnp.sqrt(1 / variance))
    top, depth, widest = maxima([jnp.where(present, x, -jnp.inf) for x in (level, -level, variance)])
    # The noise may be uneven in a way that no noise model describes, so each half of the rise has its own.
    is_high = 2 * level > top - depth
    varies = (error != usual) & present
    overall, high, low = deviations((error - usual) * unit, varies, varies & is_high, varies & ~is_high)
    noise = jnp.clip(jnp.where(is_high, high, low), overall, _MOST_UNEVEN * overall)
    apart = jnp.minimum(jnp.abs(error - usual), jnp.abs(error))
    wild = present & (apart * unit > jnp.maximum(_WILD * noise, _LEAST_WILD * (top + depth) * jnp.sqrt(1 / widest)))
    # A sharp bend of a monotone curve is in line with the median, and a hump is reached without a jump.
    wild &= jnp.abs(sample.y - level) * jnp.sqrt(sample.weight) * unit > _WILD / 2 * noise
    jump = jnp.where(present & shifted(present, 1, False), jnp.abs(error - shifted(error, 1, 0)), 0)
    wild &= reduce(jnp.maximum, map(shifts(jump, 0), (-1, 0, 1))) > apart * 2 / 3
    # A first point below the rest may be all that was seen of the rise, and so may a last point above a flat curve.
    is_low, is_flat = sample.y < level, top + depth < CLEAR * overall * jnp.sqrt(widest)
    wild = stored(wild & ~((sample.t == 0) & (is_low | is_flat)) & ~((sample.t == 1) & is_flat))
    return wild & stored((sample.count >= FEW_POINTS) & (count_of(wild) <= _MOST_WILD * sample.count))


class Scatter:
    """How the residuals scatter about their neighbours, which shows the noise whatever the misfit."""

    def __init__(self, sample: Sample, size: Array, error: Array) -> None:
        """`size` is how far each point is expected above the true 0."""
        self._count, (self._distance, self._inner) = sample.count, scatter(sample.t, error, sample.present)
        self._size, self._tiny = size, float(jnp.finfo(size.dtype).eps) ** 2
        squares, total = sums([self._distance**2, jnp.where(self._inner, size, 0)])
        self._least_count = _FEWEST * squares / total + self._tiny  # a count's variance is its mean

    def variance(self, power: Array | int, size: Array | None = None) -> Array:
        """Up to a factor."""
        size = self._size if size is None else size
        relative = jnp.maximum(size, jnp.maximum(self._size / 2, self._tiny**0.5)) ** 2
        return stored(jnp.where(power == 2, relative, jnp.where(power == 1, jnp.maximum(size, self._least_count), 1)))

    def likeliest_power(self, least: Array) -> Array:
        """Of the curve, to which the variance is in proportion. It is 0 unless another is clearly likelier.

        No count is below 0, and no value with proportional noise reaches it: `least` is the lowest.
        """
        squares = self._distance**2
        even, *others = deviances(self._inner, [(squares, None), *((squares, self.variance(x)) for x in (1, 2))])
        counts, relative = (
            jnp.where(may_be & (self._count >= FEW_POINTS) & (even - x > 2 * CLEARLY_WORSE), even - x, 0)
            for x, may_be in zip(others, (least >= 0, least > 0), strict=True)
        )
        return jnp.where(relative > counts, 2, counts > 0).astype(jnp.int32)


def deviances(used: Array, noises: Sequence[tuple[Array, Array | None]]) -> list[Array]:
    """Minus twice the log likelihood of each (squared errors, their variances up to a factor). None is an even one."""
    terms = [x for squares, v in noises for x in ((squares, 0 * squares) if v is None else (squares / v, log(v)))]
    count, *totals = sums([jnp.where(used, x, 0).astype(jnp.float32) for x in (1, *terms)])
    return [count * log(squares) + logs for squares, logs in zip(totals[::2], totals[1::2], strict=True)]


def has_baseline(case: Evidence, zero: Array, bare_loss: Array) -> Array:
    """It must be significant, and be seen: one far below the data only bends a curve.

    `zero` is where the true 0 lies among the values, and `bare_loss` the loss of a fit without a baseline.
    """
    problem, sample, weight = case.problem, case.sample, case.weight
    index = problem.index(Role.BASELINE)
    assert index is not None
    baseline, bottom, top = case.baseline - zero, case.ends.min(), case.ends.max()
    is_clear = baseline**2 > CLEARLY_WORSE * case.noise * case.redundancy * case.unit_variance(index)
    is_clear &= ~(bare_loss - case.fit.loss <= CLEARLY_WORSE * case.noise)
    is_clear &= (case.trend.unexplained < 1 - LEAST_EXPLAINED) & (sample.distinct_count > len(problem.free) + 1)
    lowest = jnp.where(case.curve <= bottom + _FOOT / 10 * (top - bottom), weight, 0)
    is_seen = jnp.divide(*sums([lowest * (sample.y - zero), lowest])) / baseline > LEAST_SEEN
    is_reached = (bottom - case.baseline < _FOOT * (top - case.baseline)) | (case.serial < WHITE)
    return is_clear & is_seen & is_reached

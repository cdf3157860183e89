"""The line step. Once K is fixed, z = ln|(K - y) / y| = a - r t, so ordinary least squares gives a and r.

The absolute value is Wan & Liang's (1983) way to keep points above K. A point has no z if it is not positive or if
it equals K, and is then left out. Arrays are (points, trial values of K), so that the long axis is the last.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.estimators.base import Answer
from growthbench.estimators.series import Series, first_reason
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import stored
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import running_sum
from growthbench.problem import Problem


class Line(NamedTuple):
    """`capacity` is in the units of the input, and the rest on the time axis of the series."""

    capacity: Array
    rate: Array  # NaN if the line has fewer than two points
    midpoint: Array
    points: Array
    crookedness: Array  # 1 - R^2

    def params(self, problem: Problem, series: Series) -> Vector:
        return series.params(problem, self.capacity * (1 / problem.sample.height), self.rate, self.midpoint)


def ties(series: Series, capacity: Array) -> Array:
    return jnp.abs(capacity - series.values[:, None]) <= series.rounding * capacity


def logits(series: Series, capacity: Array) -> tuple[Array, Array]:
    """z, and where it exists."""
    values = series.values[:, None]
    exists = series.positive[:, None] & ~ties(series, capacity)
    odds = jnp.where(exists, jnp.abs(capacity - values) * (1 / values), 1)
    return stored(log(odds.astype(series.t.dtype))), exists


def before_first(series: Series, flags: Array) -> Array:
    """The points that precede the first flagged one of their column."""
    index = series.places[:, None]
    return index < jnp.min(jnp.where(flags, index, len(index)), axis=0)


def below(series: Series, capacity: Array) -> Array:
    """Plokhinsky's (1961) cut: the points before the first that reaches K."""
    return before_first(series, series.values[:, None] >= capacity * (1 - series.rounding))


def fit_line(series: Series, capacity: Array, chosen: Array) -> Line:
    """For each K, the line through the chosen points."""
    z, exists = logits(series, capacity)
    return _regress(capacity, *(jnp.sum(term, axis=0) for term in _terms(series, z, exists & chosen)))


def fit_prefixes(series: Series, capacity: Array, drop_ties: bool) -> Line:
    """For each point and each K, the line through the points up to that one.

    Without `drop_ties`, the sums over t are shared by all K, and a line that includes a tie is meaningless.
    """
    z, exists = logits(series, capacity)
    line = _regress(capacity, *map(running_sum, _terms(series, z, exists if drop_ties else series.positive[:, None])))
    return line._replace(capacity=jnp.broadcast_to(capacity, line.rate.shape))


def answer_by_line(problem: Problem, series: Series, capacity: Array, chosen: Array, refusal: Array) -> Answer:
    """The end of a method that has found one K, unless `refusal` holds a reason why it has not."""
    line = Line(*(x[0] for x in fit_line(series, capacity[None], chosen)))
    notes = first_reason((~(capacity > 0), WarningFlag.NO_SOLUTION), (line.points < 2, WarningFlag.NEEDS_MORE_POINTS))
    notes = jnp.where(refusal == 0, notes, refusal)
    return Answer(line.params(problem, series), 0.0, notes=notes, columns={"line_points": line.points})


def _terms(series: Series, z: Array, used: Array) -> tuple[Array, ...]:
    t, one, z = series.t[:, None], used.astype(z.dtype), jnp.where(used, z, 0)
    return one, one * t, one * t * t, z, z * t, z * z


def _regress(capacity: Array, n: Array, t: Array, tt: Array, z: Array, zt: Array, zz: Array) -> Line:
    spread, covariance = n * tt - t * t, n * zt - z * t
    rate = covariance * jnp.where(n >= 2, -1 / spread, jnp.nan)
    return Line(capacity, rate, (t + z / rate) * (1 / n), n, 1 + rate * covariance / (n * zz - z * z))

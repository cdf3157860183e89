"""The scatter of a curve about its fit, and the covariance of the parameters that follows from it.

A point of weight w and expected value m has the variance (dispersion + clustering * crowd) * m^power / w. Only counts
have a clustering, the negative binomial's 1 / k; `crowd` is the count that it acts on. All is in scaled units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.noise import Poisson, Robust
from growthbench.numerics.linear import Triangle, Vector, dot, solve
from growthbench.numerics.reduce import sums
from growthbench.problem import Problem

_RIDGE = 1e-15  # keeps the rest of a matrix usable where two parameters trade off exactly
_MOST_FREEDOM = 1e9
_EVIDENT = 1.5  # the normal score from which a clustering is taken at face value


class Scatter(NamedTuple):
    dispersion: Array
    clustering: Array | float
    freedom: Array  # the degrees of freedom of these estimates


class Linearised:
    """The fit at `problem.origin`, to first order."""

    def __init__(self, problem: Problem, absolute_sigma: bool) -> None:
        self.problem, noise, target = problem, problem.noise, problem.target
        self.mean, self.columns = problem.jacobian(problem.origin)
        self.error, self.used = target.y - self.mean, target.weight > 0
        self.precision = noise.precision(target, self.mean)
        self.matrix = gram(self.precision, self.columns)
        self.inverse = invert(self.matrix)
        self.count, self.pearson = sums([self.used.astype(problem.dtype), self.precision * self.error**2])
        freedom = self.count - len(self.columns)
        freedom = jnp.where(freedom > 0, freedom, jnp.nan)

        if absolute_sigma:
            stated = problem.sample.sigma_unit**2 * problem.sample.height ** (noise.power - 2)
            self.scatter = Scatter(stated, 0.0, jnp.full_like(freedom, _MOST_FREEDOM))
        elif isinstance(noise, Poisson):
            self.scatter = self._of_counts(noise.crowd(problem.sample, self.mean), freedom)
        elif isinstance(noise, Robust):
            self.scatter = self._despite_outliers(freedom)
        else:
            self.scatter = Scatter(self.pearson / freedom, 0.0, freedom)

    def inflation(self) -> Array:
        """Each point's variance times its precision."""
        noise, scatter = self.problem.noise, self.scatter
        if not isinstance(noise, Poisson):
            return scatter.dispersion
        return scatter.dispersion + scatter.clustering * noise.crowd(self.problem.sample, self.mean)

    def covariance(self) -> Triangle:
        """Of the entries of p."""
        if isinstance(self.problem.noise, Poisson):
            # The fit was weighted for the first term of the variance alone, hence a sandwich.
            return gram(self.precision * self.inflation(), times(self.inverse, self.columns))
        factor = self.scatter.dispersion
        if isinstance(self.problem.noise, Robust):
            kept, whole = sums([self.precision, self.problem.target.weight])
            factor *= kept / whole
        return tuple(tuple(factor * entry for entry in row) for row in self.inverse)

    def leverage(self) -> Array:
        return jnp.clip(self.precision * quadratic(self.inverse, self.columns), 0, 1)

    def _despite_outliers(self, freedom: Array) -> Scatter:
        """The variance of an M-estimator (Huber 1981, section 7.6), with its correction for small samples."""
        kept = jnp.where(self.used, self.precision / self.problem.target.weight, 0)
        bend = kept * (2 * kept - 1)
        pull, slope, square = sums([kept * self.precision * self.error**2, bend, bend**2])
        correction = 1 + len(self.columns) * (square / slope**2 - 1 / self.count)
        return Scatter(correction**2 * pull / freedom * (self.count / slope) ** 2, 0.0, freedom)

    def _of_counts(self, crowd: Array, freedom: Array) -> Scatter:
        """Regresses the squared Pearson residuals on `crowd`, each weighted by its own precision.

        Where a count is expected to be near 0, that square is nearly always tiny and now and then huge. The plain
        Pearson statistic gives such points a full vote, and so is far too small for most curves.
        """
        squares, left = self.precision * self.error**2, jnp.where(self.used, 1 - self.leverage(), 0)
        mean = jnp.maximum(self.mean, 0)
        shares = mean * crowd  # of the variance of the total, if clustering is all there is
        total, expected, most, share, concentration = sums(
            [squares * mean, left * mean, left * shares, shares, shares**2]
        )
        centre, least = most / expected, jnp.finfo(mean.dtype).eps ** 2

        def regress(dispersion: Array, clustering: Array | float) -> _Line:
            relative = (dispersion + clustering * centre) / (dispersion + clustering * crowd)
            return _Line.through(crowd, squares, left, mean / (mean + dispersion / 2) * relative**2)

        dispersion = total / expected / 2 + least
        clustering = dispersion / centre
        for _ in range(2):
            line = regress(dispersion, clustering)
            clustering = jnp.clip(line.slope, 0, 0.99 * line.level / line.centre)
            dispersion = line.level - clustering * line.centre + least
        # Satterthwaite's rule for the line at the centre of the counts, but no more than the points that carry them.
        doubt = jnp.fmax(1 / line.points + (centre - line.centre) ** 2 / line.spread, concentration / share**2)

        # A slope that cannot be negative is too large on average, so it is believed only as far as it is evident.
        flat = regress(dispersion, 0.0)
        belief = jnp.clip(jnp.nan_to_num(flat.slope / flat.level * jnp.sqrt(flat.spread / 2)) / _EVIDENT, 0, 1)
        doubt = jnp.where(belief > 0, belief * doubt, 0) + (1 - belief) / flat.points
        dispersion = belief * dispersion + (1 - belief) * flat.level + least
        return Scatter(dispersion, belief * clustering, jnp.clip(1 / doubt, 1, freedom))


class _Line(NamedTuple):
    """A weighted regression line, by its level at the weighted centre of x."""

    points: Array  # the sum of the weights
    centre: Array
    spread: Array  # the sum of squares of x
    level: Array
    slope: Array

    @classmethod
    def through(cls, x: Array, squares: Array, left: Array, weight: Array) -> "_Line":
        """Through squares / left, where `left` is the share of a point's noise that the fit left in its residual."""
        n, sx, sxx, sy, sxy = sums([weight * z for z in (left, left * x, left * x**2, squares, squares * x)])
        spread = jnp.maximum(sxx - sx**2 / n, 0)
        return cls(n, sx / n, spread, sy / n, jnp.where(spread > 1e-12 * sxx, (sxy - sx * sy / n) / spread, 0))


def gram(weight: Array, columns: Sequence[Array]) -> Triangle:
    totals = iter(sums([weight * a * b for i, a in enumerate(columns) for b in columns[: i + 1]]))
    return tuple(tuple(next(totals) for _ in range(i + 1)) for i in range(len(columns)))


def invert(matrix: Triangle) -> Triangle:
    """A parameter that has no influence gets an enormous variance, and leaves the others alone."""
    ridge = [_RIDGE * row[-1] + 1e-200 for row in matrix]
    units = jnp.eye(len(matrix), dtype=matrix[0][0].dtype)
    columns = jax.vmap(lambda unit: solve(matrix, tuple(unit), ridge))(units)
    return tuple(tuple(columns[i][j] for j in range(i + 1)) for i in range(len(matrix)))


def times(matrix: Triangle, vector: Sequence[Array]) -> Vector:
    size = range(len(matrix))
    return tuple(dot([matrix[max(i, j)][min(i, j)] for j in size], vector) for i in size)


def quadratic(matrix: Triangle, vector: Sequence[Array]) -> Array:
    return dot(vector, times(matrix, vector))


def student(level: float, freedom: np.ndarray) -> np.ndarray:
    """The half-width of a t interval in standard errors. The quantile is slow, so it is taken once for each value."""
    from scipy.special import stdtrit

    rounded = np.round(freedom, 1)
    kinds = np.unique(rounded)
    return stdtrit(kinds, (1 + level) / 2)[np.searchsorted(kinds, rounded)]

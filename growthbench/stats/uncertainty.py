"""The scatter of a curve about its fit, and the covariance of the parameters that follows from it."""

from enum import IntEnum
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import Role
from growthbench.noise.base import Residuals, Scatter
from growthbench.numerics.fusion import stored, together
from growthbench.numerics.linear import Triangle, dense, diagonal, gram, invert, times
from growthbench.numerics.reduce import maxima, sums
from growthbench.problem import Problem
from growthbench.stats.departures import Runs, Unevenness, missed_end

_MOST_FREEDOM = 1e9
_AS_NORMAL = 1e5  # degrees of freedom, from which the quantile is the normal one to five digits


class Trust(IntEnum):
    """How much of what is assumed of the noise is believed."""

    NOTHING = 0  # it may be uneven, and correlated from point to point
    MODEL = 1  # its size is estimated
    SIGMA = 2  # its size is known too


class Linearised:
    """The fit at `problem.start_params`, to first order."""

    def __init__(self, problem: Problem, trust: Trust) -> None:
        self.problem, self.trust, noise, target, sample = problem, trust, problem.noise, problem.target, problem.sample
        self.mean, self.columns = problem.jacobian(problem.start_params)
        self.error, self.used = stored(target.y - self.mean), target.weight > 0
        self.precision = noise.precision(target, self.mean)
        self.inverse = together(invert(gram(self.precision, self.columns), problem.pinned))
        self.count, self.pearson = sums([self.used.astype(problem.dtype), self.precision * self.error**2])
        self.residuals = Residuals(
            sample,
            target,
            self.mean,
            self.columns,
            self.precision,
            self.inverse,
            self.count,
            self.pearson,
            problem.size,
        )
        if trust is Trust.SIGMA:
            stated = sample.sigma_unit**2 * sample.height ** (noise.power - 2)
            self.scatter = Scatter(stated, 0.0, jnp.full_like(self.count, _MOST_FREEDOM))
        else:
            self.scatter = noise.scatter(self.residuals)

    def variance(self, level: Array) -> Array:
        """Of each point if its expected value were `level`, up to a factor that is the same for all."""
        weight = jnp.where(self.used, self.problem.target.weight, 1)
        return self.problem.noise.variance(self.residuals, self.scatter, level) / weight

    def inflation(self) -> Array:
        """Each point's variance times its precision."""
        return self.problem.noise.inflation(self.residuals, self.scatter)

    def unevenness(self, mean: Array) -> Array | float:
        """The factor by which the variance at that level departs from the noise model's."""
        if self.trust is not Trust.NOTHING or self.problem.noise.is_counted:  # counts have their clustering for this
            return 1.0
        return self._unevenness.at(self._share(mean))

    @cached_property
    def scores(self) -> Array:
        """Residuals of like size and little skew."""
        # XLA would turn a division by the root into a reciprocal root, which is five times as slow.
        return stored(jnp.where(self.used, self.error * jnp.sqrt(1 / self.variance(self.mean + self.error / 3)), 0))

    @cached_property
    def votes(self) -> Array:
        return self.problem.noise.votes(self.residuals, self.scatter)

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.scores, self.votes, self.used, self.problem.size)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """Of the mean."""
        top, depth = maxima([jnp.where(self.used, x, -jnp.inf) for x in (self.mean, -self.mean)])
        return -depth, top

    @cached_property
    def covariance(self) -> Triangle:
        """Of the entries of p."""
        if self.trust is not Trust.NOTHING:
            return self.problem.noise.covariance(self.residuals, self.scatter)
        root = stored(jnp.sqrt(self.precision * self.inflation() * self.unevenness(self.mean)))
        pulls = [stored(root * x) for x in times(self.inverse, self.columns)]
        independent = gram(1, pulls)
        # Correlated noise adds to a parameter's variance as far as neighbouring points pull it the same way.
        changes = sums([jnp.where(self.used[1:] & self.used[:-1], jnp.diff(pull) ** 2, 0) for pull in pulls])
        alike = [jnp.nan_to_num(1 - x / (2 * v)) for x, v in zip(changes, diagonal(independent), strict=True)]
        factors = together([self.runs.redundancy(jnp.clip(x, 0, 1)) for x in alike])
        # The fit absorbs that much more of the noise, which the residuals then understate.
        roots = [jnp.sqrt(x * (self.count - len(factors)) / (self.count - sum(factors))) for x in factors]
        rows = [[x * roots[i] * roots[j] for j, x in enumerate(row)] for i, row in enumerate(independent)]
        problem = self.problem
        if (index := problem.index(Role.CAPACITY)) is not None and problem.noise.pointwise:
            rows[index][index] += missed_end(problem.sample, self.error, self.runs, self.extremes) ** 2
        return together(tuple(map(tuple, rows)))

    def natural_covariance(self) -> Array:
        """(parameters, parameters) in the units of the input, with zeros for those that are fixed."""
        problem = self.problem
        factors = jnp.stack([problem.stretch(x) for x in problem.free])
        places = np.array([problem.model.parameters.index(x) for x in problem.free])
        whole = jnp.zeros((len(problem.model.names),) * 2, factors.dtype)
        return whole.at[np.ix_(places, places)].set(dense(self.covariance) * jnp.outer(factors, factors))

    @property
    def dof(self) -> Array:
        """The degrees of freedom of the covariance."""
        dof = self.scatter.dof
        if self.trust is not Trust.NOTHING:
            return dof
        fewer = dof if self.problem.noise.is_counted else self._unevenness.dof(dof)
        return jnp.minimum(dof, jnp.maximum(jnp.minimum(fewer, self.runs.dof(dof)), 2))

    @cached_property
    def _unevenness(self) -> Unevenness:
        left = jnp.where(self.used, 1 - self.residuals.leverage(), 0)
        return together(Unevenness.of(self.precision * self.error**2, stored(left), stored(self._share(self.mean))))

    def _share(self, mean: Array) -> Array:
        bottom, top = self.extremes
        return jnp.clip((mean - bottom) * jnp.where(top > bottom, 1 / (top - bottom), 0), 0, 1)


def student(level: float, dof: np.ndarray) -> np.ndarray:
    """The half-width of a t interval in standard errors. The quantile is slow, so it is taken once for each value."""
    from scipy.special import stdtrit

    tenths = np.where((dof > 0) & (dof < _AS_NORMAL), np.rint(10 * dof), 0).astype(np.intp)
    quantiles = np.bincount(tenths, minlength=1).astype(float)
    kinds = np.flatnonzero(quantiles)
    quantiles[kinds] = stdtrit(np.where(kinds > 0, kinds / 10, np.inf), (1 + level) / 2)
    return np.where(dof > 0.05, quantiles[tenths], np.nan)

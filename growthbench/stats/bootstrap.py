"""Bootstrap intervals: each curve is fitted again, from its own answer, to many sets of data made from that answer.

Additive noise is resampled from the residuals. Positive data are drawn from a gamma distribution with the fitted
variance, because a residual moved to a smaller value could make it negative.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.engine.loop import run
from growthbench.engine.tiles import Task
from growthbench.estimators.lm import LM
from growthbench.numerics.linear import diagonal
from growthbench.problem import Problem
from growthbench.stats.derived import MOST_NODES, derive
from growthbench.stats.uncertainty import Linearised, Trust

_MOST_POINTS = 2**18  # of one curve's resamples at a time


@dataclass(frozen=True)
class Bootstrap(Task):
    """Rows of standard errors, lower and upper ends; a column for each parameter, then each derived quantity.

    `extra` holds the level, the floor of mu_max, and the ratio of Student's quantile to the normal one. Percentiles
    alone take the estimated noise for the true one, and so are too narrow by that ratio (Hesterberg 2015).
    """

    shares_lengths = False  # missing points would change the draws

    resamples: int
    trust: Trust
    derived: bool

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Array:
        level, floor, widening = extra
        fit = Linearised(problem, self.trust)
        weight = jnp.where(fit.used, problem.target.weight, 1)
        variance = fit.inflation() * jnp.abs(fit.mean) ** problem.noise.power / weight
        pool = None if problem.noise.power or self.trust is Trust.SIGMA else _pool(fit, variance)
        # Resampling draws independent noise of the assumed size. Any more that the fit allows for is added to it.
        assumed = diagonal(problem.noise.covariance(fit.residuals, fit.scatter))
        variance *= jnp.nan_to_num(jnp.max(jnp.stack(diagonal(fit.covariance)) / jnp.stack(assumed)), nan=1)

        def refit(key: Array) -> Array:
            if pool is None:
                scores = jax.random.normal(key, fit.mean.shape, problem.dtype)
            else:
                scores = pool[(jax.random.uniform(key, pool.shape, problem.dtype) * fit.count).astype(int)]
            y = problem.noise.quantile(fit.mean, variance, widening * scores)
            again = problem.with_target(problem.target._replace(y=jnp.where(fit.used, y, 0)))
            params = run(LM(tolerance=1e-6, max_steps=50, coarse=False), again, key)[0].params
            return jnp.append(params, derive(problem, problem.from_natural(params), floor)) if self.derived else params

        batches, size = self._batches(len(variance))
        draws = lax.map(refit, jax.random.split(key, batches * size), batch_size=size)[: self.resamples]
        ends = jnp.nanquantile(draws, jnp.stack([1 - level, 1 + level]) / 2, axis=0)
        return jnp.concatenate([jnp.nanstd(draws, axis=0, ddof=1)[None] / widening, ends])

    def footprint(self, points: int) -> int:
        return 8 * self._nodes(points) * self._batches(points)[1] + self.resamples

    def _nodes(self, points: int) -> int:
        """At which one resample's curve is evaluated."""
        return points + self.derived * MOST_NODES

    def _batches(self, points: int) -> tuple[int, int]:
        """How many batches of how many resamples: all in one, unless the curves are long."""
        batches = min(math.ceil(self.resamples * self._nodes(points) / _MOST_POINTS), self.resamples)
        return batches, math.ceil(self.resamples / batches)


def _pool(fit: Linearised, variance: Array) -> Array:
    """The standardised residuals, centred and with the spread that fitting took from them, the missing ones last."""
    scores = jnp.where(fit.used, fit.error / jnp.sqrt(variance + 1e-300), 0)
    centre = jnp.sum(fit.precision * variance * scores) / (jnp.sum(fit.precision * variance) + 1e-300)
    return ((scores - centre) * jnp.sqrt(fit.count / fit.scatter.dof))[jnp.argsort(~fit.used)]

"""The fitted curve at new times, with its confidence or prediction band."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.engine.tiles import Task
from growthbench.numerics.linear import Vector, quadratic
from growthbench.problem import Problem
from growthbench.stats.uncertainty import Linearised, Trust

_STEPS = 32


@dataclass(frozen=True)
class Predict(Task):
    """`extra` is a row of `width` times."""

    width: int

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        return problem.predict(problem.start_params, extra) * problem.sample.height

    def footprint(self, points: int) -> int:
        return 8 * (points + self.width)


@dataclass(frozen=True)
class AsFitted(Predict):
    """The same, except that a model which uses all its times keeps those of the fit, and is interpolated."""

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        return problem.curve(problem.start_params, _scaled(problem, extra)) * problem.sample.height


@dataclass(frozen=True)
class Band(Predict):
    """(low, high) by the delta method. `extra` is the times, and the half-width in standard errors."""

    needs_sorting = True

    trust: Trust
    weighted: bool  # whether the points have sigmas
    prediction: bool  # whether the band is for a new observation rather than for the curve

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        t, t_quantile = _scaled(problem, extra[0]), extra[1]
        fit = Linearised(problem, self.trust)
        mean, columns = _linear(problem, extra[0])
        doubt = jnp.maximum(quadratic(fit.covariance, columns), 0)
        low, high = mean - t_quantile * jnp.sqrt(doubt), mean + t_quantile * jnp.sqrt(doubt)
        if self.prediction:
            variance = self._of_a_new_point(fit, t, mean) + doubt
            # A skewed band about a count near 0 can shrink to nothing, though the curve is still in doubt.
            low = jnp.minimum(low, problem.noise.quantile(mean, variance, -t_quantile))
            high = jnp.maximum(high, problem.noise.quantile(mean, variance, t_quantile))
            low = jnp.maximum(low, 0) if problem.noise.accumulates else low
        return low * problem.sample.height, high * problem.sample.height

    def _of_a_new_point(self, fit: Linearised, t: Array, mean: Array) -> Array:
        problem, scatter = fit.problem, fit.scatter
        overdispersion_scale = _mean_rate(problem, t, mean) if problem.noise.accumulates else mean
        inflation = (scatter.dispersion + scatter.clustering * jnp.abs(overdispersion_scale)) * fit.unevenness(mean)
        relative = _relative_variance(problem, t) if self.weighted else 1
        return inflation * jnp.abs(mean) ** problem.noise.power * relative


def _mean_rate(problem: Problem, t: Array, total: Array) -> Array:
    """The rate at which the average case of a running total arrives: (integral of N'^2) / (integral of N')."""
    begin = jnp.minimum(t, 0)
    edges = begin[:, None] + (t - begin)[:, None] * jnp.linspace(0, 1, _STEPS + 1, dtype=t.dtype)
    steps = jnp.diff(problem.curve(problem.start_params, edges.ravel()).reshape(edges.shape))
    return jnp.nan_to_num(_STEPS * jnp.sum(steps**2, axis=1) / ((t - begin) * total), posinf=0, neginf=0)


def _scaled(problem: Problem, times: Array) -> Array:
    return (times - problem.sample.t0) / problem.sample.span


def _linear(problem: Problem, times: Array) -> tuple[Array, Vector]:
    mean, linear = jax.linearize(lambda p: problem.predict(p, times), problem.start)
    return mean, tuple(jax.vmap(linear)(jnp.eye(len(problem.free), dtype=problem.dtype)))


def _relative_variance(problem: Problem, t: Array) -> Array:
    """Of a new point, whose sigma is interpolated between those of the observed ones."""
    sample = problem.sample
    order = jnp.argsort(jnp.where(sample.present, sample.t, jnp.inf))
    order = order[jnp.minimum(jnp.arange(len(order)), sample.present.sum() - 1)]
    return jnp.interp(t, sample.t[order], sample.weight[order] ** -0.5) ** 2

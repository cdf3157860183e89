"""Measures of how firmly the data hold a fit."""

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status
from growthbench.estimators.lm import LMState, data_energy, least_ridge
from growthbench.estimators.steps import held_at_bounds
from growthbench.numerics.linear import dot, solve
from growthbench.numerics.reduce import sums
from growthbench.problem import Problem

IN_DOUBT = Status.NOT_CONVERGED  # what a stage leaves for the next, and is true if the budget ends there
NO_RIVAL_BUT_A_STEP = Status.RATE_NOT_IDENTIFIED  # in doubt too, but with no need to search a grid
CLEARLY_WORSE = 10.0  # the F statistic above which a simpler shape is rejected
_NEAR_PLATEAU = 0.75  # of K
_MOST_LEVERAGE = 0.95
_F_ONE_AND_TWO = 161.4, 18.5  # the 5% points of F(1, 1) and F(1, 2); from F(1, 3) on they are about 10 or less


def dof(problem: Problem) -> Array:
    return jnp.maximum(problem.sample.count - len(problem.free), 1)


def threshold(problem: Problem) -> Array:
    """`CLEARLY_WORSE`, raised where so few points are left over that the noise itself is barely known."""
    left = dof(problem)
    return jnp.select([left == 1, left == 2], _F_ONE_AND_TWO, CLEARLY_WORSE).astype(problem.dtype)


def dispersion(problem: Problem, fit: LMState) -> Array:
    """The loss that noise alone adds for each degree of freedom. Never below the rounding of the data."""
    loss = problem.noise.noise_loss(problem.target, problem.mean(fit.params), fit.loss, problem.sample.count)
    return jnp.maximum(loss, (8 * jnp.finfo(problem.dtype).eps) ** 2 * data_energy(problem)) / dof(problem)


def unit_variance(problem: Problem, fit: LMState, index: int) -> Array:
    """The variance of one entry of p at a dispersion of 1: huge where J'WJ is singular, and 0 at a bound."""
    unit = [jnp.full_like(fit.loss, i == index) for i in range(len(fit.params))]
    return jnp.abs(solve(fit.normal.matrix, unit, _ridge(problem, fit))[index])


def is_pinned(problem: Problem, fit: LMState, noise: Array, name: str, share: Array | float) -> Array:
    """Whether the parameter's standard error is at most that share of it. True if it is not being fitted."""
    index = problem.index(name)
    if index is None:
        return jnp.array(True)
    return noise * unit_variance(problem, fit, index) <= (share * fit.params[index]) ** 2


def is_held(problem: Problem, fit: LMState, name: str) -> Array:
    """Whether the parameter presses on a bound."""
    index = problem.index(name)
    return jnp.isinf(0.0 if index is None else held_at_bounds(problem, fit.params, fit.normal.gradient)[index])


def reach(problem: Problem, fit: LMState) -> Array:
    """How much of K the curve reaches within the data; all of it, if K is not being fitted."""
    if (index := problem.index("K")) is None:
        return jnp.ones((), problem.dtype)
    top = problem.curve(fit.params, jnp.array([0, 1], problem.dtype)).max()
    return (top - baseline(problem, fit)) / fit.params[index]


def reaches_plateau(problem: Problem, fit: LMState) -> Array:
    """Whether K is more than an extrapolation."""
    return reach(problem, fit) > _NEAR_PLATEAU


def baseline(problem: Problem, fit: LMState) -> Array | float:
    return problem.model.baseline(problem.to_scaled(fit.params))


def capacity_stands(problem: Problem, fit: LMState) -> Array:
    """Whether K is clearly finite when each point's own residual stands for its noise (MacKinnon & White's HC3).

    An extrapolated K rests on the last few points. If the noise grows with the curve, a pooled variance trusts
    those far too much, and finds a plateau in one of five pure exponentials.
    """
    if (index := problem.index("K")) is None:
        return jnp.array(True)
    mean, columns = problem.jacobian(fit.params)
    precision, ridge = problem.noise.precision(problem.target, mean), _ridge(problem, fit)
    influence = solve(fit.normal.matrix, [precision * column for column in columns], ridge)
    leverage = jnp.minimum(dot(influence, columns), _MOST_LEVERAGE)
    (variance,) = sums([(influence[index] * (problem.target.y - mean) / (1 - leverage)) ** 2])
    return reaches_plateau(problem, fit) | (CLEARLY_WORSE * variance <= fit.params[index] ** 2)


def _ridge(problem: Problem, fit: LMState) -> list[Array]:
    return least_ridge(fit.normal, held_at_bounds(problem, fit.params, fit.normal.gradient))

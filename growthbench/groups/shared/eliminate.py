"""One curve's part in a joint fit: its own parameters are fitted for given shared ones, and then eliminated.

This is variable projection (Golub & Pereyra 1973). What is left of the normal equations is their Schur complement,
which is as small as the shared parameters are few, and adds up over a group.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.engine.tiles import Task
from growthbench.estimators.steps import held_at_bounds, trusted_share
from growthbench.numerics.linear import Vector, dense, diagonal, dot, inverse, solve
from growthbench.problem import Normal, Problem

_MOST_STEPS = 60
_SETTLED = 1e-13  # the share of the loss that a further step would gain
_ROUNDING = 1e-22  # the loss of a point that is met exactly
_RIDGE = 1e-13  # so that an own parameter without effect does no harm


class Eliminated(NamedTuple):
    """In natural units, which all curves have in common. There are P parameters, and S of them are shared."""

    params: Any  # (P,)
    loss: Any
    rounding: Any  # a loss that is as good as 0
    matrix: Any  # (S, S)
    gradient: Any  # (S,)
    limits: Any  # (2, S)
    sizes: Any  # (S,) typical of each
    follows: Any  # (S, P) how far the best of each parameter moves with each shared one
    variances: Any  # (P,) while those are held, for each unit of dispersion
    pearson: Any
    dof: Any  # points less own parameters; 0 if the curve can tell nothing


@dataclass(frozen=True)
class Eliminate(Task):
    """`extra` is whether a baseline, if the model has one, is fitted."""

    shared: tuple[str, ...]
    needs_sorting = True

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Eliminated:
        names, sample = [parameter.name for parameter in problem.free], problem.sample
        is_own = jnp.stack([(name not in self.shared) & (extra | (name != "baseline")) for name in names])
        p, normal = _descend(problem, jnp.where(is_own, 0, jnp.inf))
        matrix, gradient = dense(normal.matrix), jnp.stack(normal.gradient)
        own = inverse(matrix + jnp.diag(_ridge(problem, p, normal, jnp.where(is_own, 0, jnp.inf), 0)))
        shared = np.array([names.index(name) for name in self.shared])
        follows = (jnp.eye(len(p)) - matrix @ own)[shared]

        params, stretches = map(jnp.stack, jax.jvp(problem.to_natural, (p,), (tuple(map(jnp.ones_like, p)),)))
        free = np.array([problem.model.names.index(name) for name in names])
        sizes, spread = stretches[free[shared]], jnp.eye(len(params))[free] * stretches
        unit = sample.height ** (2 - problem.noise.power) / sample.sigma_unit**2
        mean, target = problem.mean(p), problem.target
        ends = [
            problem.to_natural([jnp.asarray(end) if x is None else x for x in bounds])
            for end, bounds in ((-np.inf, problem.lower_bound), (np.inf, problem.upper_bound))
        ]
        can_tell = (sample.distinct_count > is_own.sum()) & ~sample.is_constant
        return Eliminated(
            params=params,
            loss=unit * normal.loss,
            rounding=unit * _ROUNDING * sample.count,
            matrix=unit * follows @ matrix @ follows.T / jnp.outer(sizes, sizes),
            gradient=unit * follows @ gradient / sizes,
            limits=jnp.array(ends)[:, free[shared]],
            sizes=sizes,
            follows=follows @ spread / sizes[:, None],
            variances=jnp.diag(own) @ spread**2 / unit,
            pearson=unit * jnp.sum(problem.noise.precision(target, mean) * (target.y - mean) ** 2),
            dof=jnp.where(can_tell, jnp.sum(target.weight > 0) - is_own.sum(), 0),
        )


def _descend(problem: Problem, pins: Array) -> tuple[Vector, Normal]:
    """Levenberg-Marquardt. An infinite pin holds its parameter."""

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        p, normal, damping, steps, _ = state
        move = solve(normal.matrix, normal.gradient, tuple(_ridge(problem, p, normal, pins, damping)))
        share = trusted_share(p, move)
        trial = problem.clip_each([x + share * dx for x, dx in zip(p, move, strict=True)])
        tried = problem.normal(trial)
        is_better, goes_on = tried.loss < normal.loss, dot(move, normal.gradient) > _SETTLED * normal.loss + _ROUNDING
        p, normal = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), (trial, tried), (p, normal))
        return p, normal, damping * jnp.where(is_better, 0.2, 10), steps + 1, goes_on

    start = problem.start_params, problem.normal(problem.start_params), jnp.asarray(1e-3), 0, jnp.array(True)
    return lax.while_loop(lambda state: state[4] & (state[3] < _MOST_STEPS), step, start)[:2]


def _ridge(problem: Problem, p: Vector, normal: Normal, pins: Array, damping: Array | float) -> Array:
    held = jnp.array(held_at_bounds(problem, p, normal.gradient))
    return pins + held + (damping + _RIDGE) * jnp.stack(diagonal(normal.matrix)) + 1e-200

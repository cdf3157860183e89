"""A cheap search in float32 for the point at which Levenberg-Marquardt should begin.

It takes a fixed number of undamped steps, so it needs next to no bookkeeping: Gauss-Newton steps while the minimum is
far, then Newton's, which close in quadratically however noisy the curve. It proves nothing. The first float64 pass of
Levenberg-Marquardt does that, and where the search has not settled it is ignored.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from growthbench.estimators.base import choose
from growthbench.estimators.steps import held_at_bounds, trusted_share
from growthbench.numerics.fusion import together, zero_of
from growthbench.numerics.linear import Vector, diagonal, dot, solve
from growthbench.problem import Problem

_STEPS = 4
_STEPS_FROM_A_GUESS = 4  # Gauss-Newton steps before those, to get as near as a model's own start is
_MOST_PARAMETERS = 5  # second derivatives grow with the square of their number
_ROUNDING = 1e-4  # the share by which a loss in float32 may seem to rise
_RIDGE = 1e-6  # of the curvature, which float32 knows no better
_RETREAT = 0.3  # the share of a failed step that is tried next
_NEAR = 0.7  # the share of the loss that a step may promise, if the next is to be Newton's
_SETTLED = 0.01  # and that the last may promise
_MOST_OF_BUDGET = 0.1
_LEAST_LOSS = 1e-10  # in scaled units; a smaller one is float32's own rounding
_FARTHEST_START = 100  # spans from 0, beyond which the unscaled times of a user's model lose too many digits


class _State(NamedTuple):
    params: Vector
    loss: Array
    move: Vector
    promised: Array  # the gain predicted for the move, as a share of the loss; infinite if it is no descent


def evaluations(problem: Problem) -> int:
    """What the search costs, with one for each first and each second derivative. 0 where it would not pay."""
    model, size, budget = problem.model, len(problem.free), problem.spec.budget or math.inf
    cost = _STEPS * (1 + size + size * (size + 1) // 2) + model.is_users * _STEPS_FROM_A_GUESS * (1 + size)
    is_simple = model.pointwise and not model.is_opaque and problem.noise.is_least_squares and size <= _MOST_PARAMETERS
    return cost if is_simple and problem.dtype == jnp.float64 and cost <= _MOST_OF_BUDGET * budget else 0


def search(exact: Problem) -> Vector:
    """The point to begin from."""
    problem = exact.in_float32()

    def step(may_be_near: bool, _: Array, state: _State) -> _State:
        trial = problem.clip_each([x + dx for x, dx in zip(state.params, state.move, strict=True)])
        normal = problem.newton(trial, (state.promised < _NEAR).astype(problem.dtype) if may_be_near else None)
        held = held_at_bounds(problem, trial, normal.gradient)
        ridge = [_RIDGE * d + h for d, h in zip(diagonal(normal.matrix), held, strict=True)]
        move = solve(normal.matrix, normal.gradient, ridge)
        promised = dot(move, normal.gradient) / normal.loss
        share = jnp.where(promised >= 0, trusted_share(trial, move), 0)
        onward = _State(trial, normal.loss, tuple(share * x for x in move), jnp.where(promised >= 0, promised, jnp.inf))
        back = state._replace(move=tuple(_RETREAT * x for x in state.move), promised=unknown)
        return together(choose(normal.loss <= state.loss * (1 + _ROUNDING), onward, back))

    start = problem.start_params
    unknown = zero_of(start[0]) + jnp.inf
    state = _State(start, unknown, tuple(map(zero_of, start)), unknown)
    if exact.model.is_users:
        state = lax.fori_loop(0, _STEPS_FROM_A_GUESS, partial(step, False), state)
    end = lax.fori_loop(0, _STEPS, partial(step, True), state)
    found = exact.clip_each([x.astype(exact.dtype) + dx for x, dx in zip(end.params, end.move, strict=True)])
    is_settled = (end.promised < _SETTLED) & (end.loss > _LEAST_LOSS)
    if exact.model.keeps_units:
        is_settled &= jnp.abs(exact.sample.t0) < _FARTHEST_START * exact.sample.span
    return choose(is_settled, found, exact.start_params)

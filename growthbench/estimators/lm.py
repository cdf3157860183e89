"""Levenberg-Marquardt (Levenberg 1944; Marquardt 1963).

Each step solves (J'WJ + damping D) x = J'W e, and is kept if it lowers the loss. D is the diagonal of J'WJ, which
may fall only gradually, after Moré (1978): a parameter that has just lost its influence must not then run away.
Under other noise than Gaussian this is Fisher scoring. A parameter that presses on a bound is held there.

Convergence is judged by the gain that an undamped step promises, so heavy damping cannot pass for a minimum.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.estimators import coarse
from growthbench.estimators.base import MAX_STEPS, Answer, Iterative, check_choice, check_setting, choose
from growthbench.estimators.steps import Ridge, held_at_bounds, trusted_share
from growthbench.models.base import Role
from growthbench.numerics.fusion import together, zero_of
from growthbench.numerics.linear import Vector, diagonal, dot, solve
from growthbench.numerics.reduce import sums
from growthbench.problem import Normal, Problem

_FIRST_DAMPING = 1e-3
_MEMORY = 0.5  # the factor by which D may fall in one step
_GOOD_RATIO, _POOR_RATIO = 0.7, 0.25  # of a step's gain to its promise
_AFTER_GOOD, _AFTER_POOR, _AFTER_REJECTED = 0.15, 2.5, 6  # the factors by which the damping then changes
_CLOSING = 0.9  # the factor by which a step must shrink the gain that is left, if it does not lower the loss
_LEAST_KEPT = 1e-4  # the share of the loss below which what a projection leaves is mostly cancellation error
_PATIENCE = 5  # steps in a row that change the loss by rounding only


class LMState(NamedTuple):
    params: Vector
    normal: Normal  # at params
    trial: Vector  # the point to evaluate next
    promised: Array  # the gain predicted for it
    reachable: Array  # the least gain yet predicted for an undamped step since the loss last fell
    damping: Array
    scale: Vector  # D
    idle: Array
    evaluations: Array
    done: Array

    @property
    def loss(self) -> Array:
        return self.normal.loss


@dataclass(frozen=True)
class LM(Iterative):
    """Levenberg-Marquardt from the model's own start."""

    name = "lm"
    opening_steps = 1
    rests_when_done = True
    likes_padding = True

    tolerance: float = 1e-9  # the share of the loss that may be left to gain; 0 goes on to machine precision
    max_steps: int = 200
    project: bool = False  # whether to set a linear K to its best value at each trial point (Golub & Pereyra 1973)
    coarse: bool = True  # whether to begin where a few steps in float32 have led

    def __post_init__(self) -> None:
        check_setting(self, "tolerance", 0, 1)
        check_setting(self, "max_steps", 1, MAX_STEPS, whole=True)
        check_choice(self, "project", True, False)
        check_choice(self, "coarse", True, False)

    @property
    def step_limit(self) -> int:
        return self.max_steps

    def init(self, problem: Problem, key: Array) -> LMState:
        spent = coarse.evaluations(problem) if self.coarse else 0
        state = initial_state(coarse.search(problem) if spent else problem.start_params)
        return state._replace(evaluations=state.evaluations + spent)

    def without_shortcuts(self) -> "LM":
        return replace(self, coarse=False)

    def step(self, problem: Problem, state: LMState, index: Array, key: Array) -> LMState:
        return self.advance(problem, state)

    def answer(self, problem: Problem, state: LMState) -> Answer:
        converged = state.done & jnp.isfinite(state.loss)
        return Answer(state.params, state.evaluations, converged, loss=None if self.project else state.loss)

    def advance(self, problem: Problem, state: LMState) -> LMState:
        """Evaluates the trial point, keeps it or not, and proposes the next. A state that is done keeps nothing."""
        eps, energy = float(jnp.finfo(problem.dtype).eps), data_energy(problem)
        trial, normal = state.trial, problem.normal(state.trial)
        if self.project and _has_linear_amplitude(problem):
            trial, normal = _project(problem, trial, normal)

        gain, rounding = state.loss - normal.loss, 4 * eps * jnp.sqrt(jnp.abs(normal.loss) * energy)
        kept = ~state.done & (gain >= -rounding) & jnp.isfinite(sum(diagonal(normal.matrix), normal.loss))
        progress = kept & (gain > rounding)
        params, normal = choose(kept, (trial, normal), (state.params, state.normal))
        # The loss on record never rises, or going back and forth within rounding would pass for progress.
        normal = normal._replace(loss=jnp.where(gain > 0, normal.loss, state.loss))

        damping = _next_damping(state.damping, kept, jnp.where(progress, gain / state.promised, 1))
        scale = tuple(map(jnp.maximum, (_MEMORY * old for old in state.scale), diagonal(normal.matrix)))
        held = held_at_bounds(problem, params, normal.gradient)
        move, promised = _damped_step(problem, params, normal, damping, scale, held)
        reachable = undamped_gain(normal, held)

        # Once the loss is flat to rounding, the gradient still shows whether the steps are closing in.
        closing = progress | (reachable < _CLOSING * state.reachable)
        idle = jnp.where(closing, 0, state.idle + (kept | ~(promised > eps * normal.loss)))
        tolerance = max(self.tolerance, 4 * eps) if self.tolerance else 0
        converged = kept & (reachable <= tolerance * normal.loss + eps**2 * energy)
        following = LMState(
            params=params,
            normal=normal,
            trial=problem.clip_each([x + dx for x, dx in zip(params, move, strict=True)]),
            promised=promised,
            reachable=jnp.where(closing, reachable, state.reachable),
            damping=damping,
            scale=scale,
            idle=idle,
            evaluations=jnp.where(state.done, state.evaluations, state.evaluations + 1 + len(params)),
            done=state.done | converged | (idle >= _PATIENCE),
        )
        return together(following)


def initial_state(start: Vector) -> LMState:
    """The state whose next advance evaluates `start`."""
    zero = zero_of(start[0])
    zeros, unknown = (zero,) * len(start), zero + jnp.inf
    normal = Normal(tuple(zeros[: i + 1] for i in range(len(start))), zeros, unknown)
    return LMState(start, normal, start, zero + 1, unknown, zero + _FIRST_DAMPING, zeros, zero, zero, zero > 0)


def _next_damping(damping: Array, kept: Array, gain_ratio: Array) -> Array:
    """Marquardt's rule: the better a step kept its promise, the less the next is damped."""
    if_kept = jnp.where(gain_ratio > _GOOD_RATIO, _AFTER_GOOD, jnp.where(gain_ratio > _POOR_RATIO, 1, _AFTER_POOR))
    factor = jnp.where(kept, if_kept, _AFTER_REJECTED).astype(damping.dtype)
    return jnp.maximum(damping * factor, jnp.finfo(damping.dtype).eps)


def _damped_step(
    problem: Problem, params: Vector, normal: Normal, damping: Array, scale: Vector, held: Ridge
) -> tuple[Vector, Array]:
    """The solution of the damped normal equations, and the gain that it promises."""
    tiny = float(jnp.finfo(problem.dtype).tiny) ** 0.5
    move = solve(normal.matrix, normal.gradient, [damping * d + tiny + h for d, h in zip(scale, held, strict=True)])
    descent = dot(move, normal.gradient)
    braking = damping * dot(move, [d * x for d, x in zip(scale, move, strict=True)])
    share = trusted_share(params, move) if problem.model.is_users else 1  # the built-in starts are close
    return tuple(share * x for x in move), share * (2 * descent - share * (descent - braking))


def undamped_gain(normal: Normal, held: Ridge) -> Array:
    """What a Gauss-Newton step promises."""
    return jnp.abs(dot(solve(normal.matrix, normal.gradient, least_ridge(normal, held)), normal.gradient))


def least_ridge(normal: Normal, held: Ridge) -> list[Array]:
    """Just enough to keep a singular J'WJ solvable."""
    precision = jnp.finfo(normal.loss.dtype)
    eps, tiny = float(precision.eps), float(precision.tiny) ** 0.5
    return [16 * eps * d + tiny + h for d, h in zip(diagonal(normal.matrix), held, strict=True)]


def data_energy(problem: Problem) -> Array:
    """The size of the data in the units of the loss, which sets the level of its rounding errors."""
    if problem.energy is not None:
        return problem.energy
    target = problem.target
    return sums([problem.noise.precision(target, target.y) * target.y**2])[0]


def _has_linear_amplitude(problem: Problem) -> bool:
    is_free = problem.free[0] == problem.model.parameters[0]
    return problem.model.has_amplitude and problem.noise.is_least_squares and is_free


def _project(problem: Problem, params: Vector, normal: Normal) -> tuple[Vector, Normal]:
    """Moves the amplitude to its best value. The sums at the new point follow exactly from those at the old."""
    first = tuple(row[0] for row in normal.matrix)
    best = problem.clip_each((params[0] + normal.gradient[0] / first[0], *params[1:]))[0]
    shift = best - params[0]
    loss = normal.loss - shift * (2 * normal.gradient[0] - shift * first[0])
    # Every derivative but those of the amplitude and the baseline is in proportion to the amplitude.
    factors = [1 if i == 0 or q.role is Role.BASELINE else best / params[0] for i, q in enumerate(problem.free)]
    moved = Normal(
        tuple(tuple(a * factors[i] * factors[j] for j, a in enumerate(row)) for i, row in enumerate(normal.matrix)),
        tuple((g - shift * a) * f for g, a, f in zip(normal.gradient, first, factors, strict=True)),
        loss,
    )
    safe = (loss > _LEAST_KEPT * normal.loss) & (best * params[0] > 0)  # a change of sign would be another curve
    return choose(safe, ((best, *params[1:]), moved), (params, normal))

"""Levenberg-Marquardt (Levenberg 1944; Marquardt 1963).

Each step solves (J'WJ + damping D) x = J'W e, and is kept if it lowers the loss. D is the diagonal of J'WJ, which
may fall only gradually, after Moré (1978): a parameter that has just lost its influence must not then run away.
Under other noise than Gaussian this is Fisher scoring. A parameter that presses on a bound is held there.

Convergence is judged by the gain that an undamped step promises, so heavy damping cannot pass for a minimum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.estimators.base import MAX_STEPS, Answer, Iterative, check_choice, check_setting, choose
from growthbench.numerics.linear import Vector, diagonal, dot, solve
from growthbench.numerics.reduce import sums
from growthbench.problem import Normal, Problem

_FIRST_DAMPING = 1e-3
_MEMORY = 0.5  # the factor by which D may fall in one step
_LONGEST_STEP = 2.0  # relative to the parameter, or to its typical size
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

    def __post_init__(self) -> None:
        check_setting(self, "tolerance", 0, 1)
        check_setting(self, "max_steps", 1, MAX_STEPS, whole=True)
        check_choice(self, "project", True, False)

    @property
    def step_limit(self) -> int:
        return self.max_steps

    def init(self, problem: Problem, key: Array) -> LMState:
        return initial_state(problem.start_params)

    def step(self, problem: Problem, state: LMState, index: Array, key: Array) -> LMState:
        return self.advance(problem, state)

    def answer(self, problem: Problem, state: LMState) -> Answer:
        return Answer(state.params, state.evaluations, state.done & jnp.isfinite(state.loss))

    def advance(self, problem: Problem, state: LMState) -> LMState:
        """Evaluates the trial point, keeps it or not, and proposes the next. A state that is done keeps nothing."""
        precision = jnp.finfo(problem.dtype)
        eps, tiny = float(precision.eps), float(precision.tiny) ** 0.5
        trial, normal = state.trial, problem.normal(state.trial)
        if self.project and _has_linear_amplitude(problem):
            trial, normal = _project(problem, trial, normal)

        energy = data_energy(problem)
        rounding = 4 * eps * jnp.sqrt(jnp.abs(normal.loss) * energy)
        gain = state.loss - normal.loss
        kept = ~state.done & (gain >= -rounding) & jnp.isfinite(sum(diagonal(normal.matrix), normal.loss))
        progress = kept & (gain > rounding)
        params, normal = choose(kept, (trial, normal), (state.params, state.normal))
        # The loss on record never rises, or going back and forth within rounding would pass for progress.
        normal = normal._replace(loss=jnp.where(gain > 0, normal.loss, state.loss))

        agreement = jnp.where(progress, gain / state.promised, 1)
        factor = jnp.where(kept, jnp.where(agreement > 0.7, 0.15, jnp.where(agreement > 0.25, 1, 2.5)), 6)
        damping = jnp.maximum(state.damping * factor.astype(problem.dtype), eps)
        curvature = diagonal(normal.matrix)
        scale = tuple(jnp.maximum(_MEMORY * old, new) for old, new in zip(state.scale, curvature, strict=True))
        held = held_at_bounds(problem, params, normal.gradient)

        move = solve(normal.matrix, normal.gradient, [damping * d + tiny + h for d, h in zip(scale, held, strict=True)])
        descent = dot(move, normal.gradient)
        braking = damping * dot(move, [d * x for d, x in zip(scale, move, strict=True)])
        share = _trusted_share(params, move) if problem.model.keeps_units else 1  # the built-in starts are close
        move, promised = tuple(share * x for x in move), share * (2 * descent - share * (descent - braking))
        ridge = [16 * eps * d + tiny + h for d, h in zip(curvature, held, strict=True)]
        reachable = jnp.abs(dot(solve(normal.matrix, normal.gradient, ridge), normal.gradient))

        # Once the loss is flat to rounding, the gradient still shows whether the steps are closing in.
        closing = progress | (reachable < 0.9 * state.reachable)
        idle = jnp.where(closing, 0, state.idle + (kept | ~(promised > eps * normal.loss)))
        tolerance = max(self.tolerance, 4 * eps) if self.tolerance else 0
        converged = kept & (reachable <= tolerance * normal.loss + eps**2 * energy)
        return LMState(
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


def initial_state(start: Vector) -> LMState:
    """The state whose next advance evaluates `start`."""
    zero = jnp.zeros_like(start[0])
    zeros, unknown = (zero,) * len(start), zero + jnp.inf
    normal = Normal(tuple(zeros[: i + 1] for i in range(len(start))), zeros, unknown)
    return LMState(start, normal, start, zero + 1, unknown, zero + _FIRST_DAMPING, zeros, zero, zero, zero > 0)


def _trusted_share(params: Vector, move: Vector) -> Array:
    """How much of a step to take. A long one may lower the loss and yet land where a parameter has no effect."""
    reach = [jnp.abs(dx) / jnp.maximum(jnp.abs(x), 1) for x, dx in zip(params, move, strict=True)]
    return _LONGEST_STEP / jnp.maximum(jnp.max(jnp.stack(reach)), _LONGEST_STEP)


def data_energy(problem: Problem) -> Array:
    """The size of the data in the units of the loss, which sets the level of its rounding errors."""
    target = problem.target
    return sums([problem.noise.precision(target, target.y) * target.y**2])[0]


def held_at_bounds(problem: Problem, params: Vector, gradient: Vector) -> list[Array | float]:
    """An infinite ridge for each parameter that is at a bound and would cross it, and 0 for the others."""
    ridges: list[Array | float] = []
    for x, g, low, high in zip(params, gradient, problem.lower_bound, problem.upper_bound, strict=True):
        pressed = (False if low is None else (x <= low) & (g <= 0)) | (
            False if high is None else (x >= high) & (g >= 0)
        )
        ridges.append(0.0 if pressed is False else jnp.where(pressed, jnp.inf, jnp.zeros_like(x)))
    return ridges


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
    factors = [1 if i == 0 or q.name == "baseline" else best / params[0] for i, q in enumerate(problem.free)]
    moved = Normal(
        tuple(tuple(a * factors[i] * factors[j] for j, a in enumerate(row)) for i, row in enumerate(normal.matrix)),
        tuple((g - shift * a) * f for g, a, f in zip(normal.gradient, first, factors, strict=True)),
        loss,
    )
    # A far better loss would be mostly cancellation error, and a change of sign would be a different curve.
    safe = (loss > 1e-4 * normal.loss) & (best * params[0] > 0)
    return choose(safe, ((best, *params[1:]), moved), (params, normal))

"""The second stage of `auto`: Levenberg-Marquardt from each of a few well-chosen starts, one after another."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.default.diagnosis import NEGLIGIBLE, STEPS_TO_TRUST, Diagnosis
from growthbench.default.screen import Doubt
from growthbench.default.shapes import best_shapes, best_step
from growthbench.estimators.base import Answer, Iterative, choose
from growthbench.estimators.lm import LM, LMState, initial_state
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import together
from growthbench.numerics.linear import Vector, quadratic
from growthbench.numerics.reduce import nan_last, sums
from growthbench.problem import Problem

# Enough to tell basins apart. The diagnosis takes the best of them the rest of the way.
_DESCENT = LM(tolerance=1e-7, max_steps=40, project=True)
_MOST_STARTS = 16
_SAMPLES = 64  # in each of three groups
_PLACES, _PLACINGS = 64, 2  # times tried for each parameter of a user's model, and how many parameters are moved


class SearchState(NamedTuple):
    params: Vector
    loss: Array
    starts: Vector  # each entry is (starts,)
    number: Array  # of the start being followed
    age: Array  # the steps taken from it
    descent: LMState
    evaluations: Array
    done: Array


@dataclass(frozen=True)
class Search(Iterative):
    name = "search"
    likes_padding = reads_neighbours = True

    steep_only: bool = False  # whether a steep start is all that it tries

    @property
    def settles(self) -> int:
        return Doubt.STEP if self.steep_only else Doubt.ANY

    def follower(self) -> Diagnosis:
        return Diagnosis()

    @property
    def step_limit(self) -> int:
        return _MOST_STARTS * _DESCENT.max_steps

    def footprint(self, points: int) -> int:
        return max(4 * points + 256, 16 * points)  # few curves get here, and would leave a wider tile idle

    def init(self, problem: Problem, key: Array) -> SearchState:
        problem = self._rounded(problem)
        starts, cost = _steep_starts(problem) if self.steep_only else _all_starts(problem)
        descent = initial_state(problem.start_params)
        zero, evaluations = descent.idle.astype(jnp.int32), descent.evaluations + cost
        return SearchState(problem.start_params, descent.loss, starts, zero, zero, descent, evaluations, zero > 0)

    def step(self, problem: Problem, state: SearchState, index: Array, key: Array) -> SearchState:
        descent = _DESCENT.advance(self._rounded(problem), state.descent)
        params, loss = choose(descent.loss < state.loss, (descent.params, descent.loss), (state.params, state.loss))
        ended = descent.done | _finds_nothing_new(descent, state) | (state.age + 1 >= _DESCENT.max_steps)
        number = state.number + ended
        fresh = initial_state(tuple(values.at[state.number + 1].get(mode="clip") for values in state.starts))
        following = state._replace(
            starts=(),
            params=params,
            loss=loss,
            number=number,
            age=jnp.where(ended, 0, state.age + 1),
            descent=choose(ended, fresh, descent),
            evaluations=state.evaluations + 1 + len(params),
            done=number >= len(state.starts[0]),
        )
        return together(following)._replace(starts=state.starts)

    def answer(self, problem: Problem, state: SearchState) -> Answer:
        return Answer(tuple(x.astype(problem.dtype) for x in state.params), state.evaluations, False)

    def _rounded(self, problem: Problem) -> Problem:
        """The loss of a noisy curve lies far above what float32 cannot tell."""
        return problem.in_float32() if self.steep_only else problem


def _finds_nothing_new(descent: LMState, best: SearchState) -> Array:
    """Whether it is settling above the best fit, or closing in on that very fit."""
    gap, small = [a - b for a, b in zip(descent.params, best.params, strict=True)], NEGLIGIBLE * best.loss
    is_near = (quadratic(descent.normal.matrix, gap) < small) & (descent.reachable < small)
    is_settled = (best.age >= STEPS_TO_TRUST) & (descent.reachable < NEGLIGIBLE * (descent.loss - best.loss))
    return (descent.loss > best.loss) & (is_near | is_settled)


def _steep_starts(problem: Problem) -> tuple[Vector, int]:
    groups = problem.start_params, _steep_start(problem, problem.sample.y) or problem.start_params
    return tuple(jnp.hstack(values) for values in zip(*groups, strict=True)), 0


def _all_starts(problem: Problem) -> tuple[Vector, int]:
    """The starts, of which the first is the answer so far, and the evaluations that finding them stands for."""
    sample, grid = problem.sample, problem.model.shapes()
    y = problem.noise.without_spikes(sample)
    groups, cost = [problem.start_params], 0
    if grid is not None:
        groups.append(best_shapes(problem, y, sample.weight))
        cost += grid.shape[0] * grid.shape[1]
    if steep := _steep_start(problem, y):
        groups.append(steep)
    if problem.model.is_users:  # the first descent may have left the user's start far behind
        problem = Problem(problem.spec, sample, problem.given)
    # The grid knows nothing of what the user has fixed or bounded.
    if grid is None or problem.constrained(problem.given.fixed, problem.given.low):
        groups.append(_sampled_starts(problem))
        cost += 3 * _SAMPLES
    if problem.model.is_users:
        groups.append(_placed_starts(problem))
        cost += _PLACINGS * len(problem.free) * _PLACES
    return tuple(jnp.hstack(values) for values in zip(*groups, strict=True)), cost


def _steep_start(problem: Problem, y: Array) -> Vector | None:
    """A rise within a few samples, which a grid would miss in a long or unevenly sampled series."""
    step, t = best_step(problem, y, problem.sample.weight), problem.sample.t
    gap = jnp.min(jnp.where(problem.sample.present & (t != step.time), jnp.abs(t - step.time), 1))
    rate, rise = step.direction * 2 / gap, jnp.maximum(step.high - step.low, 1e-9)
    share = jnp.clip((step.middle - step.low) / rise, 0.2, 0.8)
    params = problem.model.step_limit_params(rise, step.time - log(share / (1 - share)) / rate, rate)
    if params is None:
        return None
    return problem.clip_each(problem.from_scaled((*params, step.low)[: len(problem.model.parameters)]))


def _sampled_starts(problem: Problem) -> Vector:
    """The best of each of two groups of points in the box, and of one that spans four decades around the start."""
    places = np.random.default_rng(0).random((len(problem.free), 3 * _SAMPLES)).astype(problem.dtype)
    inside = problem.lower[:, None] + places[:, _SAMPLES:] * (problem.upper - problem.lower)[:, None]
    around = problem.start[:, None] * 10 ** (4 * places[:, :_SAMPLES] - 2)
    points = problem.clip(jnp.concatenate([inside, around], axis=1))
    best = jnp.argmin(jax.vmap(problem.loss, in_axes=1)(points).reshape(3, _SAMPLES), axis=1) + _SAMPLES * jnp.arange(3)
    return tuple(points[:, best])


def _placed_starts(problem: Problem) -> Vector:
    """Any parameter of a user's model may be a time, such as the centre of a peak, so each is tried along the data.

    The one that helps most is moved, and then the next. Shapes are compared by correlation, since the height that the
    start gives them may be far off.
    """
    sample, size = problem.sample, len(problem.free)
    times = sample.t0 + sample.span * jnp.linspace(0, 1, _PLACES, dtype=sample.span.dtype)
    places = jnp.stack(problem.from_natural([times] * len(problem.model.parameters)))
    weight = sample.weight / sample.weight.sum()
    y = sample.y - jnp.sum(weight * sample.y)

    def unlikeness(p: Array) -> Array:
        curve = jnp.where(sample.present, problem.curve(p), 0)
        curve -= jnp.sum(weight * curve)
        cross, square = sums([weight * curve * y, weight * curve**2])
        return nan_last(jnp.where(square > 0, -cross / jnp.sqrt(square), jnp.nan))

    def move(p: Array, _: None) -> tuple[Array, Array]:
        trials = problem.clip(
            jnp.where(np.eye(size, dtype=bool)[..., None], places, p[:, None, None]).reshape(size, -1)
        )
        return (trials[:, jnp.argmin(jax.vmap(unlikeness, in_axes=1)(trials))],) * 2

    return tuple(lax.scan(move, problem.start, length=_PLACINGS)[1].T)

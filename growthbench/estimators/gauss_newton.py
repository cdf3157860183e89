"""What `trust-region`, `dogleg` and `geodesic-lm` share: a linear model of the residuals, and the rule to stop.

The model is kept as the triangle R of J = QR, since J'J would lose half the digits. Each parameter is measured by the
largest norm that its column of J has had (Moré 1978). One that presses on a bound is held there, and a step is
projected onto the bounds. A rejected step needs no new Jacobian and is charged none, although the curves of a tile
step together and so compute it again.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.estimators.base import MAX_STEPS, Answer, Iterative, check_setting, choose
from growthbench.estimators.steps import held_at_bounds
from growthbench.estimators.stopping import slack
from growthbench.numerics.linear import inverse
from growthbench.problem import Problem

_STALLED = 1e-3  # the share of the tolerance below which a step that fails was not worth taking
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.75  # of a step's gain to its promise


class Local(NamedTuple):
    """Near `params`, a move of z / scale leaves a loss of |aim - triangle z|^2 and a constant."""

    params: Array
    residuals: Array
    columns: Array  # (parameters, points): how fast the residuals fall with each entry of z
    scale: Array
    triangle: Array
    aim: Array

    def damped(self, damping: Array) -> tuple[Array, Array]:
        """The z that minimises that plus damping |z|^2, and a V with V V' the inverse of R'R + damping."""
        triangle, aim = _triangular(self.triangle.T, self.aim, jnp.sqrt(damping) * jnp.ones_like(self.aim))
        root = inverse(triangle)
        return times(root, aim), root

    def promise(self, z: Array) -> Array:
        change = times(self.triangle, z)
        return jnp.sum(change * (2 * self.aim - change))


class State(NamedTuple):
    params: Array
    loss: Array
    scale: Array
    control: Array  # what limits a step: a radius or a damping. NaN before the first
    moved: Array  # whether the last step was kept, so that the next needs a Jacobian
    evaluations: Array
    converged: Array
    done: Array


@dataclass(frozen=True)
class GaussNewton(Iterative):
    tolerance: float = 1e-9  # the share of the loss that may be left to gain
    max_steps: int = 1000

    def __post_init__(self) -> None:
        check_setting(self, "tolerance", 0, 1)
        check_setting(self, "max_steps", 1, MAX_STEPS, whole=True)

    @property
    def step_limit(self) -> int:
        return self.max_steps

    @abstractmethod
    def attempt(self, problem: Problem, local: Local, control: Array) -> "Trial":
        """Evaluates one step."""

    def footprint(self, points: int) -> int:
        return 32 * points + 256

    def init(self, problem: Problem, key: Array) -> State:
        start, loss, no = problem.start, problem.loss(problem.start), jnp.array(False)
        return State(start, loss, 0 * start, loss * jnp.nan, ~no, jnp.ones_like(loss), no, jnp.isinf(loss))

    def step(self, problem: Problem, state: State, index: Array, key: Array) -> State:
        local, scale = _linearised(problem, state)
        trial = self.attempt(problem, local, state.control)
        kept = trial.loss < state.loss
        # Judged by an undamped step, so that a small region cannot pass for a minimum. Where J is singular at the
        # minimum that step promises too much for ever, and the end is that ever smaller ones fail.
        converged = jnp.sum(local.aim**2) <= slack(problem, state.loss, self.tolerance)
        converged |= ~kept & (trial.promise <= slack(problem, state.loss, _STALLED * self.tolerance))
        params, loss = choose(kept, (trial.params, trial.loss), (state.params, state.loss))
        evaluations = state.evaluations + trial.evaluations + state.moved * len(params)
        done = converged | ~jnp.isfinite(trial.promise)
        return State(params, loss, scale, trial.control, kept, evaluations, converged, done)

    def answer(self, problem: Problem, state: State) -> Answer:
        return Answer(state.params, state.evaluations, state.converged)


class Trial(NamedTuple):
    params: Array
    loss: Array
    promise: Array  # of the step before it met the bounds
    control: Array  # for the next step
    evaluations: Array | int


@dataclass(frozen=True)
class WithinRadius(GaussNewton):
    """A method whose steps keep to a region that grows and shrinks with their success."""

    @abstractmethod
    def move(self, local: Local, radius: Array) -> Array:
        """A z of about that length at most."""

    def attempt(self, problem: Problem, local: Local, control: Array) -> Trial:
        first = norm(local.scale * local.params)
        radius = jnp.where(jnp.isnan(control), jnp.where(first > 0, first, norm(local.aim)), control)
        z = self.move(local, radius)
        params = problem.clip(local.params + z / local.scale)
        loss, promise = problem.loss(params), local.promise((params - local.params) * local.scale)
        ratio = jnp.where(promise > 0, (jnp.sum(local.residuals**2) - loss) / promise, 0)
        grown = jnp.where(ratio > _GOOD_RATIO, jnp.maximum(radius, 2 * norm(z)), radius)
        return Trial(params, loss, local.promise(z), jnp.where(ratio > _POOR_RATIO, grown, norm(z) / 2), 1)


def times(matrix: Array, vector: Array) -> Array:
    """As a sum, which is fused with its neighbours and keeps its precision on a GPU."""
    return jnp.sum(matrix * vector[None, :], axis=1)


def norm(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2))


def _linearised(problem: Problem, state: State) -> tuple[Local, Array]:
    residuals, along = jax.linearize(problem.residuals, state.params)
    columns = -jax.vmap(along)(jnp.eye(len(state.params), dtype=problem.dtype))
    norms = jax.vmap(norm)(columns)
    largest = jnp.maximum(state.scale, norms)
    scale = jnp.where(largest > 0, largest, 1)
    held = jnp.isinf(jnp.array(held_at_bounds(problem, tuple(state.params), tuple(times(columns, residuals)))))
    columns = jnp.where(held[:, None], 0, columns / scale[:, None])
    # Far above rounding, which must not pass for a direction where J is singular, and far below all else.
    ridge = jnp.where(held | (norms == 0), 1, float(jnp.finfo(problem.dtype).eps) ** (2 / 3) * norms / scale)
    return Local(state.params, residuals, columns, scale, *_triangular(columns, residuals, ridge)), largest


def _triangular(columns: Array, right: Array, ridge: Array) -> tuple[Array, Array]:
    """R and Q'right for these columns over diag(ridge), by modified Gram-Schmidt (Björck 1967)."""
    size = len(columns)
    table = jnp.concatenate([jnp.vstack([columns, right]), jnp.pad(jnp.diag(ridge), ((0, 1), (0, 0)))], axis=1)

    def remove(table: Array, k: Array) -> tuple[Array, Array]:
        unit = table[k] / norm(table[k])
        row = jnp.where(jnp.arange(size + 1) >= k, times(table, unit), 0)
        return table - row[:, None] * unit[None, :], row

    rows = lax.scan(remove, table, jnp.arange(size))[1]
    return rows[:, :size], rows[:, size]

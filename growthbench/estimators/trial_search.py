"""What the methods that try many values of K have in common. Each step scores one block of values."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.core.errors import require
from growthbench.core.status import Status, WarningFlag
from growthbench.estimators.base import Answer, Iterative, choose, declined
from growthbench.estimators.line import Line
from growthbench.estimators.plateau import FEWEST_VALUES, Trials, capacity_range, capacity_step
from growthbench.estimators.population import MAX_WORK
from growthbench.estimators.series import Series, first_reason, obstacle
from growthbench.models.base import Model
from growthbench.numerics.reduce import argmin, nan_last
from growthbench.problem import Problem

MAX_VALUES = 1_000_000  # of K, for one curve
LEAST_LINE = 4  # points
_BLOCK_MEMORY = 2**21  # numbers


class Cells(NamedTuple):
    """Candidate lines. The last axis runs over K."""

    line: Line
    score: Array  # the lower the better
    counted: Array  # whether the method considers the cell at all


class TrialState(NamedTuple):
    params: Array
    loss: Array  # the best score so far
    line_points: Array
    series: Series
    trials: Trials
    notes: Array
    evaluations: Array  # cells
    done: Array


@dataclass(frozen=True)
class TrialSearch(Iterative):
    """Settings left as None are found for each curve. They are in the units of y."""

    minimises = False
    widest_block: ClassVar[int] = 32

    k_min: float | None = None
    k_max: float | None = None
    k_step: float | None = None

    def __post_init__(self) -> None:
        for setting in ("k_min", "k_max", "k_step"):
            value = getattr(self, setting)
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            require(
                value is None or (is_number and 0 < value < 1e308),
                f"{self.name}: {setting} must be a positive number, not {value!r}.",
            )
        require((self.k_min or 0) <= (self.k_max or math.inf), f"{self.name}: k_min must not be above k_max.")
        require(
            self._expected_values() <= MAX_VALUES,
            f"{self.name}: {self._expected_values():.3g} values of K are over the limit of {MAX_VALUES:,}. "
            "Raise k_step, or narrow the range.",
        )

    @abstractmethod
    def cells(self, problem: Problem, series: Series, capacity: Array, step: Array) -> Cells:
        """The candidates for a block of K values, which lie `step` apart."""

    def cost(self, points: int | Array) -> int | Array:
        """The evaluations at single points that one K takes."""
        return points

    def default_range(self, series: Series) -> tuple[Array, Array]:
        return capacity_range(series)

    def default_step(self, series: Series, low: Array, high: Array) -> Array:
        return capacity_step(series, low, high)

    def trials(self, series: Series) -> Trials:
        low, high = self.default_range(series)
        if self.k_min is not None:
            low = jnp.full_like(low, float(self.k_min))
        high = jnp.maximum(low, high) if self.k_max is None else jnp.full_like(high, float(self.k_max))
        low = jnp.minimum(low, high)
        step = self.default_step(series, low, high) if self.k_step is None else jnp.full_like(low, float(self.k_step))
        return Trials.between(low, high, step)

    @property
    def step_limit(self) -> int:
        return MAX_VALUES

    def check(self, model: Model, points: int) -> None:
        values = self._expected_values()
        require(
            values * self.cost(points) <= MAX_WORK,
            f"{self.name}: {values:,.0f} values of K on {points:,} points are over the limit of {MAX_WORK:,} "
            "evaluations at single points for a curve. Raise k_step, thin the curve, or use auto.",
        )

    def block(self, points: int) -> int:
        return max(1, min(self.widest_block, _BLOCK_MEMORY // points))

    def footprint(self, points: int) -> int:
        return 6 * self.block(points) * points

    def init(self, problem: Problem, key: Array) -> TrialState:
        series = Series.of(problem.sample)
        trials, zero = self.trials(series), jnp.zeros((), problem.dtype)
        work = trials.number * self.cost(series.length.astype(trials.number.dtype))
        notes = first_reason(
            (series.length < LEAST_LINE, WarningFlag.NEEDS_MORE_POINTS),
            (jnp.sum(series.positive) < LEAST_LINE, WarningFlag.NEEDS_POSITIVE_VALUES),
            (~((trials.number <= MAX_VALUES) & (work <= float(MAX_WORK))), WarningFlag.TOO_MANY_CELLS),
        )
        done = (notes != 0) | (obstacle(problem) is not None)
        return TrialState(problem.start, zero + jnp.inf, zero, series, trials, notes, zero, done)

    def step(self, problem: Problem, state: TrialState, index: Array, key: Array) -> TrialState:
        if obstacle(problem):
            return state
        series, trials, size = state.series, state.trials, self.block(len(state.series.t))
        numbers = (index * size + jnp.arange(size, dtype=jnp.int32)).astype(trials.low.dtype)
        cells = self.cells(problem, series, trials.low + trials.step * numbers, trials.step)
        counted, params = cells.counted & (numbers < trials.number), cells.line.params(problem, series)
        allowed = counted
        for value, inside in zip(params, problem.clip_each(params), strict=True):
            allowed &= value == inside
        scores = jnp.where(allowed, nan_last(cells.score), jnp.inf)
        best = jnp.unravel_index(argmin(scores.ravel()), scores.shape)
        found = jnp.stack([x[best] for x in params]), scores[best], cells.line.points[best]
        winner, loss, line_points = choose(scores[best] < state.loss, found, state[:3])
        evaluations = state.evaluations + jnp.sum(counted, dtype=problem.dtype)
        done = numbers[-1] + 1 >= trials.number
        return TrialState(winner, loss, line_points, series, trials, state.notes, evaluations, done)

    def answer(self, problem: Problem, state: TrialState) -> Answer:
        if why := obstacle(problem):
            return declined(problem, why)._replace(columns={"line_points": state.line_points})
        nothing = first_reason(
            (state.done & (state.evaluations == 0), WarningFlag.NEEDS_MORE_POINTS),
            (state.loss == jnp.inf, WarningFlag.OUTSIDE_BOUNDS if problem.given.low else WarningFlag.NO_SOLUTION),
        )
        # Trying every value is no claim to have found the least-squares optimum, so `converged` stays unset.
        return Answer(
            state.params,
            state.evaluations,
            notes=jnp.where(state.notes == 0, nothing, state.notes),
            status=jnp.where(state.done, Status.OK.value, Status.NOT_CONVERGED.value),
            columns={"line_points": state.line_points},
        )

    def _expected_values(self) -> float:
        if self.k_min is None or self.k_max is None or self.k_step is None:
            return FEWEST_VALUES
        return (self.k_max - self.k_min) / self.k_step + 1

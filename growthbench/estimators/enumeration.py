"""Enumeration (Wan & Liang 1983, Acta Ecologica Sinica 3(3):288-296).

For each K across the plateau and each n from 4 up, fit the line through the first n points, and score its curve
against all points. The best (K, n) cell wins. Where K equals one of the n values, z does not exist, and `ties` says
what to do: "nudge" raises K by half a step for that cell, as the authors' program did, and "drop" leaves the point
out of the line, as they did by hand.

The paper scores by the sum of squares. Here it is the problem's loss, which is the same under Gaussian noise.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.core.errors import require
from growthbench.estimators.base import check_choice, choose
from growthbench.estimators.line import before_first, fit_prefixes, ties
from growthbench.estimators.series import Series
from growthbench.estimators.trial_search import LEAST_LINE, Cells, TrialSearch
from growthbench.models.base import Model
from growthbench.numerics.linear import Vector
from growthbench.problem import Problem

MAX_POINTS = 5000
_UNROLLED = 6  # points


@dataclass(frozen=True)
class Enumeration(TrialSearch):
    """Every K across the plateau, with a line through the first n points for every n."""

    name = "enumeration"

    ties: str = "nudge"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "ties", "nudge", "drop")

    def cost(self, points: int | Array) -> int | Array:
        return points * points

    def check(self, model: Model, points: int) -> None:
        require(
            points <= MAX_POINTS,
            f"enumeration: a curve of {points:,} points is over the limit of {MAX_POINTS:,}. Thin it, or use auto.",
        )
        super().check(model, points)

    def cells(self, problem: Problem, series: Series, capacity: Array, step: Array) -> Cells:
        """A row for each point from the fourth, as the last of the line."""
        line = fit_prefixes(series, capacity, drop_ties=self.ties == "drop")
        if self.ties == "nudge":
            nudged = fit_prefixes(series, capacity + step / 2, drop_ties=False)
            rate = jnp.where(before_first(series, ties(series, nudged.capacity[0])), nudged.rate, jnp.nan)
            line = choose(before_first(series, ties(series, capacity)), line, nudged._replace(rate=rate))
        n = jnp.cumsum(series.positive, dtype=problem.dtype)[:, None]
        line = line._replace(points=jnp.broadcast_to(n, line.rate.shape))
        counted = series.positive[:, None] & (line.points >= LEAST_LINE)
        line, counted = jax.tree.map(lambda x: x[min(LEAST_LINE, len(x)) - 1 :], (line, counted))
        return Cells(line, _losses(problem, line.params(problem, series)), counted)


def _losses(problem: Problem, params: Vector) -> Array:
    """The loss of each cell, added up a few points at a time so that only the grid itself is kept in memory."""
    if not problem.noise.pointwise:
        return lax.map(jax.vmap(problem.loss), params)

    def add(total: Array, points: Array) -> tuple[Array, None]:
        for t, y, weight in points:
            curve = problem.curve(params, t)
            total += problem.noise.deviance(problem.target._replace(y=y, weight=weight), curve)
        return total, None

    # At least two rounds, for XLA would dissolve a loop of one into what follows, and the result does not vectorise.
    size = len(problem.sample.t)
    rounds = max(2, math.ceil(size / _UNROLLED))
    points = jnp.stack([problem.sample.t, problem.target.y, problem.target.weight], axis=1)
    points = jnp.pad(points, ((0, -size % rounds), (0, 0))).reshape(rounds, -1, 3)
    return lax.scan(add, jnp.zeros_like(params[0]), points)[0]

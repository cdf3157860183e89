"""The three-point method (Pearl & Reed 1920). Values at three equally spaced times determine

    K = (2 y1 y2 y3 - y2^2 (y1 + y3)) / (y1 y3 - y2^2)

and the line through the points before the first that reaches K gives the rest.

The choice of triple is left open there, and one triple can give any K at all, so this takes the median over all of
them. Where uneven times leave too few, the middle value of each is interpolated.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.errors import require
from growthbench.core.status import WarningFlag
from growthbench.estimators.base import Answer, Direct, declined
from growthbench.estimators.line import answer_by_line, below
from growthbench.estimators.series import Series, first_reason, obstacle
from growthbench.models.base import Model
from growthbench.problem import Problem

MAX_POINTS = 3000


@dataclass(frozen=True)
class ThreePoint(Direct):
    """The median K of all equally spaced triples, then the line."""

    name = "three-point"
    minimises = False

    def check(self, model: Model, points: int) -> None:
        require(
            points <= MAX_POINTS,
            f"three-point: a curve of {points:,} points is over the limit of {MAX_POINTS:,}. Thin it, or use auto.",
        )

    def footprint(self, points: int) -> int:
        return 4 * points * points

    def estimate(self, problem: Problem, key: Array) -> Answer:
        if why := obstacle(problem):
            return declined(problem, why)
        series = Series.of(problem.sample)
        capacities, usable = triples(series)
        capacity = jnp.nanmedian(jnp.where(usable, capacities, jnp.nan)) * problem.sample.height
        refusal = first_reason((~usable.any(), WarningFlag.NEEDS_POSITIVE_VALUES))
        return answer_by_line(problem, series, capacity, below(series, capacity[None]), refusal)


def triples(series: Series) -> tuple[Array, Array]:
    """For each pair of outer points, the scaled K (NaN if it is infinite) and whether the triple is used."""
    # The one pair of a curve too short for a triple keeps the arrays from being empty.
    first, last = np.triu_indices(len(series.t), min(2, len(series.t) - 1))
    y1, y3 = series.y[first], series.y[last]
    y2, observed = series.interpolate((series.t[first] + series.t[last]) / 2)
    exists = series.present[last]
    has_enough = 2 * jnp.sum(exists & observed) >= series.length
    denominator = y1 * y3 - y2 * y2
    vanishes = jnp.abs(denominator) <= 16 * jnp.finfo(y2.dtype).eps * y2 * y2
    capacities = jnp.where(vanishes, jnp.nan, (2 * y1 * y3 - y2 * (y1 + y3)) * y2 / denominator)
    return capacities, exists & (observed | ~has_enough) & (y1 > 0) & (y2 > 0) & (y3 > 0)

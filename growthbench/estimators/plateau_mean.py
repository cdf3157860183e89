"""The plateau mean (Andrewartha & Birch 1954): K is the mean of the plateau, and the line through the points before
it gives the rest.

They leave the start of the plateau to the eye. Here it is found as for enumeration, unless `plateau_start` gives
its time. A curve too smooth for that rule still has a plateau if several points lie within 1% of the largest.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.core.errors import require
from growthbench.core.status import WarningFlag
from growthbench.estimators.base import Answer, Direct, declined
from growthbench.estimators.line import answer_by_line
from growthbench.estimators.plateau import on_plateau
from growthbench.estimators.series import Series, first_reason, obstacle
from growthbench.problem import Problem

_LEVEL = 0.99


@dataclass(frozen=True)
class PlateauMean(Direct):
    """The mean of the plateau as K, then the line."""

    name = "plateau-mean"
    minimises = False

    plateau_start: float | None = None  # in the units of t; for a falling curve, the time at which the plateau ends

    def __post_init__(self) -> None:
        start = self.plateau_start
        is_time = isinstance(start, int | float) and not isinstance(start, bool) and abs(start) < 1e308
        require(start is None or is_time, f"plateau-mean: plateau_start must be a time, not {start!r}.")

    def estimate(self, problem: Problem, key: Array) -> Answer:
        if why := obstacle(problem):
            return declined(problem, why)
        series = Series.of(problem.sample)
        plateau = self._plateau(problem, series)
        capacity = jnp.mean(series.values, where=plateau)
        refusal = first_reason(
            (jnp.sum(series.positive) < 3, WarningFlag.NEEDS_POSITIVE_VALUES),
            (~plateau.any(), WarningFlag.NEEDS_PLATEAU),
        )
        return answer_by_line(problem, series, capacity, ~plateau[:, None], refusal)

    def _plateau(self, problem: Problem, series: Series) -> Array:
        if self.plateau_start is not None:
            start = (float(self.plateau_start) - problem.sample.t0) / problem.sample.span
            slack = 8 * jnp.finfo(problem.dtype).eps
            return series.present & (series.t >= jnp.where(series.falling, 1 - start, start) - slack)
        scattered, level = on_plateau(series), series.values >= _LEVEL * jnp.max(series.values)
        return jnp.where(scattered.any(), scattered, level & (jnp.sum(level) > 1))

"""The engine's own start, scaling, bounds and search box for each curve, for solvers that run outside it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.arguments import resolve_given
from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import ProblemBatch
from growthbench.core.curves import Curves
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.engine.tiles import Task
from growthbench.problem import FitSpec, Problem


class Scaled(NamedTuple):
    """A row for each curve. Vectors are in rescaled parameters p, and natural = p * factor + shift."""

    start: Any
    lower: Any  # with `upper`, the box to search
    upper: Any
    lower_bound: Any
    upper_bound: Any
    factor: Any
    shift: Any
    t0: Any
    span: Any
    height: Any
    too_few_points: Any
    is_constant: Any

    def row(self, row: int) -> "Scaled":
        return Scaled(*(values[row] for values in self))

    @property
    def is_void(self) -> Any:
        """Whether there is nothing to fit. The engine shows no method such a curve, so no other solver sees it."""
        return self.too_few_points | self.is_constant

    def voided(self, answers: Answers) -> Answers:
        count = len(answers.status)
        answers.status[self.is_constant[:count]] = "no_growth"
        answers.status[self.too_few_points[:count]] = "too_few_points"
        answers.params[self.is_void[:count]] = answers.claimed[self.is_void[:count]] = np.nan
        return answers


@dataclass(frozen=True)
class _Scale(Task):
    def __call__(self, problem: Problem, extra: Any, key: Array) -> Scaled:
        def limits(values: tuple[Array | None, ...], otherwise: float) -> Array:
            return jnp.array([otherwise if value is None else value for value in values])

        sample, units = problem.sample, [problem.units(parameter) for parameter in problem.free]
        return Scaled(
            start=problem.start,
            lower=problem.lower,
            upper=problem.upper,
            lower_bound=limits(problem.lower_bound, -jnp.inf),
            upper_bound=limits(problem.upper_bound, jnp.inf),
            factor=jnp.array([factor * p.size for (factor, _), p in zip(units, problem.free, strict=True)]),
            shift=jnp.array([shift for _, shift in units]),
            t0=sample.t0,
            span=sample.span,
            height=sample.height,
            too_few_points=sample.distinct_count <= len(problem.free),
            is_constant=sample.is_constant,
        )


@lru_cache(maxsize=1)
def scale(batch: ProblemBatch) -> Scaled:
    """Vectors are in the order of `batch.shape.names`."""
    model = batch.model.fitted
    given = resolve_given(model, len(batch), batch.start or None, None, None)
    scaled = Batch(Curves.from_arrays(batch.t, batch.y), FitSpec(model), given, 0, place("cpu")).drafted().map(_Scale())
    order = [model.names.index(name) for name in batch.shape.names]
    return Scaled(*(values[:, order] if values.ndim == 2 else values for values in scaled))

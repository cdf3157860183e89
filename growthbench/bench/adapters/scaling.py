"""The engine's own start, scaling, bounds and search box for each curve, for solvers that run outside it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.bench.adapters.base import Answers, Job
from growthbench.bench.adapters.terms import Terms, for_engine, posed
from growthbench.bench.problems import ProblemBatch
from growthbench.engine.tiles import Task
from growthbench.problem import Problem


class Scaled(NamedTuple):
    """A row for each curve. Vectors are in rescaled parameters p, and natural = p * factor + shift."""

    start: Any
    natural_start: Any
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
        problem = posed(problem, extra, key)
        sample, units = problem.sample, [problem.units(parameter) for parameter in problem.free]
        return Scaled(
            start=problem.start,
            natural_start=jnp.stack(problem.to_natural(problem.start)),
            lower=problem.lower,
            upper=problem.upper,
            lower_bound=problem.bounds[0],
            upper_bound=problem.bounds[1],
            factor=jnp.array([factor * p.size for (factor, _), p in zip(units, problem.free, strict=True)]),
            shift=jnp.array([shift for _, shift in units]),
            t0=sample.t0,
            span=sample.span,
            height=sample.height,
            too_few_points=sample.distinct_count <= len(problem.free),
            is_constant=sample.is_constant,
        )


def scale(job: Job) -> Scaled:
    """Vectors are in the order of `batch.shape.names`."""
    return _first_scale(job.batch) if job.attempts is None else _scale(job)


@lru_cache(maxsize=1)
def _first_scale(batch: ProblemBatch) -> Scaled:
    return _scale(Job(batch, 0, 1))


@lru_cache(maxsize=1)
def _scale(job: Job) -> Scaled:
    # One program serves every budget.
    job = replace(job, budget=1, dtype="float64", device="cpu", targets=None, spent=None)
    curves, params = for_engine(job)
    scaled = curves.may_draft().map(_Scale(), params, Terms.of(job))
    order = [job.batch.model.fitted.names.index(name) for name in job.batch.shape.names]
    return Scaled(*(values[:, order] if values.ndim == 2 else values for values in scaled))

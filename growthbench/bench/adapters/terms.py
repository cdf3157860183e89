"""The terms on which every solver gets a problem: its start, a box that holds the optimum, and targets to watch for."""

import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.arguments import resolve_given
from growthbench.bench.adapters.base import Job
from growthbench.bench.least_squares import Residuals
from growthbench.core.curves import Curves
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.problem import FitSpec, Problem

_START_STREAM = 2**31  # folded into a curve's key, far from the numbers that a method would fold in


class Terms(NamedTuple):
    """A row for each curve. Vectors are natural, and in the model's order."""

    optimum: Any
    margins: Any
    is_restart: Any
    spent: Any
    targets: Any  # None where nothing is watched

    @classmethod
    def of(cls, job: Job) -> "Terms":
        batch = job.batch
        order = [batch.shape.names.index(name) for name in batch.model.fitted.names]
        is_restart, spent = np.full(len(batch), job.attempts is not None), (job.budget - job.budgets).astype(float)
        return cls(batch.optimum[:, order], batch.margins[:, order], is_restart, spent, job.targets)


class Tally(NamedTuple):
    """When a run first reached each target."""

    targets: Array  # of rss
    unit: Array  # the rss of a loss of 1
    trace: Array  # (targets, 2): the evaluations and the rss then, or NaN

    @classmethod
    def of(cls, problem: Problem, targets: Array | None) -> "Tally":
        unit = problem.sample.height**2
        targets = jnp.zeros(0, unit.dtype) if targets is None else targets
        return cls(targets, unit, jnp.full((len(targets), 2), jnp.nan, unit.dtype))

    def saw(self, evaluations: Any, loss: Array) -> "Tally":
        row = jnp.stack([evaluations, loss * self.unit]).astype(self.trace.dtype)
        is_first = (row[1] <= self.targets) & jnp.isnan(self.trace[:, 0])
        return self._replace(trace=jnp.where(is_first[:, None], row[None, :], self.trace))


def for_engine(job: Job) -> tuple[Batch, np.ndarray | None]:
    """The job's curves, and the parameters to begin from. A start that is `given` would rescale a problem in code."""
    batch, model = job.batch, job.batch.model.fitted
    given = resolve_given(model, len(batch), None if batch.model.is_code else batch.start or None, None, None)
    spec, curves = FitSpec(model, dtype=job.dtype, budget=job.budget), Curves.from_arrays(batch.t, batch.y)
    params = np.stack(list(batch.start.values()), axis=1) if batch.model.is_code else None
    return Batch(curves, spec, given, job.seeds, place(job.device)), params


def posed(problem: Problem, terms: Terms, key: Array) -> Problem:
    """The model's box around the start is widened wherever it misses the optimum. A restart begins anywhere in it."""
    start, lower, upper, optimum = (
        problem.start,
        problem.lower,
        problem.upper,
        jnp.stack(problem.from_natural(terms.optimum)),
    )
    beyond = problem.clip(optimum + terms.margins.astype(problem.dtype) * (optimum - start))
    lower, upper = jnp.where(optimum < lower, beyond, lower), jnp.where(optimum > upper, beyond, upper)
    anywhere = jax.random.uniform(jax.random.fold_in(key, _START_STREAM), start.shape, problem.dtype, lower, upper)
    other = copy.copy(problem)
    other.box, other.start_params = (lower, upper), tuple(jnp.where(terms.is_restart, anywhere, start))
    if isinstance(problem.model, Residuals):  # its zeros are no flat curve, and may be fewer than its parameters
        other.sample = problem.sample._replace(is_constant=jnp.array(False), distinct_count=jnp.array(jnp.inf))
        other.energy = problem.loss(start)
    return other

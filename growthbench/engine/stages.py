"""Runs a method's stages in turn: over a batch, or as a pure function of one curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from growthbench.engine.batch import Batch
from growthbench.engine.loop import MAX_TRACE, Outcome, run
from growthbench.engine.tiles import Task
from growthbench.estimators.base import Estimator, Iterative
from growthbench.problem import Problem

Progress = Callable[[float], None]  # called with the share of the work that is done


@dataclass(frozen=True)
class Stage(Task):
    """An estimator as a task. Its `extra` is the number of evaluations spent so far, or None."""

    estimator: Estimator
    trace: bool = False

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Outcome:
        return self.attempt(problem, extra, key, None)[0]

    def attempt(self, problem: Problem, extra: Any, key: Array, may_leave: Array | None) -> tuple[Outcome, Array]:
        return run(self.estimator, problem, key, 0.0 if extra is None else extra, self.trace, may_leave)

    @property
    def likes_padding(self) -> bool:
        return self.estimator.likes_padding

    @property
    def needs_sorting(self) -> bool:  # type: ignore[override]
        return self.estimator.reads_neighbours

    @property
    def shares_lengths(self) -> bool:  # type: ignore[override]
        return self.estimator.likes_padding

    def footprint(self, points: int) -> int:
        traced = self.trace and isinstance(self.estimator, Iterative)
        return self.estimator.footprint(points) + (4 * MAX_TRACE if traced else 0)


def fit_batch(method: Estimator, batch: Batch, trace: bool = False, progress: Progress | None = None) -> Outcome:
    """Each stage is a program of its own, compiled only if some curve needs it."""
    stages, curves = method.stages(), batch.curves
    longest = len(curves.t) if curves.shared_times else int(curves.lengths.max())
    for stage in stages:
        stage.check(batch.spec.model, longest)
    outcome = batch.map(Stage(stages[0], trace), progress=ticker(part_of(progress, 0, 1 / len(stages)), len(batch)))
    return go_on(stages[1:], batch, outcome, trace, part_of(progress, 1 / len(stages), 1))


def go_on(
    stages: Sequence[Estimator], batch: Batch, outcome: Outcome, trace: bool, progress: Progress | None = None
) -> Outcome:
    """Takes each curve on from its `outcome`, which is overwritten."""
    for number, stage in enumerate(stages):
        wanted = outcome.doubt == stage.settles if stage.settles else None
        if count := len(batch) if wanted is None else int(wanted.sum()):
            tick = ticker(part_of(progress, number / len(stages), (number + 1) / len(stages)), count)
            spent = outcome.evaluations if batch.spec.budget else None
            latest = batch.map(Stage(stage, trace), outcome.params, spent, wanted, tick)
            outcome = _merge(outcome, latest, slice(None) if wanted is None else np.flatnonzero(wanted))
    return outcome


def part_of(progress: Progress | None, first: float, last: float) -> Progress | None:
    """For the work between those two shares of the whole."""
    return progress and (lambda done: progress(min(first + (last - first) * done, 1)))


def _merge(earlier: Outcome, latest: Outcome, rows: slice | np.ndarray) -> Outcome:
    """Writes a later stage's rows over the earlier ones, and adds up their costs."""
    trace = None
    if earlier.trace is not None:
        latest.trace[:, :, 0] += earlier.evaluations[rows, None]
        trace = np.full((len(earlier.trace), *latest.trace.shape[1:]), np.nan)
        trace[rows] = latest.trace
        trace = np.concatenate([earlier.trace, trace], axis=1)
    for name in ("params", "rss", "status", "notes", "converged"):
        getattr(earlier, name)[rows] = getattr(latest, name)
    earlier.steps[rows] += latest.steps
    earlier.evaluations[rows] += latest.evaluations
    doubt = latest.doubt if isinstance(rows, slice) else earlier.doubt
    return earlier._replace(columns={**earlier.columns, **latest.columns}, trace=trace, doubt=doubt)


def ticker(progress: Progress | None, count: int) -> Callable[[int], None] | None:
    """To be called with each number of the `count` curves that has been finished."""
    finished = 0

    def tick(curves: int) -> None:
        nonlocal finished
        assert progress is not None
        finished += curves
        progress(finished / count)

    return progress and tick

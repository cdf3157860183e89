"""Runs a method's stages in turn: over a batch, or as a pure function of one curve."""

from collections.abc import Callable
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
    def shares_lengths(self) -> bool:  # type: ignore[override]
        return self.estimator.likes_padding

    def footprint(self, points: int) -> int:
        traced = self.trace and isinstance(self.estimator, Iterative)
        return self.estimator.footprint(points) + (4 * MAX_TRACE if traced else 0)


def fit_batch(
    method: Estimator,
    batch: Batch,
    trace: bool = False,
    progress: Progress | None = None,
    spent: np.ndarray | None = None,
    outcome: Outcome | None = None,
) -> Outcome:
    """Each stage is a program of its own, compiled only if some curve needs it.

    `spent` is the evaluations that each curve has already cost. An `outcome` stands for that of the first stage.
    """
    stages = method.stages()[outcome is not None :]
    curves = batch.curves
    longest = len(curves.t) if curves.shared_times else int(curves.lengths.max())
    for stage in stages:
        stage.check(batch.spec.model, longest)
    for number, stage in enumerate(stages):
        wanted = None if outcome is None or stage.only_after is None else outcome.status == stage.only_after
        count = len(batch) if wanted is None else int(wanted.sum())
        if count == 0:
            continue
        tick = _ticker(progress, number, len(stages), count) if progress else None
        if outcome is None:
            outcome = batch.map(Stage(stage, trace), None, spent if batch.spec.budget else None, progress=tick)
            if spent is not None:
                _charge(outcome, spent)
        else:
            so_far = outcome.evaluations if batch.spec.budget else None
            latest = batch.map(Stage(stage, trace), outcome.params, so_far, wanted, tick)
            outcome = _merge(outcome, latest, slice(None) if wanted is None else np.flatnonzero(wanted))
    assert outcome is not None
    return outcome


def compile_ahead(method: Estimator, batch: Batch, trace: bool) -> None:
    """The programs that `fit_batch` would need, without a budget, for curves that are in doubt to the last."""
    first, *later = method.stages()
    batch.compile(Stage(first, trace))
    for stage in later:
        if stage.only_after is later[-1].only_after:
            batch.compile(Stage(stage, trace), np.zeros((len(batch), len(batch.spec.model.names))))


def _charge(outcome: Outcome, spent: np.ndarray) -> None:
    outcome.evaluations[:] += spent
    if outcome.trace is not None:
        outcome.trace[:, :, 0] += spent[:, None]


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
    return earlier._replace(columns={**earlier.columns, **latest.columns}, trace=trace)


def _ticker(progress: Progress, number: int, stages: int, count: int) -> Callable[[int], None]:
    finished = 0

    def tick(curves: int) -> None:
        nonlocal finished
        finished += curves
        progress((number + finished / count) / stages)

    return tick

"""Where solvers are called: in the worker, through the journal, with faults turned into answers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from growthbench.bench.adapters.base import Answers, Job, Measures
from growthbench.bench.calls import perform
from growthbench.bench.journal import Arrays, Journal
from growthbench.bench.options import BenchOptions
from growthbench.bench.problems import ProblemBatch, Reference, Suite
from growthbench.bench.reference import search
from growthbench.bench.solvers import Solver
from growthbench.bench.worker import FaultError, Worker

Progress = Callable[[str], None]

_FATAL = "timeout", "crashed"
_STRIKES = 3  # timeouts or crashes in a row, after which a solver that once worked is withdrawn


class Runner:
    def __init__(self, options: BenchOptions, worker: Worker, journal: Journal, progress: Progress) -> None:
        self.options, self._progress, self._worker, self._journal = options, progress, worker, journal
        self.heading = ""
        self._strikes_left: dict[str, int] = {}
        self._last_fault: dict[str, tuple[str, str]] = {}
        self._fatal: dict[tuple[object, ...], tuple[str, str]] = {}

    def progress(self, text: str) -> None:
        self._progress(f"{self.heading}: {text}")

    def job(self, batch: ProblemBatch, seed: int = 0, **changes: Any) -> Job:
        options = self.options
        return replace(Job(batch, seed, options.budget, options.precision, options.device), **changes)

    def call(
        self, solver: Solver, job: Job, turn: int = 0, size: int | None = None, probe: bool = False
    ) -> tuple[Answers, Measures]:
        """`turn` tells repeats of a call apart. A call that has hung or crashed is not made again."""
        limit = self.options.time_limit(solver.kind)
        options = job.budget, job.dtype, job.device, job.trace, job.intervals, limit
        call = solver.label, solver.source, job.batch.digest, job.batch.rows.tobytes(), size, *options

        def compute() -> Arrays:
            fault = self._fatal.get(call)
            if self._strikes_left.get(solver.label) == 0:
                fault = self._last_fault[solver.label]
            if fault is None:
                try:
                    return _stored(*self._worker.call(perform, solver.method, job, size, probe, timeout=limit))
                except FaultError as error:
                    fault = error.status, str(error)
            count = min(size or len(job.batch), len(job.batch))
            return _stored(Answers.blank(count, len(job.batch.shape.names), *fault), Measures())

        arrays = self._journal.kept((*call, job.seed, turn, probe), compute)
        answers = Answers(*(arrays[name] for name in Answers._fields))
        if answers.status[0] not in _FATAL:
            if self._strikes_left.get(solver.label) != 0:
                self._strikes_left[solver.label] = _STRIKES
        elif call not in self._fatal:
            self._fatal[call] = self._last_fault[solver.label] = answers.status[0], answers.message[0]
            self._strikes_left[solver.label] = max(self._strikes_left.get(solver.label, 1) - 1, 0)
        return answers, Measures(*arrays["measures"].tolist())

    def with_references(self, suite: Suite, given: Mapping[str, float]) -> Suite:
        """The suite with a reference for every problem. The `given` start is a hint for a user's model."""
        cases = list(suite.cases)
        for batch in suite.batches:
            batch = batch.take(np.flatnonzero([cases[row].reference is None for row in batch.rows]))
            if len(batch) == 0:
                continue
            self.progress(f"searching for {len(batch):,} reference optima")
            hint = [given[name] for name in batch.model.names if name in given]
            found = self._journal.kept(("references", batch.digest, hint), partial(_references, batch, suite, hint))
            for row, rss, params in zip(batch.rows, found["rss"], found["params"], strict=True):
                cases[row] = replace(cases[row], reference=Reference(rss, params))
        return replace(suite, cases=cases)


def _stored(answers: Answers, measures: Measures) -> Arrays:
    return {**answers._asdict(), "measures": np.array(measures)}


def _references(batch: ProblemBatch, suite: Suite, hint: list[float]) -> Arrays:
    found = [search(batch.shape, c.t, c.y, np.array(hint) if hint else c.truth) for c in suite.members(batch)]
    unknown = np.full(len(batch.shape.names), np.nan)
    return {
        "rss": np.array([reference.rss for reference in found]),
        "params": np.array([unknown if reference.params is None else reference.params for reference in found]),
    }

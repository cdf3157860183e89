"""Where solvers are called: in the worker, through the journal, with faults turned into answers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from growthbench.bench.adapters.base import Answers, Job, Measures
from growthbench.bench.calls import perform, start_rss
from growthbench.bench.journal import Arrays, Journal
from growthbench.bench.options import BenchOptions
from growthbench.bench.problems import ProblemBatch, Reference, Suite, SuiteCurve, digest
from growthbench.bench.reference import search, search_code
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
        return replace(
            Job(batch, seed, options.budget, options.precision, options.device, restarts=options.restarts), **changes
        )

    def call(
        self, solver: Solver, job: Job, turn: int = 0, size: int | None = None, probe: bool = False
    ) -> tuple[Answers, Measures]:
        """`turn` tells repeats of a call apart. A call that has hung or crashed is not made again."""
        limit = self.options.time_limit(solver.kind)
        options = job.budget, job.dtype, job.device, job.restarts, job.intervals, limit
        inputs = job.batch.rows, job.batch.optimum, *([] if job.targets is None else [job.targets])
        call = (
            solver.label,
            solver.source,
            job.batch.digest,
            digest(*(each.tobytes() for each in inputs)),
            size,
            *options,
        )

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

    def start_rss(self, batch: ProblemBatch) -> np.ndarray:
        """In the worker, since a model's own start takes a program."""
        return np.asarray(self._worker.call(start_rss, batch))

    def with_references(self, suite: Suite, given: Mapping[str, float]) -> Suite:
        """The suite with a reference for every problem. The `given` start is a hint for a user's model."""
        cases = list(suite.cases)
        for batch in suite.batches:
            batch = batch.take(np.flatnonzero([_needs_search(cases[row].reference) for row in batch.rows]))
            if len(batch) == 0:
                continue
            self.progress(f"searching for {len(batch):,} reference optima")
            hint = [given[name] for name in batch.model.names if name in given]
            key = "references", batch.digest, hint, [cases[row].reference for row in batch.rows]
            found = self._journal.kept(key, partial(_references, batch, suite, hint))
            for row, rss, params in zip(batch.rows, found["rss"], found["params"], strict=True):
                # A supplied value stands. The search then only shows where the box must reach.
                supplied = cases[row].reference
                digits = np.nan if supplied or suite.is_code else Reference().digits
                cases[row] = replace(cases[row], reference=Reference(supplied.rss if supplied else rss, params, digits))
        return replace(suite, cases=cases)


def _stored(answers: Answers, measures: Measures) -> Arrays:
    return {**answers._asdict(), "measures": np.array(measures)}


def _needs_search(known: Reference | None) -> bool:
    return known is None or (np.isfinite(known.rss) and (known.params is None or not np.isfinite(known.params).all()))


def _references(batch: ProblemBatch, suite: Suite, hint: list[float]) -> Arrays:
    cases = suite.members(batch)

    def find(case: SuiteCurve) -> Reference:
        if not suite.is_code:
            return search(batch.shape, case.t, case.y, np.array(hint) if hint else case.truth)
        starts = [list(each.start.values()) for each in cases if each.series == case.series]
        return search_code(batch.shape, case.t, np.array(starts), (case.reference or Reference()).rss)

    by_series = {series: find(case) for series, case in {case.series: case for case in cases}.items()}
    found, unknown = [by_series[case.series] for case in cases], np.full(len(batch.shape.names), np.nan)
    return {
        "rss": np.array([reference.rss for reference in found]),
        "params": np.array([unknown if reference.params is None else reference.params for reference in found]),
    }

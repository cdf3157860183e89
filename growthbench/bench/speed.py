"""Throughput from one curve to a million. Larger batches repeat the suite's curves, whose optima are known."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from growthbench.bench.problems import Suite
from growthbench.bench.referee import judge
from growthbench.bench.runner import Runner
from growthbench.bench.solvers import Solver
from growthbench.bench.timing import Rounds

_LEAST_ROUNDS = 3
_LONGEST_CALL = 1.0  # seconds; a solver stops before the batch that would take it longer
_LONGEST_LAST_CALL = 4.0  # the largest batch is the one that readers compare, so it gets more room
_STILL_FLAT = 2.0  # a next call that is not this many times as long is made however long it is


def time_batch_sizes(runner: Runner, suite: Suite, solvers: Sequence[Solver]) -> Iterator[dict[str, Any]]:
    """A row for each solver, dtype and batch size."""
    sizes = runner.options.batch_sizes
    solvers = list({timed.label: timed for solver in solvers for timed in solver.for_speed()}.values())
    for dtype in runner.options.timed_dtypes:
        times: dict[Solver, list[tuple[int, float]]] = {solver: [] for solver in solvers}
        for size in sizes:
            runner.progress(f"timing batches of {size:,} in {dtype}")
            limit = _LONGEST_LAST_CALL if size == sizes[-1] else _LONGEST_CALL
            going_on = [solver for solver, measured in times.items() if is_affordable(measured, size, limit)]
            rows = _time_one_size(runner, suite, going_on, dtype, size)
            yield from rows.values()
            times = {solver: [*times[solver], (size, row["seconds"])] for solver, row in rows.items()}


def is_affordable(measured: Sequence[tuple[int, float]], size: int, limit: float) -> bool:
    """Whether to time this size, from the seconds that smaller ones took. A GPU's stay flat until it is full."""
    if len(measured) < 2:
        return True
    (smaller, earlier), (last, latest) = measured[-2:]
    expected = latest + max(latest - earlier, 0) / (last - smaller) * (size - last)
    return expected <= max(limit, _STILL_FLAT * latest)


def _time_one_size(
    runner: Runner, suite: Suite, solvers: Sequence[Solver], dtype: str, size: int
) -> dict[Solver, dict[str, Any]]:
    job = runner.job(suite.batches[0], dtype=dtype)
    batch = job.batch.take(np.arange(min(size, len(job.batch))))
    rows, timings = {}, {}
    for solver in solvers:
        answers, measures = runner.call(solver, job, size=size, probe=True)
        runs = judge(batch, suite.members(batch), answers, job.budget)
        if runs["rss"].count() == 0:
            continue
        if measures.compiled:  # the compiler's memory is not the method's
            measures = runner.call(solver, job, -1, size, probe=True)[1]
        timings[solver] = Rounds(size, _LEAST_ROUNDS)
        timings[solver].add([(size, measures)])
        rows[solver] = {
            "solved_share": runs.filter("has_optimum")["solved"].mean(),
            "transfer_seconds": measures.transfer_seconds,
            "peak_memory_mb": measures.peak_bytes / 1e6,
        }
    while waiting := [solver for solver, timing in timings.items() if timing.wants_more]:
        for solver in waiting:
            timings[solver].add([(size, runner.call(solver, job, len(timings[solver].seconds), size)[1])])
    setting = {"model": suite.model, "dtype": dtype, "batch": size, "points": batch.y.shape[1]}
    return {
        solver: {"method": solver.label, "kind": solver.kind, **setting, **rows[solver], **timing.columns()}
        | {"rounds": len(timing.warm), "seconds": np.median(timing.warm)}
        for solver, timing in timings.items()
        if len(timing.warm)
    }

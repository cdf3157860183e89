"""Scores one suite: every solver on every problem, a seed to a round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import ProblemBatch, Suite
from growthbench.bench.referee import judge
from growthbench.bench.runner import Runner
from growthbench.bench.scoring import recovery
from growthbench.bench.scoring.profiles import convergence
from growthbench.bench.solvers import Solver
from growthbench.bench.timing import Rounds

_TRACED_PROBLEMS = 16


class Scores(NamedTuple):
    runs: pl.DataFrame  # the referee's rows, with the method and the seed
    errors: pl.DataFrame | None  # of the parameters, where the truth is known
    timings: dict[str, Rounds]


def score_suite(runner: Runner, suite: Suite, solvers: Sequence[Solver], seeds: int) -> Scores:
    """Rounds beyond the seeds serve the timing alone, so a suite that is timed by batch size has none."""
    has_truth = suite.cases[0].truth is not None
    batches = {solver.label: solver.batches(suite) for solver in solvers}
    timings = {label: Rounds(sum(map(len, share))) for label, share in batches.items()}
    runs, errors, turn = [], [], 0
    while waiting := [s for s in solvers if turn < seeds or (timings[s.label].wants_more and not suite.is_timed)]:
        for solver in waiting:
            measures, stage = [], f"seed {turn}" if turn < seeds else "timing"
            for part, batch in enumerate(batches[solver.label], start=1):
                runner.progress(f"{solver.label}, {stage}, part {part} of {len(batches[solver.label])}")
                job = runner.job(batch, turn % seeds, intervals=has_truth and turn < seeds)
                answers, measured = runner.call(solver, job, turn)
                measures.append((len(batch), measured))
                if turn < seeds:
                    rows = judge(batch, suite.members(batch), answers, job.budget)
                    runs.append(rows.with_columns(method=pl.lit(solver.label), seed=pl.lit(turn, pl.Int32)))
                    if has_truth:
                        errors.append(recovery.errors(solver.label, batch.shape, suite.members(batch), answers))
            timings[solver.label].add(measures)
        turn += 1
    if has_truth:
        errors += [recovery.errors_of_reference(batch.shape, suite.members(batch)) for batch in suite.batches]
    return Scores(pl.concat(runs), pl.concat(errors) if errors else None, timings)


def trace_convergence(
    runner: Runner, suite: Suite, solvers: Sequence[Solver], batch: ProblemBatch
) -> list[pl.DataFrame]:
    """Convergence curves, on a few problems of the batch. Tracing slows a method, so it has a call of its own."""
    reference = np.array([case.reference.rss if case.reference else np.nan for case in suite.members(batch)])
    chosen = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(reference)))[:_TRACED_PROBLEMS])
    curves = []
    for solver in solvers if len(chosen) else ():
        runner.progress(f"{solver.label}, convergence")
        job = runner.job(batch.take(chosen), trace=True)
        answers = runner.call(solver, job)[0]
        if answers.counted.all() and np.isfinite(answers.evaluations).any() and np.isfinite(answers.params).any():
            curve = convergence(job.batch, reference[chosen], _with_final_step(answers), job.budget)
            curves.append(curve.with_columns(method=pl.lit(solver.label)))
    return curves


def _with_final_step(answers: Answers) -> np.ndarray:
    return np.concatenate([answers.trace, np.c_[answers.evaluations, answers.params][:, None]], axis=1)

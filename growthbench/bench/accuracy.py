"""Runs one suite: every solver on every problem with each seed, and then for the timing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.bench.adapters.base import Answers, Measures
from growthbench.bench.problems import ProblemBatch, Reference, Suite, SuiteCurve
from growthbench.bench.referee import beats, checked, first_hits, judge, targets
from growthbench.bench.runner import Runner
from growthbench.bench.scoring import recovery
from growthbench.bench.solvers import Solver
from growthbench.bench.timing import Rounds

Call = tuple[int, Solver, ProblemBatch]  # the first is the seed
Cases = Sequence[SuiteCurve]


class Scores(NamedTuple):
    runs: list[pl.DataFrame]  # the referee's rows, with the method and the seed
    cases: Cases  # with the best values known
    errors: pl.DataFrame | None  # of the parameters, where the truth is known
    timings: dict[str, Rounds]


def score_suite(
    runner: Runner, suite: Suite, solvers: Sequence[Solver], seeds: int, known: Mapping[str, float]
) -> Scores:
    """`known` are the best values of a stored run, by series."""
    has_truth = suite.cases[0].truth is not None
    batches = {solver: solver.batches(suite) for solver in solvers}
    results: dict[Call, tuple[Answers, Measures]] = {}

    def make(call: Call, cases: Cases) -> None:
        seed, solver, batch = call
        if seed and not (solver.draws or runner.options.restarts):
            results[call] = results[0, solver, batch]
            return
        runner.progress(
            f"{solver.label}, seed {seed}, part {batches[solver].index(batch) + 1} of {len(batches[solver])}"
        )
        job = runner.job(batch, seed, targets=targets(_values(cases, batch), batch.floor), intervals=has_truth)
        results[call] = runner.call(solver, job, seed)

    first = _lowered(suite, suite.cases, {series: Reference(rss) for series, rss in known.items()})
    calls = [(seed, solver, batch) for solver in solvers for batch in batches[solver] for seed in range(seeds)]
    # A built-in method runs its seeds in a row, since its program may have to make room for the others'. The rest take
    # turns, as their calls may count as rounds of the timing.
    for call in sorted(calls, key=lambda call: 0 if call[1].kind == "built-in" else call[0]):
        make(call, first)
    # A reference that was beaten moves the targets. The starts and the box stay, so the same runs are watched again.
    second = _lowered(suite, first, _best_answers(first, results, runner.options.budget))
    for call, (answers, measures) in list(results.items()):
        if measures.is_watched and _misses_a_hit(answers, call[2], first, second):
            make(call, second)
    best = replace(suite, cases=_lowered(suite, second, _best_answers(second, results, runner.options.budget)))

    runs, errors = [], []
    for seed, solver, batch in sorted(calls, key=lambda call: call[0]):
        answers = results[seed, solver, batch][0]
        rows = judge(batch, best.members(batch), answers, runner.options.budget)
        runs.append(rows.with_columns(method=pl.lit(solver.label), seed=pl.lit(seed, pl.Int32)))
        if has_truth:
            errors.append(recovery.errors(solver.label, batch.shape, suite.members(batch), answers))
    if has_truth:
        errors += [recovery.errors_of_reference(batch.shape, suite.members(batch)) for batch in suite.batches]
    # A problem in code is a program of its own, which would be compiled twice to measure little but a call's delay.
    is_timed = runner.options.times(suite.name) and not suite.is_code
    timings = _time(runner, suite, batches, seeds, results) if is_timed else {}
    return Scores(runs, best.cases, pl.concat(errors) if errors else None, timings)


def _time(
    runner: Runner,
    suite: Suite,
    batches: Mapping[Solver, list[ProblemBatch]],
    seeds: int,
    results: Mapping[Call, tuple[Answers, Measures]],
) -> dict[str, Rounds]:
    """Solvers take turns. A suite that is timed by batch size needs no rounds here."""
    timings = {solver: Rounds(sum(map(len, share))) for solver, share in batches.items()}
    for solver, share in batches.items():
        for seed in range(seeds if solver.draws else 1):
            made = [(len(batch), results[seed, solver, batch][1]) for batch in share]
            is_timed = not any(measures.is_watched for _, measures in made)
            if is_timed or not any(np.isfinite(measures.seconds) for _, measures in made):
                timings[solver].add(made)
    turn = seeds
    while not suite.is_timed and (waiting := [solver for solver, timing in timings.items() if timing.wants_more]):
        for solver in waiting:
            runner.progress(f"{solver.label}, timing")
            jobs = [runner.job(batch, turn % seeds) for batch in batches[solver]]
            timings[solver].add([(len(job.batch), runner.call(solver, job, turn)[1]) for job in jobs])
        turn += 1
    return {solver.label: timing for solver, timing in timings.items()}


def _values(cases: Cases, batch: ProblemBatch) -> np.ndarray:
    return np.array([(cases[row].reference or Reference()).rss for row in batch.rows], float)


def _misses_a_hit(answers: Answers, batch: ProblemBatch, before: Cases, after: Cases) -> bool:
    """Whether some run ends within a target that has fallen, and was not yet within it when it passed the old one."""
    old, new = (targets(_values(cases, batch), batch.floor) for cases in (before, after))
    seen, wanted = (np.stack([*first_hits(answers.trace, goals).values()], axis=1) for goals in (old, new))
    return bool(((new < old) & (batch.rss(answers.params)[:, None] <= new) & (seen != wanted)).any())


def _best_answers(cases: Cases, results: Mapping[Call, tuple[Answers, Measures]], budget: int) -> dict[str, Reference]:
    """By series, where they are below its reference."""
    found: dict[str, Reference] = {}
    for (_, _, batch), (answers, _) in results.items():
        rss = checked(batch, answers, budget)[1]
        for i in np.flatnonzero(rss < _values(cases, batch)):
            series = cases[batch.rows[i]].series
            if series not in found or rss[i] < found[series].rss:
                found[series] = Reference(rss[i], answers.params[i], np.nan)
    return found


def _lowered(suite: Suite, cases: Cases, rivals: Mapping[str, Reference]) -> Cases:
    """The cases, with each reference that its rival beats replaced. Within the tolerance, its parameters stand."""
    lowered = list(cases)
    for batch in suite.batches:
        old = _values(cases, batch)
        new = np.array([rivals.get(cases[row].series, Reference()).rss for row in batch.rows], float)
        is_other = beats(new, old, batch.floor, 1)
        for i in np.flatnonzero(beats(new, old, batch.floor)):
            case = cases[batch.rows[i]]
            reference = rivals[case.series] if is_other[i] else (case.reference or Reference())._replace(rss=new[i])
            lowered[batch.rows[i]] = replace(case, reference=reference)
    return lowered

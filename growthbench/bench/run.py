"""A whole run: check the request, run every suite, and store the tables."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.arguments import resolve_dtype
from growthbench.bench import calls, environment, ioh, tables
from growthbench.bench.accuracy import score_suite
from growthbench.bench.journal import Journal
from growthbench.bench.options import UNTIMED, BenchOptions
from growthbench.bench.problems import Remark, Suite, digest
from growthbench.bench.referee import RULES, beats, describe
from growthbench.bench.runner import Progress, Runner
from growthbench.bench.scoring import findings, recovery
from growthbench.bench.scoring.profiles import convergence, profiles
from growthbench.bench.scoring.remarks import remarks
from growthbench.bench.scoring.summary import breakdown, summarise
from growthbench.bench.solvers import Solver, select_solvers
from growthbench.bench.speed import time_batch_sizes
from growthbench.bench.starts import fingerprints, read_starts, with_starts
from growthbench.bench.stored import StoredRun, regraded
from growthbench.bench.suites import load_suites
from growthbench.bench.timing import RATES
from growthbench.bench.worker import FaultError, Worker
from growthbench.core import source
from growthbench.core.errors import InputError, unknown
from growthbench.core.versions import RUN_FORMAT

Parts = dict[str, list[pl.DataFrame]]

_CORRECT = {"correct_fits_per_second": pl.col("fits_per_second") * pl.col("solved_share")}
_LEAST_LOAD_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Result:
    """The tables of a run, each as in the file of its name."""

    summary: pl.DataFrame
    runs: pl.DataFrame
    answers: pl.DataFrame
    notes: pl.DataFrame
    breakdown: pl.DataFrame
    recovery: pl.DataFrame
    speed: pl.DataFrame
    profiles: pl.DataFrame
    convergence: pl.DataFrame

    def __repr__(self) -> str:
        with pl.Config(tbl_rows=-1, tbl_cols=-1, fmt_str_lengths=60, tbl_hide_column_data_types=True):
            return str(tables.brief(self.summary))


class _Rivals(NamedTuple):
    """What a stored run has of one suite."""

    runs: pl.DataFrame
    solvers: list[Solver]
    times: pl.DataFrame


def run(options: BenchOptions, progress: Progress = lambda _: None) -> Result:
    """Writes the tables into `options.output`, if there is one. Bad input is refused before anything is written."""
    began = time.perf_counter()
    options = replace(options, dtype=None if options.dtype is None else resolve_dtype(options.dtype))
    if options.output:
        tables.check_folder(options.output, options.suites)
    stored = None if options.against is None else StoredRun(options)
    notes: list[Remark] = []
    parts: dict[int, Parts] = {}
    with closing(Worker(calls.get_ready)) as worker:
        suites, given = load_suites(options, notes), read_starts(options.starts)[1]
        for name in options.timed:
            if name not in (known := [*(suite.name for suite in suites), UNTIMED]):
                raise unknown("suite to time:", str(name), known)
        entered = [select_solvers(options, suite, notes) for suite in suites]
        solvers = {solver.label: solver for own in entered for solver in own}
        device, imports = _inspect(worker, options, list(solvers.values()))
        record = _describe(options, suites, device)
        rivals: list[_Rivals | None] = [None] * len(suites)
        for number, (suite, own, entry) in enumerate(zip(suites, entered, record["suites"], strict=True)):
            if stored:
                theirs = stored.select(suite, fingerprints(suite, given), entry["digest"], entry["seeds"], own)
                rivals[number] = found = _Rivals(theirs, stored.solvers(theirs), stored.times(suite, record["machine"]))
                solvers |= {solver.label: solver for solver in found.solvers if solver.label not in solvers}
                notes += stored.remarks(theirs)
        journal = _open_journal(options, record, imports)
        runner = Runner(options, worker, journal, progress)
        # The timed suites first, so that the machine need be idle only until they are done. Then those of one model
        # together, while the programs that they share are still in memory.
        order = sorted(range(len(suites)), key=lambda n: (not options.times(suites[n].name), suites[n].model))
        for place, number in enumerate(order, 1):
            runner.heading = f"[{place}/{len(suites)}] {suites[number].name} ({suites[number].model})"
            suite = with_starts(runner.with_references(suites[number], given), given)
            parts[number] = _run_suite(runner, suite, entered[number], rivals[number])

    frames = {name: [frame for number in sorted(parts) for frame in parts[number][name]] for name in tables.NAMES}
    made = {name: tables.assemble(name, frames[name]) for name in tables.NAMES}
    runs, summary = pl.concat(frames["runs.parquet"], how="diagonal_relaxed"), made["summary.csv"]
    notes += remarks(runs, summary)
    if journal.resumed:
        notes.append(Remark("note", "resumed", f"{journal.resumed:,} pieces of work come from an interrupted run."))
    answers = findings.answers(runs, summary, made["speed.csv"], list(solvers.values()))
    made["answers.csv"] = tables.from_rows("answers.csv", answers)
    made["notes.csv"] = tables.from_rows("notes.csv", dict.fromkeys(notes))
    if options.output:
        methods = [
            {"method": x.label, "kind": x.kind, "about": x.about, "sees_data": x.sees_data} for x in solvers.values()
        ]
        tables.store(
            options.output, made, record | {"methods": methods, "seconds": round(time.perf_counter() - began, 1)}
        )
        if options.export:
            ioh.export(options.output, runs, options.budget, tables.own_files(options.output))
    journal.discard()
    return Result(**{name.partition(".")[0]: table for name, table in made.items()})


def _run_suite(runner: Runner, suite: Suite, solvers: Sequence[Solver], rivals: _Rivals | None) -> Parts:
    parts: Parts = defaultdict(list)

    def add(name: str, frames: Iterable[pl.DataFrame]) -> None:
        parts[name] += [frame.with_columns(suite=pl.lit(suite.name), model=pl.lit(suite.model)) for frame in frames]

    options, start_rss = runner.options, np.empty(len(suite.cases))
    for batch in suite.batches:  # first, so that loading a problem does not count against a method's time limit
        start_rss[batch.rows] = runner.start_rss(batch)
    known = dict(rivals.runs.group_by("series").agg(pl.col("rss").min()).drop_nulls().rows()) if rivals else {}
    frames, cases, errors, timings = score_suite(runner, suite, solvers, options.seeds or suite.seeds, known)
    if rivals:
        problems = pl.concat(describe(batch, [cases[row] for row in batch.rows]) for batch in suite.batches)
        frames.append(regraded(rivals.runs, problems))
    runs = _with_problems(suite, start_rss, pl.concat(frames, how="diagonal_relaxed"))
    summary = summarise(suite, runs, [*solvers, *(rivals.solvers if rivals else ())], timings, options.budget)
    if rivals:
        times = rivals.times.filter(pl.col("method").is_in(rivals.runs["method"].implode()))
        summary = summary.update(times.drop("suite", "model"), on="method")
    if options.times(suite.name) and suite.is_timed and (rows := list(time_batch_sizes(runner, suite, solvers))):
        # A handful of curves says little about the share solved, so each method's largest batch speaks for all.
        share = pl.col("solved_share").cast(pl.Float64).last().over("method", "dtype")
        speed = pl.DataFrame(rows, infer_schema_length=None).with_columns(share).with_columns(**_CORRECT)
        add("speed.csv", [speed])
        largest = speed.filter(dtype=options.precision).unique("method", keep="last")
        judged = pl.DataFrame([(x.label, x.textbook_label) for x in solvers], ["judged", "method"], orient="row")
        rates = largest.join(judged, on="method").select(
            *RATES, "compile_seconds", method="judged", timed_batch="batch"
        )
        summary = summary.update(rates, on="method")
    add("runs.parquet", [runs])
    add("summary.csv", [summary.with_columns(**_CORRECT)])
    add("profiles.parquet", profiles(runs, options.budget))
    add("convergence.parquet", convergence(runs, options.budget))
    add("breakdown.csv", breakdown(runs, suite.cases, options.budget))
    if errors is not None:
        add("recovery.csv", recovery.recovery(errors, list(suite.cases[0].factors)))
    return parts


def _with_problems(suite: Suite, start_rss: np.ndarray, runs: pl.DataFrame) -> pl.DataFrame:
    """The runs in order, with what is known of each problem before any method has seen it."""
    runs = runs.sort("row", maintain_order=True)
    rows = runs["row"].to_numpy()
    first = np.array([case.reference.rss if case.reference else np.nan for case in suite.cases], float)[rows]
    return runs.with_columns(
        start_rss=start_rss[rows],
        problem=pl.Series([case.fingerprint for case in suite.cases])[rows],
        first_reference=first,
        beats_reference=beats(runs["rss"].to_numpy(), first, runs["floor"].to_numpy(), 1),
    )


def _inspect(worker: Worker, options: BenchOptions, solvers: Sequence[Solver]) -> tuple[str, str]:
    """Checks the device and loads each plug-in, in the worker. Returns its name, and a digest of what they import."""
    subject, imports = "the device", ""
    try:
        device = worker.call(calls.device_name, options.device)
        for solver in solvers:
            if solver.kind == "plug-in":
                subject = solver.label
                limit = max(options.time_limit(solver.kind), _LEAST_LOAD_SECONDS)
                imports = worker.call(calls.check, solver.method, timeout=limit)
    except FaultError as fault:
        raise InputError(str(fault.__cause__ or f"Cannot load {subject}. {fault}")) from None
    return device, imports


def _open_journal(options: BenchOptions, record: dict[str, Any], imports: str) -> Journal:
    try:
        return Journal(options.output, (source.IMPORTED, imports, record["versions"], record["machine"]))
    except OSError as error:
        raise InputError(f"Cannot write in {options.output}: {error.strerror}.") from error


def _describe(options: BenchOptions, suites: Sequence[Suite], device: str) -> dict[str, Any]:
    given = sorted(read_starts(options.starts)[1].items())
    return {
        "format_version": RUN_FORMAT,
        "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "command": environment.command(options),
        "commit": environment.commit(),
        "versions": environment.versions(),
        "machine": environment.machine(device),
        "seeds": list(range(options.seeds or max(suite.seeds for suite in suites))),
        "budget": options.budget,
        "dtype": options.precision,
        "restarts": options.restarts,
        "timeout": options.time_limit("plug-in"),
        "suites": [
            {
                "suite": suite.name,
                "model": suite.model,
                "problems": len(suite.starts) * len({case.series for case in suite.cases}) or len(suite.cases),
                "starts": list(suite.starts),
                "seeds": options.seeds or suite.seeds,
                "reference": suite.source_of_references,
                "digest": digest(*(batch.digest for batch in suite.batches), *sorted(suite.starts), *given),
            }
            for suite in suites
        ],
        "rules": list(RULES),
    }

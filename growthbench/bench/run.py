"""A whole run: check the request, run every suite, and store the tables."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import polars as pl

from growthbench.arguments import resolve_dtype
from growthbench.bench import calls, environment, tables
from growthbench.bench.accuracy import score_suite, trace_convergence
from growthbench.bench.journal import Journal
from growthbench.bench.options import BenchOptions
from growthbench.bench.problems import ProblemBatch, Remark, Suite, digest
from growthbench.bench.referee import RULES
from growthbench.bench.runner import Progress, Runner
from growthbench.bench.scoring import findings, recovery
from growthbench.bench.scoring.profiles import profiles
from growthbench.bench.scoring.remarks import remarks
from growthbench.bench.scoring.summary import breakdown, summarise
from growthbench.bench.solvers import Solver, select_solvers
from growthbench.bench.speed import time_batch_sizes
from growthbench.bench.starts import read_starts, with_starts
from growthbench.bench.suites import load_suites
from growthbench.bench.timing import RATES
from growthbench.bench.worker import FaultError, Worker
from growthbench.core.errors import InputError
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


def run(options: BenchOptions, progress: Progress = lambda _: None) -> Result:
    """Writes the tables into `options.output`, if there is one. Bad input is refused before anything is written."""
    began = time.perf_counter()
    options = replace(options, dtype=None if options.dtype is None else resolve_dtype(options.dtype))
    if options.output:
        tables.check_folder(options.output, options.suites)
    notes: list[Remark] = []
    parts: Parts = defaultdict(list)
    with closing(Worker(calls.get_ready)) as worker:
        suites, given = load_suites(options, notes), read_starts(options.starts)[1]
        entered = [select_solvers(options, suite, notes) for suite in suites]
        solvers = list({solver.label: solver for own in entered for solver in own}.values())
        record = _describe(options, suites, solvers, _inspect(worker, options, solvers))
        journal = _open_journal(options, record)
        runner = Runner(options, worker, journal, progress)
        for number, (suite, own) in enumerate(zip(suites, entered, strict=True)):
            runner.heading = f"[{number + 1}/{len(suites)}] {suite.name} ({suite.model})"
            suites[number] = with_starts(runner.with_references(suite, given), given)
            _run_suite(runner, suites[number], own, suites[0].batches[0], parts)

    made = {name: tables.assemble(name, parts[name]) for name in tables.NAMES}
    runs, summary = made["runs.parquet"], made["summary.csv"]
    notes += remarks(runs, summary)
    if journal.resumed:
        notes.append(Remark("note", "resumed", f"{journal.resumed:,} pieces of work come from an interrupted run."))
    made["answers.csv"] = tables.from_rows("answers.csv", findings.answers(runs, summary, made["speed.csv"], solvers))
    made["notes.csv"] = tables.from_rows("notes.csv", dict.fromkeys(notes))
    if options.output:
        tables.store(options.output, made, record | {"seconds": round(time.perf_counter() - began, 1)})
    journal.discard()
    return Result(**{name.partition(".")[0]: table for name, table in made.items()})


def _run_suite(runner: Runner, suite: Suite, solvers: Sequence[Solver], first: ProblemBatch, parts: Parts) -> None:
    """`first` is the first batch of the run."""

    def add(name: str, frames: Iterable[pl.DataFrame]) -> None:
        parts[name] += [frame.with_columns(suite=pl.lit(suite.name), model=pl.lit(suite.model)) for frame in frames]

    options = runner.options
    runs, errors, timings = score_suite(runner, suite, solvers, options.seeds or suite.seeds)
    runs = runs.sort("row", maintain_order=True)
    summary = summarise(suite, runs, solvers, timings, options.budget)
    if suite.is_timed and (rows := list(time_batch_sizes(runner, suite, solvers))):
        # A handful of curves says little about the share solved, so each method's largest batch speaks for all.
        share = pl.col("solved_share").cast(pl.Float64).last().over("method", "dtype")
        speed = pl.DataFrame(rows, infer_schema_length=None).with_columns(share).with_columns(**_CORRECT)
        add("speed.csv", [speed])
        largest = speed.filter(dtype=options.precision).unique("method", keep="last")
        judged = pl.DataFrame([(x.label, x.textbook_label) for x in solvers], ["judged", "method"], orient="row")
        rates = largest.join(judged, on="method").select(*RATES, method="judged", timed_batch="batch")
        summary = summary.update(rates, on="method")
    add("runs.parquet", [runs])
    add("summary.csv", [summary.with_columns(**_CORRECT)])
    add("profiles.parquet", profiles(runs, options.budget))
    add("breakdown.csv", breakdown(runs, suite.cases, options.budget))
    if errors is not None:
        add("recovery.csv", recovery.recovery(errors, list(suite.cases[0].factors)))
    # Tracing takes one more program for each method, so only batches that can share the first one's are traced.
    if alike := [batch for batch in suite.batches if batch.form == first.form]:
        add("convergence.parquet", trace_convergence(runner, suite, solvers, alike[0]))


def _inspect(worker: Worker, options: BenchOptions, solvers: Sequence[Solver]) -> str:
    """Checks the device and loads each plug-in, in the worker. Returns the name of the device."""
    subject = "the device"
    try:
        device = worker.call(calls.device_name, options.device)
        for solver in solvers:
            if solver.kind == "plug-in":
                subject = solver.label
                limit = max(options.time_limit(solver.kind), _LEAST_LOAD_SECONDS)
                worker.call(calls.check, solver.method, timeout=limit)
    except FaultError as fault:
        raise InputError(str(fault.__cause__ or f"Cannot load {subject}. {fault}")) from None
    return device


def _open_journal(options: BenchOptions, record: dict[str, Any]) -> Journal:
    try:
        return Journal(options.output, (environment.source_digest(), record["versions"], record["machine"]))
    except OSError as error:
        raise InputError(f"Cannot write in {options.output}: {error.strerror}.") from error


def _describe(options: BenchOptions, suites: Sequence[Suite], solvers: Sequence[Solver], device: str) -> dict[str, Any]:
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
        "methods": [{"method": solver.label, "kind": solver.kind, "about": solver.about} for solver in solvers],
        "rules": list(RULES),
    }

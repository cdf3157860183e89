"""The timings of `growthbench bench` under pytest-benchmark: `pytest benchmarks`. Accuracy is stored beside them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from growthbench.bench.adapters.base import Job
from growthbench.bench.calls import load_adapter
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.options import DEFAULT_BUDGET
from growthbench.bench.problems import Suite
from growthbench.bench.referee import judge
from growthbench.bench.reference import search
from growthbench.bench.shapes import find_shape
from growthbench.bench.solvers import MAIN
from growthbench.bench.suites import drawn, measured

LARGE_BATCH = {"auto": 100_000, "lm": 100_000, "three-sum": 100_000}  # slower methods take 1,000


@cache
def load(name):
    cases = {"papers": measured.papers, "batch": drawn.batch}[name](ModelSpec("logistic"))
    shape = find_shape(cases[0].model)
    return Suite(name, "logistic", [replace(case, reference=search(shape, case.t, case.y)) for case in cases])


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("suite", ["papers", "batch"])
def test_warm_fits(benchmark, suite, method):
    (batch,) = load(suite).batches
    adapter = load_adapter(method, batch)
    curves = LARGE_BATCH.get(method, 1000) if suite == "batch" else len(batch)
    job = Job(batch.take(np.arange(curves) % len(batch)), seed=0, budget=DEFAULT_BUDGET)
    call, compiled = adapter.prepare(job), adapter.compile_seconds()
    call()

    benchmark.group = suite
    answers = adapter.read(benchmark(call), job, len(batch))
    runs = judge(batch, load(suite).members(batch), answers, job.budget)
    benchmark.extra_info.update(
        curves=curves, solved_share=runs["solved"].mean(), compile_seconds=adapter.compile_seconds() - compiled
    )
    if benchmark.stats:
        benchmark.extra_info["fits_per_second"] = curves / benchmark.stats["median"]
    assert runs["rss"].count() > 0
    assert runs["excess"].min() > -1e-6

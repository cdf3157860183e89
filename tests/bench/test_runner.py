"""Whole runs, through the worker process."""

import json
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.bench import journal
from growthbench.bench.adapters.base import Job
from growthbench.bench.calls import get_ready, perform
from growthbench.bench.options import BenchOptions
from growthbench.bench.peers import PEERS
from growthbench.bench.referee import judge, targets
from growthbench.bench.run import run
from growthbench.bench.runner import Runner
from growthbench.bench.solvers import WITHOUT_CHANCE, select_solvers
from growthbench.bench.worker import Worker
from growthbench.cli import main

PLUGINS = Path(__file__).with_name("plugins.py")
NAMES = "idle", "liar", "with_scipy", "numpy_random", "greedy", "nan", "wrong_shape", "raises"


def plugin(name):
    return f"{PLUGINS}:{name}"


def verdict(method, suite, seed=0, budget=50_000):
    (batch,) = suite.batches
    answers, _ = perform(
        method, Job(batch, seed, budget, targets=targets(np.array([suite.cases[0].reference.rss]), batch.floor))
    )
    return judge(batch, suite.members(batch), answers, budget).row(0, named=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    methods = [word for method in (plugin("crashes"), "lm", *map(plugin, NAMES)) for word in ("--method", method)]
    options = ["--suite", "papers", "--seeds", "2", "--budget", "500", "--timeout", "600", "-o", str(folder)]
    assert main(["bench", *methods, *options]) == 0
    return folder


@pytest.mark.parametrize(
    ("method", "status", "solved", "false_success"),
    [
        ("lm", "ok", 12, 0),
        ("idle", "ok", 0, None),
        ("liar", "ok", 0, 12),
        ("with_scipy", "ok", 12, 0),
        ("greedy", "not_converged", 0, 0),
        ("nan", "not_finite", 0, None),
        ("wrong_shape", "error", 0, None),
        ("raises", "error", 0, None),
        ("crashes", "crashed", 0, None),
    ],
)
def test_each_contestant_gets_what_it_deserves(folder, method, status, solved, false_success):
    is_it = pl.col("method").str.ends_with(method)
    summary = pl.read_csv(folder / "summary.csv").filter(is_it)
    assert summary["runs", "solved", "false_success"].rows() == [(12, solved, false_success)]
    assert summary["rank"].item() == (1 if solved else 3)
    assert set(pl.read_parquet(folder / "runs.parquet").filter(is_it)["status"]) == {status}


def test_all_get_the_same_start_and_budget(folder):
    runs = pl.read_parquet(folder / "runs.parquet")
    greedy, idle = (runs.filter(method=f"plugins.py:{name}") for name in ("greedy", "idle"))
    assert greedy["rss"].to_list() == pytest.approx(idle["rss"].to_list(), rel=1e-12)
    assert set(greedy["evaluations"]) == {500}


def test_what_is_stored(folder):
    environment = json.loads((folder / "environment.json").read_text())
    assert (environment["format_version"], environment["seeds"]) == (2, [0, 1])
    assert "--method plugins.py:liar" in environment["command"]
    messages = " ".join(pl.read_parquet(folder / "runs.parquet")["message"].unique())
    assert "broken in plugins.py" in messages
    assert "shape (2,)" in messages
    for name in ("environment.json", "summary.csv", "notes.csv", "report.html"):
        text = (folder / name).read_text(encoding="utf-8")
        assert str(PLUGINS.parent) not in text
        assert str(folder) not in text
    assert socket.gethostname() not in environment["machine"].values()
    assert not (folder / journal.FOLDER).exists()


def test_compile_time_is_measured_and_kept_apart(folder):
    summary = pl.read_csv(folder / "summary.csv")
    assert summary.filter(method="lm")["compile_seconds"].item() > 0
    assert summary.filter(method="plugins.py:with_scipy")["compile_seconds"].item() == 0
    assert pl.read_parquet(folder / "convergence.parquet").filter(method="lm")["solved_share"][[0, -1]].to_list() == [
        0,
        1,
    ]


def test_a_contestant_that_never_returns_is_stopped_once(tmp_path, gause):
    options = BenchOptions(tmp_path, methods=(plugin("hangs"),), timeout=0.5)
    worker = Worker(get_ready)
    runner = Runner(options, worker, journal.Journal(tmp_path, None), print)
    (hangs,) = select_solvers(options, gause, [])
    try:
        assert runner.call(hangs, runner.job(gause.batches[0]))[0].status.tolist() == ["timeout"]
        worker.call = None  # it is not asked again
        assert runner.call(hangs, runner.job(gause.batches[0], dtype="float32"))[0].status.tolist() == ["timeout"]
    finally:
        worker.close()


def test_an_interrupted_run_resumes_and_the_same_seeds_give_the_same_table(tmp_path, worker):
    def attempt(options, limit=None):
        worker.calls, worker.limit = [], limit
        try:
            run(options)
        except KeyboardInterrupt:
            return None
        return pl.read_parquet(options.output / "runs.parquet")

    options = BenchOptions(tmp_path / "a", ("papers",), (plugin("numpy_random"), plugin("jax_random")), seeds=2)
    first = [("numpy_random", 0), ("jax_random", 0), ("numpy_random", 1), ("jax_random", 1)]
    assert attempt(options, 3) is None
    assert attempt(replace(options, budget=99), 1) is None
    assert worker.calls == first[:1]  # nothing was taken over from the other budget
    resumed = attempt(options)
    assert worker.calls[0] == first[3]

    assert resumed.equals(attempt(options))
    assert worker.calls[:4] == first  # a finished run is measured afresh, with solvers in turns
    assert resumed["rss"].n_unique() == len(resumed) == 24


def test_a_run_is_not_resumed_once_a_module_that_its_plug_in_imports_has_changed(tmp_path, worker):
    (tmp_path / "mine.py").write_text("import my_tuning\ndef stay(problem): return problem.start * my_tuning.FACTOR")
    options = BenchOptions(tmp_path / "out", ("papers",), (f"{tmp_path}/mine.py:stay",), seeds=3)

    def first_seed(factor):
        (tmp_path / "my_tuning.py").write_text(f"FACTOR = {factor}")
        worker.calls, worker.limit = [], 1
        with pytest.raises(KeyboardInterrupt):
            run(options)
        return worker.calls[0][1]

    assert [first_seed(factor) for factor in (1, 1, 2)] == [0, 1, 0]


def test_only_the_suites_that_are_named_are_timed_and_they_come_first(tmp_path, worker):
    (tmp_path / "mine.csv").write_text("t,y\n0,1\n1,3\n2,6\n3,8\n4,9\n")
    steps, suites = [], ["papers", tmp_path / "mine.csv"]
    summary = gb.benchmark(suite=suites, method="scipy-curve-fit", timed="mine", progress=steps.append).summary
    assert summary.select("suite", pl.col("fits_per_second").is_not_null()).rows() == [
        ("papers", False),
        ("mine", True),
    ]
    assert steps[0].startswith("[1/2] mine")


@pytest.mark.full
@pytest.mark.parametrize("method", sorted(WITHOUT_CHANCE))
def test_a_method_that_runs_with_one_seed_for_all_takes_no_random_numbers(gause, method):
    assert verdict(method, gause, seed=0) == verdict(method, gause, seed=1)


def test_speed_is_measured_at_each_batch_size(tmp_path, worker, capsys):
    options = ["--suite", "batch", "--method", "lm", "--seeds", "1", "--largest-batch", "600", "-o", str(tmp_path)]
    assert main(["bench", *options]) == 0
    speed = pl.read_csv(tmp_path / "speed.csv")
    assert set(speed["method"]) == {"lm", "lm(coarse=False)"}
    speed = speed.filter(method="lm(coarse=False)")  # which the summary's accuracy is of, and so its speed too
    assert speed["batch"].to_list() == [1, 10, 100, 600][: len(speed)]
    assert set(speed["solved_share"]) == {1}
    assert speed["fits_per_second"].to_list() == pytest.approx((speed["batch"] / speed["seconds"]).to_list(), rel=0.5)
    assert pl.read_csv(capsys.readouterr().out.encode())["timed_batch"].item() == speed["batch"][-1]
    recovery = pl.read_csv(tmp_path / "recovery.csv")
    assert recovery.filter(method="lm")["coverage"].to_list() == pytest.approx([0.95] * 3, abs=0.03)
    assert recovery.filter(method="lm")["rmse"].to_list() == pytest.approx(
        recovery.filter(method="reference")["rmse"].to_list(), rel=1e-3
    )


def test_a_jax_function_that_returns_nan_is_at_fault(gause):
    assert verdict(plugin("jax_nan"), gause)["status"] == "not_finite"


@pytest.mark.full
def test_an_optax_optimizer_is_a_contestant(gause):
    assert verdict(plugin("adam"), gause)["gap"] < 1e-3


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.full] * peer.compiles) for name, peer in PEERS.items()]
)
def test_every_peer_is_seen_to_reach_the_optimum_within_the_budget(name, gause, tmp_path, monkeypatch):
    if not PEERS[name].is_installed:
        pytest.skip(f"needs {PEERS[name].package}")
    monkeypatch.chdir(tmp_path)
    row = verdict(name, gause)
    assert row["solved"]
    assert 0 < row["first_hit_1e-1"] < row["first_hit"] <= row["evaluations"]
    assert not list(tmp_path.iterdir())
    if not PEERS[name].compiles:
        starved = verdict(name, gause, budget=6)
        assert (starved["status"], starved["solved"]) == ("not_converged", False)
        assert starved["evaluations"] <= 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--suite", "paper"], "Did you mean 'papers'"),
        (["--method", "lmfitt"], "Did you mean 'lmfit'"),
        (["--method", "lm(steps=3)"], "Unknown lm setting"),
        (["--method", "absent.py:f"], "Cannot read the plug-in file"),
        (["--model", "gompert"], "Did you mean 'gompertz'"),
        (["--method", "scipy-de(tolerance=1e-9)"], "Unknown scipy-de setting"),
        (["--method", "scipy-de(tol=tight)"], "tol must be a number"),
        (["--method", "three-sum+scipy-de"], "cannot be a link"),
        (["--method", "pso(inertia=[0.4, 7])"], "inertia must be"),
        (["--method", f"pso(particles={list(range(2, 40))}, iterations={list(range(1, 40))})"], "the limit is 256"),
        (["--method", plugin("idle(members=3)")], "Unknown setting"),
        (["--start", "neer"], "Did you mean 'near'"),
        (["--start", "k=3"], "Did you mean 'K'"),
        (["--start", "K=-3"], "lies outside"),
        (["--model", "a*t/(b+t)", "--start", "a=1"], "lacks b"),
        (["--model", "a*t.real"], "Cannot read the formula"),
        (["--suite", "tough", "--model", "bass"], "their own models"),
        (["--suite", "more-wild", "--start", "far"], "its own starts"),
        (["--suite", plugin("idle")], "must be a gb.LeastSquares"),
        (["--export", "coco"], "--export must be"),
        (["--model", "hill"], "as a formula"),
        (["--timed", "bach"], "Did you mean 'batch'"),
        (["--seeds", "0"], "--seeds must be"),
        (["--timeout", "nan"], "--timeout must be"),
        (["--dtype", "float16"], "Unknown dtype"),
        (["--method", plugin("idel")], "Did you mean 'idle'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, worker, words, message):
    assert main(["bench", *words, "-o", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_plug_in_that_cannot_be_loaded_in_the_worker_is_refused(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("import growthbench as gb\ngb.benchmark(method=f'{__file__}:solve')")
    assert main(["bench", "--method", f"{tmp_path}/mine.py:solve", "-o", str(tmp_path / "out")]) == 2
    assert "starts a benchmark as it is loaded" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("budget", [50_000, 21])
def test_the_bare_loop_of_curve_fit_answers_as_the_watched_one_does(gause, budget):
    job = Job(gause.batches[0], 0, budget, intervals=True)
    bare, watched = (perform("scipy-curve-fit", replace(job, targets=goal))[0] for goal in (None, np.zeros((1, 11))))
    assert bare.status == watched.status == ("ok" if budget > 21 else "not_converged")
    assert bare.evaluations == pytest.approx(watched.evaluations, abs=1)
    for name in ("params", "low", "high"):
        assert getattr(bare, name) == pytest.approx(getattr(watched, name), rel=1e-5, nan_ok=True)


def test_a_peer_obeys_its_settings(gause):
    assert verdict("scipy-de", gause)["solved"]
    loose = verdict("scipy-de(tol=0.5, polish=False, popsize=5)", gause)
    assert (loose["solved"], loose["evaluations"] % 15) == (False, 0)


@pytest.mark.full
def test_differential_evolution_is_at_its_best_in_both_packages():
    summary = gb.benchmark(suite="synthetic", model="logistic", method=["de", "scipy-de"], seeds=1).summary
    assert (summary["solved_share"] > 0.95).to_list() == [True, True]


def test_files_that_are_no_run_are_not_replaced(tmp_path, capsys):
    (tmp_path / "summary.csv").write_text("mine")
    assert main(["bench", "-o", str(tmp_path)]) == 2
    assert "Will not replace" in capsys.readouterr().err
    assert (tmp_path / "summary.csv").read_text() == "mine"

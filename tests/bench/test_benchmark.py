"""`gb.benchmark`, as a researcher calls it."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import optax
import polars as pl
import pytest

import growthbench as gb
from growthbench.bench.adapters.base import Job
from growthbench.bench.calls import perform
from growthbench.bench.shipping import pack
from growthbench.bench.tables import brief
from growthbench.cli import main

# Refined in 40-digit arithmetic.
OPTIMA = [8639.917156, 2364.490352, 2221.522856, 956.2706045, 457.5783047, 7050.235371]
SCRIPT = """
import numpy as np
import growthbench as gb

print("began")
STEPS = 100


def gauss_newton(problem):
    p = problem.start
    for _ in range(STEPS):
        p = p - 0.5 * np.linalg.lstsq(problem.jacobian(p), problem.residuals(p))[0]
    return p


result = gb.benchmark(suite="papers", method=gauss_newton, seeds=1)
print(*result.summary["method", "solved", "median_evaluations"].row(0), len(result.runs))
"""


@pytest.mark.parametrize("words", [["study.py"], pytest.param(["-c", "import study"], marks=pytest.mark.full)])
def test_a_script_with_no_guard_runs_once_and_writes_nothing(tmp_path, monkeypatch, words):
    (tmp_path / "study.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(Path(gb.__file__).parents[1]))
    done = subprocess.run([sys.executable, "-B", *words], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.stdout, "began" in done.stderr) == ("began\ngauss_newton 6 400.0 6\n", False), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["study.py"]


@pytest.mark.full
def test_the_frames_are_the_stored_tables_and_an_optimizer_is_taken_as_it_is(tmp_path):
    result = gb.benchmark(suite="papers", method=optax.adam(0.02), seeds=1, output=str(tmp_path))
    assert result.runs.equals(pl.read_parquet(tmp_path / "runs.parquet"))
    assert result.summary.columns == pl.read_csv(tmp_path / "summary.csv").columns
    assert result.summary["method", "within_1e-2"].rows() == [("optax", 1)]
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("model", "start"),
    [
        ("K/(1 + exp(a - r*t))", None),
        pytest.param(
            lambda t, K, a, r: K / (1 + np.exp(a - r * t)), {"K": 500, "a": 4, "r": 0.4}, marks=pytest.mark.full
        ),
    ],
)
def test_a_formula_or_a_function_is_the_model(worker, model, start):
    methods = ["scipy-curve-fit", "scipy-least-squares", *(["lm"] if start else [])]
    runs = gb.benchmark(suite="papers", method=methods, model=model, start=start, seeds=1).runs
    assert runs["rss"].to_list() == pytest.approx(np.repeat(OPTIMA, len(methods)), rel=1e-6)
    assert runs["solved"].all()
    assert set(runs["start_kind"]) == {"given" if start else "near"}


def test_the_derivatives_of_a_plain_function_are_right_and_paid_for(gause):
    def check(problem):
        capacity, rate, midpoint = problem.start
        t, y = gause.cases[0].t / 16, gause.cases[0].y / gause.cases[0].y.max()
        z = 1 / (1 + np.exp(-10 * rate * (t - midpoint)))
        slope = capacity * z * (1 - z) * 10
        exact = -np.stack([z, slope * (t - midpoint), -slope * rate], axis=1)
        np.testing.assert_allclose(problem.jacobian(problem.start), exact, atol=1e-8)
        np.testing.assert_allclose(problem.gradient(problem.start), 2 * exact.T @ (y - capacity * z), atol=1e-8)
        return problem.start

    answers = perform(pack(check, "check"), Job(gause.batches[0], 0, 100))[0]
    assert (answers.message[0], answers.evaluations[0]) == ("", 6)


def test_a_sweep_of_a_plug_in_and_its_scores_by_start(tmp_path, worker):
    (tmp_path / "mine.py").write_text(
        "def solve(problem, members=1):\n    problem.losses([problem.start] * members)\n    return problem.start"
    )
    methods = [f"{tmp_path}/mine.py:solve", f"{tmp_path}/mine.py:solve(members=[3,10])"]
    result = gb.benchmark(suite="papers", method=methods, start=["near", "far"], seeds=2)
    assert dict(result.summary["method", "median_evaluations"].rows()) == {
        "mine.py:solve": 1,
        "mine.py:solve(members=3)": 3,
        "mine.py:solve(members=10)": 10,
    }
    # Each ends where it began, so every method and seed had the same start.
    assert set(result.runs.group_by("series", "start").agg(pl.col("rss").n_unique())["rss"]) == {1}
    excess = dict(result.breakdown.filter(method="mine.py:solve", factor="start")["level", "median_excess"].rows())
    assert 0 < 10 * excess["near"] < excess["far"]
    assert brief(result.summary)["solved", "evals"].rows() == [("0%", "1"), ("0%", "3"), ("0%", "10")]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": 3}, "a name, a function or an optax optimizer"),
        ({"method": optax.adam}, "Call the optax function"),
        ({"method": lambda problem, held=(i for i in ()): 0}, "Cannot send lambda"),
        ({"seeds": 2.5}, "whole number"),
        ({"suite": np.ones(3)}, "a name or a path"),
        ({"model": 3}, "a name, a formula or a function"),
        ({"start": 3}, "near, far, random"),
    ],
)
def test_a_bad_call_is_refused(worker, keywords, message):
    with pytest.raises(gb.InputError, match=message):
        gb.benchmark(**{"suite": "papers"} | keywords)


def test_a_suite_in_which_nothing_has_an_optimum_is_scored_by_admissions(tmp_path, worker):
    (tmp_path / "flat.csv").write_text("t,y\n" + "".join(f"{t},3\n" for t in range(17)))
    summary = gb.benchmark(suite=tmp_path / "flat.csv", method=["scipy-curve-fit", "scipy-de"]).summary
    assert summary["scored", "admitted", "rank", "cost_rank"].rows() == [(0, 1, None, None)] * 2


@pytest.mark.full
def test_the_manual_leads_from_an_optimizer_to_a_figure(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "benchmarking.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(page.split("```py\n")[1].split("```")[0], encoding="utf-8")
    for line in page.split("```sh\n")[1].split("```")[0].splitlines()[1:]:
        assert main(line.split()[1:]) == 0
    summary = pl.read_csv("out/summary.csv")
    assert (summary["solved_share"].min() > 0, summary["rank"].count() > 5) == (True, True)
    assert "★ mine.py:shrinking_search" in Path("out/figures/runtime-tough-mixed.svg").read_text(encoding="utf-8")
    assert Path("out/figures/runtime-tough-mixed.pdf").exists()


def test_no_module_of_the_benchmark_imports_itself_through_others():
    root, imports = Path(gb.__file__).parents[1], {}
    for path in (root / "growthbench" / "bench").rglob("*.py"):
        found = imports[".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = getattr(node, "module", None)
                found |= {base, *(f"{base}.{alias.name}" if base else alias.name for alias in node.names)}
    order = list(TopologicalSorter({name: used - {name} for name, used in imports.items()}).static_order())
    assert order.index("growthbench.bench.worker") < order.index("growthbench.bench.calls")

"""Cases small enough to work out on paper."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest

from growthbench.bench.adapters.base import Answers
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, SuiteCurve
from growthbench.bench.referee import judge
from growthbench.bench.scoring import findings, recovery
from growthbench.bench.scoring.profiles import convergence, expected_running_time, profiles
from growthbench.bench.scoring.ranking import sign_test
from growthbench.bench.scoring.summary import summarise, wilson
from growthbench.bench.shapes import find_shape
from growthbench.bench.solvers import Solver
from growthbench.bench.tables import assemble
from growthbench.bench.timing import Rounds

# Four problems. B is near on the third, and the fourth defeats both.
RUNS = pl.DataFrame(
    {
        "method": ["A"] * 4 + ["B"] * 4,
        "row": [0, 1, 2, 3] * 2,
        "evaluations": [8.0, 64, 32, 100, 16, 16, 4, None],
        "gap": [0.0, 0, 0, 5, 0, 0, 1e-3, None],
        "status": ["ok"] * 7 + ["timeout"],
    }
).with_columns(
    seed=0, evaluations_counted=True, parameters=3, has_optimum=True, solved=(pl.col("gap") <= 1e-6).fill_null(False)
)


@pytest.mark.parametrize(
    ("profile", "tolerance", "method", "steps"),
    [
        ("performance", 1e-6, "A", {1: 0.5, 4: 0.75}),  # ratios 1, 4, 1, never
        ("performance", 1e-6, "B", {1: 0.25, 2: 0.5}),  # 2, 1, never, never
        ("performance", 1e-2, "A", {1: 0.25, 4: 0.5, 8: 0.75}),  # 1, 4, 8, never
        ("performance", 1e-2, "B", {1: 0.5, 2: 0.75}),
        ("data", 1e-6, "A", {2: 0.25, 8: 0.5, 16: 0.75}),  # evaluations over 4
        ("data", 1e-6, "B", {4: 0.5}),
        ("accuracy", None, "B", {1e-12: 0.5, 1e-3: 0.75}),
    ],
)
def test_profiles(profile, tolerance, method, steps):
    table = pl.concat(profiles(RUNS, budget=1000))
    curve = table.filter(pl.col("tolerance").eq_missing(tolerance), profile=profile, method=method)
    rises = curve.filter(pl.col("share") > pl.col("share").shift(1, fill_value=0))
    assert rises["x"].to_list() == pytest.approx(list(steps))
    assert rises["share"].to_list() == list(steps.values())


def test_expected_running_time_charges_failures():
    def times(runs):
        return dict(runs.group_by("method").agg(expected_running_time(budget=1000)).rows())

    assert times(RUNS) == {"A": (8 + 64 + 32 + 100) / 3, "B": (16 + 16 + 4 + 1000) / 2}
    assert times(RUNS.with_columns(solved=False)) == {"A": None, "B": None}
    assert times(RUNS.with_columns(evaluations=pl.lit(None, pl.Float64))) == {"A": None, "B": None}
    assert times(RUNS.with_columns(evaluations_counted=pl.col("method") == "A")) == {"A": 68, "B": None}


def test_convergence_keeps_the_best_so_far(gause):
    (batch,), best = gause.batches, gause.cases[0].reference
    near, far = [440, 0.8, 4.7], [100, 1, 1]
    trace = np.array([[[5, *near], [20, *far], [np.nan] * 4, [50, *best.params]]])
    curve = convergence(batch, np.array([best.rss]), trace, budget=100).fill_nan(None)
    gap = np.sum((batch.y - 440 / (1 + np.exp(-0.8 * (batch.t - 4.7)))) ** 2) / best.rss - 1
    for evaluations, found, share in curve["evaluations", "gap", "solved_share"].rows():
        assert share == (evaluations >= 50)
        assert found == (None if evaluations < 5 else pytest.approx(gap if evaluations < 50 else 0, abs=1e-9))


def test_the_statistics_agree_with_scipy():
    assert sign_test(np.array([1] * 9 + [-1] * 2 + [0, np.nan])) == pytest.approx(
        binomtest(9, 11, alternative="greater").pvalue
    )
    low, high = wilson(pl.lit(0.85), pl.lit(20))
    assert pl.select(low=low, high=high).row(0) == pytest.approx(binomtest(17, 20).proportion_ci(method="wilson"))


def test_bias_rmse_and_coverage():
    case = SuiteCurve(
        "x", np.zeros(1), np.zeros(1), ModelSpec("logistic"), Reference(1.0), truth=np.array([100, 0.5, 10])
    )
    params = np.array([[110, 0.5, 12], [70, 0.5, 12], [np.nan] * 3])
    answers = Answers.blank(3, 3, "ok")._replace(params=params, low=params - 20, high=params + 20)
    (table,) = recovery.recovery(recovery.errors("A", find_shape(case.model), [case] * 3, answers), [])
    columns = "runs", "answers", "bias", "rmse", "coverage"
    assert table.filter(parameter="K")[columns].row(0) == pytest.approx((3, 2, -0.1, np.sqrt(0.05), 0.5))
    assert table.filter(parameter="t_mid")[columns].row(0) == pytest.approx((3, 2, 1, 1, 1))


@pytest.mark.parametrize(("admissions", "named"), [(9, "A, B"), (2, "A")])
def test_the_method_for_bad_curves_is_named_alone_only_if_it_leads_clearly(admissions, named):
    runs = pl.DataFrame(
        {"method": method, "series": str(i), "has_optimum": i >= 10, "solved": i >= 10, "admitted": i < count}
        for method, count in {"B": admissions, "A": 10}.items()
        for i in range(20)
    ).with_columns(suite=pl.lit("s"), model=pl.lit("logistic"), start=0, false_alarm=False)
    ((_, methods, evidence),) = findings.answers(runs, assemble("summary.csv", []), assemble("speed.csv", []))
    assert methods == named
    assert "A solved 10 of 10 runs, and admitted 10 of the 10" in evidence


def test_the_graded_columns_of_the_summary(gause, answer):
    (batch,), (capacity, *others) = gause.batches, gause.cases[0].reference.params
    answers = [answer([capacity * (1 + error), *others]) for error in (0, 2e-4, 3e-3, 0.1, np.nan)]
    runs = pl.concat(judge(batch, gause.cases, each, 100).with_columns(seed=seed) for seed, each in enumerate(answers))
    solver = Solver("A", "A", "plug-in", "")
    row = summarise(gause, runs.with_columns(method=pl.lit("A")), [solver], {"A": Rounds(1)}, 100).row(0, named=True)
    shares = [row[name] for name in ("within_1e-6", "within_1e-4", "within_1e-2", "answered_share")]
    assert shares == pytest.approx([0.2, 0.4, 0.6, 0.8])
    assert row["median_excess"] == pytest.approx((runs["rss"] / runs["reference_rss"] - 1).median())
    assert row["median_parameter_error"] == pytest.approx(16e-4)


def conclusions(*methods, runs=None):
    """From (label, kind, rank, cost rank), in order."""
    rows = [dict(zip(("method", "kind", "rank", "cost_rank"), method, strict=True)) for method in methods]
    scores = {"suite": "s", "model": "m", "scored": 9, "solved": 9, "solved_share": 1.0, "sampled": False, "ert": 30.0}
    summary = pl.DataFrame([row | scores | {"median_excess": 0.0} for row in rows])
    solvers = [Solver(label, label, kind, "", is_tuned="(" in label) for label, kind, _, _ in methods]
    runs = assemble("runs.parquet", []) if runs is None else runs
    found = findings.answers(runs, summary, assemble("speed.csv", []), solvers)
    return {job: (named, evidence) for job, named, evidence in found}


def test_twenty_methods_that_tie_are_no_answer():
    ((named, evidence),) = conclusions(*((f"m{i}", "built-in", 1, i + 1) for i in range(20))).values()
    assert (named, "20 methods tie" in evidence) == ("m0", True)
    ((named, _),) = conclusions(*((f"m{i}", "built-in", 1, 1) for i in range(20))).values()
    assert named == "m0, m1, m2"


def test_the_users_method_comes_first_and_a_peer_that_wins_is_named():
    found = conclusions(
        *(("scipy(tol=0)", "peer", 1, 1), ("lm(tol=0)", "built-in", 1, 4), ("lm", "built-in", 3, 1)),
        *(("scipy", "peer", 3, 1), ("mine", "plug-in", 5, 5)),
    )
    assert next(iter(found)) == "Your method on s (m)"
    assert "ranks behind scipy(tol=0)" in found["Your method on s (m)"][1]
    assert found["Default against default on s (m)"][0] == "lm, scipy"
    named, evidence = found["Tuned against tuned on s (m)"]
    assert (named, evidence.startswith("A peer wins")) == ("scipy(tol=0)", True)


def test_the_answer_says_when_another_method_is_better():
    runs = pl.DataFrame(
        {"method": method, "series": str(i), "start": start, "start_kind": kind, "evaluations": price}
        | {"difficulty": "valley" if i < 12 else "minima"}
        | {"solved": (kind == "near" or i < 12) if method == "local" else (kind == "near" or i >= 12)}
        for method, price in {"global": 1000.0, "local": 10.0}.items()
        for start, kind in enumerate(("near", "far"))
        for i in range(60)
    ).with_columns(suite=pl.lit("s"), model=pl.lit("m"), has_optimum=True)
    found = conclusions(("global", "built-in", 1, 2), ("local", "built-in", 2, 1), runs=runs)
    assert {job.removesuffix(" on s (m)"): named for job, (named, _) in found.items()} == {
        "Reaching the optimum": "global",
        "From near starts": "local",
        "From far starts": "global",
        "The kind 'valley'": "local",
    }

"""Cases small enough to work out on paper."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest, permutation_test

from growthbench.bench.adapters.base import Answers
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, SuiteCurve
from growthbench.bench.referee import LADDER, judge
from growthbench.bench.scoring import findings, recovery
from growthbench.bench.scoring.profiles import convergence, expected_running_time, profiles
from growthbench.bench.scoring.ranking import paired_test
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

# Each run reaches its targets all at once, and then goes on for as long again.
RUNS = RUNS.with_columns(
    **{name: pl.when(pl.col("gap") <= tolerance).then("evaluations") for name, tolerance in LADDER.items()},
    evaluations=pl.col("evaluations") * 2,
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
        ("runtime", None, "B", {2**0.5: 8 / 44, 2**2.5: 30 / 44}),  # of 11 targets, 8 for 4 / 3, and 2 * 11 for 16 / 3
        ("accuracy", None, "B", {1e-12: 0.5, 1e-3: 0.75}),
    ],
)
def test_profiles(profile, tolerance, method, steps):
    table = pl.concat(profiles(RUNS, budget=1000))
    curve = table.filter(pl.col("tolerance").eq_missing(tolerance), profile=profile, method=method)
    rises = curve.filter(pl.col("share") > pl.col("share").shift(1, fill_value=0))
    assert rises["x"].to_list() == pytest.approx(list(steps))
    assert rises["share"].to_list() == list(steps.values())


def test_expected_running_time_charges_successes_to_the_first_hit_and_failures_to_the_end():
    def times(runs, until="first_hit"):
        return dict(runs.group_by("method").agg(expected_running_time(1000, until)).rows())

    assert times(RUNS) == {"A": (8 + 64 + 32 + 200) / 3, "B": (16 + 16 + 8 + 1000) / 2}
    assert times(RUNS, "evaluations") == {"A": (16 + 128 + 64 + 200) / 3, "B": (32 + 32 + 8 + 1000) / 2}
    assert times(RUNS.with_columns(solved=False)) == {"A": None, "B": None}
    assert times(RUNS.with_columns(evaluations=pl.lit(None, pl.Float64))) == {"A": None, "B": None}
    assert times(RUNS.with_columns(evaluations_counted=pl.col("method") == "B")) == {"A": None, "B": 520}


def test_convergence_is_the_median_of_the_best_so_far():
    curve = next(convergence(RUNS, budget=1000)).fill_nan(None)
    for evaluations, found, share in curve["evaluations", "gap", "solved_share"].rows():
        assert share == sum(evaluations >= hit for hit in (8, 32, 64)) / 4
        assert found == (None if evaluations < 32 else 1e-6 if evaluations < 64 else 1e-12)


def test_the_statistics_agree_with_scipy():
    assert paired_test(np.array([3] * 9 + [-3] * 2 + [0])) == pytest.approx(binomtest(9, 11).pvalue)
    leads = np.array([3, 1, -2, 2, 5, 1, -1, 3, 3, 0])
    assert paired_test(leads) == pytest.approx(permutation_test((leads,), np.sum, permutation_type="samples").pvalue)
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
    runs = runs.with_columns(beats_reference=False)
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
    summary = pl.DataFrame(
        [row | scores | {"median_excess": 0.0, "sees_data": row["method"] == "auto"} for row in rows]
    )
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
    ).with_columns(suite=pl.lit("s"), model=pl.lit("m"), has_optimum=True, first_hit=None)
    found = conclusions(("global", "built-in", 1, 2), ("local", "built-in", 2, 1), runs=runs)
    assert {job.removesuffix(" on s (m)"): named for job, (named, _) in found.items()} == {
        "Reaching the optimum": "global",
        "From near starts": "local",
        "From far starts": "global",
        "The kind 'valley'": "local",
    }


@pytest.mark.parametrize(("start", "named"), [("own", "auto"), ("far", "scipy")])
def test_a_method_that_reads_the_curve_is_recommended_only_where_every_start_was_read_from_it(start, named):
    runs = pl.DataFrame(
        {"method": method, "series": str(i), "solved": method == "auto" or i >= 16}
        for method in ("scipy", "auto")
        for i in range(100)
    ).with_columns(suite=pl.lit("s"), model=pl.lit("m"), start_kind=pl.lit(start), start=0, has_optimum=True)
    found = conclusions(("scipy", "peer", 1, 1), ("auto", "built-in", 1, 2), runs=runs)
    assert found["Reaching the optimum on s (m)"][0] == named

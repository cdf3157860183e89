from dataclasses import replace

import numpy as np
import pytest

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, Suite, SuiteCurve
from growthbench.bench.referee import correct_digits, judge
from growthbench.bench.reference import search
from growthbench.bench.shapes import find_shape
from growthbench.bench.suites import tough


def verdict(suite, answers, budget=100):
    (batch,) = suite.batches
    return judge(batch, suite.members(batch), answers, budget).row(0, named=True)


def off_by(suite, share):
    """Parameters whose rss is that share above the optimum. The loss is exactly quadratic in K."""
    case = suite.cases[0]
    capacity, rate, midpoint = case.reference.params
    shape = 1 / (1 + np.exp(-rate * (case.t - midpoint)))
    return [capacity + np.sqrt(share * case.reference.rss / (shape @ shape)), rate, midpoint]


@pytest.mark.parametrize(
    ("share", "solved", "false"),
    [(0, True, False), (0.9e-6, True, False), (1.1e-6, False, False), (0.0099, False, False), (0.0101, False, True)],
)
def test_the_two_thresholds(gause, answer, share, solved, false):
    row = verdict(gause, answer(off_by(gause, share), claimed=1))
    assert row["rss"] == pytest.approx(8639.917156 * (1 + share), rel=1e-8)
    assert (row["solved"], row["false_success"]) == (solved, false)


@pytest.mark.parametrize(("claimed", "false"), [(np.nan, None), (0, False), (1, True)])
def test_a_false_success_needs_a_claim(gause, answer, claimed, false):
    assert verdict(gause, answer([400, 1, 5], claimed=claimed))["false_success"] is false


@pytest.mark.parametrize(
    ("params", "status"),
    [([np.nan, 1, 5], "not_finite"), ([400, np.inf, 5.5], "not_finite"), ([-400, 1, 5], "out_of_bounds")],
)
def test_junk_is_a_fault(gause, answer, params, status):
    row = verdict(gause, answer(params, claimed=1))
    assert (row["status"], row["rss"], row["solved"], row["false_success"]) == (status, None, False, True)


def test_the_optimum_does_not_count_if_it_cost_more_than_the_budget(gause, answer):
    best = gause.cases[0].reference.params
    assert verdict(gause, answer(best, evaluations=100))["solved"]
    row = verdict(gause, answer(best, claimed=1, evaluations=101))
    assert (row["status"], row["solved"], row["false_success"]) == ("over_budget", False, False)


def test_terms_that_can_be_swapped_are_no_parameter_error(answer):
    case = next(case for case in tough.cases() if case.model == tough.TWO_PHASES)
    suite, best = Suite("tough", "mixed", [case]), case.reference.params
    assert verdict(suite, answer(np.roll(best, 3)))["parameter_error"] == 0
    assert verdict(suite, answer(best[[3, 1, 2, 0, 4, 5]]))["parameter_error"] > 0.01  # which is another curve


@pytest.mark.parametrize(
    ("status", "admitted"),
    [
        ("ok", False),
        ("capacity_not_identified", True),
        ("not_converged", True),
        ("not_applicable", False),
        ("crashed", False),
    ],
)
def test_a_problem_with_no_optimum_is_scored_by_admission(gause, answer, status, admitted):
    hopeless = replace(gause, cases=[replace(gause.cases[0], reference=Reference())])
    row = verdict(hopeless, answer([400, 1, 5], status, claimed=status == "ok"))
    assert (row["has_optimum"], row["solved"], row["false_success"], row["admitted"]) == (False, False, False, admitted)


def test_an_exact_fit_is_solved_despite_rounding(answer):
    t = np.arange(10.0)
    exact = SuiteCurve.of("exact", t, 5 / (1 + np.exp(4 - t)), ModelSpec("logistic"), Reference(0.0))
    suite = Suite("exact", "logistic", [exact])
    assert verdict(suite, answer([5 + 1e-9, 1, 4]))["solved"]
    assert not verdict(suite, answer([5 + 1e-5, 1, 4]))["solved"]


def test_the_graded_scores(gause, answer):
    row = verdict(gause, answer(off_by(gause, 0.25)))
    assert row["excess"] == pytest.approx(0.25)
    capacity, rate, midpoint = gause.cases[0].reference.params
    # A time's error is in units of 1 / r, since its own size depends on the origin.
    assert verdict(gause, answer([1.01 * capacity, rate, midpoint + 0.5]))["parameter_error"] == pytest.approx(rate / 2)


@pytest.mark.parametrize(
    ("status", "share", "noise", "alarm"),
    [
        ("ok", 0, 0.01, False),
        ("not_converged", 0, 0.01, True),
        ("not_converged", 0, 0.12, True),
        ("not_converged", 0.5, 0.01, False),  # and so it has not
        ("poor_fit", 0, 0.01, True),
        ("poor_fit", 0, 0.12, False),  # and so it is
    ],
)
def test_a_false_alarm_is_a_warning_on_a_good_answer(answer, status, share, noise, alarm):
    t = np.arange(20.0)
    y = 1 / (1 + np.exp(4 - t / 2)) + noise * np.random.default_rng(0).standard_normal(20)
    model = ModelSpec("logistic")
    suite = Suite("s", "logistic", [SuiteCurve.of("x", t, y, model, search(find_shape(model), t, y))])
    assert verdict(suite, answer(off_by(suite, share), status))["false_alarm"] is alarm


def test_correct_digits_are_those_of_the_worst_parameter():
    params = np.array([[100.001, 2.002], [100, 2], [900, 2]])
    assert correct_digits(params, [Reference(1, [100, 2], 11)] * 3) == pytest.approx([3, 11, 0])

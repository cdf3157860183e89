from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

import growthbench as gb
from growthbench.bench.problems import DRAWN_STARTS, Reference, Suite
from growthbench.bench.reference import search
from growthbench.bench.shapes import find_shape
from growthbench.bench.starts import with_starts
from growthbench.bench.suites import measured, tough

CASES = tough.cases()
OPTIMIZERS = ["lm", "pso", "nelder-mead", "pattern-search", "ga", "de", "adam", "lbfgs"]


def test_every_reference_is_a_minimum_with_the_stated_loss():
    kinds = Counter(case.factors["difficulty"] for case in CASES)
    assert kinds == dict.fromkeys(tough.MODELS, 16) | {"several minima": 32}
    for case in CASES:
        shape, best = find_shape(case.model), case.reference

        def residuals(p, case=case, shape=shape):
            return shape.values(case.t, (p * case.reference.params)[None])[0] - case.y

        assert np.sum(residuals(1.0) ** 2) == pytest.approx(best.rss, rel=1e-9), case.series
        found = least_squares(residuals, np.ones(len(best.params)), "3-point", ftol=1e-14, gtol=None)
        assert 2 * found.cost == pytest.approx(best.rss, rel=1e-9), case.series
        assert found.x == pytest.approx(1, abs=1e-4), case.series


@pytest.mark.parametrize("stride", [8, pytest.param(1, marks=pytest.mark.full)])
def test_the_referees_own_search_finds_nothing_better(stride):
    for case in CASES[::stride]:
        found = search(find_shape(case.model), case.t, case.y)
        assert not found.rss < case.reference.rss * (1 - 1e-7), case.series


def test_starts_are_fixed_allowed_and_as_far_as_they_say():
    suite, again = (
        with_starts(Suite("tough", "mixed", cases, starts=DRAWN_STARTS), {}) for cases in (CASES, CASES[::-1])
    )
    assert {(c.series, c.start_kind): c.start for c in suite.cases} == {
        (c.series, c.start_kind): c.start for c in again.cases
    }
    for case in suite.cases:
        shape, start = find_shape(case.model), np.array(list(case.start.values()))
        assert shape.allows(start[None]).all()
        ratio = np.exp(abs(np.log(start[0] / case.reference.params[0])))
        low, high = {"near": (1.05, 1.2), "far": (3, 10), "random": (1, np.inf)}[case.start_kind]
        assert low <= ratio <= high


def test_a_problem_with_no_optimum_has_starts_too():
    cases = [replace(case, reference=Reference()) for case in measured.hard(CASES[0].model)]
    suite = with_starts(Suite("hard", "logistic", cases, starts=DRAWN_STARTS), {})
    starts = np.array([list(case.start.values()) for case in suite.cases])
    assert starts.shape == (165, 3)
    assert np.isfinite(starts).all()
    assert find_shape(CASES[0].model).allows(starts).all()


@pytest.mark.full
def test_far_starts_tell_the_optimizers_apart():
    result = gb.benchmark(suite="tough", start="far", method=OPTIMIZERS)
    shares = result.summary["solved_share"]
    assert shares.max() - shares.min() >= 0.4
    assert (result.summary["rank"] == 1).mean() <= 0.4
    assert not result.runs["beats_reference"].any()
    assert set(result.breakdown.filter(pl.col("factor") == "difficulty")["level"]) == set(tough.MODELS)

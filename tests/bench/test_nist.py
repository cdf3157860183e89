import polars as pl
import pytest

import growthbench as gb
from growthbench.bench.adapters.base import Job
from growthbench.bench.calls import perform
from growthbench.bench.options import DEFAULT_BUDGET
from growthbench.bench.referee import judge
from growthbench.bench.suites.files import load_path

STRICT = "lm(tolerance=0, max_steps=10000)"


def digits(path):
    (suite,) = load_path(path, [], [])
    answers = {batch: perform(STRICT, Job(batch, 0, DEFAULT_BUDGET))[0] for batch in suite.batches}
    return pl.concat(judge(batch, suite.members(batch), answers[batch], DEFAULT_BUDGET) for batch in answers)["lre"]


def test_the_referee_reproduces_every_certified_sum_of_squares(shared):
    notes = []
    (suite,) = load_path(shared / "data/nist", [], notes)
    assert (len(suite.cases), [note.subject for note in notes]) == (52, ["Nelson.dat"])
    for batch in suite.batches:
        known = [case.reference for case in suite.members(batch)]
        found = batch.rss(pl.Series([reference.params for reference in known]).to_numpy())
        assert found == pytest.approx([reference.rss for reference in known], rel=1e-8, abs=1e-20)


@pytest.mark.full
@pytest.mark.guard
def test_a_problem_with_an_arctangent(shared):
    """XLA gets that function wrong in 512-bit vectors."""
    assert (digits(shared / "data/nist/Roszman1.dat") >= 6).to_list() == [True, True]


@pytest.mark.full
@pytest.mark.guard
def test_lm_gets_six_digits_on_every_run(shared):
    assert (digits(shared / "data/nist") >= 6).sum() == 52


@pytest.mark.full
def test_scipy_tuned_alike_solves_as_many(shared):
    tuned = "scipy-least-squares(ftol=1e-15, xtol=1e-15, gtol=1e-15, max_nfev=10000)"
    assert gb.benchmark(suite=shared / "data/nist", method=tuned).summary["solved"].item() >= 51


@pytest.mark.full
def test_the_trust_region_at_its_defaults_does_as_well_as_scipy_tuned(shared):
    summary = gb.benchmark(suite=shared / "data/nist", method="trust-region").summary
    assert summary["solved"].item() == 52
    assert summary["ert_to_stop"].item() <= 290

import polars as pl
import pytest

from growthbench.bench.run import run
from growthbench.bench.options import BenchOptions
from growthbench.bench.suites.files import load_path

STRICT = "lm(tolerance=0, max_steps=10000)"


def digits(suite, folder):
    run(BenchOptions(folder, (str(suite),), (STRICT,)))
    return pl.read_parquet(folder / "runs.parquet")["lre"]


def test_the_referee_reproduces_every_certified_sum_of_squares(shared):
    notes = []
    (suite,) = load_path(shared / "data/nist", [], notes)
    assert (len(suite.cases), [note.subject for note in notes]) == (52, ["Nelson.dat"])
    for batch in suite.batches:
        known = [case.reference for case in suite.members(batch)]
        found = batch.rss(pl.Series([reference.params for reference in known]).to_numpy())
        assert found == pytest.approx([reference.rss for reference in known], rel=1e-8, abs=1e-20)


def test_a_problem_with_an_arctangent(shared, tmp_path):
    """XLA gets that function wrong in 512-bit vectors."""
    assert (digits(shared / "data/nist/Roszman1.dat", tmp_path) >= 6).to_list() == [True, True]


@pytest.mark.full
def test_lm_gets_six_digits_on_fifty_of_the_runs(shared, tmp_path):
    assert (digits(shared / "data/nist", tmp_path) >= 6).sum() >= 50

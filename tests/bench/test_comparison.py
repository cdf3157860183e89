import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from growthbench.bench import tables
from growthbench.bench.comparison import compare
from growthbench.bench.options import BenchOptions
from growthbench.bench.run import run
from growthbench.cli import main

RELEASED = Path(__file__).with_name("format_1")  # written by bf3dd57, and never to be made anew
WITH_COSTS = RELEASED.with_name("format_1_costs")  # the same by 449c37b, which added columns
ALL = np.ones((40, 3), bool)  # problems by seeds


@pytest.fixture
def stored(tmp_path):
    """Makes the folder of a run with one method."""

    def make(solved=ALL, rate=1000.0, spread=1.1, method="lm", false=False, digest="a", problem=None, **environment):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        names = {"suite": "s", "model": "logistic", "method": method}
        runs = pl.DataFrame(
            names | {"series": str(row), "start": 0, "solved": bool(value), "false_success": false, "admitted": False}
            for (row, _), value in np.ndenumerate(solved)
        ).with_columns(problem=pl.lit(problem, pl.String))
        rates = {"fits_per_second": rate, "fits_per_second_low": rate / spread, "fits_per_second_high": rate * spread}
        made = {
            "runs.parquet": runs,
            "summary.csv": pl.DataFrame([names | rates | {"timed_batch": 1000}]),
            "speed.csv": tables.assemble("speed.csv", []),
        }
        record = {"format_version": 1, "machine": {"cores": 2}, "suites": [names | {"digest": digest}]}
        tables.store(folder, made, record | environment)
        return folder

    return make


def verdicts(before, after):
    return compare(before, after).changes["measure", "verdict"].rows()


def losing(problems, seeds=3):
    return np.tile(np.arange(40)[:, None] >= problems, seeds)


def test_one_problem_lost_under_every_seed_is_a_regression(stored, capsys):
    good, bad = stored(), stored(losing(1))
    assert main(["compare", str(good), str(bad)]) == 1
    assert "s,logistic,lm,solved,40.0,39.0,regression" in capsys.readouterr().out
    assert main(["compare", str(bad), str(good)]) == 0
    assert "improvement" in capsys.readouterr().out


def test_the_luck_of_the_seeds_is_no_change(stored):
    rng = np.random.default_rng(0)
    first, *others = (stored(rng.random((40, 3)) < 0.7) for _ in range(8))
    assert [verdicts(first, other) for other in others] == [[]] * 7
    assert verdicts(first, stored(rng.random((40, 3)) < 0.3)) == [("solved", "regression")]


def test_a_single_seed_needs_five_losses(stored):
    before = stored(losing(0, 1))
    assert verdicts(before, stored(losing(4, 1))) == []
    assert verdicts(before, stored(losing(5, 1))) == [("solved", "regression")]


def test_more_false_successes_are_a_regression(stored):
    assert verdicts(stored(), stored(false=True)) == [("false_success", "regression")]


def test_speed_must_fall_beyond_the_spread_of_the_rounds(stored):
    before = stored()
    assert verdicts(before, stored(rate=800)) == []
    assert verdicts(before, stored(rate=500)) == [("fits_per_second", "regression")]
    assert verdicts(before, stored(rate=500, spread=2)) == []


def test_speed_on_another_machine_is_not_judged(stored, capsys):
    before, after = stored(), stored(rate=100, machine={"cores": 1})
    assert main(["compare", str(before), str(after)]) == 0
    assert "The machines differ (cores: 2, then 1)" in capsys.readouterr().err
    assert verdicts(before, after) == [("fits_per_second", "changed")]
    assert verdicts(before, stored(losing(9), machine={"cores": 1})) == [("solved", "regression")]


def test_other_problems_under_the_same_name_are_not_judged(stored):
    assert verdicts(stored(), stored(losing(9), digest="b")) == [("solved", "changed")]


def test_data_that_differ_by_rounding_alone_are_judged(stored):
    before = stored(problem="p")
    assert verdicts(before, stored(losing(9), digest="b", problem="p")) == [("solved", "regression")]
    assert verdicts(before, stored(losing(9), digest="b", problem="q")) == [("solved", "changed")]


def test_what_cannot_be_compared_is_refused(stored, tmp_path, capsys):
    good, damaged, newer = stored(), stored(), stored()
    (damaged / "runs.parquet").write_text("cut short")
    (newer / "environment.json").write_text(json.dumps({"format_version": 3}))
    reasons = {
        stored(method="pso"): "in common",
        damaged: "Cannot read",
        newer: "Upgrade",
        tmp_path / "x": "no finished",
    }
    for other, reason in reasons.items():
        assert main(["compare", str(good), str(other)]) == 2
        assert reason in capsys.readouterr().err


def test_a_stored_run_without_the_later_columns_is_compared(tmp_path, worker):
    assert compare(RELEASED, RELEASED).changes.is_empty()
    run(BenchOptions(tmp_path, ("papers",), ("scipy-curve-fit",)))
    for earlier in (RELEASED, WITH_COSTS):
        found = compare(earlier, tmp_path)
        assert found.compared == 1
        assert not any("problems" in warning for warning in found.warnings)
        assert found.changes.filter(pl.col("measure") != "runs", pl.col("measure") != "fits_per_second").is_empty()

"""A folder that is continued must not mix two sets of rules, so `RULES` has to rise whenever the answers change.

After such a change, raise it in growthbench/scale/folder.py and run `make rules`, which records the new answers.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import growthbench as gb
from growthbench.scale.folder import RULES

RECORD = Path(__file__).with_name("answers.parquet")
HOURS = np.arange(32) * 0.75


def plate():
    """A well for each thing that the default decides, beside sterile ones."""
    rng = np.random.default_rng(0)
    rise, noise = 1 / (1 + np.exp(-0.7 * (HOURS - 10))), 0.004 * rng.normal(size=(14, len(HOURS)))
    wells = [
        rise,
        0.2 + rise,
        rise - 0.04 * np.maximum(HOURS - 16, 0),
        rise + 0.5 * (HOURS == 6),
        rise * np.exp(0.05 * rng.normal(size=len(HOURS))),
        np.exp(-np.exp(-0.4 * (HOURS - 8))),
        0.5 * rise + 0.5 / (1 + np.exp(19 - HOURS)),
        0.002 * np.exp(0.25 * HOURS),
        0.03 * HOURS,
        0.3 * rise,
        *np.zeros((4, len(HOURS))),
    ]
    return {f"{'AB'[at // 7]}{at % 7 + 1}": 0.09 + y + noise[at] for at, y in enumerate(wells)}


def counts():
    rng, mean = np.random.default_rng(1), 900 / (1 + np.exp(-0.5 * (HOURS - 12)))
    return {"cells": rng.poisson(mean), "cases": rng.poisson(np.diff(mean, prepend=0)).cumsum()}


def answers(folder):
    for name, series in (("plate", plate()), ("counts", counts())):
        pl.DataFrame({"hours": HOURS, **series}).write_csv(folder / f"{name}.csv", float_precision=4)
    gb.fit_files([folder / "plate.csv", folder / "counts.csv"], folder / "out", piece_rows=300)
    gb.fit_files([folder / "counts.csv"], folder / "named", model="gompertz", method="lm", noise="poisson")
    tables = [pl.read_parquet(folder / name / "*.parquet", include_file_paths="part") for name in ("out", "named")]
    table = pl.concat(tables, how="diagonal_relaxed")
    # The count of steps, and where a failed fit ended, turn on the last digits, which differ between processors.
    firm = "steps", "evaluations", "blank", "peak", "auc_observed", "mu_max"
    figures = pl.selectors.float() - pl.selectors.by_name(*firm, require_all=False)
    return table.with_columns(
        pl.col("part").str.extract("part-([0-9]+)"),
        pl.selectors.by_name("steps", "evaluations", require_all=False) * 0,
        pl.when(pl.col("status") == "ok").then(figures).name.keep(),
    )


def test_the_answers_are_those_that_were_recorded_for_these_rules(tmp_path):
    assert pl.read_parquet_metadata(RECORD)["rules"] == str(RULES), "Run `make rules` to record the new answers."
    try:
        assert_frame_equal(answers(tmp_path), pl.read_parquet(RECORD), rel_tol=1e-3, abs_tol=1e-6)
    except AssertionError as error:
        raise AssertionError(
            "The answers have changed. Raise RULES in scale/folder.py, and run `make rules`."
        ) from error


if __name__ == "__main__":
    if RECORD.exists() and pl.read_parquet_metadata(RECORD)["rules"] == str(RULES):
        raise SystemExit(
            f"The answers of rules {RULES} are on record. Raise RULES in growthbench/scale/folder.py first."
        )
    with tempfile.TemporaryDirectory() as scratch:
        answers(Path(scratch)).write_parquet(RECORD, metadata={"rules": str(RULES)})

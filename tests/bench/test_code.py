"""Problems that are defined in code."""

from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

import growthbench as gb
from growthbench.bench.suites import cutest, more_wild
from growthbench.cli import main

FILE = """
import jax.numpy as jnp
import growthbench as gb

def rosenbrock(x):
    return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

held = gb.LeastSquares(rosenbrock, [[-1.2, 1], [0, 0]], bounds=(None, [0.5, jnp.inf]))
"""


def test_a_bounded_problem_from_two_starts(tmp_path, worker):
    (tmp_path / "mine.py").write_text(FILE)
    methods = [word for name in ("trust-region", "scipy-curve-fit", "auto") for word in ("--method", name)]
    assert (
        main(["bench", "--suite", f"{tmp_path}/mine.py:held", *methods, "--seeds", "1", "-o", str(tmp_path / "out")])
        == 0
    )
    runs = pl.read_parquet(tmp_path / "out" / "runs.parquet")
    assert set(runs.filter(method="auto")["status"]) == {"not_applicable"}
    runs = runs.filter(pl.col("method") != "auto")
    assert runs["suite", "series", "start", "solved"].rows() == [("held", "rosenbrock", i, True) for i in (1, 1, 2, 2)]
    assert runs["start_rss"].to_list() == pytest.approx([24.2, 24.2, 1, 1])
    assert runs["reference_rss"].to_list() == pytest.approx([0.25] * 4)  # at (0.5, 0.25)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"residuals": 3}, "must be a function"),
        ({"residuals": lambda x: jnp.sum(x**2)}, "a real vector"),
        ({"residuals": lambda x: np.array([float(x[0])])}, "must be a JAX function"),
        ({"residuals": lambda x: x[2:3] + x[np.array([0, 1, 1])].reshape(2, 2)}, "a vector of 2"),
        ({"residuals": jnp.log}, "finite at every start"),
        ({"start": [[1, 2], [3]]}, "several of one length"),
        ({"start": [1, np.nan]}, "start must be finite"),
        ({"bounds": ([0, 0, 0], 1)}, "a vector of 2"),
        ({"bounds": (1, -1)}, "low < high"),
        ({"bounds": (0, 5)}, "outside the bounds"),
        ({"best": -1}, "a sum of squares"),
    ],
)
def test_a_malformed_problem_is_refused_at_once(changes, reason):
    with pytest.raises(gb.InputError, match=reason):
        gb.LeastSquares(**{"residuals": lambda x: x - 1, "start": [-1, 2]} | changes)


def test_the_starting_losses_of_more_and_wild_are_those_of_their_own_code(shared):
    table, problems = (
        pl.read_csv(shared / "data/more_wild/problems.csv", infer_schema_length=None),
        more_wild.problems(),
    )
    assert [(problem.starts.size, problem.count) for problem in problems] == table["parameters", "residuals"].rows()
    assert [problem.start_rss[0] for problem in problems] == pytest.approx(table["start_rss"].to_list(), rel=1e-9)


def test_scipy_reaches_the_least_values_of_more_and_wild():
    for problem in more_wild.problems()[::6]:
        if "freudenstein" not in problem.name:  # whose zero no local method finds
            found = least_squares(problem.residuals, problem.starts[0], ftol=1e-14, xtol=1e-14, gtol=1e-14)
            assert 2 * found.cost == pytest.approx(problem.best, rel=1e-6, abs=1e-20), problem.name


@pytest.mark.full
def test_the_trust_region_solves_as_many_of_them_as_scipy():
    assert gb.benchmark(suite="more-wild", method="trust-region", seeds=1).summary["solved"].item() >= 47


@pytest.mark.full
def test_cutest_is_loaded_without_a_change_to_the_precision():
    if find_spec("sif2jax") is None:
        pytest.skip("needs sif2jax")
    problems = {problem.name: problem for problem in cutest.problems()[0]}
    assert len(problems) >= 100
    assert not jax.config.jax_enable_x64
    result = gb.benchmark(suite=problems["MISRA1A"], method="trust-region", seeds=1)
    assert result.runs["rss"].to_list() == pytest.approx([1.2455138894e-01] * 2, rel=1e-6)  # as NIST certifies

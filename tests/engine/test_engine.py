"""Batching must be invisible: neither the layout of the input nor the caller's JAX settings may change an answer."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import expit

import growthbench as gb

T = np.linspace(0, 24, 32)


def logistic(t, capacity, rate, midpoint):
    return capacity * expit(rate * (t - midpoint))


def noisy(count, seed=0):
    rng = np.random.default_rng(seed)
    rate, midpoint = rng.uniform(0.35, 1.2, (count, 1)), rng.uniform(6, 15, (count, 1))
    return logistic(T, 5, rate, midpoint) + 0.15 * rng.standard_normal((count, len(T)))


def scipy_rss(t, y, **options):
    seen = np.isfinite(t) & np.isfinite(y)
    params, _ = curve_fit(logistic, t[seen], y[seen], (4, 0.5, 10), xtol=1e-14, ftol=1e-14, **options)
    return ((y[seen] - logistic(t[seen], *params)) ** 2).sum()


def test_slow_curves_in_many_chunks_end_as_they_do_alone():
    y = noisy(20_001)
    y[::37] = np.exp(0.2 * T) * (1 + 0.01 * noisy(len(y[::37]), seed=1))  # these run to the step limit
    together = gb.fit(T, y, method="lm")
    assert together["steps"].max() > 20 * np.median(together["steps"])
    for rows in (slice(0, 1), slice(37, 40), slice(8190, 8200), slice(19_980, None)):
        alone = gb.fit(T, y[rows], method="lm")
        np.testing.assert_array_equal(alone["status"], together["status"][rows])
        np.testing.assert_allclose(alone["rss"], together["rss"][rows], rtol=1e-7)


def test_missing_infinite_unsorted_and_repeated_points():
    rng, y = np.random.default_rng(2), noisy(20)
    t = np.round(T / 2) * 2 + np.zeros_like(y)
    y[rng.random(y.shape) < 0.2] = np.nan
    y[0, 5], t[1, 7] = np.inf, np.nan
    order = rng.random(y.shape).argsort(axis=1)
    t, y = np.take_along_axis(t, order, 1), np.take_along_axis(y, order, 1)
    fits = gb.fit(t, y, method="lm")
    np.testing.assert_allclose(fits["rss"], [scipy_rss(*pair) for pair in zip(t, y, strict=True)], rtol=1e-7)
    np.testing.assert_array_equal(fits["points"], (np.isfinite(t) & np.isfinite(y)).sum(axis=1))
    assert ["infinite_values" in words for words in fits["warnings"]] == [True] + [False] * 19


def test_points_that_do_not_fill_a_vector_all_count():
    t, y, sigma = T[:21], noisy(3)[:, :21], np.linspace(1, 2, 21)
    fits = gb.fit(t, y, sigma=sigma, method="lm(tolerance=0)")
    assert fits["points"].tolist() == [21] * 3
    np.testing.assert_allclose(fits["rss"], [scipy_rss(t, row, sigma=sigma) for row in y], rtol=1e-5)


def test_sorting_does_not_spoil_the_start_of_curves_with_gaps():
    y = np.where(np.random.default_rng(0).random((200, len(T))) < 0.2, np.nan, noisy(200))
    in_order, backwards = gb.fit(T, y, method="lm"), gb.fit(T[::-1], y[:, ::-1], method="lm")
    assert backwards["steps"].mean() < 1.1 * in_order["steps"].mean()


def test_ragged_curves_come_back_in_input_order():
    steps, y = [1, 4, 2, 3], noisy(4)
    times, values = [T[::s] for s in steps], [row[::s] for row, s in zip(y, steps, strict=True)]
    fits = gb.fit([*times, []], [*values, []], method="lm")
    assert list(fits["status"]) == ["ok"] * 4 + ["too_few_points"]
    np.testing.assert_allclose(fits["rss"][:4], list(map(scipy_rss, times, values)), rtol=1e-7)


def test_replicates_with_gaps_do_not_count_as_distinct_times():
    t, y = np.repeat([0.0, 1, 2], 3), np.array([1, np.nan, 1.1, 2, np.nan, 2.2, 3, np.nan, 3.1])
    assert gb.fit(t, y, method="lm")["status"][0] == "too_few_points"


def test_bounds_and_fixed_values_match_scipy():
    y = noisy(8)
    bounded = gb.fit(T, y, method="lm", bounds={"K": (1, 4.5)})
    expected = [scipy_rss(T, row, bounds=([1, -np.inf, -np.inf], [4.5, np.inf, np.inf])) for row in y]
    np.testing.assert_allclose(bounded["rss"], expected, rtol=1e-7)
    np.testing.assert_allclose(bounded["K"], 4.5, rtol=1e-15)
    assert (bounded["K"] <= 4.5).all()
    fixed = gb.fit(T, y, method="lm", fixed={"K": np.full(8, 4.5)})
    np.testing.assert_allclose(fixed["rss"], expected, rtol=1e-7)


def test_the_step_limit_is_not_convergence():
    fits = gb.fit(T, noisy(4), method="lm(max_steps=1, tolerance=0)")
    assert set(fits["status"]) == {"not_converged"}
    assert (fits["steps"] == 1).all()


def test_calls_from_several_threads():
    batches = [noisy(300, seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda y: gb.fit(T, y, method="lm")["rss"], batches))
    np.testing.assert_allclose(np.concatenate(results), gb.fit(T, np.concatenate(batches), method="lm")["rss"])


def test_the_callers_strict_settings_neither_break_a_fit_nor_change():
    y = noisy(3)[:, :29]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.debug_nans(True):
        fits = gb.fit(T[:29], y, method="lm")
        assert jax.config.jax_numpy_rank_promotion == "raise"
    np.testing.assert_allclose(fits["rss"], [scipy_rss(T[:29], row) for row in y], rtol=1e-7)


def test_importing_and_fitting_leave_global_settings_alone():
    script = (
        "import jax; before = dict(jax.config.values); import growthbench as gb; "
        "fits = gb.fit([0, 1, 2, 3, 4, 5], [1, 2, 5, 8, 9, 10], method='lm'); "
        "assert fits['K'].dtype == 'float64' and jax.numpy.ones(1).dtype == 'float32'; "
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones((32, 2))}, "Pass y.T"),
        ({"y": np.ones((2, 32, 2))}, "one time per point"),
        ({"y": ["a"] * 32}, "real numbers"),
        ({"model": "logistc"}, "Did you mean 'logistic'"),
        ({"method": "enumaration"}, "Did you mean 'enumeration'"),
        ({"method": "pso(partcles=5)"}, "Did you mean 'particles'"),
        ({"method": "pso(particles=1.5)"}, "whole number"),
        ({"method": "pso(100)"}, "name=value"),
        ({"method": "pso(particles=5"}, "Cannot read"),
        ({"method": "lm+"}, "Cannot read"),
        ({"method": "lm(tolerance=-1)"}, "tolerance must be"),
        ({"method": "base"}, "Unknown method"),
        ({"bounds": {"K": (2, 1)}}, "low < high"),
        ({"bounds": {"K": 2}}, "pair"),
        ({"start": {"k": 2}}, "Did you mean 'K'"),
        ({"start": {"K": [1, 2, 3]}}, "one for each"),
        ({"start": {"K": 9}, "bounds": {"K": (0, 5)}}, "outside its bounds"),
        ({"fixed": {"K": 1, "r": 1, "t_mid": 1}}, "nothing is left"),
        ({"dtype": "float16"}, "float32"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(**{"t": T, "y": noisy(2), **arguments})


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.full
@pytest.mark.guard
def test_a_formula_with_arctan_is_compiled_rightly(dtype):
    y = 3 * np.arctan(0.4 * (T - 9))
    fits = gb.fit(T, y, model="a*arctan(b*(t-c))", method="lm", start={"a": 2, "b": 1, "c": 10}, dtype=dtype)
    np.testing.assert_allclose([fits.raw[name][0] for name in "abc"], [3, 0.4, 9], rtol=1e-4)


def test_results_survive_pickling():
    fits = gb.fit(T, noisy(3), method="lm")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fits))["K_se"], fits["K_se"])

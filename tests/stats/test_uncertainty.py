import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import norm

import growthbench as gb
from growthbench import datasets
from growthbench.core.options import PLAIN
from tests.stats.simulated import T, coverage, fit, logistic, padded, simulate

pytestmark = pytest.mark.xdist_group("stats")

KINDS = [
    ("gaussian", "gaussian"),
    ("proportional", "proportional"),
    ("poisson", "poisson"),
    ("poisson", "clustered"),
    ("cumulative", "cumulative"),
    ("cumulative", "batched totals"),
    ("cumulative", "clustered totals"),
    ("robust", "outliers"),
]


@pytest.mark.parametrize("method", ["lm", pytest.param("auto", marks=[pytest.mark.full, pytest.mark.guard])])
@pytest.mark.parametrize(("noise", "kind"), KINDS)
def test_intervals_cover_the_truth(noise, kind, method):
    data = simulate(kind, 2000)
    fits = gb.fit(T, data.y, method=method, **PLAIN | {"noise": noise})
    shares = [coverage(fits, name, data.truth[name]) for name in ("K", "r")]
    if method == "auto":  # which gives no interval for a rate that it doubts
        given = [np.isfinite(fits[f"{name}_low"]).mean() for name in ("K", "r")]
        assert min(given) > 0.95
        shares = np.divide(shares, given)
    print(f"{method}, {noise} noise, {kind} data: K {shares[0]:.1%}, r {shares[1]:.1%}")
    assert 0.925 <= min(shares) <= max(shares) <= 0.975


def test_least_squares_on_running_totals_is_far_too_sure():
    data = simulate("cumulative", 500)
    assert coverage(fit(T, data.y), "K", data.truth["K"]) < 0.5


def test_census_errors_match_the_published_recomputation():
    fits = fit(*padded(*datasets.papers()["us_census"]))
    expected = {"K_se": 34.9984, "r_se": 0.0100686, "K_low": 367.607, "K_high": 514.112, "r_low": 0.194976}
    assert {name: fits[name][0] for name in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("absolute", [pytest.param(False, marks=pytest.mark.full), True])
def test_weighted_errors_match_scipy(absolute):
    data = simulate("gaussian", 1)
    sigma, start = 1 + 0.05 * data.clean[0], [x[0] for x in data.truth.values()]
    params, covariance = curve_fit(logistic, T, data.y[0], start, sigma, absolute, xtol=1e-13, ftol=1e-13)
    fits = fit(T, data.y, sigma=sigma, absolute_sigma=absolute, level=0.9)
    assert [fits[name][0] for name in data.truth] == pytest.approx(params, rel=1e-5)
    assert [fits[f"{name}_se"][0] for name in data.truth] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-4)
    if absolute:
        assert fits["K_high"] - fits["K"] == pytest.approx(norm.ppf(0.95) * fits["K_se"])


@pytest.mark.parametrize("noise", ["gaussian", "proportional", "poisson", "cumulative", "robust"])
def test_errors_follow_a_change_of_units(noise):
    y = simulate(noise if noise != "robust" else "outliers", 5).y
    plain, other = fit(T, y, noise=noise), fit(1.7e9 + 3600 * T, y * 1e-9, noise=noise)
    assert other["K_se"] == pytest.approx(plain["K_se"] * 1e-9, rel=1e-4, abs=0)
    assert other["r_high"] == pytest.approx(plain["r_high"] / 3600, rel=1e-4)


def test_a_long_run_of_zero_counts_does_not_shrink_the_errors():
    data = simulate("cumulative", 1000, t=T * 3, sizes=(3, 3))
    assert coverage(fit(T * 3, data.y, noise="cumulative"), "K", data.truth["K"]) > 0.92


def test_a_fixed_parameter_has_no_error_and_a_bound_cuts_an_interval():
    data = simulate("gaussian", 1)
    (K,), (r,), (t_mid,) = data.truth.values()
    (free, _), covariance = curve_fit(lambda t, r, t_mid: logistic(t, K, r, t_mid), T, data.y[0], [r, t_mid])
    fits = fit(T, np.r_[data.y, data.y, data.y * np.nan], fixed={"K": K}, bounds={"r": (0, [free * 1.01, r / 2, 1])})
    assert (fits["K"] == K).all() and np.isnan([fits["K_se"], fits["K_low"]]).all()
    assert fits["r_se"][0] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)
    assert fits["r_high"][0] == free * 1.01
    assert ["at_bound" in words for words in fits["warnings"]] == [False, True, False]

import numpy as np
import pytest
from scipy.stats import chi2

import growthbench as gb
from growthbench import datasets
from tests.stats.simulated import T, fit, logistic, padded

pytestmark = pytest.mark.xdist_group("stats")

# Yuan & Nie's tests, recomputed at the optima.
PUBLISHED = {
    "gause_I": (0.991848, 48.4241),
    "gause_II": (0.991221, 17.5228),
    "gause_III": (0.970779, 21.4491),
    "gause_IV": (0.936275, 22.5764),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_correlation_and_chi_square(name):
    fits = fit(*padded(*datasets.papers()[name]))
    correlation, chi_square = PUBLISHED[name]
    assert fits["correlation"][0] == pytest.approx(correlation, abs=1e-6)
    assert fits["chi_square"][0] == pytest.approx(chi_square, rel=1e-4)
    assert np.isnan(fits["chi_square_p"][0])  # least squares rejects twice as many true curves as it should


def test_only_counts_have_a_chi_square_test():
    t, y = padded(*datasets.papers()["hunan_30"])
    assert np.isnan(
        [fit(t, y / 7, noise="poisson")["chi_square_p"], fit(t, y, noise="cumulative")["chi_square_p"]]
    ).all()


def test_the_chi_square_test_rejects_one_in_twenty_curves_of_poisson_counts():
    t = np.where(np.arange(32) % 4 == 0, T, np.nan)
    y = np.random.default_rng(0).poisson(logistic(T, 2000, 0.3, 10), (4000, 32))
    fits = fit(t, y, noise="poisson")
    assert fits["chi_square_p"] == pytest.approx(chi2.sf(fits["chi_square"], 8 - 3))
    assert np.mean(fits["chi_square_p"] < 0.05) == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("options", [{"method": "three-sum"}, {"sigma": 1 + T}], ids=["classical", "sigma"])
def test_only_the_likeliest_fit_of_the_counts_has_a_chi_square_test(options):
    y = np.random.default_rng(0).poisson(logistic(T, 2000, 0.3, 10), (2, 32))
    fits = gb.fit(T, y, noise="poisson", **{"method": "lm"} | options)
    assert np.isfinite(fits["chi_square"]).all() and np.isnan(fits["chi_square_p"]).all()


def test_census_goodness():
    fits, rss, n, k = fit(*padded(*datasets.papers()["us_census"])), 457.5783047, 22, 4
    assert fits["r2"][0] == pytest.approx(0.9971385, abs=1e-7)
    assert fits["rmse"][0] == pytest.approx(np.sqrt(rss / n))
    assert fits["aicc"][0] == pytest.approx(n * np.log(rss / n) + 2 * k + 2 * k * (k + 1) / (n - k - 1))


def test_five_points_have_no_aicc():
    fits = fit(*padded([0, 1, 2, 3, 4], [0.1, 0.3, 0.7, 0.9, 1.0]))
    assert fits.ok[0] and np.isnan(fits["aicc"][0])

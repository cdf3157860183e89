import numpy as np
import pytest

from tests.stats.simulated import T, coverage, fit, simulate

pytestmark = pytest.mark.xdist_group("stats")


@pytest.mark.parametrize(
    "noise", ["gaussian", *(pytest.param(x, marks=pytest.mark.full) for x in ("proportional", "cumulative"))]
)
def test_bootstrap_intervals_cover_the_truth(noise):
    data = simulate(noise, 600)
    fits, plain = fit(T, data.y, noise=noise, bootstrap=200), fit(T, data.y, noise=noise)
    for name in ("K", "r"):
        assert 0.92 <= coverage(fits, name, data.truth[name]) <= 0.975
        # Without residuals to resample, all curves share one set of draws, and so its error of 1 / sqrt(2 * 200).
        ratio = np.median(fits[f"{name}_se"] / plain[f"{name}_se"])
        assert ratio == pytest.approx(1, abs=0.05 if noise == "gaussian" else 0.15)


def test_resamples_depend_on_the_seed_and_not_on_other_curves():
    y = simulate("gaussian", 4).y
    y[1], y[2, ::3] = np.nan, np.nan
    together = fit(T, y, bootstrap=200)["K_low"]
    assert np.isnan(together[1]) and np.isfinite(together[[0, 2, 3]]).all()
    assert fit(T, y[2], bootstrap=200)["K_low"][0] == pytest.approx(together[2], rel=1e-9)
    assert fit(T, y[2], bootstrap=200, seed=1)["K_low"][0] != pytest.approx(together[2], rel=1e-9)


@pytest.mark.full
def test_derived_columns_are_resampled_too():
    data = simulate("gaussian", 300)
    fits = fit(T, data.y, bootstrap=200, derived_intervals=True)
    assert 0.91 <= coverage(fits, "lag_linear", fit(T, data.clean)["lag_linear"]) <= 0.98

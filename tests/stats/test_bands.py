import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import t as student

import growthbench as gb
from tests.stats.simulated import T, fit, logistic, simulate

pytestmark = pytest.mark.xdist_group("stats")


def inside(band, values):
    return np.mean((band[0] <= values) & (values <= band[1]))


def test_bands_match_the_delta_method_by_hand():
    data, t = simulate("gaussian", 1), np.array([-3, 5.0, 11, 40])
    params, covariance = curve_fit(logistic, T, data.y[0], [x[0] for x in data.truth.values()], xtol=1e-13, ftol=1e-13)
    slopes = np.array([logistic(t, *(params + 1e-20j * unit)).imag * 1e20 for unit in np.eye(3)])
    variance, fits = np.einsum("it,ij,jt->t", slopes, covariance, slopes), fit(T, data.y)
    for kind, noise in (("confidence", 0), ("prediction", fits["rss"][0] / 29)):
        low, high = fits.interval(t, kind, level=0.8)
        assert (high - low)[0] / 2 == pytest.approx(student.ppf(0.9, 29) * np.sqrt(variance + noise), rel=1e-3)
        assert (high + low) / 2 == pytest.approx(fits.predict(t))


@pytest.mark.parametrize(
    ("noise", "kind"),
    [
        pytest.param("proportional", "proportional", marks=pytest.mark.full),
        pytest.param("poisson", "clustered", marks=pytest.mark.full),
        pytest.param("robust", "gaussian", marks=pytest.mark.full),
    ],
)
def test_prediction_bands_cover_points_that_were_not_fitted(noise, kind):
    y, unseen = simulate(kind, 1500, sizes=(3, 4)).y, [8, 14, 20, 31]
    fits = fit(T, np.where(np.isin(np.arange(32), unseen), np.nan, y), noise=noise)
    assert 0.93 < inside(fits.interval(T[unseen], "prediction"), y[:, unseen]) < 0.97


@pytest.mark.parametrize("kind", ["cumulative", "clustered totals"])
def test_later_totals_go_on_from_the_last_one(kind):
    y = simulate(kind, 1500, sizes=(3.5, 4.5)).y
    fits = fit(T, y, noise="cumulative", window=(None, T[19]))
    low, high = fits.interval(T[[20, 23, 31]], "prediction")
    assert (low >= y[:, [19]] * (1 - 1e-12)).all()
    assert inside((low, high), y[:, [20, 23, 31]]) > 0.92
    assert np.median((high - low)[:, 0] / np.maximum(y[:, 20] - y[:, 19], 1)) < 5


@pytest.mark.full
def test_a_new_point_takes_the_sigma_of_its_neighbours():
    clean, sigma = logistic(T, 10, 0.7, 10), np.linspace(0.05, 0.5, 32)
    y = clean + sigma * np.random.default_rng(0).standard_normal((500, 32))
    low, high = fit(T, y, sigma=sigma).interval(T[[0, 31]], "prediction")
    assert np.mean(high - low, axis=0) / 2 == pytest.approx(2.05 * sigma[[0, 31]], rel=0.05)


def test_predict_takes_shared_and_per_curve_times():
    data = simulate("gaussian", 3)
    fits, t = fit(T, data.clean), np.random.default_rng(0).uniform(-5, 50, (3, 20))
    t[1, 4] = np.nan
    truth = [x[:, None] for x in data.truth.values()]
    assert fits.predict(t) == pytest.approx(logistic(t, *truth), nan_ok=True)
    assert fits.predict(t[0]) == pytest.approx(logistic(t[0], *truth))
    assert fits.predict(3).shape == (3, 1) and fits.predict([]).shape == (3, 0)
    with pytest.raises(gb.InputError, match="t_new has shape"):
        fits.predict(t[:2])
    with pytest.raises(gb.InputError, match="Did you mean 'prediction'"):
        fits.interval(t, "predict")

import numpy as np
import pytest

import growthbench as gb
from growthbench import datasets
from tests.stats.simulated import T, fit, logistic, padded, simulate

pytestmark = pytest.mark.xdist_group("stats")


def test_the_census_capacity_drifts_with_the_window():
    t, y = (x[:20] for x in datasets.papers()["us_census"])
    check = fit(*padded(t, y)).holdout()
    row = check.filter(t_last=15).row(0, named=True)  # the census of 1940
    assert (row["points"], row["K"]) == (16, pytest.approx(185.7, abs=0.05))
    assert row["holdout_rmse"] == pytest.approx(np.std(logistic(t, row["K"], row["r"], row["t_mid"])[16:], mean=y[16:]))
    assert check["K"][-1] > row["K_high"] and check["holdout_rmse"][-1] is None


def test_the_forecast_is_the_curve_with_both_bands():
    fits = fit(T, np.r_[simulate("gaussian", 1).y, np.ones((1, 32))])
    table = fits.forecast([[30, 40], [30, np.nan]])
    assert table.select("series", "t").rows() == [("0", 30), ("0", 40), ("1", 30)]
    expected = [fits.predict([40]), *fits.interval([40], "prediction"), *fits.interval([40])]
    assert table.select("forecast", "low", "high", "curve_low", "curve_high").row(1) == tuple(x[0, 0] for x in expected)
    assert table["forecast"][2] is None


def test_a_forecast_of_totals_goes_on_from_the_last_one():
    y = simulate("cumulative", 1, t=T / 2).y
    y[0] -= y[0, 0]  # counting begins here, so the curve ends above the last total
    fits = fit(T, y, noise="cumulative")
    last, later = fits.predict([24, 30])[0]
    assert abs(last - y[0, -1]) > 0.01
    row = fits.forecast([24.001, 30]).select("forecast", "low", "high").to_numpy()
    assert row[0, 0] == pytest.approx(y[0, -1], abs=0.1)
    assert row[1, 1] <= y[0, -1] + later - last <= row[1, 2]


def test_combined_weights_come_from_points_that_were_held_out():
    y, models = simulate("gaussian", 3).y, ["logistic", "gompertz"]
    early = [fit(T, y, model=model, window=(0, T[24])).predict(T[25:]) for model in models]
    first, second = np.sqrt(np.mean((early - y[:, 25:]) ** 2, axis=2))
    weight, curves = second / (first + second), [fit(T, y, model=model).predict([30])[:, 0] for model in models]
    table = fit(T, y, model=models).forecast([30], combine=True)
    assert table["weight_logistic"].to_numpy() == pytest.approx(weight)
    assert table["forecast"].to_numpy() == pytest.approx(weight * curves[0] + (1 - weight) * curves[1])
    with pytest.raises(gb.InputError, match="several models"):
        fit(T, y).forecast([30], combine=True)

from types import SimpleNamespace

import numpy as np
import pytest

import growthbench as gb
from growthbench import datasets
from growthbench.stats.choice import choose
from tests.stats.simulated import T, fit, logistic

pytestmark = pytest.mark.xdist_group("stats")

MODELS = ["logistic", "gompertz"]


def test_each_curve_gets_the_row_of_its_own_model():
    y = np.array([logistic(T, 2, 0.7, 10), 2 * np.exp(-np.exp(-0.5 * (T - 9))), T * np.nan])
    y += 0.005 * np.random.default_rng(0).standard_normal(y.shape)
    fits = fit(T, y, model=MODELS)
    assert list(fits["model"]) == [*MODELS, "logistic"]
    for row, model in enumerate(MODELS):
        alone = fit(T, y, model=model)
        assert [fits[name][row] for name in ("K", "r_low", "aicc")] == [alone[x][row] for x in ("K", "r_low", "aicc")]
        assert (fits.predict(T)[row] == alone.predict(T)[row]).all()


def test_a_flagged_fit_loses_to_any_that_is_ok():
    def made(aicc, status):
        fit = SimpleNamespace(outcome=SimpleNamespace(status=np.array(status)))
        return SimpleNamespace(column=lambda _: np.array(aicc), gather=lambda compute: compute(fit))

    first, second = made([5, 5, 5, np.nan, np.nan], [0, 0, 5, 0, 0]), made([1, 1, 1, 9, np.nan], [0, 3, 3, 0, 0])
    assert list(choose([first, second])) == [1, 0, 1, 1, 0]


def test_a_setting_must_belong_to_some_model():
    with pytest.raises(gb.InputError, match="Unknown parameter in fixed"):
        gb.fit(T, T, model="best", fixed={"tau": 1})


@pytest.mark.full
def test_best_passes_over_the_census_richards_fit():
    fits = gb.fit(*datasets.papers()["us_census"], model="best")
    assert (fits["model"][0], fits["K"][0]) == ("gompertz", pytest.approx(1240.42158, rel=1e-4))
    assert np.isnan(fits["nu"][0])

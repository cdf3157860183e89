"""Each model finds its own parameters with no start given."""

import numpy as np
import pytest

import growthbench as gb
from growthbench.dynamics import System, draw

T = np.linspace(0, 24, 32)
# Kinds of curve that the drawn ones leave out.
OTHER_KINDS = {
    "exponential": [{"N0": 5e8, "r": -0.6}, {"N0": 1e-6, "r": 0.5}],
    "verhulst": [{"K": 2, "r": 0.2, "N0": 9}, {"K": 2, "r": 1.4, "N0": 1e-6}, {"K": 2, "r": -0.4, "N0": 1.9}],
    "bertalanffy": [{"K": 3, "r": 0.2, "t_mid": -1}, {"K": 3, "r": -0.4, "t_mid": 15}],
    "mitscherlich": [{"K": 3, "r": 0.3, "t_mid": 5}, {"K": 3, "r": -0.3, "t_mid": 20}],
    "baranyi": [{"K": 1, "r": 0.7, "N0": 3, "h0": 4}, {"K": 1, "r": 1.3, "N0": 0.1, "h0": 14}],
    "bass": [{"K": 1e6, "p": 0.2, "q": 0.05}, {"K": 1e6, "p": 1e-4, "q": 0.8}],
    "allee": [{"K": 10, "r": 0.4, "N0": 2.8, "threshold": 3}, {"K": 10, "r": 0.04, "N0": 0.7, "threshold": 0.3}],
    "delay": [
        {"K": 5, "r": 1.2, "N0": 1, "tau": 1.7},
        {"K": 5, "r": 0.5, "N0": 0.2, "tau": 0.2},
        {"K": 5, "r": 0.6, "N0": 12, "tau": 1.6},
    ],
}
FAR_FROM_CAPACITY = {
    "verhulst": {"K": 1, "r": 0.12, "N0": 1e-5},
    "bertalanffy": {"K": 1, "r": 0.003, "t_mid": 350},
    "mitscherlich": {"K": 1, "r": 0.001, "t_mid": -2},
    "baranyi": {"K": 1, "r": 0.2, "N0": 1e-5, "h0": 2.5},
    "bass": {"K": 1, "p": 1e-5, "q": 0.1},
    "allee": {"K": 1, "r": 0.04, "N0": 0.0013, "threshold": 0.001},
    "delay": {"K": 1, "r": 0.12, "N0": 1e-5, "tau": 2},
}


@pytest.mark.parametrize("model", OTHER_KINDS)
def test_lm_recovers_the_parameters_from_the_models_own_start(model):
    drawn = draw(model, 20, len(T), seed=3, noise=0).truth
    truth = {name: np.r_[values, [kind[name] for kind in OTHER_KINDS[model]]] for name, values in drawn.items()}
    exact = System(model, **truth).curve(T)
    noisy = exact + 0.02 * exact.max(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=exact.shape)
    gapped = np.where(np.isin(np.arange(len(T)), [2, 11, 12, 20, 31]), np.nan, exact)

    fits = gb.fit(T, np.vstack([exact, gapped, noisy]), model=model, method="lm")

    assert fits.ok.reshape(3, -1)[:2].all()
    for name, values in truth.items():
        np.testing.assert_allclose(fits.raw[name].reshape(3, -1)[:2], [values] * 2, rtol=1e-4, err_msg=name)
    assert (fits["rss"].reshape(3, -1)[2] <= ((noisy - exact) ** 2).sum(axis=1)).all()


def test_exact_curves_do_not_go_round_in_circles_at_the_level_of_rounding():
    """Integrating a curve rounds it more than a closed form does."""
    exact = System("allee", **draw("allee", 300, len(T), seed=4, noise=0).truth).curve(T)
    fits = gb.fit(T, exact, model="allee", method="lm")
    solved = fits["rss"] < 1e-20 * (exact**2).sum(axis=1)
    assert solved.mean() > 0.95 and fits.ok[solved].all()


@pytest.mark.full
def test_baranyi_recovers_the_lag_of_plate_counts_over_six_decades():
    fixed = {"K": 1e9, "r": 1.0, "N0": 1e3, "h0": 4.0}
    t, y, _ = draw("baranyi", 50, 32, noise=0.1, noise_kind="proportional", span=24, fixed=fixed)
    fits = gb.fit(t, y, model="baranyi", noise="proportional")
    assert fits.ok.all()
    np.testing.assert_allclose(fits["h0"] / fits["r"], 4, rtol=0.1)


@pytest.mark.full
@pytest.mark.parametrize("model", FAR_FROM_CAPACITY)
def test_auto_tells_an_ordinary_curve_from_one_that_has_not_levelled_off(model):
    typical_ranges = draw(model, 12, len(T), noise=0.02).y
    early = draw(model, 12, len(T), noise=0.02, span=T[-1], fixed=FAR_FROM_CAPACITY[model]).y
    status = gb.fit(T, np.vstack([typical_ranges, early]), model=model)["status"]
    assert list(status) == ["ok"] * 12 + ["capacity_not_identified"] * 12

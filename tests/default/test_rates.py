"""mu_max and lag are those of the logarithm, from the model where it fits and otherwise from the data."""

import jax
import numpy as np
import pytest
from scipy.ndimage import median_filter

import growthbench as gb
from growthbench.default.rates import SteepestLine
from growthbench.engine.programs import own_settings
from growthbench.sample import Sample
from tests.flawed import T, culture, draw

pytestmark = pytest.mark.xdist_group("default")
FINE = np.linspace(0, 30, 30_001)


def noisy(curve, size=0.0005, count=20):
    return curve + size * np.random.default_rng(0).standard_normal((count, len(T)))


def steepest_logarithm(size):
    """(rate, lag) by their definitions."""
    slope = np.gradient(np.log(size), FINE)
    best = slope.argmax()
    return slope[best], FINE[best] - np.log(size[best] / size[0]) / slope[best]


def two_phases(t):
    return culture(t, 0.02, 0.7, 3, 0.5) + 0.5 / (1 + np.exp(-0.35 * (t - 16))) - 0.5 / (1 + np.exp(0.35 * 16))


@pytest.mark.parametrize("curve", [lambda t: culture(t, 0.04, 0.5, 6), two_phases], ids=["lag", "two phases"])
def test_a_culture_that_is_no_logistic_gets_the_rate_and_lag_of_its_data(curve):
    fits, (rate, lag) = gb.fit(T, noisy(curve(T)), blank=0, derived_intervals=True), steepest_logarithm(curve(FINE))
    assert set(fits["rate_source"]) == {"data"}
    assert fits["mu_max"] == pytest.approx(rate, rel=0.08) and fits["lag"] == pytest.approx(lag, abs=0.6)
    assert fits["doubling_time"] == pytest.approx(np.log(2) / fits["mu_max"])
    assert (fits["mu_max_low"] < fits["mu_max"]).all() and (fits["mu_max_high"] < 1.15 * rate).all()


@pytest.mark.parametrize("kind", ["clean", "blank overdone", "wandering", "counts", "totals"])
def test_a_logistic_gets_the_rate_of_its_model(kind):
    data = draw(kind, 200)
    fits = gb.fit(T, data.y)
    assert np.mean(fits["rate_source"] == "model") > 0.95
    assert np.median(fits["mu_max"] / data.r) == pytest.approx(0.98, abs=0.03)


@pytest.mark.parametrize("every", [3, 4, 5])
def test_a_sparse_logistic_keeps_its_rate(every):
    y = np.where(np.arange(len(T)) % every == 0, noisy(culture(T, 0.01, 0.5, 0), 0.005, 200), np.nan)
    assert np.mean(abs(gb.fit(T, y)["mu_max"] / 0.49 - 1) < 0.25) >= 0.98


def test_a_named_method_always_takes_the_model():
    fits = gb.fit(T, noisy(culture(T, 0.04, 0.5, 6)), method="lm")
    assert set(fits["rate_source"]) == {"model"} and (fits["lag"] < 1e-9).all() and (fits["lag_linear"] > 5).all()


def test_a_rate_needs_growth_and_not_a_plateau():
    rising = gb.fit(T, noisy(0.01 * np.exp(0.15 * T)))
    assert not rising.ok.any() and rising["mu_max"] == pytest.approx(0.15, rel=0.02)
    flat = gb.fit(T, np.r_[draw("drifting blank", 200).y, noisy(0 * T), noisy(1 - T / 40)])
    assert np.isnan([flat["mu_max"], flat["doubling_time"], flat["lag"]]).all() and set(flat["rate_source"]) == {""}


def test_the_observed_columns_are_of_the_whole_blanked_curve():
    y = draw("everything", 50).y
    y[:, -3:] = y[:, [-4]]
    fits = gb.fit(T, y, blank=0.1)
    assert fits["auc_observed"] == pytest.approx(np.trapezoid(y - 0.1, T))
    assert fits["peak"] == pytest.approx(median_filter(y, (1, 5), mode="nearest").max(axis=1) - 0.1)
    hump = gb.fit(T, np.exp(-(((T - T[[[20], [31]]]) / 6) ** 2)))
    assert list(hump["t_peak"]) == [T[20], T[31]] and (hump["blank"] == 0).all() and (fits["blank"] == 0.1).all()


def test_a_flat_start_well_above_zero_leaves_the_rate_open_until_the_caller_says_what_it_is():
    y = noisy(0.1 + culture(T, 0.002, 0.6, 0))
    fits = gb.fit(T, y)
    assert fits.ok.all() and np.isnan([fits[name] for name in ("mu_max", "doubling_time", "lag")]).all()
    as_measured = steepest_logarithm(0.1 + culture(FINE, 0.002, 0.6, 0))[0]
    assert fits["mu_max_low"] == pytest.approx(as_measured, rel=0.1) and (fits["mu_max_high"] > 0.56).all()
    assert gb.fit(T, y, blank=0)["mu_max"] == pytest.approx(as_measured, rel=0.1)
    assert gb.fit(T, y, blank=0.1)["mu_max"] == pytest.approx(0.59, rel=0.02)


def test_a_population_keeps_the_rate_of_its_values():
    size = 1 + 2 / (1 + np.exp(-0.15 * (FINE - 12)))
    assert gb.fit(T, noisy(np.interp(T, FINE, size)))["mu_max"] == pytest.approx(steepest_logarithm(size)[0], rel=0.1)


def test_a_lag_is_zero_only_if_the_start_is_seen():
    seen, unseen = (gb.fit(T, noisy(culture(T, inoculum, 0.6, 0), 0.002), blank=0) for inoculum in (0.05, 1e-5))
    assert (seen["lag"] == 0).all() and np.isnan(unseen["lag"]).all() and np.isfinite(unseen["mu_max"]).all()


def test_the_range_of_a_known_rate_is_its_interval():
    data = draw("clean")
    fits = gb.fit(T, data.y)
    truth = data.r * (1 - 0.02)  # where the curve passes the floor
    assert np.mean((fits["mu_max_low"] < truth) & (truth < fits["mu_max_high"])) == pytest.approx(0.95, abs=0.03)


def test_the_line_through_a_late_and_brief_rise_keeps_its_digits():
    t = np.linspace(0, 100, 8000)
    y = 0.01 * np.exp(np.clip(20 * (t - 97), 0, 4.6))
    with own_settings():
        line = jax.jit(lambda t, y: SteepestLine().read(Sample.of(t, y, None, "float64", None), (0, 0, 0, 0.02)))(t, y)
    assert float(line.values["mu_max"]) == pytest.approx(20, rel=1e-4)

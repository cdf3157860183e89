import numpy as np
import pytest

import growthbench as gb
from growthbench.arguments import resolve_model
from growthbench.core.curves import Curves
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.models import MODELS
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec
from growthbench.stats.columns import DERIVED
from growthbench.stats.derived import Derive
from tests.stats.simulated import T, coverage, fit, logistic, simulate

pytestmark = pytest.mark.xdist_group("stats")

FINE = np.linspace(0, 24, 480_001)


def by_brute_force(n, floor=0.02, t=FINE):
    slope = np.gradient(n, t, edge_order=2)
    steepest, counted = np.abs(slope).argmax(), n >= floor * n.max()
    mu = np.max(slope[counted] / n[counted])
    mu = mu if mu > 1e-6 else np.nan
    lag = t[steepest] - t[0] - (n[steepest] - n[0]) / slope[steepest]
    fastest = np.flatnonzero(counted)[np.argmax(slope[counted] / n[counted])]
    with np.errstate(divide="ignore"):
        log_lag = np.maximum(t[fastest] - t[0] - np.log(n[fastest] / abs(n[0])) / mu, 0)
    return [slope[steepest], t[steepest], mu, np.log(2) / mu, log_lag, lag, np.trapezoid(n, t)]


def derived(model, rows, floor=0.02):
    """At given parameters, with no fit."""
    batch = Batch(
        Curves.from_arrays(T, np.tile(T, (len(rows), 1))), FitSpec(model), ParameterConstraints(), 0, place(None)
    )
    found = batch.map(Derive(), np.array(rows, float), np.full(len(rows), floor))
    return np.column_stack([found[name] for name in DERIVED])


def richards(t, K, r, t_mid, nu):
    x = -r * (t - t_mid)
    with np.errstate(all="ignore"):
        if nu == 0:
            return K * np.exp(-np.exp(x))
        return K * (
            np.exp(-np.logaddexp(0, x + np.log(nu)) / nu) if nu > 0 else np.maximum(1 + nu * np.exp(x), 0) ** (-1 / nu)
        )


@pytest.mark.parametrize("floor", [0.02, 0.6])
def test_closed_forms_of_the_richards_family(floor):
    places = [(0.6, 10), (-0.6, 10), (0.3, -1), (0.3, 26), (-0.3, 26), (15, 3), (-15, 20)]
    rows = [(5, r, t_mid, nu) for nu in (-0.9, -1 / 3, 0, 1, 6, 300) for r, t_mid in places if nu > -0.5 or t_mid < 24]
    found = derived(resolve_model("richards", True), [(*row, 0.7) for row in rows], floor)
    for row, values in zip(rows, found, strict=True):
        expected = by_brute_force(richards(FINE, *row), floor)
        expected[2:4] = expected[2:4] if row[1] > 0 else [np.nan] * 2
        assert values[[0, 1, 5, 6]] == pytest.approx(np.take(expected, [0, 1, 5, 6]), rel=1e-4, abs=1e-4), row
        assert values[2:4] == pytest.approx(expected[2:4], rel=2e-2 if row[1] > 1 else 1e-3, nan_ok=True), row


def test_a_curve_that_levelled_off_long_before_the_window_has_no_rate():
    (values,) = derived(resolve_model("logistic", False), [(5, 200, -10)])
    np.testing.assert_allclose(values, [0, 0, np.nan, np.nan, np.nan, np.nan, 5 * 24], rtol=1e-9)


def test_the_search_agrees_with_the_closed_forms_on_steep_and_falling_curves():
    rows = [(5, 0.6, 10), (5, -0.6, 10), (5, 0.3, -1), (5, 0.3, 26), (5, 200, 17.123), (5, -25, 1.01)]
    formula = resolve_model("K / (1 + exp(-r * (t - m)))", False, {"K": 1, "r": 1, "m": 1})
    assert derived(formula, rows) == pytest.approx(
        derived(resolve_model("logistic", False), rows), rel=1e-5, nan_ok=True
    )


@pytest.mark.full
def test_the_search_finds_the_steeper_of_two_rises():
    formula = resolve_model("a / (1 + exp(5 - t)) + 1 / (1 + exp(b * (18 - t)))", False, {"a": 1, "b": 1})
    expected = by_brute_force(logistic(FINE, 3, 1, 5) + logistic(FINE, 1, 20, 18))
    assert derived(formula, [(3, 20)])[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in MODELS.names() if name != "hill"])
def test_every_model_agrees_with_its_own_curve(name):
    fits = gb.fit(T, simulate("proportional", 1).y, model=name, method="lm")
    t = np.linspace(0, 24, 24_001)
    assert [fits[name][0] for name in DERIVED] == pytest.approx(by_brute_force(fits.predict(t)[0], t=t), 1e-2, 2e-3)


def test_logistic_columns_have_their_textbook_values():
    fits = fit(T + 100, logistic(T, 8, 2, 12), mu_floor=0.1)
    expected = [8 * 2 / 4, 112, 0.9 * 2, np.log(2) / 1.8, 0, 12 - 2 / 2, 8 * 12]
    assert [fits[name][0] for name in DERIVED] == pytest.approx(expected)


def test_intervals_cover_the_true_values():
    data = simulate("gaussian", 2000)
    fits, truth = fit(T, data.y, derived_intervals=True), fit(T, data.clean)
    assert (fits["lag"] == 0).all() and (truth["lag"] == 0).all()  # a logistic has none
    for name in set(DERIVED) - {"lag"}:
        assert 0.925 <= coverage(fits, name, truth[name]) <= 0.975, name
    assert fits["t_max_slope_se"] == pytest.approx(fits["t_mid_se"], rel=1e-4)

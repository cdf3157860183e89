"""Forecasts of running totals allow for the model being wrong."""

import numpy as np
import pytest

import growthbench as gb
from tests.default.test_auto import measured, padded
from tests.flawed import T

pytestmark = pytest.mark.xdist_group("default")


def waves(count=400):
    """Totals whose rate of growth wanders, as no sigmoid's does, at T and at 12 further steps."""
    rng = np.random.default_rng(0)
    growth = 0.1 + np.cumsum(rng.normal(0, 0.015, (count, len(T) + 12)), axis=1) - 0.003 * np.arange(len(T) + 12)
    daily = rng.poisson(10 * np.exp(growth.cumsum(axis=1)) * rng.gamma(20, 1 / 20, growth.shape))
    return daily.cumsum(axis=1).astype(float)


def test_bands_hold_later_totals_whatever_the_status_and_the_units():
    y, later = waves(), T[-1] + T[1:13]
    fits = gb.fit(T, y[:, : len(T)])
    low, high = fits.interval(later, "prediction")
    assert 0.1 < fits.ok.mean() < 0.9
    assert np.mean((low <= y[:, len(T) :]) & (y[:, len(T) :] <= high), axis=0).min() > 0.9
    assert (np.diff(low, prepend=y[:, [len(T) - 1]]) >= 0).all() and (np.diff(high) >= 0).all()
    table = fits.forecast(later)
    assert (table["low"] <= table["forecast"]).all() and (table["forecast"] <= table["high"]).all()
    assert table["high"].to_numpy() == pytest.approx(high.ravel())
    assert gb.fit(7 * T + 100, y[:, : len(T)]).interval(7 * later + 100, "prediction")[1] == pytest.approx(high, abs=1)


def test_a_steady_count_goes_on_and_so_does_an_ended_one():
    y = np.array([10 * np.arange(1, 49), np.minimum(10 * np.arange(1, 49), 100)])
    y[:, 0] -= 1  # or else a case might be ten of these units
    table = gb.fit(T, y, noise="cumulative").forecast([T[-1] + T[14]])
    assert table["forecast"].to_list() == pytest.approx([480 + 140, 100])
    assert table["low"][1] == 100 < table["high"][1] < 120


@pytest.mark.full
@pytest.mark.guard
@pytest.mark.parametrize("spacing", [1, 7])
def test_bands_hold_measured_totals_two_weeks_on(shared, spacing):
    series = [y for (name, _), (_, y) in measured(shared / "data/real")[0].items() if name.startswith("covid")]
    cuts = [(y, day) for y in series for day in range(8 * spacing + 12, len(y) - 14, 10) if y[day - 10] >= 100]
    t, y = padded((np.arange(day + 1)[::-spacing][::-1], y[day::-spacing][::-1]) for y, day in cuts)
    low, high = gb.fit(t, y).interval([[day + 14] for _, day in cuts], "prediction")
    counted, later = np.array([y[[day, day + 14]] for y, day in cuts]).T
    print(f"every {spacing} days: {np.mean((later >= low.T) & (later <= high.T)):.1%} of {len(cuts)}")
    assert np.mean((later >= low.T) & (later <= high.T)) > 0.88
    assert np.mean(counted <= low.T) >= (1 if spacing == 1 else 0.98)  # ten weekly totals can pass for readings

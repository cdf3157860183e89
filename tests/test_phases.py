"""Phases of curves that are built from known rises and declines."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from scipy.special import expit

import growthbench as gb
from growthbench.core.status import Status

T = np.linspace(0, 36, 109)


def rise(middle, rate=1.0):
    return expit(rate * (T - middle))


def phases(y, t=T):
    return gb.fit(t, y, method="lm").phases()


def share_with(kinds, y, t=T):
    found = phases(y, t).group_by("series").agg("kind")["kind"].to_list()
    return sum(own == kinds.split() for own in found) / len(y)


def white(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, (100, len(T)))


@pytest.mark.parametrize(
    ("clean", "kinds"),
    [
        (rise(12), "growth"),
        (np.exp(-np.exp(-0.3 * (T - 10))), "growth"),
        (np.exp(0.2 * (T - 36)), "growth"),
        (rise(8) - 0.05 * rise(25), "growth"),
        (rise(8) - 0.2 * rise(25), "growth decline"),
        (1 - rise(12), "decline"),
        (0.3 * rise(7) + 0.7 * rise(24, 0.7), "growth growth"),
        (0.85 * rise(7) + 0.15 * rise(24), "growth growth"),
        (0.5 * rise(12) + 0.5 * rise(15.5), "growth"),
        (0.5 * rise(7) * (1 - rise(12, 2)) + rise(27), "growth decline growth"),
        (0.06 * rise(5, 2) * (1 - rise(11, 2)) + rise(27), "growth decline growth"),
    ],
)
def test_a_row_for_each_rise_and_each_decline(clean, kinds):
    assert share_with(kinds, clean + white(0.004)) >= 0.97


@pytest.mark.parametrize(
    "noise",
    [
        white(0.06),
        0.08 * rise(12) * white(1),
        lfilter([0.6], [1, -0.8], white(0.02)),
        white(0.005) + (white(1, 1) > 2.3),
    ],
    ids=["heavy", "proportional", "wandering", "spikes"],
)
def test_noise_adds_no_phase(noise):
    assert share_with("growth", rise(12) + noise) >= 0.95


def test_a_sparse_curve_is_not_taken_for_noise():
    y = np.where(np.arange(len(T)) % 10, np.nan, 0.4 * rise(7) + 0.6 * rise(27) + white(0.005))
    assert share_with("growth growth", y) >= 0.95


def test_times_changes_and_rates_in_any_units():
    """Growth at 0.5 an hour, a pause, growth at 0.2, and lysis at 0.4."""
    y = np.exp(np.interp(T, [0, 8, 16, 21, 26, 32, 36], [-5, -1, -1, 0, 0, -2.4, -2.4]))
    found = phases(np.array([y, 0 * y]) * 1000, T * 60 + 500)
    assert found.select("series", "phase").rows() == [("0", 1), ("0", 2), ("0", 3)]
    assert found["mu_max"].to_numpy() * 60 == pytest.approx([0.5, 0.2, -0.4], rel=0.01)
    assert found["change"].to_numpy() / 1000 == pytest.approx(np.diff(np.exp([-5, -1, 0, -2.4])), abs=0.01)
    assert (found.select("t_start", "t_end").to_numpy().ravel()[1:] - 500) / 60 == pytest.approx(
        [8, 16, 21, 26, 32], abs=0.6
    )


@pytest.mark.full
def test_rates_are_taken_above_a_baseline_that_was_asked_for():
    y = 5 + np.exp(np.interp(T, [0, 20, 24, 28], [-10, 0, 0, -1.2]))
    found = gb.fit(T, y, method="lm", baseline=True, fixed={"baseline": 5}).phases()
    assert found["mu_max"].to_list() == pytest.approx([0.5, -0.3], rel=0.01)


def test_a_well_that_only_lyses_has_a_decline_and_one_that_drifts_has_nothing():
    y = np.array([rise(12), 0.3 - 0.2 * rise(6), 0.01 - 0.01 * rise(6), 0.5 - 0.12 * rise(6), 0.02 * rise(6)])
    fits = gb.fit(T, np.tile(y, (20, 1)) + white(0.0005), method="lm")
    fits._table.status[np.arange(100) % 5 > 0] = Status.NO_GROWTH  # as the default finds on a plate
    found = fits.phases().filter(pl.col("series").cast(int) % 5 > 0)
    assert found.select("series", "phase", "kind").rows() == [(str(row), 1, "decline") for row in range(1, 100, 5)]
    assert found["change"].to_numpy() == pytest.approx(-0.2, abs=0.01)


def test_a_single_rise_has_the_rate_of_its_fit():
    fits = gb.fit(T, rise(12) + white(0.004), method="lm")
    assert fits.phases()["mu_max"].to_numpy() == pytest.approx(fits["mu_max"])
    assert fits[:0].phases().columns == ["series", "phase", "kind", "t_start", "t_end", "change", "mu_max"]


@pytest.mark.full
@pytest.mark.parametrize(("days", "peaks"), [(48, [24]), (700, [60, 200, 330, 470, 600])])
def test_waves_of_an_epidemic_are_not_its_weekends(days, peaks):
    t, rng = np.arange(days), np.random.default_rng(0)
    waves = sum(
        size / np.cosh((t - peak) / 14) ** 2 for peak, size in zip(peaks, [900, 3000, 1500, 5000, 2000], strict=False)
    )
    daily = rng.poisson(
        waves * np.array([1.9, 1.2, 1.1, 1.1, 1.1, 0.4, 0.1])[t % 7] * rng.gamma(25, 1 / 25, (50, days))
    )
    assert share_with("growth " * len(peaks), daily.cumsum(axis=1), t) >= 0.9
    if len(peaks) > 1:
        assert share_with("growth decline " * len(peaks), daily, t) >= 0.9

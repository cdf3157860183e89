import numpy as np
import pytest

import growthbench as gb
from growthbench import datasets
from growthbench.core.options import PLAIN
from tests.stats.simulated import T, fit, logistic, simulate

pytestmark = pytest.mark.xdist_group("stats")

EXPECTED = {
    "outlier_dropout_on_plateau": "outliers",
    "outlier_spike_in_lag": "outliers",
    "gross_outlier": "outliers",
    "small_baseline": "unmodelled_baseline",
    "large_baseline_late_rise": "unmodelled_baseline",
    "mild_decline_after_peak": "lack_of_fit",
    "death_phase_collapse": "decline_after_peak",
    "gompertz_shaped": "lack_of_fit",
    "diauxic_two_optima": "lack_of_fit",
}


@pytest.mark.parametrize("noise", ["gaussian", "proportional", "poisson", "cumulative"])
def test_warnings_are_rare_on_clean_curves(noise):
    assert np.mean(fit(T, simulate(noise, 2000).y, noise=noise)["warnings"] != "") < 0.01


@pytest.mark.parametrize("method", ["lm", pytest.param("auto", marks=pytest.mark.full)])
def test_the_hard_series_get_their_own_warnings_and_the_plain_ones_none(method):
    plain = [row["series"] for row in datasets.table("hard_expected") if not row["reason"]]
    series = {name: points for name, points in datasets.hard().items() if name in (*EXPECTED, *plain)}
    series.pop("dense_5000")
    t, y = np.full((2, len(series), max(len(t) for t, _ in series.values())), np.nan)
    for row, points in enumerate(series.values()):
        t[row, : len(points[0])], y[row, : len(points[0])] = points
    found = dict(zip(series, gb.fit(t, y, method=method, **PLAIN)["warnings"], strict=True))
    assert {name: found[name] for name, word in EXPECTED.items() if word not in found[name]} == {}
    assert {name: words for name, words in found.items() if words and name in plain} == {}
    assert found["gompertz_shaped"] == "lack_of_fit"


def test_each_fault_is_found_on_fresh_noise():
    rng, clean = np.random.default_rng(0), logistic(T, 1, 0.9, 9)
    faults = {
        "outliers": clean + 0.2 * np.isin(np.arange(32), [3, 20, 27]),
        "unmodelled_baseline": clean + 0.08,
        "decline_after_peak": clean - 0.02 * np.maximum(T - 15, 0),
        "lack_of_fit": (logistic(T, 1, 1.5, 6) + logistic(T, 1, 1.5, 15)) / 2,
        "little_growth": logistic(T, 3, 0.3, -6),
    }
    for word, curve in faults.items():
        warnings = fit(T, curve + 0.01 * rng.standard_normal((200, 32)))["warnings"]
        assert np.mean([word in words for words in warnings]) > 0.9, word


def test_lack_of_fit_is_seen_across_missing_points():
    y = np.where(np.arange(32) % 4 == 0, np.nan, logistic(T, 1, 0.9, 12) + 0.004 * T)
    assert "lack_of_fit" in fit(T, y)["warnings"][0]


def test_rounding_is_no_lack_of_fit():
    assert set(fit(T, simulate("gaussian", 50).clean)["warnings"]) == {""}

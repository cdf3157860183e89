"""The model of doses, under the default: SciPy's fit, its own statuses, and nothing that is meant for growth."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import growthbench as gb

DOSES = np.repeat([0, *np.geomspace(0.03, 300, 9)], 2)
pytestmark = pytest.mark.xdist_group("hill")


def hill(dose, top=80, bottom=12, ec50=2.5, slope=1.4):
    with np.errstate(divide="ignore"):
        return bottom + (top - bottom) / (1 + (dose / ec50) ** slope)


def noisy(clean, count=1, seed=0):
    return clean + np.random.default_rng(seed).normal(0, 2, (count, len(DOSES)))


@pytest.mark.parametrize("slope", [1.4, -1.4])
def test_agrees_with_scipy_and_is_symmetric_in_the_logarithm(slope):
    y = noisy(hill(DOSES, slope=slope), 2)
    fits = gb.fit(DOSES, y, model="hill")
    best, covariance = optimize.curve_fit(
        lambda x, a, b, c, d: hill(x, a, b, np.exp(c), d), DOSES, y[0], [80, 12, 1, slope]
    )
    reach = stats.t.ppf(0.975, len(DOSES) - 4) * np.sqrt(np.diag(covariance))
    assert [fits[name][0] for name in ("top", "bottom", "hill")] == pytest.approx(best[[0, 1, 3]], rel=1e-4)
    ends = [fits[name][0] for name in ("ec50_low", "ec50", "ec50_high")]
    assert np.log(ends) == pytest.approx(best[2] + reach[2] * np.array([-1, 0, 1]), abs=1e-4)
    assert fits["top_high"][0] == pytest.approx(best[0] + reach[0], rel=1e-4)
    assert fits.predict([0, 7])[0] == pytest.approx(hill(np.array([0, 7]), *best[:2], np.exp(best[2]), best[3]), 1e-4)


@pytest.mark.parametrize(
    ("clean", "status"),
    [
        (hill(DOSES), "ok"),
        (hill(DOSES, bottom=80), "no_effect"),
        (hill(DOSES, ec50=500), "midpoint_not_identified"),
        (hill(DOSES, ec50=0.005), "midpoint_not_identified"),
        (hill(DOSES, ec50=5, slope=30), "rate_not_identified"),
        (hill(DOSES, ec50=0.2, slope=-2) * hill(DOSES, 1, 0, 30, 2), "poor_fit"),
    ],
)
def test_statuses(clean, status):
    fits = gb.fit(DOSES, noisy(clean, 100), model="hill")
    has_it = fits["status"] == status
    assert has_it.mean() >= 0.88
    assert np.isfinite(fits["ec50"][has_it]).all() == (status in ("ok", "rate_not_identified", "poor_fit"))
    assert np.isfinite(fits["ec50_low"][has_it]).any() == (status in ("ok", "poor_fit"))


def test_units_do_not_matter_and_doses_count_from_zero():
    y = noisy(hill(DOSES), 2)
    y[:, :2] = np.nan
    fits, other = gb.fit(DOSES, y, model="hill"), gb.fit(DOSES * 1e-9, y * 1e4, model="hill")
    assert other["ec50_high"] == pytest.approx(fits["ec50_high"] * 1e-9, rel=1e-6)
    assert fits["ec50"][0] == pytest.approx(optimize.curve_fit(hill, DOSES[2:], y[0, 2:], [80, 12, 2, 1])[0][2], 1e-4)


def test_nothing_that_is_meant_for_growth_is_done():
    """Whole numbers that rise would be totals, the low flat wells blanks, and the fall after a peak a decline."""
    rising, falling = np.round(noisy(hill(DOSES, 5000, 300, slope=-1.4), 8)), noisy(hill(DOSES) + 9 * (DOSES > 0), 8)
    y = np.vstack([rising, falling, np.full((8, len(DOSES)), 3.0)])[:, ::2]
    wells = {f"{'ABC'[row // 8]}{row % 8 + 1}": values for row, values in enumerate(y)}
    table = gb.fit(gb.read(pd.DataFrame({"dose": DOSES[::2], **wells}), time="dose"), model="hill").to_pandas()
    assert list(table.status[:8]) == ["ok"] * 8 and list(table.status[16:]) == ["no_effect"] * 8
    assert (table.blank == 0).all() and (table.points == 10).all() and (table.noise == "gaussian").all()
    assert table[["mu_max", "lag", "doubling_time"]].isna().all(axis=None)
    assert not table.warnings.str.contains("decline|baseline|growth|blank").any()


@pytest.mark.parametrize(
    ("doses", "keywords", "message"),
    [
        (DOSES - 1, {"model": "hill"}, "logarithms"),
        (DOSES, {"model": "hill", "baseline": True}, "bottom"),
        (DOSES, {"model": ["logistic", "hill"]}, "by itself"),
    ],
)
def test_refusals(doses, keywords, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(doses, hill(DOSES), **keywords)

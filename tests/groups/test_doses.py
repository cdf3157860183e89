"""`dose_response`, against SciPy's fit and against the curves that the wells were drawn from."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import growthbench as gb

DOSES = np.repeat([0, *2.0 ** np.arange(-3, 6)], 2)
pytestmark = pytest.mark.xdist_group("hill")


def hill(dose, top=0.8, bottom=0.0, ec50=2.0, slope=2.0):
    return bottom + (top - bottom) / (1 + (dose / ec50) ** slope)


def wells(clean, count=1, seed=0):
    rate = np.tile(clean, count) * np.random.default_rng(seed).normal(1, 0.04, count * len(clean))
    is_dead = np.tile(clean < 0.03, count)
    columns = {"drug": np.repeat(np.arange(count), len(clean)), "dose": np.tile(DOSES, count), "warnings": ""}
    return pd.DataFrame(
        columns | {"status": np.where(is_dead, "no_growth", "ok"), "mu_max": np.where(is_dead, np.nan, rate)}
    )


def test_agrees_with_scipy_and_counts_dead_wells_as_0():
    partial, full = wells(hill(DOSES, bottom=0.2)), wells(hill(DOSES)).assign(drug=1)
    first, second = gb.dose_response(pd.concat([partial, full]), by="drug").iter_rows(named=True)
    best = optimize.curve_fit(hill, DOSES, partial.mu_max, [0.8, 0.2, 2, 2])[0]
    assert [first[name] for name in ("top", "bottom", "ec50", "hill")] == pytest.approx(best, rel=1e-4)
    assert first["ic50"] == pytest.approx(optimize.brentq(lambda x: hill(x, *best) - best[0] / 2, 0.1, 30), rel=1e-4)
    assert first["mic"] is None
    best = optimize.curve_fit(lambda x, a, c, d: hill(x, a, 0, c, d), DOSES, full.mu_max.fillna(0), [0.8, 2, 2])[0]
    assert [second[name] for name in ("top", "ic50", "hill")] == pytest.approx(best, rel=1e-4)
    assert [second[name] for name in ("n", "n_left_out", "status", "bottom", "mic")] == [20, 0, "ok", 0, 16]


@pytest.mark.parametrize(
    ("curve", "status", "widest"),
    [
        ({}, "ok", 1.4),
        ({"bottom": 0.25}, "ok", 1.6),
        ({"ec50": 2.8, "slope": 40}, "rate_not_identified", 2),
        ({"ec50": 25, "slope": 1}, "midpoint_not_identified", 1.6),
    ],
)
def test_intervals_hold_the_ic50_also_of_a_step_or_without_a_bottom(curve, status, widest):
    found = gb.dose_response(wells(hill(DOSES, **curve), 300), by="drug").filter(status=status)
    true = optimize.brentq(lambda x: hill(x, **curve) - 0.4, 0.1, 100)
    assert found.height > 240
    assert ((found["ic50_low"] <= true) & (true <= found["ic50_high"])).fill_null(False).mean() > 0.93
    assert (found["ic50_high"] / found["ic50_low"]).median() <= widest
    assert found["ic50"].median() == pytest.approx(true, rel=0.03)
    assert found["ec50"].is_null().all() == (status == "midpoint_not_identified")


def test_intervals_hold_the_ic50_of_a_curve_that_is_no_hill_curve():
    """Replicates that agree closely say nothing of how well the shape is known."""
    lopsided = 0.8 * (1 + (DOSES / 2.4) ** 4 * (2**4 - 1)) ** -0.25
    found = gb.dose_response(wells(lopsided, 300), by="drug")
    assert ((found["ic50_low"] <= 2.4) & (found["ic50_high"] >= 2.4)).fill_null(False).mean() > 0.93


@pytest.mark.parametrize(
    ("clean", "status"),
    [
        (hill(DOSES, bottom=0.5), "ok"),
        (hill(DOSES, 0.1, 0.8), "ok"),
        (0.8 + 0 * DOSES, "no_effect"),
        (0 * DOSES, "no_growth"),
    ],
)
def test_no_ic50_or_mic_is_invented(clean, status):
    assert gb.dose_response(wells(clean, 2), by="drug").select("status", "ic50", "mic").row(0) == (status, None, None)


def test_what_is_left_out_is_counted():
    table = wells(hill(DOSES), 2).astype({"dose": object})
    table.loc[[14, 15], ["status", "mu_max"]] = "no_growth", np.nan
    table.loc[[16, 18], "status"] = "capacity_not_identified", "too_few_points"  # the first grew, at a dose of 16
    table.loc[19, "warnings"] = "used_as_blank"
    blanks = pd.DataFrame(
        {"drug": [0, 0, 2], "dose": [0, "blank", None], "status": "no_growth", "warnings": "used_as_blank"}
    )
    found = gb.dose_response(pd.concat([table, blanks]), by="drug")
    assert found.select("n", "n_left_out", "mic").rows() == [(18, 4, 32), (20, 0, 16), (0, 1, None)]


def test_units_do_not_matter():
    table = wells(hill(DOSES, bottom=0.2), 2)
    found = gb.dose_response(table, by="drug")
    other = gb.dose_response(table.assign(dose=table.dose * 1e-9, mu_max=table.mu_max / 3.6e6), by="drug")
    for name in ("ic50_low", "ec50_high"):
        assert other[name].to_numpy() * 1e9 == pytest.approx(found[name].to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    ("dose", "message"),
    [("10 mM", "holds '10 mM'.* without a unit"), (-6, "logarithms"), (np.inf, "finite"), (np.nan, "No well")],
)
def test_refusals(dose, message):
    with pytest.raises(gb.InputError, match=message):
        gb.dose_response(wells(hill(DOSES)).assign(dose=dose))
    with pytest.raises(gb.InputError, match=r"Unknown column 'conc'.*dose.* plate map"):
        gb.dose_response(wells(hill(DOSES)), dose="conc")


@pytest.mark.full
def test_a_published_series(shared):
    """QurvE's vignette gives 15.0 mM, and nothing grows from 25 on."""
    found = gb.dose_response(gb.fit(shared / "data/experiments/doses.csv", blank=0)).row(0, named=True)
    assert found["ic50"] == pytest.approx(15, rel=0.15) and found["ic50_low"] < 15 < found["ic50_high"]

"""Small made-up files, each after measured data that are easy to misjudge."""

from pathlib import Path

import numpy as np
import pytest

import growthbench as gb
from growthbench.engine import chunks

pytestmark = [pytest.mark.xdist_group("cases"), pytest.mark.full, pytest.mark.guard]


@pytest.fixture(autouse=True)
def _one_length(monkeypatch):
    """So that the files share their programs."""
    monkeypatch.setattr(chunks, "shared_length", lambda points: 128)


def fit(name, **keywords):
    """A lone curve would have programs of its own, and so is fitted twice."""
    curves = gb.read(Path(__file__).with_name("cases") / f"{name}.csv")
    if len(curves) > 1:
        return gb.fit(curves, **keywords)
    return gb.fit(curves.t, [curves.y, curves.y], **keywords)


def test_small_shares_that_grow_are_no_blanks():
    fits = fit("shares")
    assert fits.ok.all() and not fits["blank"].any()
    assert fits["K"] == pytest.approx([float(name.split("_")[1]) for name in fits["series"]], rel=0.03)


def test_cultures_that_begin_alike_get_like_rates_or_none():
    assert np.isnan(fit("same_until_infected")["mu_max"]).all()
    first, second = fit("same_until_infected", blank=0)["mu_max"]
    assert first == pytest.approx(second, rel=0.25)


def test_a_long_wait_is_no_lag_of_zero():
    fits = fit("long_wait")
    assert fits.ok[:4].all() and not (fits["lag"] <= 35).any()


def test_an_abrupt_stop_shows_the_top_and_a_cut_curve_has_no_forecast():
    fits = fit("abrupt_stop")
    assert fits.ok[:4].all() and fits["K"][:4] == pytest.approx(0.4, rel=0.1) and (fits["K_high"][:4] < 0.44).all()
    assert fits["mu_max"][:4] == pytest.approx(fits["mu_max"][0], rel=0.2)
    assert fits.forecast([20.0])["forecast"].is_null().to_list() == [False, True, True, True, True]


def test_an_overshoot_does_not_take_the_plateau_away():
    fits = fit("plateau_cut_at_overshoot")
    assert fits.ok[0] and fits["K"][0] + fits["baseline"][0] == pytest.approx(4.8, rel=0.02) and fits["t_last"][0] > 28


@pytest.mark.parametrize("name", ["sterile_well_clearing", "warm_up_bump_then_drift"])
def test_sterile_wells_that_move_did_not_grow(name):
    fits = fit(name)
    assert list(fits["status"]) == ["no_growth" if "sterile" in series else "ok" for series in fits["series"]]


def test_few_readings_are_neither_denied_nor_refused():
    assert fit("six_readings")["status"][0] != "no_growth"
    four = fit("four_points")
    assert four["status"][0] != "too_few_points" and four["r"][0] == pytest.approx(0.464, rel=0.01)


def test_the_order_of_replicates_changes_nothing():
    ordered, mixed = fit("replicates_sorted_by_size"), fit("replicates_unsorted")
    assert ordered.ok[0]
    for name in ("K", "K_se", "r_se", "mu_max", "peak"):
        assert ordered[name] == pytest.approx(mixed[name], rel=1e-6), name


def test_scatter_between_individuals_is_no_poor_fit():
    fits = fit("scatter_between_individuals")
    assert fits.ok[0] and fits["K"][0] == pytest.approx(400, rel=0.1)


def test_a_short_misfit_has_an_interval_that_holds_its_capacity():
    fits = fit("short_misfit")
    assert not fits.ok[0] or fits["K_low"][0] < 2 < fits["K_high"][0]


def test_empty_wells_beside_a_medium_that_is_given():
    fits = fit("empty_wells", blank=0.09)
    assert fits["mu_max"][:6] == pytest.approx(0.6, rel=0.1) and not (fits["lag"] > 1).any()


@pytest.mark.xfail(reason="Empty wells read like the blank of a culture that lags.", strict=True)
def test_empty_wells_are_no_blanks():
    assert not (abs(fit("empty_wells")["mu_max"] / 0.6 - 1) > 0.25).any()

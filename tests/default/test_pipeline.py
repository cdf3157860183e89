"""Told nothing, `auto` finds the flaws of measured curves, and its intervals hold the truth."""

import numpy as np
import pytest

import growthbench as gb
from growthbench import datasets
from growthbench.core.options import PLAIN
from growthbench.default import pipeline
from growthbench.default.screen import Doubt
from growthbench.stats.drawing import details
from tests.default.test_auto import measured, padded
from tests.flawed import T, culture, draw
from tests.stats.simulated import coverage

pytestmark = pytest.mark.xdist_group("default")
slow = pytest.mark.full

# What nearly every curve of each kind should be found to have: (noise, a baseline, a decline).
FOUND = {
    "clean": ("gaussian", False, False),
    "rounded": ("gaussian", False, False),
    "blank left in": ("gaussian", True, False),
    "blank overdone": ("gaussian", True, False),
    "death": ("gaussian", False, True),
    "bubbles": (None, False, False),
    "everything": (None, True, True),
    "proportional": ("proportional", False, False),
    "counts": ("poisson", False, False),
    "totals": ("cumulative", False, False),
    "uneven": (None, False, False),
    "wandering": ("gaussian", False, False),
}
NO_PLATEAU = ["line", "wandering line", "square", "exponential", "early outbreak", "drifting blank"]


@pytest.mark.parametrize("kind", FOUND)
def test_each_flaw_is_found_and_the_intervals_hold_the_truth(kind):
    data, (noise, has_baseline, declines) = draw(kind), FOUND[kind]
    fits = gb.fit(T, data.y)
    assert fits.ok.mean() >= 0.97
    assert noise is None or np.mean(fits["noise"] == noise) > 0.85
    assert np.mean((fits["baseline"] != 0) == has_baseline) > 0.9
    assert np.mean((fits["points_after_peak"] > 0) == declines) > 0.9
    for name in ("K", "r"):
        truth = getattr(data, name)
        assert np.mean(abs(fits[name] / truth - 1)[fits.ok] > 0.25) <= 0.01, name
        assert 0.89 <= coverage(fits, name, truth) / fits.ok.mean() <= 0.99, name


@pytest.mark.parametrize("kind", NO_PLATEAU)
def test_a_curve_without_a_plateau_is_not_ok(kind):
    assert gb.fit(T, draw(kind).y).ok.mean() <= 0.01


@slow
@pytest.mark.guard
def test_a_batch_large_enough_to_be_optimised_is_as_right():
    kinds = ["clean", "blank left in", "death", "bubbles", "totals", "wandering"]
    y, capacity, rate = map(np.concatenate, zip(*(draw(kind, 2000, seed=1) for kind in kinds), strict=True))
    fits, few = gb.fit(T, y), gb.fit(T, y[::40])
    for name, truth in (("K", capacity), ("r", rate)):
        held = ((fits[f"{name}_low"] <= truth) & (truth <= fits[f"{name}_high"])).reshape(len(kinds), -1).mean(axis=1)
        print(name, dict(zip(kinds, held, strict=True)))
        assert 0.9 <= held.min() <= held.max() <= 0.99
    np.testing.assert_array_equal(few["noise"], fits["noise"][::40])
    np.testing.assert_allclose(few["rss"], fits["rss"][::40], rtol=1e-6)


def test_a_clean_curve_keeps_its_plain_fit_and_mostly_its_intervals():
    y = draw("clean", 2000).y
    found, plain = gb.fit(T, y), gb.fit(T, y, **PLAIN)
    assert np.isclose(found["K"], plain["K"], rtol=1e-7).mean() > 0.99
    assert np.mean(found["evaluations"] == plain["evaluations"]) > 0.95
    assert np.isclose(found["K_high"], plain["K_high"], rtol=1e-7).mean() > 0.5
    assert (
        (plain["baseline"] == 0).all() and (plain["baseline_se"] == 0).all() and set(plain.raw) == {"K", "r", "t_mid"}
    )


@pytest.mark.parametrize(
    ("kind", "told"),
    [("blank left in", {"baseline": True}), ("death", {"stop_at_peak": True}), ("totals", {"noise": "cumulative"})],
)
def test_what_is_found_is_fitted_as_if_it_had_been_said(kind, told):
    y = draw(kind, 100).y
    found, said = gb.fit(T, y), gb.fit(T, y, **PLAIN | told)
    assert np.isclose(found["K"], said["K"], rtol=1e-6).mean() > 0.95
    assert np.median(found["r_se"] / said["r_se"]) == pytest.approx(1, abs=0.1)


@slow
def test_what_is_given_is_obeyed():
    y = draw("everything", 100).y
    assert (gb.fit(T, y, **PLAIN)["points"] == len(T)).all()
    assert (gb.fit(T, y, stop_at_peak=False)["points_after_peak"] == 0).all()
    fits = gb.fit(T, y, noise="gaussian")
    assert set(fits["noise"]) == {"gaussian"} and not fits["wild_points"].any()
    assert np.mean(fits["baseline"] != 0) > 0.9
    assert (gb.fit(T, y, method="lm")["points"] == len(T)).all()


def test_a_given_noise_is_believed():
    data = draw("wandering")
    assert coverage(gb.fit(T, data.y, **PLAIN), "K", data.K) < 0.8


@slow
def test_the_wild_points_are_the_ones_left_out_in_any_order():
    y, order = draw("clean", 2).y, np.random.default_rng(0).permutation(len(T))
    y[0, [3, 4, 17, 47]] += 2
    y[0, 30], y[0, 10] = 0, np.nan
    fits = gb.fit(T[order], y[:, order])
    assert sorted(order[details(fits._table, np.array([0]))[0].left_out]) == [3, 4, 17, 30, 47]
    assert (list(fits["noise"]), list(fits["wild_points"]), list(fits["points"])) == (
        ["robust", "gaussian"],
        [5, 0],
        [42, 48],
    )
    assert list(fits["t_last"]) == [T[46], T[47]] and not fits["points_after_peak"].any()


def test_a_mixed_batch_gives_each_curve_its_own_row_in_any_units():
    y = np.concatenate([draw(kind, 3).y for kind in ("death", "clean", "blank left in", "bubbles", "proportional")])
    fits, other = gb.fit(T, y), gb.fit(3600 * T + 1e6, 1e-7 * y[::-1])
    for name, unit in (("K", 1e-7), ("baseline", 1e-7), ("K_se", 1e-7), ("peak", 1e-7), ("mu_max", 1 / 3600)):
        np.testing.assert_allclose(other[name][::-1], fits[name] * unit, rtol=1e-4, err_msg=name)
    errors = np.where(fits["t_last"][:, None] >= T, y - fits.predict(T), 0)
    whole = fits["wild_points"] == 0
    np.testing.assert_allclose(fits["rss"][whole], (errors**2).sum(axis=1)[whole], rtol=1e-8)
    assert fits.holdout().filter(share=1.0)["K"].to_list() == fits["K"].tolist()


@pytest.mark.parametrize("kind", ["totals", "counts", "rounded", "everything"])
def test_no_decision_depends_on_the_unit_or_on_whole_numbers(kind):
    y = draw(kind, 100).y
    fits, other = gb.fit(T, y), gb.fit(T, y / 137.3)
    for name in ("status", "noise", "wild_points", "points_after_peak", "warnings"):
        np.testing.assert_array_equal(fits[name], other[name], name)
    assert other["K_se"] * 137.3 == pytest.approx(fits["K_se"], rel=1e-3, nan_ok=True)


def test_totals_are_found_above_zero_and_with_a_fractional_day():
    y = draw("totals", 100).y
    y[:, 20:] += 0.37
    assert np.mean(gb.fit(T, y)["noise"] == "cumulative") > 0.97
    assert np.mean(gb.fit(T, y + y[:, -1:] / 2)["noise"] == "cumulative") > 0.85


@slow
def test_counts_for_each_period_are_added_up():
    totals = draw("totals", 20).y
    counts, order = np.diff(totals, prepend=0), np.random.default_rng(0).permutation(len(T))
    fits = gb.fit(T[order], counts[:, order], incidence=True)
    assert set(fits["noise"]) == {"cumulative"} and fits["K"] == pytest.approx(gb.fit(T, totals)["K"], rel=1e-4)
    counts[:, 15] = np.nan
    assert gb.fit(T, counts, incidence=True)["K"] == pytest.approx(fits["K"], rel=0.03)
    with pytest.raises(gb.InputError, match="two counts for one period"):
        gb.fit(T.round(), counts, incidence=True)


@slow
def test_what_should_not_matter_does_not():
    y = draw("everything", 30).y
    y[:, [0, 7, 8, 9, 22]] = np.nan
    fits, is_read = gb.fit(T, y), np.isfinite(y[0])
    t = np.tile(T, (len(y), 1))
    t[0], y[0] = t[0, ::-1], y[0, ::-1].copy()
    beside_reversed, on_high = gb.fit(t, y), gb.fit(t, y + 1e4)
    without_gaps = gb.fit(T[is_read], y[1:, is_read])
    for name in ("K", "r_se", "wild_points"):
        assert beside_reversed[name] == pytest.approx(fits[name], rel=1e-4), name
        assert without_gaps[name] == pytest.approx(fits[name][1:], rel=1e-4), name
        assert np.isclose(on_high[name], fits[name], rtol=1e-2).mean() > 0.9, name


def test_no_warning_names_a_flaw_that_was_left_to_the_default():
    y = np.concatenate([draw(kind, 50).y for kind in ("everything", "uneven", "wandering")])
    assert set(gb.fit(T, y)["warnings"]) <= {"", "lack_of_fit"}
    minor, major = (culture(T, 0.01, 0.6, 2), sum(culture(T, 1e-3 * x, 1.2, 0, 0.5) for x in (1, 1e-7)))
    noise = 0.003 * np.random.default_rng(0).standard_normal((2, len(T)))
    assert list(gb.fit(T, noise + np.array([minor, major]))["warnings"]) == ["", "lack_of_fit"]


def test_the_engines_record_is_there_for_a_mixed_batch():
    fits = gb.fit(T, np.concatenate([draw(kind, 3).y for kind in ("clean", "blank left in", "totals")]))
    assert (fits.outcome.rss == fits["rss"]).all() and (fits.outcome.params[:, 0] == fits["K"]).all()


@slow
def test_an_inoculum_that_cannot_be_told_from_a_baseline_is_not_ok():
    y = 0.1 + culture(T, 0.003, 0.7, 4) + 0.004 * np.random.default_rng(0).standard_normal((40, len(T)))
    fits = gb.fit(T, y, model="baranyi", baseline=True)
    assert set(fits["status"]) == {"not_identified"}


@pytest.mark.parametrize("zeros", [1, 3])
def test_an_epidemic_with_a_second_wave_has_grown(zeros):
    days = np.arange(len(T)) - zeros
    daily = np.where(days >= 0, 12 * np.exp(-0.25 * days), 0) + 15 * (abs(days - 30) < 2) + 0.5 * (days > 32)
    y = np.random.default_rng(0).poisson(daily, (40, len(T))).cumsum(axis=1)
    fits = gb.fit(T, y)
    assert "no_growth" not in fits["status"] and not any("little_growth" in x for x in fits["warnings"])
    assert zeros == 1 or (fits["rmse"] < y[:, -1] / 2).all()


def test_a_foot_that_is_quiet_by_chance_is_no_hint_of_counts(monkeypatch):
    examined, examine = [], pipeline._examine
    monkeypatch.setattr(pipeline, "_examine", lambda batch, *rest: examined.append(len(batch)) or examine(batch, *rest))
    y = 1 / (1 + np.exp(-0.5 * (T - 5))) + 0.02 * np.random.default_rng(0).standard_normal((2000, len(T)))
    assert gb.fit(T, y).ok.all() and sum(examined) < 0.04 * len(y)


def test_an_interval_holds_its_estimate_and_the_way_that_the_curve_goes():
    rng = np.random.default_rng(0)
    first = rng.uniform(0.3, 0.7, (200, 1))
    y = first / (1 + np.exp(-1.5 * (T - 4))) + (1 - first) / (1 + np.exp(-1.5 * (T - 14)))
    y = np.vstack([y, np.minimum(0.01 * np.exp(0.4 * T), first)]) + 0.003 * rng.standard_normal((400, len(T)))
    table = gb.fit(T, y).to_polars().filter(status="ok")
    assert len(table) > 300 and table["r_low"].min() == 0
    for name in ("K", "r"):
        assert table[name].is_between(table[f"{name}_low"], table[f"{name}_high"]).all()


def test_a_short_epidemic_with_a_correction_is_still_a_running_total():
    daily = np.random.default_rng(0).negative_binomial(8, 8 / (8 + 3 * np.exp(0.11 * np.arange(len(T)))), (100, len(T)))
    daily[:, -8] = -5
    assert np.mean(gb.fit(T, daily.cumsum(axis=1))["noise"] == "cumulative") > 0.75


def test_readings_that_fall_now_and_then_are_no_running_totals():
    rng = np.random.default_rng(0)
    creeping = culture(T, 0.002, 0.6, 1) + 0.008 * T * (1 + np.sin(T / 2) / 30)
    y = np.round(creeping + 0.002 * rng.standard_normal((400, len(T))), 4)
    falls = (np.diff(y) < 0).sum(axis=1)
    assert "cumulative" not in gb.fit(T, (y - y.min(axis=1, keepdims=True))[falls > 0])["noise"]


def test_whole_numbers_whose_errors_do_not_add_up_are_no_running_totals():
    rng, t = np.random.default_rng(0), np.where(np.arange(len(T)) < 20, T, np.nan)
    census = rng.poisson(3000 / (1 + 99 * np.exp(-0.55 * T)), (200, len(T)))
    assert np.mean(gb.fit(t, census)["noise"] == "cumulative") < 0.15


@slow
def test_a_population_that_starts_above_its_capacity_needs_no_baseline():
    y = 1 / (1 - np.exp(-0.3 * T) / 2) + 0.005 * np.random.default_rng(0).standard_normal((50, len(T)))
    fits = gb.fit(T, y, model="verhulst")
    assert fits.ok.all() and fits["K"] == pytest.approx(1, abs=0.01)


@slow
def test_models_are_compared_on_the_same_points():
    y = np.concatenate([draw(kind, 20).y for kind in ("everything", "clean")])
    y[20:] = np.exp(-np.exp(-0.4 * (T - 10))) + 0.005 * np.random.default_rng(0).standard_normal((20, len(T)))
    alone, chosen = gb.fit(T, y), gb.fit(T, y, model=["logistic", "gompertz"], trace=True)
    np.testing.assert_array_equal(chosen["points"], alone["points"])
    np.testing.assert_array_equal(chosen["wild_points"], alone["wild_points"])
    assert list(chosen["model"]) == ["logistic"] * 20 + ["gompertz"] * 20
    assert np.nanmin(chosen.trace["rss"], axis=1) == pytest.approx(chosen["rss"])


@slow
def test_a_users_model_is_fitted_plainly_but_its_intervals_allow_for_the_noise():
    data, own = draw("wandering"), {"model": "K / (1 + exp(-r * (t - m)))", "start": {"K": 1, "r": 0.7, "m": 10}}
    assert coverage(gb.fit(T, data.y, **own), "K", data.K) > 0.88
    fits = gb.fit(T, draw("everything", 20).y, **own)
    assert (fits["points"] == len(T)).all() and (fits["baseline"] == 0).all()


@slow
def test_a_budget_counts_the_search_for_flaws():
    y = draw("everything", 20).y
    assert set(gb.fit(T, y, budget=200)["status"]) == {"not_converged"}
    fits = gb.fit(T, y, budget=5000)
    assert fits.ok.mean() >= 0.9 and (fits["evaluations"] <= 5000).all()


def fit_all(series):
    """With the times padded to one length, as in the tests of the plain fit."""
    return gb.fit(*padded(series))


@slow
@pytest.mark.guard
def test_the_hard_series_stay_sound_or_flagged_unless_a_decision_mends_them():
    # Where these level off, as their values show.
    ends = {"death_phase_collapse": 1.17, "large_baseline_late_rise": 1.5, "gross_outlier": 1.1}
    expected = {row["series"]: row["expect"] == "ok" for row in datasets.table("hard_expected")}
    series = {name: pair for name, pair in datasets.hard().items() if name != "dense_5000"}
    fits = fit_all(series.values())
    is_ok, levels = (dict(zip(series, x, strict=True)) for x in (fits.ok, fits["K"] + fits["baseline"]))
    assert is_ok == {name: expected[name] or name in ends for name in series}
    assert {name: levels[name] for name in ends} == pytest.approx(ends, rel=0.03)


def test_what_the_first_screen_passes_the_long_way_passes_too(monkeypatch):
    rng = np.random.default_rng(8)
    y = 1 / (1 + np.exp(-rng.uniform(0.4, 1.5, (400, 1)) * (T - rng.uniform(0.25, 0.7, (400, 1)) * T[-1])))
    y += 10 ** rng.uniform(-2.5, -1.2, (400, 1)) * rng.standard_normal(y.shape)
    quick, go_on = gb.fit(T, y), pipeline.go_on

    def doubting(stages, *arguments):
        outcome = go_on(stages, *arguments)
        outcome.doubt[:] = Doubt.ANY
        return outcome

    monkeypatch.setattr(pipeline, "go_on", doubting)
    long = gb.fit(T, y)
    assert (long["evaluations"] > quick["evaluations"]).mean() > 0.9
    assert (long["status"] == quick["status"]).mean() >= 0.995
    assert (np.abs(long["K"] - quick["K"]) < 0.5 * quick["K_se"])[quick.ok].mean() >= 0.98


@slow
def test_the_papers_keep_their_capacities_and_a_misfit_has_an_interval_that_holds_its_own():
    t = np.array([5, 10, 15, 20, 30, 45, 80, 160, 320, 500, 800, 1200, 1600, 2400.0])
    saturating = [(t, 2 * t**power / (100**power + t**power)) for power in (0.7, 1)]
    papers = list(datasets.papers().values())
    fits, plain = fit_all([*papers, *saturating]), gb.fit(*padded(papers), **PLAIN)
    assert fits.ok[:6].all() and fits["K"][:6] == pytest.approx(plain["K"], rel=0.01)
    assert (~fits.ok | (fits["K_high"] > 2))[6:].all()


@slow
@pytest.mark.guard
def test_epidemics_are_running_totals_and_animals_and_populations_are_not(shared):
    series, _ = measured(shared / "data/real")
    for names, low, high in [
        (["organisms"], 0, 0),
        (["population"], 0, 0.05),
        (["covid_china", "covid_countries"], 0.98, 1),
    ]:
        fits = fit_all(pair for (name, _), pair in series.items() if name in names)
        assert low <= np.mean(fits["noise"] == "cumulative") <= high, names


def test_a_drift_is_fitted_no_worse_than_by_a_constant():
    rng = np.random.default_rng(9)
    y = np.round(0.143 - rng.uniform(0.002, 0.004, (100, 1)) * np.exp(-T) + 0.0003 * rng.standard_normal((100, 48)), 3)
    fits = gb.fit(T, y)
    assert (fits["status"] == "no_growth").mean() > 0.9 and fits["r2"].min() > -0.05

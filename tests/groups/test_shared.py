"""Shared parameters: SciPy's joint fit and its covariance, and intervals that cover."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from scipy.special import expit

import growthbench as gb
from growthbench.cli import main

T = np.linspace(0, 24, 9)


def drawn(sizes, seed=0, noise=0.03, apart=0.0):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    r = rng.uniform(0.4, 0.6, len(sizes))[group]
    K, middle, own = rng.uniform(0.7, 2, len(r)), rng.uniform(8, 13, len(r)), r * rng.normal(1, apart, len(r))
    clean = K[:, None] * expit(own[:, None] * (T - middle[:, None]))
    return group, clean + noise * rng.standard_normal(clean.shape), {"r": r, "K": K, "t_mid": middle}


def by_scipy(y, bounds=(-np.inf, np.inf)):
    """r, then each K, then each t_mid; their covariance, and its degrees of freedom."""

    def misfit(p):
        return (y - p[1 : 1 + len(y), None] * expit(p[0] * (T - p[1 + len(y) :, None])))[np.isfinite(y)]

    found = optimize.least_squares(
        misfit, [0.3] + [1] * len(y) + [10] * len(y), "3-point", bounds, xtol=1e-14, ftol=1e-14
    )
    dof = len(found.fun) - len(found.x)
    return found.x, np.linalg.inv(found.jac.T @ found.jac) * 2 * found.cost / dof, dof


def fit(y, group, t=T, **keywords):
    return gb.fit(t, y, **{"method": "lm", "shared": ["r"], "group": group} | keywords)


def test_groups_of_any_size_agree_with_scipy():
    group, y, _ = drawn([4, 1, 7])
    y[1, [0, 1, 2, 5, 6, 7]] = np.nan  # too few points to be fitted alone
    order = np.random.default_rng(0).permutation(len(y))
    fits = fit(y[order], np.array(["a", "b", "c"])[group[order]])[np.argsort(order)]
    assert fits.ok.all() and list(fits["group"][3:6]) == ["a", "b", "c"]
    for number in range(3):
        own = fits[group == number]
        best, covariance, dof = by_scipy(y[group == number])
        found = [np.r_[own[f"r{x}"][0], own[f"K{x}"], own[f"t_mid{x}"]] for x in ("", "_se", "_high")]
        assert found[0] == pytest.approx(best, rel=1e-5)
        assert found[1] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
        assert found[2] == pytest.approx(best + stats.t.ppf(0.975, dof) * found[1], rel=1e-4)
        first = [1, 0, 1 + len(own)]
        assert own.covariance[0] == pytest.approx(covariance[np.ix_(first, first)], rel=5e-3)
    assert fits.to_polars()["r_low"].to_numpy() == pytest.approx(fits["r_low"])


def test_bad_curves_spoil_no_other_group_and_have_no_say():
    group, y, _ = drawn([3, 3, 3, 2])
    whole = fit(y[:3], group[:3])
    y[3], y[6], y[9], y[10] = 0.5, np.random.default_rng(0).normal(0, 1e150, len(T)), np.nan, 0
    fits = fit(y, group)
    assert fits["r"][:3] == pytest.approx(whole["r"], rel=1e-9)
    assert fits["r"][4] == pytest.approx(by_scipy(y[4:6])[0][0], rel=1e-5)
    assert list(fits["status"][[3, 9, 10]]) == ["no_growth", "too_few_points", "no_growth"]
    assert np.isnan(fits["r"][[3, 9, 10]]).all() and np.isnan(fits["r_low"][[3, 9, 10]]).all()


def test_units_do_not_matter():
    group, y, _ = drawn([3, 2])
    fits, other = fit(y, group), fit(y * 1e-7, group, T * 3600 + 1e6)
    assert other["r_high"] * 3600 == pytest.approx(fits["r_high"], rel=1e-5)
    assert other["K_high"] * 1e7 == pytest.approx(fits["K_high"], rel=1e-5)


@pytest.mark.full
def test_a_bound_holds_the_shared_value():
    group, y, _ = drawn([3])
    fits = fit(y, group, bounds={"r": (0, 0.35)})
    assert np.r_[fits["r"][0], fits["K"]] == pytest.approx(by_scipy(y, (0, [0.35] + [99] * 6))[0][:4], rel=1e-5)


@pytest.mark.full
def test_bands_hold_the_doubt_about_the_shared_value(tmp_path):
    group, y, truth = drawn([2] * 600)
    fits, t = fit(y, group), np.array([6.0, 15.0])
    low, high = fits.interval(t)
    clean = truth["K"][:, None] * expit(truth["r"][:, None] * (t - truth["t_mid"][:, None]))
    assert 0.93 <= ((low <= clean) & (clean <= high)).mean() <= 0.99
    assert fits.forecast(t)["curve_low"].to_numpy() == pytest.approx(low.ravel())
    fits[:4].report(tmp_path / "fits.html")
    assert (tmp_path / "fits.html").read_text().count('class="band"') == 4


@pytest.mark.full
@pytest.mark.parametrize(("uneven", "apart", "least"), [(False, 0, 0.93), (True, 0, 0.93), (False, 0.15, 0.87)])
def test_the_defaults_intervals_cover(uneven, apart, least):
    """Also if one curve in four is much noisier, or if replicates differ in their true rates."""
    noise = np.tile([0.06 if uneven else 0.01, 0.01, 0.01, 0.01], 500)[:, None]
    group, y, truth = drawn([4] * 500, noise=noise, apart=apart)
    fits = gb.fit(T, y, shared="r", group=group)
    assert fits.ok.mean() > 0.9
    for name in ("r",) if apart else truth:
        covers = (fits[f"{name}_low"] <= truth[name]) & (truth[name] <= fits[f"{name}_high"])
        assert covers[fits.ok].mean() >= least, name
        assert np.median(fits[f"{name}_se"][fits.ok]) < 1.5 * np.std((fits[name] - truth[name])[fits.ok]), name


@pytest.mark.full
def test_a_capacity_that_no_curve_shows_is_left_empty():
    y = np.exp(np.outer([0.2, 0.25, 0.3], T - 24)) + np.random.default_rng(0).normal(0, 0.005, (3, len(T)))
    fits = gb.fit(T, y, shared=["K"])
    assert set(fits["status"]) == {"capacity_not_identified"} and np.isnan(fits["K"]).all()


@pytest.mark.full
def test_compounds_may_share_their_plateaus_and_a_midpoint():
    dose, slopes = np.r_[0, np.geomspace(0.1, 100, 10)], np.array([[0.8], [1.5], [2.5]])

    def curves(p):
        return p[0] / (1 + (dose / np.exp(p[1])) ** p[2:5, None]) + p[5:, None] * (
            1 - 1 / (1 + (dose / np.exp(p[1])) ** p[2:5, None])
        )

    true = np.r_[100, 1, slopes[:, 0], 0, 10, 20]
    y = curves(true) + np.random.default_rng(0).normal(0, 2, (3, 11))
    best = optimize.least_squares(lambda p: (curves(p) - y).ravel(), true, xtol=1e-14, ftol=1e-14).x
    fits = gb.fit(dose, y, model="hill", shared=["top", "ec50"])
    assert np.r_[fits["top"][0], np.log(fits["ec50"][0]), fits["hill"]] == pytest.approx(best[:5], rel=1e-4)
    assert fits["ec50_low"] * fits["ec50_high"] == pytest.approx(fits["ec50"] ** 2)


def test_the_command_keeps_groups_whole_in_a_folder(tmp_path):
    group, y, _ = drawn([3, 3])
    long = {"well": np.repeat([f"w{x}" for x in range(6)], len(T)), "strain": np.repeat(group, len(T))}
    pl.DataFrame(long | {"time": np.tile(T, 6), "od": y.ravel()}).write_csv(tmp_path / "in.csv")
    flags = ["--method", "lm", "--shared", "r", "--group", "strain", "--piece-rows", "10", "-o", f"{tmp_path}/out/"]
    assert main(["fit", str(tmp_path / "in.csv"), *flags]) == 0
    assert pl.read_parquet(tmp_path / "out/*.parquet")["r"].to_numpy() == pytest.approx(fit(y, group)["r"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shared": ["rate"]}, "Unknown parameter"),
        ({"shared": ["K", "r", "t_mid"]}, "pool"),
        ({"shared": None}, "group needs shared"),
        ({"fixed": {"r": 1}}, "both fixed and shared"),
        ({"group": [1, 2]}, "label for each of the 3"),
        ({"group": "strain"}, "plate map"),
        ({"model": "best"}, "one model"),
        ({"bootstrap": 100}, "cannot go with shared"),
    ],
)
def test_refusals(keywords, message):
    group, y, _ = drawn([3])
    with pytest.raises(gb.InputError, match=message):
        fit(y, **{"group": group} | keywords)

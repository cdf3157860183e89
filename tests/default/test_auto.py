"""`auto` must find the global optimum, and must not call a fit good when the data do not determine it."""

import csv

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit

import growthbench as gb
from growthbench import datasets
from growthbench.core.options import PLAIN
from growthbench.default.screen import Screen
from growthbench.default.search import Search

WIDTH = 256  # every batch here is padded to one length, so that the tests share their compiled programs

# Refined in 40-digit arithmetic, in the order of `datasets.papers`.
OPTIMA = {
    "logistic": [8639.917156, 2364.490352, 2221.522856, 956.2706045, 457.5783047, 7050.235371],
    "gompertz": [6818.018305, 1909.577113, 2480.382756, 976.6787170, 196.2636504, 5343.205797],
    "richards": [6793.883728, 1886.492605, 2171.490360, 956.0503547, 154.4362649, 3399.119437],
}


def padded(series, width=WIDTH):
    series = list(series)
    t, y = np.full((2, len(series), width), np.nan)
    for row, (times, values) in enumerate(series):
        t[row, : len(times)], y[row, : len(values)] = times, values
    return t, y


def fit(*arguments, **keywords):
    return gb.fit(*arguments, **PLAIN | keywords)


def logistic(t, capacity, rate, midpoint):
    return capacity * expit(rate * (t - midpoint))


@pytest.mark.parametrize("model", ["logistic", pytest.param("gompertz", marks=[pytest.mark.full, pytest.mark.guard])])
def test_reaches_the_optima_of_the_papers(model):
    fits = fit(*padded(datasets.papers().values()), model=model)
    assert fits.ok.all()
    np.testing.assert_allclose(fits["rss"], OPTIMA[model], rtol=1e-7)


def test_richards_reaches_its_optima_and_admits_that_the_census_has_no_capacity():
    fits = fit(*padded(datasets.papers().values()), model="richards")
    assert list(fits["status"]) == ["ok"] * 4 + ["capacity_not_identified", "ok"]
    np.testing.assert_allclose(fits["rss"][fits.ok], np.delete(OPTIMA["richards"], 4), rtol=1e-7)
    assert fits["rss"][4] == pytest.approx(OPTIMA["richards"][4], rel=2e-4)
    assert np.isnan(fits["K"][4])


@pytest.mark.full
@pytest.mark.guard
@pytest.mark.parametrize(("t_unit", "t_shift", "y_unit"), [(1, 0, 1), (3600, 1.7e9, 1e-12), (1e-4, -3, 1e15)])
def test_hard_series_in_any_units(t_unit, t_shift, y_unit):
    series = {name: pair for name, pair in datasets.hard().items() if len(pair[0]) <= WIDTH}
    fits = fit(*padded((t * t_unit + t_shift, y * y_unit) for t, y in series.values()))
    expected = {row["series"]: row for row in datasets.table("hard_expected")}
    for row, (name, (_, y)) in enumerate(series.items()):
        want = expected[name]
        assert fits["status"][row] == (want["expect"] if want["expect"] == "ok" else want["reason"]), name
        if want["expect"] == "ok":
            rate = float(want["r"])
            assert fits["K"][row] / y_unit == pytest.approx(float(want["K"]), rel=1e-3), name
            assert fits["r"][row] * t_unit == pytest.approx(rate, rel=1e-3), name
            assert abs((fits["t_mid"][row] - t_shift) / t_unit - float(want["t_mid"])) < 1e-3 / abs(rate), name
            assert fits["rss"][row] / y_unit**2 <= float(want["rss"]) * (1 + 1e-6) + 1e-14 * np.nansum(y**2), name


@pytest.mark.full
@pytest.mark.guard
def test_a_dense_series():
    fits = fit(*datasets.hard()["dense_5000"])
    want = next(row for row in datasets.table("hard_expected") if row["series"] == "dense_5000")
    assert fits.ok[0]
    assert fits["rss"][0] == pytest.approx(float(want["rss"]), rel=1e-6)


T = np.arange(24.0)
GAP = np.r_[0:9, 24:33.0]
REPLICATED = np.repeat(np.arange(0, 24.0, 4), 4)
# Each kind is (times, the curve, the standard deviation of its noise).
UNDETERMINED = {
    "flat": (T, 0.09 + 0 * T, 0.004),
    "flat around zero": (T, 0 * T, 0.003),
    "plateau only": (T, logistic(T, 1.2, 0.6, -20), 0.02),
    "exponential": (T, 2.5 * np.exp(0.2 * T), 3),
    "late rise": (T, 0.5 * np.exp(1.3 * (T - 23)), 0.004),
    "drift": (T, 10 + 0.12 * T, 0.25),
    "line": (T, 0.05 * T, 0.012),
    "drifting blank": (T, 0.1 - 0.008 * np.expm1(-T / 6), 0.0003),
    "decay": (T, 8 * np.exp(-0.15 * T), 0.06),
    "from above capacity": (T, 1 / (1 - 0.6 * np.exp(-0.25 * T)), 0.015),
    "step": (T, 1.0 * (T > 11.5), 0.015),
    "falling step": (T, 1.0 * (T < 11.5), 0.015),
    "step through a point": (T, np.clip(T - 8.57, 0, 0.43) + 0.57 * (T > 9), 0.015),
    "step through replicates": (REPLICATED, np.interp(REPLICATED, [8, 16], [0, 1]), 0.015),
    "first interval": (T, 1.4 * (T > 0), 0.02),
    "gap": (GAP, logistic(GAP, 1.2, 1.2, 16), 0.02),
    "collapse": (T, np.exp(-(((T - 10) / 3) ** 2)), 0.02),
    "wild value": (T, logistic(T, 1.1, 0.5, 10) * np.where(T == 17, 100, 1), 0.02),
    "four points": (T[:4], 0.05 * np.exp(0.74 * T[:4]), 0.003),
}
DETERMINED = {
    "plain": (T, (1.2, 0.6, 10), 0.02),
    "noisy": (np.arange(60.0), (3, 0.3, 25), 0.35),
    "falling": (T, (100, -0.45, 13), 1.5),
    "early rise": (T, (1.5, 2.4, 0.8), 0.007),
    "steep and late": (np.arange(120.0), (2, 1.1, 108), 0.02),
    "steep and early": (np.arange(150.0), (7, 1, 6), 0.1),
    "past the midpoint": (T, (10, 0.3, -1.5), 0.03),
    "short of the plateau": (np.arange(32.0), (500, 0.25, 25), 2),
    "six points": (np.linspace(0, 24, 6), (1.3, 0.45, 10), 0.005),
    "times by decades": (np.geomspace(0.01, 1000, 40), (1, 3, 1.5), 0.01),
    "replicates": (REPLICATED, (1, 0.5, 10), 0.03),
}


@pytest.mark.full
@pytest.mark.guard
@pytest.mark.parametrize("model", ["logistic", "gompertz"])
def test_fresh_noise_on_undetermined_curves_is_rarely_ok(model):
    rng, draws = np.random.default_rng(1), 100
    series = [(t, y + sd * rng.standard_normal(len(t))) for t, y, sd in UNDETERMINED.values() for _ in range(draws)]
    passed = fit(*padded(series), model=model).ok.reshape(-1, draws).mean(axis=1)
    assert passed.mean() < 0.005, dict(zip(UNDETERMINED, passed, strict=True))
    assert passed.max() <= 0.04, dict(zip(UNDETERMINED, passed, strict=True))


def test_fresh_noise_on_determined_curves_is_ok_and_optimal():
    rng = np.random.default_rng(2)
    kinds = [(name, *kind) for name, kind in DETERMINED.items() for _ in range(30)]
    series = [(t, logistic(t, *truth) + sd * rng.standard_normal(len(t))) for _, t, truth, sd in kinds]
    fits = fit(*padded(series))
    assert [kinds[row][0] for row in np.flatnonzero(~fits.ok)] == []
    for (name, _, truth, _), (t, y), rss in zip(kinds, series, fits["rss"], strict=True):
        best = least_squares(lambda p, t=t, y=y: logistic(t, *p) - y, truth, method="lm", xtol=1e-14, ftol=1e-14)
        assert rss <= 2 * best.cost * (1 + 1e-7), name


def test_what_the_screen_passes_the_full_search_passes_too():
    rng, series = np.random.default_rng(3), []
    for _ in range(3000):
        t = np.sort(rng.uniform(0, 1, rng.integers(5, 40)))
        y = logistic(t, 1, rng.choice([-1, 1]) * 10 ** rng.uniform(0, 2.3), rng.uniform(-0.2, 1.2))
        y += rng.choice([0, 0.3]) * logistic(t, rng.uniform(-1, 1), 30, rng.uniform(0, 1))
        series.append((t, y + 10 ** rng.uniform(-3, -0.7) * rng.standard_normal(len(t))))
    quick = fit(*padded(series), method=Screen())
    full = fit(*padded(s for s, ok in zip(series, quick.ok, strict=True) if ok), method=Search())
    assert len(full) > 500
    assert full.ok.mean() >= 0.998
    assert np.mean(quick["rss"][quick.ok] <= full["rss"] * (1 + 1e-6)) >= 0.999


def measured(folder):
    series, references = {}, {}
    for path in sorted(folder.glob("*.reference.csv")):
        name = path.name.split(".")[0]
        for row in csv.DictReader((folder / f"{name}.csv").read_text().splitlines()):
            series.setdefault((name, row["series"]), []).append((float(row["t"]), float(row["y"])))
        for row in csv.DictReader(path.read_text().splitlines()):
            references[name, row["series"], row["model"]] = row
    return {key: np.array(points).T for key, points in series.items()}, references


@pytest.mark.full
@pytest.mark.guard
@pytest.mark.parametrize("model", ["logistic", "gompertz"])
def test_measured_series_reach_their_best_known_fits(shared, model):
    series, references = measured(shared / "data/real")
    fits = fit(*padded(series.values()), model=model)
    reached, trusted = [], []
    for row, (key, (_, y)) in enumerate(series.items()):
        best = references[*key, model]
        if best["interior"] == "true":
            rss, capacity = float(best["rss"]), float(best["K"])
            reached.append(fits["rss"][row] <= rss * (1 + 1e-6))
            if rss < 0.01 * len(y) * y.var() and y.min() < 0.2 * capacity and y.max() > 0.9 * capacity:
                trusted.append(fits.ok[row])
    assert sum(reached) == len(reached) == {"logistic": 916, "gompertz": 888}[model]
    assert np.mean(trusted) >= 0.97


def test_qpcr_is_ok_with_a_baseline(shared):
    series, _ = measured(shared / "data/real")
    t, y = padded(pair for (name, _), pair in series.items() if name == "qpcr")
    assert fit(t, y, baseline=True).ok.sum() >= 73


@pytest.mark.full
def test_a_budget_too_small_for_the_search_gives_no_verdict():
    t, y = datasets.papers()["gause_IV"]
    fits = fit(t, y, budget=60)
    assert fits["status"][0] == "not_converged"
    assert fits["evaluations"][0] <= 60
    assert fits["rss"][0] == pytest.approx(OPTIMA["logistic"][3], rel=1e-4)


def test_noise_that_grows_with_an_exponential_rarely_passes_for_a_plateau():
    t = np.linspace(0, 24, 32)
    y = np.exp(0.4 * t) * (1 + 0.02 * np.random.default_rng(4).standard_normal((500, 32)))
    assert fit(*padded((t, row) for row in y)).ok.mean() < 0.04


@pytest.mark.full
def test_a_bound_or_a_fixed_rate_does_not_invent_a_capacity():
    t, noise = np.linspace(0, 24, 32), np.random.default_rng(5).standard_normal((500, 32))
    assert not fit(t, np.exp(0.2 * t) + noise, bounds={"K": (0, 200)}).ok.any()
    assert fit(t, np.exp(0.2 * t) + noise, fixed={"r": 0.2}).ok.mean() < 0.01
    capped = fit(t, logistic(t, 1, 0.5, 12) + 0.01 * noise, bounds={"K": (0, 0.7)})
    np.testing.assert_allclose(capped["K"], 0.7)
    assert all("at_bound" in words for words in capped["warnings"])


def test_a_baseline_of_any_height_is_pointed_out():
    t, heights = np.linspace(0, 24, 32), [0.05, 0.1, 0.2, 0.3, 0.5, 1]
    noise = 0.01 * np.random.default_rng(6).standard_normal(32)
    fits = fit(*padded((t, logistic(t, 1, 0.5, 12) + height + noise) for height in heights))
    assert all("unmodelled_baseline" in words for words in fits["warnings"])


def test_a_fit_on_its_way_to_a_step_ends_at_the_loss_of_that_step_and_soon():
    t, rng = np.arange(30.0), np.random.default_rng(0)
    y = (t > 12) + 0.3 * (t == 12) + 0.1 * rng.standard_normal((200, len(t)))
    y[:, 11], y[:, 13] = -0.1, 1.2  # so that no finite rate does as well
    fits = fit(*padded((t, row) for row in y))
    assert set(fits["status"]) == {"rate_not_identified"}
    step = (y[:, :12] ** 2).sum(axis=1) + 17 * y[:, 13:].var(axis=1)
    assert fits["rss"] == pytest.approx(step, rel=1e-6)
    assert fits["steps"].max() < 300  # which the last descent alone may take

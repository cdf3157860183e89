"""Every iterative method at its defaults. One batch holds all the cases, so each method compiles once."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit

import growthbench as gb
from growthbench.datasets import papers

SEEDED = ["pso", "de", "ga", "ga-pso", "chaotic-pso", "cma-es"]
METHODS = ["lm", "trust-region", "dogleg", "geodesic-lm", "nelder-mead", "pattern-search", "adam", "lbfgs", *SEEDED]
# The least sums of squares of Gause's four series, found in 40-digit arithmetic.
GAUSE_RSS = np.array([8639.917156, 2364.490352, 2221.522856, 956.2706045])
GAUSE_T, GAUSE_Y = np.array(list(papers().values())[:4]).transpose(1, 0, 2)
GAUSE, BOUNDED, NOISY = slice(0, 4), slice(4, 8), slice(8, None)


def logistic(t, K, r, t_mid):
    return K * expit(r * (t - t_mid))


def least_rss(t, y, start, low=-np.inf, high=np.inf):
    scale = np.abs(start)
    fit = least_squares(
        lambda p: np.nan_to_num(y - logistic(t, *p * scale)) / scale[0],
        np.clip(start, low, high) / scale,
        bounds=(low / scale, high / scale),
        **dict.fromkeys(["ftol", "xtol", "gtol"], 1e-13),
    )
    return 2 * fit.cost * scale[0] ** 2


@cache
def batch(count=40):
    """Gause I-IV; Gause I under bounds that bind; and noisy logistics, some falling, in units over many decades."""
    rng = np.random.default_rng(0)
    span, K = 10 ** rng.uniform(-3, 5, count), 10 ** rng.uniform(-6, 9, count)
    t0 = span * rng.uniform(-2, 2, count)
    r = rng.uniform(8, 25, count) * rng.choice([1, 1, -1], count) / span
    truth = np.stack([K, r, t0 + span * rng.uniform(0.25, 0.7, count)], axis=1)
    t = t0[:, None] + span[:, None] * np.linspace(0, 1, 17)
    y = logistic(t, *truth.T[..., None]) + (K * rng.uniform(0.005, 0.05, count))[:, None] * rng.normal(size=t.shape)
    t, y = np.vstack([GAUSE_T, GAUSE_T[[0] * 4], t]), np.vstack([GAUSE_Y, GAUSE_Y[[0] * 4], y])

    low, high = np.full((len(y), 3), -np.inf), np.full((len(y), 3), np.inf)
    high[4, 0], low[5, 1] = 420, 1.1
    low[6], high[6] = (460, 0.1, 0), (600, 0.6, 16)
    low[7], high[7] = (0, 0, -50), (5000, 10, 50)
    starts = np.vstack([np.tile([450, 0.8, 4.7], (4, 1)), truth])
    best = [least_rss(*case) for case in zip(t[4:], y[4:], starts, low[4:], high[4:], strict=True)]
    bounds = {name: (low[:, i], high[:, i]) for i, name in enumerate(["K", "r", "t_mid"])}
    return t, y, bounds, np.concatenate([GAUSE_RSS, best])


@cache
def fitted(method, seed=0, count=40, **options):
    t, y, bounds, _ = batch(count)
    return gb.fit(t, y, method=method, bounds=bounds, seed=seed, trace=True, **options)


def solved(fits, count=40):
    return fits.ok & np.isclose(fits["rss"], batch(count)[3], rtol=1e-4, atol=0)


@pytest.mark.parametrize("method", METHODS)
def test_reaches_the_optimum_of_gause_for_nine_seeds_in_ten(method):
    t, y, bounds, _ = batch()
    bounds = {name: (low[GAUSE], high[GAUSE]) for name, (low, high) in bounds.items()}
    runs = [gb.fit(t[GAUSE], y[GAUSE], method=method, bounds=bounds, seed=seed, trace=True) for seed in range(10)]
    reached = [fits.ok & np.isclose(fits["rss"], GAUSE_RSS, rtol=1e-4, atol=0) for fits in runs]
    assert np.sum(reached, axis=0).min() >= 9
    assert (len({fits["K"][0] for fits in runs}) > 1) == (method in SEEDED)


@pytest.mark.parametrize("method", METHODS)
def test_solves_noisy_logistics_in_any_units(method):
    assert solved(fitted(method))[NOISY].mean() >= 0.9


@pytest.mark.parametrize("method", METHODS)
def test_finds_the_optimum_within_bounds_and_never_leaves_them(method):
    fits = fitted(method)
    assert solved(fits)[BOUNDED].all()
    for name, (low, high) in batch()[2].items():
        assert ((low <= fits.raw[name]) & (fits.raw[name] <= high)).all()
        path = fits.trace[name][BOUNDED]
        assert not ((path < low[BOUNDED, None] - 1e-9) | (path > high[BOUNDED, None] + 1e-9)).any()


@pytest.mark.parametrize("method", METHODS)
def test_the_trace_descends_to_the_answer(method):
    fits, (t, y, _, _) = fitted(method), batch()
    for row in range(12):
        path = {name: values[row, : int(fits["steps"][row]) + 1] for name, values in fits.trace.items()}
        curves = logistic(t[row], *(path[name][:, None] for name in ("K", "r", "t_mid")))
        np.testing.assert_allclose(path["rss"], np.nansum((y[row] - curves) ** 2, axis=1), rtol=1e-9)
        assert (np.diff(path["rss"]) <= 1e-12 * path["rss"][1:]).all()
        assert (np.diff(path["evaluations"]) > 0).all()
        assert path["rss"][0] <= fitted("lm").trace["rss"][row, 0] * (1 + 1e-12)  # the loss at the start
        assert len(path["rss"]) == min(fits["steps"][row], 2000) + 1
        for name in ("rss", "K", "evaluations") if fits["steps"][row] <= 2000 else ():
            assert path[name][-1] == pytest.approx(fits[name][row], rel=1e-12)


@pytest.mark.parametrize(
    ("method", "first", "later"),
    [
        ("lm", 4, {4}),
        ("cma-es", 1, {7}),
        ("adam", 4, {4}),
        ("lbfgs", 4, set(range(4, 84, 4))),
        ("nelder-mead", 1, {1, 2}),
        ("pattern-search", 1, {3, 4, 5, 6, 7}),
        ("pso", 100, {100}),
        ("de", 40, {40}),
        ("ga", 64, {64}),
        ("ga-pso", 64, {128}),
        ("chaotic-pso", 56, {64}),
    ],
)
def test_a_step_costs_what_the_algorithm_needs(method, first, later):
    evaluations = fitted(method).trace["evaluations"]
    costs = np.diff(evaluations)
    costs = set(costs[np.isfinite(costs)])
    assert (evaluations[:, 0] == first).all()
    assert costs <= later
    assert (len(costs) > 1) == (len(later) > 1)


@pytest.mark.parametrize(("method", "trial"), [("trust-region", {1}), ("dogleg", {1}), ("geodesic-lm", {1, 2})])
def test_only_a_step_that_is_kept_is_followed_by_a_jacobian(method, trial):
    trace = fitted(method).trace
    costs, was_kept = (
        np.diff(trace["evaluations"])[:, 1:],
        np.diff(trace["K"] + trace["r"] + trace["t_mid"])[:, :-1] != 0,
    )
    assert set((costs - 3 * was_kept)[np.isfinite(costs)]) <= trial
    assert (np.isfinite(costs) & ~was_kept).any()


@pytest.mark.parametrize(
    "method",
    [pytest.param(method, marks=() if method == "nelder-mead" else pytest.mark.full) for method in METHODS],
)
def test_a_budget_cuts_the_same_path_short(method):
    whole = fitted(method)
    budget = int(np.median(whole["evaluations"])) // 2
    fits = fitted(method, budget=budget)
    affordable = whole.trace["evaluations"] <= budget
    np.testing.assert_array_equal(fits["evaluations"], np.where(affordable, whole.trace["evaluations"], 0).max(axis=1))
    np.testing.assert_allclose(fits["rss"], np.where(affordable, whole.trace["rss"], np.inf).min(axis=1), rtol=1e-7)
    np.testing.assert_array_equal(fits["status"], np.where(whole["evaluations"] > budget, "not_converged", "ok"))


def test_a_budget_smaller_than_the_population_holds_across_a_chain():
    fits = gb.fit(GAUSE_T[0], GAUSE_Y[0], method="de+de", budget=30, trace=True)
    assert fits["evaluations"] == 30
    assert fits["status"] == "not_converged"
    np.testing.assert_allclose(fits.trace["rss"], np.full((1, 2), fits["rss"][0]), rtol=1e-12)
    np.testing.assert_array_equal(fits.trace["evaluations"], [[30, 30]])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("pso(particles=1e9)", "limit of 100,000"),
        ("cma-es(population=3)", "from 4"),
        ("geodesic-lm(max_bend=0)", "max_bend"),
        ("de(population=3)", "from 4"),
        ("de(strategy=worst)", "'rand'"),
        ("de(weight=3)", "limit of 2"),
        ("de(population=1e5, generations=1e6)", "over the limit"),
        ("ga(population=1e5, generations=1e6)", "over the limit"),
        ("ga(mutation=2)", "mutation"),
        ("ga-pso(particles=1e5, iterations=1e6)", "over the limit"),
        ("chaotic-pso(probes=1e5, iterations=1e6)", "over the limit"),
        ("chaotic-pso(max_inertia=0.1)", "max_inertia"),
        ("nelder-mead(max_steps=1e9)", "limit of 1,000,000"),
        ("pattern-search(step_size=0)", "step_size"),
        ("adam(learning_rate=fast)", "must be a number"),
        ("adam(max_steps=1e9)", "limit of 1,000,000"),
        ("lbfgs(memory=1e6)", "limit of 100"),
    ],
)
def test_bad_settings_are_refused(method, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(GAUSE_T[0], GAUSE_Y[0], method=method)


@pytest.mark.full
@pytest.mark.parametrize("method", METHODS)
def test_solves_a_large_batch(method):
    share = solved(fitted(method, count=500), 500)[NOISY].mean()
    print(f"{method}: {share:.1%} solved, median {np.median(fitted(method, count=500)['evaluations']):.0f} evaluations")
    assert share >= 0.98


@pytest.mark.full
def test_the_papers_swarm_reaches_the_optimum_on_noisy_copies_of_gause():
    y = GAUSE_Y[0] * np.exp(0.02 * np.random.default_rng(0).standard_normal((512, 17)))
    fits = gb.fit(GAUSE_T[0], y, method="pso(particles=100, iterations=200, inertia=0.4, tolerance=0)")
    best = np.array([least_rss(GAUSE_T[0], curve, np.array([450, 0.8, 4.7])) for curve in y])
    assert np.mean(fits["rss"] <= best * (1 + 1e-6)) >= 0.98
    assert (fits["evaluations"] == 20_100).all()


@pytest.mark.full
@pytest.mark.parametrize("method", METHODS)
def test_one_free_parameter_in_float32_under_poisson_noise(method):
    t, y = GAUSE_T[0], GAUSE_Y[0]
    fits = gb.fit(t, y, method=method, fixed={"r": 0.8, "t_mid": 4.7}, noise="poisson", dtype="float32")
    assert fits.ok.all()
    assert fits["K"] == pytest.approx(y.sum() / logistic(t, 1, 0.8, 4.7).sum(), rel=1e-3)


@pytest.mark.full
@pytest.mark.parametrize("method", METHODS)
def test_nine_parameters(method):
    t, names = np.linspace(0, 2 * np.pi, 40), ["c0", *(f"{kind}{k}" for k in range(1, 5) for kind in "ab")]
    formula = "c0 + " + " + ".join(f"a{k}*sin({k}*t) + b{k}*cos({k}*t)" for k in range(1, 5))
    design = np.stack([t**0, *(wave(k * t) for k in range(1, 5) for wave in (np.sin, np.cos))], axis=1)
    y = design @ np.linspace(0.5, 2, 9) + np.random.default_rng(0).normal(0, 0.1, len(t))
    fits = gb.fit(t, y, model=formula, start=dict.fromkeys(names, 1), method=method)
    assert fits["rss"] == pytest.approx(np.linalg.lstsq(design, y)[1], rel=1e-4)

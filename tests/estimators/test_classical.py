"""The classical estimators. All cases form one batch, so that each method compiles one program."""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit

import growthbench as gb
from growthbench import datasets
from growthbench.core.status import warning_words

METHODS = ["enumeration", "visual", "k-grid", "three-point", "plateau-mean", "three-sum", "difference"]
BY_LINE = METHODS[:5]
GAUSE = ["gause_I", "gause_II", "gause_III", "gause_IV"]


def make_cases():
    rng, cases = np.random.default_rng(0), datasets.papers()
    t = np.linspace(0, 20, 21)
    exact = 3.7 * expit(0.9 * (t - 7))
    noisy = exact * np.exp(0.03 * rng.standard_normal(21))
    uneven = np.sort(np.r_[0, rng.uniform(0, 20, 28), 20])
    twice, order = np.repeat(t[::2], 2), rng.permutation(22)
    replicates = np.repeat(noisy[::2], 2) * np.tile([0.98, 1.02], 11)
    gaps = np.where(np.isin(t, [4, 11, 12]), np.nan, noisy)
    days, counts = cases["gause_II"]
    return cases | {
        "exact": (t, exact),
        "noisy": (t, noisy),
        "other_units": (1e9 + 3600 * t, 1e-11 * noisy),
        "huge": (1e-6 * t, 1e140 * noisy),
        "falling": (20 - t, noisy),
        "uneven": (uneven, 3.7 * expit(0.9 * (uneven - 7))),
        "means": (t[::2], noisy[::2]),
        "replicates": (twice, replicates),
        "shuffled": (twice[order], replicates[order]),
        "gaps": (t, gaps),
        "gaps_removed": (t[np.isfinite(gaps)], gaps[np.isfinite(gaps)]),
        "gause_II_removed": (days[np.isfinite(counts)], counts[np.isfinite(counts)]),
        "blank_subtracted": (t, np.r_[-0.02, 0, noisy[2:]]),
        "negative": (t, -noisy),
        "flat_top": (t, np.minimum(exact, 3.69)),
        "early": (t[:8], exact[:8]),
        "gause_I_tenths": (days, 0.1 * cases["gause_I"][1]),
        "gause_I_billions": (days, 1e9 * cases["gause_I"][1]),
        "richards": (np.linspace(0, 20, 30), 5 * (1 + 2 * np.exp(-0.4 * (np.linspace(0, 20, 30) - 8))) ** -0.5),
    }


CASES = make_cases()


@cache
def fitted(method, model="logistic"):
    t, y = np.full((2, len(CASES), 30), np.nan)
    for row, (times, values) in enumerate(CASES.values()):
        t[row, : len(times)], y[row, : len(times)] = times, values
    return gb.fit(t, y, method=method, model=model)


def reasons(fits):
    """The engine's own warnings. The column adds those about the residuals, and compiles a program for them."""
    return warning_words(fits.outcome.notes)


def result(method, case, *columns, model="logistic"):
    fits, row = fitted(method, model), list(CASES).index(case)
    extra = {"a": fits["r"] * fits["t_mid"], "warnings": reasons(fits)}
    values = [(extra[name] if name in extra else fits[name])[row] for name in columns]
    return values[0] if len(values) == 1 else tuple(values)


def enumerate_by_hand(t, y, capacities, nudge):
    """(rss, K, n) of every cell, one at a time."""
    for capacity in capacities:
        for n in range(4, np.sum(y > 0) + 1):
            times, values = t[y > 0][:n], y[y > 0][:n]
            k = capacity + nudge * np.isclose(values, capacity, rtol=1e-13, atol=0).any()
            line = np.polyfit(times, np.log(np.abs(k / values - 1)), 1)
            yield np.sum((y - k * expit(-np.polyval(line, t))) ** 2), k, n


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("gause_I", (443.5, 11, 5.025830, 1.026145, 12642.221, 1302)),
        ("gause_II", (242, 4, 5.204015, 1.527979, 2675.150, 732)),
        ("gause_III", (131, 5, 4.013537, 1.140268, 2243.411, 742)),
        ("gause_IV", (60, 4, 3.168599, 0.891844, 968.962, 420)),
    ],
)
def test_enumeration_searches_wan_and_liangs_cells(case, expected):
    assert result("enumeration", case, "K", "line_points", "a", "r", "rss", "evaluations") == pytest.approx(expected)


def test_dropping_ties_changes_the_winner_of_the_first_series():
    fits = gb.fit(*CASES["gause_I"], method="enumeration(k_min=400, k_max=440, k_step=1, ties=drop)")
    assert [fits[name][0] for name in ("K", "line_points", "r", "rss")] == pytest.approx([440, 7, 1.104232, 12644.219])
    assert fits["evaluations"][0] == 41 * 14


@pytest.mark.parametrize(("case", "plateau"), [("gause_I_tenths", 9), ("gause_I_billions", 9), ("blank_subtracted", 9)])
def test_enumeration_of_other_data_than_counts_agrees_with_a_plain_loop(case, plateau):
    t, y = CASES[case]
    start = next(i for i in range(plateau, len(y)) if y[i] >= y[i + 1 :].min())
    capacities, step = np.linspace(y[start:].min(), y.max(), 128, retstep=True)
    best = min(enumerate_by_hand(t, y, capacities, step / 2))
    assert result("enumeration", case, "rss", "K", "line_points") == pytest.approx(best, rel=1e-9)


def test_without_a_plateau_k_is_sought_above_the_data():
    assert result("enumeration", "early", "K") == pytest.approx(3.7, rel=1e-3)
    assert result("plateau-mean", "early", "status", "warnings") == ("not_applicable", "needs_plateau")


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("gause_I", (452.345101, 4.281426, 0.807676)),
        ("gause_II", (253.269756, 3.104958, 0.707943)),
        ("gause_II_removed", (253.269756, 3.104958, 0.707943)),
        ("gause_IV", (58.789126, 2.201655, 0.641841)),
        ("us_census", (256.835063, 4.136997, 0.298508)),
        ("exact", (3.7, 6.3, 0.9)),
    ],
)
def test_three_sum(case, expected):
    assert result("three-sum", case, "K", "a", "r") == pytest.approx(expected, rel=2e-6)


def test_three_sum_says_why_it_fails():
    assert result("three-sum", "gause_III", "status", "warnings") == ("not_applicable", "no_solution")
    assert result("three-sum", "blank_subtracted", "status", "warnings") == ("not_applicable", "needs_positive_values")


def test_visual():
    expected = [(403, 9, 25277.96), (214, 7, 10168.52), (123, 7, 2871.71), (54, 6, 1336.37)]
    found = [result("visual", case, "K", "line_points", "rss") for case in GAUSE]
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.005)


def test_k_grid():
    capacity, rss = np.transpose([result("k-grid", case, "K", "rss") for case in [*GAUSE, "us_census"]])
    np.testing.assert_allclose(capacity, [499.33, 272.35, 199.99, 97.42, 348.34], rtol=0, atol=0.005)
    np.testing.assert_allclose(rss, [88877, 38119, 23254, 3900, 1063.1], rtol=1e-4)


def test_three_point_takes_the_median_of_all_triples():
    found = [result("three-point", case, "K") for case in GAUSE]
    assert found == pytest.approx([439.9458, 244.1760, 130.4392, 57.0237], abs=5e-5)


def test_plateau_mean():
    t, y = CASES["gause_II"]
    slope, intercept = np.polyfit(t[:5], np.log(239.4 / y[:5] - 1), 1)
    assert result("plateau-mean", "gause_II", "K", "a", "r") == pytest.approx((239.4, intercept, -slope))
    assert gb.fit(t + 100, y, method="plateau-mean(plateau_start=107)")["K"][0] == pytest.approx(246.75)


def test_difference_regression():
    capacity, a, rate = result("difference", "hunan_30", "K", "a", "r")
    assert (1 / capacity, np.exp(a) / capacity, rate) == pytest.approx((0.000983160, 0.019564109, 0.298094169))
    capacity, a, rate, nu = result("difference", "hunan_30", "K", "a", "r", "nu", model="richards")
    assert (capacity, -nu * np.exp(a), rate, 1 + nu) == pytest.approx((1017.382, -9.606596, 0.277436, 1.726156))
    assert result("difference", "richards", "K", "r", "t_mid", model="richards") == pytest.approx((5, 0.4, 8), rel=0.1)


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize("case", ["exact", "uneven"])
    def test_recovers_a_clean_curve(self, method, case):
        # Points close to K magnify its error in the line, and so in r.
        assert result(method, case, "K", "t_mid") == pytest.approx((3.7, 7), rel=0.02)
        assert result(method, case, "r") == pytest.approx(0.9, rel=0.12)

    def test_units_do_not_matter(self, method):
        capacity, rate, midpoint = result(method, "noisy", "K", "r", "t_mid")
        expected = 1e-11 * capacity, rate / 3600, 1e9 + 3600 * midpoint
        np.testing.assert_allclose(
            result(method, "other_units", "K", "r", "t_mid"), expected, rtol=1e-9, equal_nan=False
        )
        np.testing.assert_allclose(result(method, "huge", "K", "r"), (1e140 * capacity, 1e6 * rate), rtol=1e-9)

    def test_a_falling_curve_is_the_mirror_image(self, method):
        capacity, rate, midpoint = result(method, "noisy", "K", "r", "t_mid")
        assert result(method, "falling", "K", "r", "t_mid") == pytest.approx((capacity, -rate, 20 - midpoint))

    @pytest.mark.parametrize(
        ("case", "twin"), [("replicates", "means"), ("shuffled", "means"), ("gaps", "gaps_removed")]
    )
    def test_the_layout_of_rows_does_not_matter(self, method, case, twin):
        assert result(method, case, "K", "r", "t_mid") == pytest.approx(result(method, twin, "K", "r", "t_mid"))

    def test_a_curve_below_zero_is_declined(self, method):
        assert result(method, "negative", "status", "warnings") == ("not_applicable", "needs_positive_values")


@pytest.mark.parametrize("method", BY_LINE)
@pytest.mark.parametrize("case", ["blank_subtracted", "flat_top"])
def test_points_without_a_logit_are_left_out_of_the_line(method, case):
    assert result(method, case, "status") == "ok"
    assert result(method, case, "K") == pytest.approx(3.7, rel=0.15)


OTHER_PROBLEMS = [
    ({"model": "gompertz"}, "unsupported_model"),
    ({"baseline": True}, "unsupported_option"),
    ({"fixed": {"K": 450}}, "unsupported_option"),
]


@pytest.mark.parametrize(
    ("method", "options", "why"),
    [
        pytest.param(method, *problem, marks=[] if i == j else [pytest.mark.full])
        for i, method in enumerate(["three-sum", "difference", "enumeration", *BY_LINE[1:]])
        for j, problem in enumerate(OTHER_PROBLEMS)
    ],
)
def test_other_problems_are_declined(method, options, why):
    fits = gb.fit(*CASES["gause_I"], method=method, **options)
    assert (fits["status"][0], reasons(fits)[0]) == ("not_applicable", why)


@pytest.mark.full
def test_a_chain_goes_on_after_a_declined_stage():
    assert gb.fit(*CASES["gause_III"], method="three-sum+lm")["rss"][0] == pytest.approx(2221.522856)


@pytest.mark.full
def test_enumeration_keeps_within_bounds_and_its_limit_of_cells():
    t, y = CASES["gause_I"]
    bounds = {"K": ([449.9, 600, 0], [460.1, 700, np.inf])}
    fits = gb.fit(t, [y, y, 1e6 * y], method="enumeration(k_step=1)", bounds=bounds)
    assert fits["rss"][0] == pytest.approx(min(enumerate_by_hand(t, y, range(450, 461), 0.5))[0])
    assert list(reasons(fits)[1:]) == ["outside_bounds", "too_many_cells"]


@pytest.mark.full
@pytest.mark.parametrize("options", [{"noise": "poisson"}, {"noise": "cumulative"}, {"dtype": "float32"}])
def test_enumeration_under_other_noise_and_precision(options):
    t = np.arange(12.0)
    fits = gb.fit(t, 1000 * expit(t - 6), method="enumeration(k_min=998, k_max=1010, k_step=1)", **options)
    assert [fits[name][0] for name in ("K", "r", "t_mid")] == pytest.approx([1000, 1, 6], rel=1e-4)


@pytest.mark.parametrize(
    ("method", "points", "message"),
    [
        ("enumeration(k_min=5, k_max=4)", 9, "k_min must not be above k_max"),
        ("enumeration(k_step=0)", 9, "k_step must be a positive number"),
        ("visual(k_min=big)", 9, "k_min must be a positive number"),
        ("enumeration(ties=keep)", 9, "'nudge' or 'drop'"),
        ("k-grid(k_min=1, k_max=1e9, k_step=1)", 9, "limit of 1,000,000"),
        ("enumeration(k_min=1, k_max=1e6, k_step=1)", 1000, "limit of 100,000,000,000"),
        ("enumeration", 5001, "limit of 5,000"),
        ("three-point", 3001, "limit of 3,000"),
        ("plateau-mean(plateau_start=late)", 9, "must be a time"),
        ("difference(average=mode)", 9, "'median' or 'mean'"),
    ],
)
def test_impossible_settings_are_refused(method, points, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(np.arange(points), np.arange(points), method=method)

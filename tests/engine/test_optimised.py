"""Optimised programs against SciPy. They use fast math and wide vectors, which XLA has been known to miscompile.

`make test-contract` runs these without `--draft`, so CI runs them on the newest JAX.
"""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import growthbench as gb
from growthbench.core.options import PLAIN

pytestmark = pytest.mark.full

T = np.linspace(0, 24, 45)  # no whole number of vectors
CURVES = 2**14  # so many points that no program is left unoptimised
CHECKED = range(0, CURVES, 257)  # these fall in every lane of a vector


def logistic(t, K, r, t_mid):
    return K / (1 + np.exp(-r * (t - t_mid)))


def gompertz(t, K, r, t_mid):
    return K * np.exp(-np.exp(-r * (t - t_mid)))


def richards(t, K, r, t_mid, nu=2.0):
    return K * (1 + nu * np.exp(-r * (t - t_mid))) ** (-1 / nu)


def arctan(t, K, r, t_mid):
    return K * (0.5 + np.arctan(r * (t - t_mid)) / np.pi)


START = {"start": {"K": 2, "r": 0.6, "t_mid": 11}, "method": "lm"}
CASES = {
    "the default": (logistic, 0.01, {}),
    "the search": (logistic, 0.2, PLAIN),
    "gompertz": (gompertz, 0.01, {"model": "gompertz", "method": "lm"}),
    "richards": (richards, 0.005, {"model": "richards", "method": "lm"}),
    "a formula": (gompertz, 0.01, {"model": "K * exp(-exp(-r * (t - t_mid)))", **START}),
    "a function": (arctan, 0.01, {"model": arctan, **START}),
}
WITHOUT_GAPS = "the default", "gompertz"  # which take programs of their own


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in CASES])
def test_parameters_losses_and_errors_are_scipys(name):
    (curve, noise, options), random = CASES[name], np.random.default_rng(0)
    truth = np.stack([random.uniform(*ends, CURVES) for ends in ((1, 3), (0.5, 0.9), (9, 13))])
    y = curve(T, *truth[..., None]) + noise * truth[0, :, None] * random.normal(size=(CURVES, len(T)))
    if name not in WITHOUT_GAPS:
        y[::3, 7] = np.nan
    fits = gb.fit(T, y, **({"noise": "gaussian"} | options if options else {}))
    names = ["K", "r", "t_mid", "nu"][: curve.__code__.co_argcount - 1]
    rows = [row for row in CHECKED if fits.ok[row] and not fits["warnings"][row]]
    assert len(rows) > len(CHECKED) * (0.5 if name == "the search" else 0.9)
    for row in rows:
        t, own = T[np.isfinite(y[row])], y[row, np.isfinite(y[row])]
        best, covariance = curve_fit(curve, t, own, [*truth[:, row], 2][: len(names)], xtol=1e-14, ftol=1e-14)
        errors = np.sqrt(np.diag(covariance))
        np.testing.assert_array_less(np.abs([fits[x][row] for x in names] - best), 0.02 * errors)
        np.testing.assert_allclose(fits["rss"][row], np.sum((curve(t, *best) - own) ** 2), rtol=1e-5)
        if options:  # the default's errors allow for uneven noise
            np.testing.assert_allclose([fits[f"{x}_se"][row] for x in names], errors, rtol=0.02)


@pytest.mark.xdist_group("the default")
def test_a_baseline_that_the_default_finds_is_scipys():
    def raised(t, K, r, t_mid, baseline):
        return baseline + logistic(t, K, r, t_mid)

    random, names = np.random.default_rng(0), ["K", "r", "t_mid", "baseline"]
    truth = np.stack([random.uniform(*ends, CURVES) for ends in ((1, 3), (0.5, 0.9), (9, 13), (0.2, 0.5))])
    y = raised(T, *truth[..., None]) + 0.01 * random.normal(size=(CURVES, len(T)))
    y[1::2] -= truth[3, 1::2, None]
    fits = gb.fit(T, y)
    rows = [row for row in CHECKED[::2] if fits.ok[row] and fits["points"][row] == len(T)]
    assert len(rows) > 0.9 * len(CHECKED[::2])
    for row in rows:
        best, covariance = curve_fit(raised, T, y[row], truth[:, row], xtol=1e-14, ftol=1e-14)
        np.testing.assert_array_less(np.abs([fits[x][row] for x in names] - best), 0.02 * np.sqrt(np.diag(covariance)))

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from growthbench import datasets
from growthbench.noise import NOISES, find_noise
from growthbench.noise.base import Target
from tests.stats.simulated import T, fit, logistic, padded, simulate

pytestmark = pytest.mark.xdist_group("stats")

LIKELIHOODS = {
    "proportional": lambda y, m: y / m + np.log(m),
    "poisson": lambda y, m: m - y * np.log(m),
    "cumulative": lambda y, m: np.diff(m, prepend=0) - np.diff(y, prepend=0) * np.log(np.diff(m, prepend=0)),
}


@pytest.mark.parametrize("name", NOISES.names())
def test_the_precision_is_the_slope_of_the_deviance(name):
    with jax.enable_x64(True):
        noise, mean = find_noise(name), jnp.array([0.5, 0.01, 1e-14, -0.01, 2.0])
        target = Target(jnp.array([0.4, 0.2, 0.1, 0.3, 0.0]), jnp.array([1, 0.5, 1, 1, 0.0]), width=0.1)
        slope = jax.jit(jax.grad(lambda mean: noise.deviance(target, mean).sum()))(mean)
        assert np.allclose(slope, -2 * noise.precision(target, mean) * (target.y - mean), rtol=1e-6, atol=0)


@pytest.mark.parametrize("noise", LIKELIHOODS)
def test_the_fit_is_the_maximum_of_the_likelihood(noise):
    t, y = datasets.papers()["hunan_30"]
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
    best = minimize(
        lambda p: LIKELIHOODS[noise](y, logistic(t, *p)).sum(), [1e3, 0.3, 10], (), "Nelder-Mead", options=options
    )
    assert [x[0] for x in fit(*padded(t, y), noise=noise).raw.values()] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "change"), [([12], 0.5), ([12], 3), (slice(20, None), 0.97), ([31], 0), ([22, 23], 0), ([30, 31], 0)]
)
def test_running_totals_survive_corrections_and_gaps(rows, change):
    data = simulate("cumulative", 50, sizes=(4, 4))
    data.y[:, rows] *= change
    fits = fit(T, data.y, noise="cumulative")
    assert fits["K"] == pytest.approx(data.truth["K"], rel=0.07)
    assert np.median(fits["r"] / data.truth["r"]) == pytest.approx(1, abs=0.12)
    assert np.mean(["downward_correction" in words for words in fits["warnings"]]) > 0.5


def test_impossible_values_are_named():
    y = np.r_[-1, logistic(T, 100, 0.7, 10)[1:]]
    dropped, refused = fit(T, y, noise="proportional"), fit(T, y, noise="poisson")
    assert (dropped["warnings"][0], dropped["points"][0], dropped["K"][0]) == (
        "nonpositive_dropped",
        31,
        pytest.approx(100),
    )
    assert (refused["status"][0], refused["warnings"][0]) == ("not_applicable", "negative_counts")


def test_the_robust_scale_ignores_a_long_run_of_zeros():
    noise = 2 * np.random.default_rng(0).standard_normal((200, 32))
    y = np.where(T < 13.5, 0, logistic(T, 100, 1.5, 17) + noise)
    assert np.std(fit(T, y, noise="robust")["K"]) < 1.3 * np.std(fit(T, y)["K"])

"""A card gives the answers that the CPU does. These need only JAX, NumPy, SciPy, optax and pytest."""

import jax
import numpy as np
import pytest

import growthbench as gb
from growthbench.estimators import METHODS

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(jax.default_backend() != "gpu", reason="JAX finds no GPU: there is no card, or no CUDA build"),
]
T = np.linspace(0, 24, 33)


def curves(count=3000):
    """Half are noisy enough to reach every stage of `auto`, and one is empty."""
    rng = np.random.default_rng(0)
    capacity, rate, middle = (rng.uniform(*ends, (count, 1)) for ends in ((1, 500), (0.3, 0.6), (8, 13)))
    noise = np.where(np.arange(count) % 2, 0.02, 0.15)[:, None] * rng.normal(size=(count, len(T)))
    y = capacity / (1 + np.exp(-rate * (T - middle))) * np.exp(noise)
    y[1] = np.nan
    return y


def assert_agree(found, expected, names, rtol):
    """Rounding may tip one curve in a hundred over a threshold, or a swarm onto another path."""
    assert np.mean(found["status"] == expected["status"]) >= 0.99
    both = found.ok & expected.ok
    assert both.mean() > 0.25
    for name in names:
        assert np.isclose(found[name], expected[name], rtol=rtol, atol=0, equal_nan=True)[both].mean() >= 0.99, name


@pytest.mark.parametrize("method", ["auto", *(name for name in METHODS.names() if name != "auto")])
def test_every_method(method):
    assert_agree(*(gb.fit(T, curves(), method=method, device=device) for device in ("gpu", "cpu")), ["rss"], 1e-5)


@pytest.mark.parametrize("options", [{}, {"model": "richards"}, {"dtype": "float32", "method": "lm"}], ids=str)
def test_the_table_from_values_on_the_card(options):
    with jax.enable_x64(True):
        on_card = jax.device_put(curves())
    expected = gb.fit(T, curves(), device="cpu", **options)
    assert_agree(gb.fit(T, on_card, **options), expected, ["K", "K_se", "mu_max", "auc", "peak", "aicc"], 1e-2)


def test_the_solver_and_its_gradient_in_float32():
    def rates(y):
        return jax.vmap(jax.value_and_grad(lambda y: gb.solver()(T, y).params["r"]))(y)

    y = curves()[3::2].astype(np.float32)
    found, expected = (jax.jit(rates)(jax.device_put(y, jax.devices(kind)[0])) for kind in ("gpu", "cpu"))
    np.testing.assert_allclose(found[0], expected[0], rtol=2e-3)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-2 * np.abs(expected[1]).max())

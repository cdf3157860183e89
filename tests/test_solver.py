"""`gb.solver` under JAX's transformations. Expected derivatives are central differences of the fits themselves."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import growthbench as gb
from growthbench.core.options import PLAIN
from growthbench.models import MODELS

T = np.linspace(0, 24, 20)
RNG = np.random.default_rng(0)
EXACT = "lm(tolerance=0)"


def logistic(t, K, r, t_mid):
    return K / (1 + np.exp(-r * (t - t_mid)))


Y = logistic(T, 2, 0.6, 10) + RNG.normal(0, 0.04, (6, len(T)))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def assert_derivatives(function, *args, rtol=1e-5):
    """Along a random direction, forwards and in reverse."""
    rng = np.random.default_rng(1)
    args = jax.tree.map(np.float64, args)
    along = jax.tree.map(lambda x: rng.normal(size=np.shape(x)) * np.nan_to_num(np.abs(x)), args)

    @jax.jit
    def everything(*args):
        value, forward = jax.jvp(function, args, along)
        pairs = zip(jax.tree.leaves(jax.jacrev(function, range(len(args)))(*args)), jax.tree.leaves(along), strict=True)
        return value, forward, sum(jnp.tensordot(a, b, np.ndim(b)) for a, b in pairs)

    up, down = (everything(*jax.tree.map(lambda x, d, h=h: x + h * d, args, along))[0] for h in (1e-6, -1e-6))
    _, forward, reverse = everything(*args)
    assert np.isfinite(up).all() and np.any(up != down)
    np.testing.assert_allclose(forward, (up - down) / 2e-6, rtol=rtol, atol=1e-7)
    np.testing.assert_allclose(reverse, forward, rtol=1e-8, atol=1e-10)


def answers(solution):
    return jnp.stack([*solution.params.values(), solution.rss])


@pytest.mark.parametrize(
    "model", [x if x == "logistic" else pytest.param(x, marks=pytest.mark.full) for x in MODELS.names()]
)
def test_gradients_in_the_data_match_differences(model):
    t, y, _ = gb.dynamics.draw(model, curves=1, noise=0.01, seed=3)
    solve = gb.solver(model, "auto+" + EXACT if model in ("allee", "delay") else EXACT)
    assert_derivatives(lambda t, y: answers(solve(t, y)), t, y[0], rtol=2e-3 if model in ("allee", "delay") else 1e-4)


def test_gradients_with_gaps_weights_fixed_values_and_errors():
    y, order, solve = Y[0].copy(), RNG.permutation(len(T)), gb.solver(method=EXACT)
    y[7] = np.nan

    def fit(y, sigma, capacity):
        solution = solve(T[order], y, sigma=sigma, fixed={"K": capacity})
        return jnp.append(answers(solution), solution.standard_errors["r"])

    assert_derivatives(fit, y[order], 1 + 0 * y[order] + T / 10, 2.1)


@pytest.mark.full
@pytest.mark.parametrize("noise", ["poisson", "proportional", "cumulative", "robust"])
def test_gradients_under_other_noise(noise):
    y = 100 * logistic(T, 2, 0.4, 10) * np.exp(RNG.normal(0, 0.002 if noise == "cumulative" else 0.03, len(T)))
    solve = gb.solver(method=EXACT, noise=noise)
    assert_derivatives(lambda y: answers(solve(T, y)), y, rtol=1e-3)


def test_gradients_in_what_a_model_closes_over_under_vmap():
    def fit(power, weights):
        def hill(t, top, half):
            return top * (t / half) ** power / (1 + (t / half) ** power) + weights @ jnp.stack([t, t * t]) / 1e3

        return answers(gb.solver(hill, EXACT, start={"top": 2, "half": 8})(T, Y[0]))

    assert_derivatives(lambda *args: jax.vmap(fit, (0, None))(*args), np.array([1.5, 5]), np.array([0.3, -0.2]))


def test_a_parameter_on_a_bound_moves_with_it():
    solve = gb.solver(method=EXACT)

    def fit(y, most):
        return answers(solve(T, y, bounds={"K": (None, most)}, start={"r": most / 3}))

    assert_derivatives(fit, Y[0], 1.9)
    by_y, by_bound = jax.jit(jax.jacfwd(fit, (0, 1)))(Y[0], 1.9)
    np.testing.assert_allclose([np.abs(by_y[0]).max(), by_bound[0]], [0, 1], atol=1e-12)


@pytest.mark.full
def test_second_derivatives():
    solve = gb.solver(method=EXACT)
    assert_derivatives(jax.grad(lambda y: solve(T, y).params["r"]), Y[0], rtol=1e-4)


def test_a_failed_fit_has_no_gradient_and_spoils_no_other():
    y, solve = np.stack([Y[0], np.nan * T, 0 * T]), gb.solver(method="lm")

    @jax.jit
    def gradient(y):
        def total(shift, y):
            solution = jax.vmap(solve, (None, 0))(T + shift, y)
            return jnp.sum(jnp.where(solution.ok, solution.params["t_mid"], 0))

        return jax.grad(total, (0, 1))(0.0, y)

    by_shift, by_y = gradient(y)
    np.testing.assert_allclose(by_shift, 1, rtol=1e-5)
    assert by_y[0].any() and not by_y[1:].any()


def test_a_classical_estimator_is_differentiated_as_it_is_computed():
    solve = gb.solver(method="three-sum")
    assert_derivatives(lambda y: answers(solve(T, y)), logistic(T, 2, 0.3, 10) * (1 + Y[0] / 100))


def test_errors_are_those_of_scipy_under_nested_vmap():
    solve = gb.solver(method=EXACT)
    solution = jax.vmap(jax.vmap(lambda y, r: solve(T, y, start={"r": r}), (0, None)))(Y.reshape(2, 3, -1), jnp.ones(2))
    for index, y in zip(np.ndindex(2, 3), Y, strict=True):
        params, covariance = curve_fit(logistic, T, y, (2, 0.6, 10), xtol=1e-14, ftol=1e-14)
        np.testing.assert_allclose([x[index] for x in solution.params.values()], params, rtol=1e-6)
        np.testing.assert_allclose(solution.covariance[index], covariance, rtol=1e-4)
        np.testing.assert_allclose(solution.standard_errors["r"][index], covariance[1, 1] ** 0.5, rtol=1e-4)


@pytest.mark.full
@pytest.mark.guard
def test_the_default_under_vmap_is_small_and_agrees_with_fit():
    y = logistic(T, 2, 0.6, 10) + RNG.normal(0, 0.04, (1000, len(T)))
    y[::16] = RNG.normal(size=y[::16].shape)
    program = jax.jit(jax.vmap(gb.solver(), (None, 0))).lower(T, y).compile()
    assert program.memory_analysis().temp_size_in_bytes < 32_768 * len(y)
    solution, fits = program(T, y), gb.fit(T, y, **PLAIN)
    assert [gb.Status(code).name.lower() for code in solution.status.tolist()] == list(fits["status"])
    np.testing.assert_allclose(solution.rss[fits.ok], fits["rss"][fits.ok], rtol=1e-7)
    np.testing.assert_allclose(solution.standard_errors["r"], fits["r_se"], rtol=1e-3)


@pytest.mark.parametrize("model", ["logistic", lambda t, a, b: jnp.stack([t, t * t], 1) @ jnp.stack([a, b])])
def test_no_product_is_left_to_a_gpus_low_precision(model):
    solve = gb.solver(model, start=None if model == "logistic" else {"a": 1, "b": 1})
    with jax.enable_x64(False):
        text = jax.jit(jax.grad(lambda y: solve(T, y).rss)).lower(Y[0]).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_curves_on_a_mesh_get_the_same_answers_and_gradients():
    code = """
import jax, jax.numpy as jnp, numpy as np, growthbench as gb
from jax import NamedSharding, P
t, y, _ = gb.dynamics.draw(curves=4, points=12)
def fit(y, power):
    solve = gb.solver(lambda t, a, b: a * jnp.tanh(b * t) ** power, "lm", start={"a": 500, "b": 0.1})
    return jax.vmap(lambda y: solve(t, y).params["b"])(y)
def slopes(fit, y):
    return jax.jit(jax.value_and_grad(lambda y, power: fit(y, power).sum(), (0, 1)))(y, 4.0)
mesh = jax.make_mesh((2,), ("curves",))
with jax.set_mesh(mesh):
    divided = jax.device_put(y, NamedSharding(mesh, P("curves")))
    mapped = jax.shard_map(fit, in_specs=(P("curves"), P()), out_specs=P("curves"))
    found = slopes(fit, divided), slopes(mapped, divided)
for expected, *others in zip(*map(jax.tree.leaves, (slopes(fit, y), *found))):
    assert np.all(np.abs(expected).max() > 0)
    np.testing.assert_allclose(others, [expected] * 2, rtol=1e-6, atol=1e-12)
"""
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True)


def test_a_users_code_is_compiled_again_only_when_it_computes_something_else(caplog):
    scale, step = [1.0], [1.0]

    def method(problem, key):
        return problem.start - step[0] * problem.gradient(problem.start) / jnp.sum(
            2 * problem.jacobian(problem.start) ** 2
        )

    def slope():
        caplog.clear()
        with jax.log_compiles():
            found = float(solve(T, 3 * T).params["a"])
        return pytest.approx(found), any("Compiling" in message for message in caplog.messages)

    solve = gb.solver(lambda t, a: scale[0] * a * t, method, start={"a": 1})
    assert (slope(), slope()) == ((3, True), (3, False))
    scale[0] = 2.0
    assert slope() == (1.5, True)
    step[0] = 0.5
    assert slope() == (1.25, True)


def test_a_model_without_forward_derivatives_is_told_how_to_get_them():
    import diffrax

    def decay(t, rate):
        term, saved = diffrax.ODETerm(lambda t, size, _: -rate * size), diffrax.SaveAt(ts=t)
        return diffrax.diffeqsolve(term, diffrax.Euler(), 0, 24, 1, 1.0, saveat=saved, max_steps=24).ys

    with pytest.raises(gb.InputError, match=r"adjoint=diffrax\.ForwardMode\(\)"):
        gb.solver(decay, "lm", start={"rate": 0.1})(T, Y[0])


def test_bad_values_are_refused_where_they_are_known():
    with pytest.raises(gb.InputError, match="Unknown parameter"):
        gb.solver(fixed={"k": 1})
    with pytest.raises(gb.InputError, match="low < high"):
        gb.solver()(T, Y[0], bounds={"r": (2, 1)})
    with pytest.raises(gb.InputError, match="needs a start for a"):
        gb.solver("a*t")(T, Y[0])
    with pytest.raises(gb.InputError, match=r"gb\.solver"):
        jax.jit(lambda y: gb.fit(T, y))(Y)

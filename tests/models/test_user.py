import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from scipy.optimize import curve_fit

import growthbench as gb
from growthbench.arguments import resolve_model

T = np.linspace(0, 20, 21)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))


def model_of(model, **start):
    return resolve_model(model, False, start)


def weibull(t, a, b, c):
    return a * (1 - np.exp(-((t / c) ** b)))


@pytest.mark.parametrize("model", ["a*(1 - exp(-(t/c)^b))", weibull])
def test_own_model_agrees_with_scipy_though_its_slope_is_singular_at_zero(model):
    y = weibull(T, 3e6, 0.7, 4) * (1 + NOISE)
    expected = curve_fit(weibull, T, y, (1e6, 0.5, 2), xtol=1e-14, ftol=1e-14)[0]
    fits = gb.fit(T, y, model=model, method="lm(tolerance=0)", start={"a": 1e6, "b": 0.5, "c": 2})
    assert fits.ok.all()
    np.testing.assert_allclose([fits[name][0] for name in "abc"], expected, rtol=1e-6)


def test_function_of_the_whole_time_axis_is_not_upset_by_missing_points():
    def integral(t, a, b):
        return a * np.cumsum(np.diff(t, prepend=t[0])) / t[-1] + b

    y = integral(T, 5, 2)
    y[[7, -1]] = np.nan
    fits = gb.fit(T, y, model=integral, method="lm", start={"a": 1, "b": 1})
    np.testing.assert_allclose([fits["a"][0], fits["b"][0]], [5 * 19 / 20, 2], rtol=1e-7)


def centred(t, a, b):
    return a * (t - t.mean()) + b


def test_function_of_the_whole_time_axis_sees_no_padding():
    times = [T, T[:9], T[:9] + 3]
    fits = gb.fit(times, [centred(t, 2, 5) for t in times], model=centred, method="lm", start={"a": 1, "b": 1})
    np.testing.assert_allclose(np.c_[fits["a"], fits["b"]], [[2, 5]] * 3, rtol=1e-9)
    np.testing.assert_allclose(fits.predict(T[:5]), [centred(T[:5], 2, 5)] * 3, atol=1e-8)
    assert np.nanmax(np.abs(fits.residuals)) < 1e-8
    assert np.isfinite(fits["a_se"]).all() and np.isnan(fits["max_slope"]).all()


@pytest.mark.parametrize("method", ["lm", pytest.param("auto", marks=pytest.mark.full)])
def test_a_covariate_stays_with_its_point(method, tmp_path):
    rng = np.random.default_rng(1)
    t, warmth = rng.permutation(T), rng.normal(size=len(T))

    def model(t, a, b):
        return a * t + b * warmth

    y = model(t, 2, 5) + NOISE
    y[4] = np.nan
    seen = np.isfinite(y)
    expected = np.linalg.lstsq(np.c_[t, warmth][seen], y[seen])[0]
    fits = gb.fit(t, y, model=model, method=method, start={"a": 1, "b": 1})
    np.testing.assert_allclose([fits["a"][0], fits["b"][0]], expected, rtol=1e-6)
    np.testing.assert_allclose(fits.residuals[0], y - model(t, *expected), atol=1e-6)
    fits.report(tmp_path / "fits.html")


@pytest.mark.parametrize(
    ("function", "is_elementwise"),
    [
        (weibull, True),
        (lambda t, a: a * np.interp(t, [0, 5, 20], [0, 3, 4]), True),
        (lambda t, a: np.polyval(np.array([1.0, 2, 3]), a * t) + jnp.ones(len(t)), True),
        (lambda t, a: (np.exp(-t[:, None] * np.arange(3)) * a).sum(axis=1), True),
        (lambda t, a: a * (t - t[0]), False),
        (lambda t, a: a * t / len(t), False),
        (lambda t, a: a * t / t.max(), False),
        (lambda t, a: a * np.cumsum(t), False),
        (lambda t, a: a * t[::-1], False),
        (lambda t, a: a * np.arange(len(t)), False),
        (lambda t, a: a * jnp.linspace(0, 1, len(t)), False),
        (lambda t, a: a * np.roll(t, 1), False),
        (lambda t, a: a * np.convolve(t, np.ones(3), "same"), False),
        (lambda t, a: a * (t[:, None] > t).sum(axis=1), False),
        (lambda t, a: jax.lax.scan(lambda n, x: (n + a * x,) * 2, 0 * a, t)[1], False),
    ],
)
def test_elementwise_functions_are_told_from_the_others(function, is_elementwise):
    assert model_of(function, a=1, b=1, c=1).pointwise == is_elementwise


@pytest.mark.parametrize(
    "shape",
    [
        lambda t, table: np.interp(t, np.linspace(0, 20, len(table)), table),
        lambda t, table: jnp.asarray(table)[t.astype(int)],
        lambda t, table: jax.jit(lambda x: x * jnp.asarray(table).mean())(t),
        lambda t, table: table[: len(t)],
    ],
)
def test_a_changed_closure_is_fitted_anew_and_leaves_earlier_fits_alone(shape):
    table = np.arange(2000.0)

    def model(t, a):
        return a * shape(t, table)

    y = 3 * np.asarray(shape(T, table)) + NOISE
    settled, pending = (gb.fit(T, y, model=model, method="lm", start={"a": 1}) for _ in range(2))
    expected = settled["a_se"]
    table[10:] *= 2
    x = np.asarray(shape(T, table), float)
    np.testing.assert_allclose(gb.fit(T, y, model=model, method="lm", start={"a": 1})["a"], x @ y / (x @ x), rtol=1e-6)
    np.testing.assert_array_equal(pending["a_se"], expected)
    np.testing.assert_allclose(np.sum(pending.residuals**2), settled["rss"], rtol=1e-6)


def test_a_function_that_must_be_traced_again_must_not_have_changed():
    offset = np.zeros(1)
    fits = gb.fit(T, T, model=lambda t, a: a * (t - t[0]) + offset, method="lm", start={"a": 2})
    offset += 1
    with pytest.raises(gb.InputError, match="has changed"):
        fits.predict(T[:3])


@pytest.mark.full
@pytest.mark.guard
@pytest.mark.parametrize("start", [{"h": 1, "c": 550, "w": 12}, {"h": 30, "c": 550, "w": 40}])
def test_peaks_are_found_wherever_they_lie(start):
    rng, t = np.random.default_rng(0), np.linspace(400, 700, 151)
    centres = rng.uniform(440, 660, 300)
    y = np.exp(-((t - centres[:, None]) ** 2) / (2 * 12**2)) + rng.normal(0, 0.03, (300, len(t)))
    fits = gb.fit(t, y, model="h*exp(-(t-c)^2/(2*w^2))", start=start)
    assert np.mean(fits.ok & (np.abs(fits["c"] - centres) < 3)) >= 0.99


@pytest.mark.parametrize(
    "text", ["a*t^b", "a*(t/b)^0.5", "a*exp(-b/t)", "a/(1 + exp(b*log(t)))", "sqrt(a*b*t)", "a/(1 + exp(2000*b - t))"]
)
def test_derivatives_at_zero_are_finite_in_both_modes(text):
    model = model_of(text, a=1, b=1)
    with jax.enable_x64(True):

        def at(p):
            return model.curve(jnp.zeros(1), *p)[0]

        point = np.array([2.0, 0.5])
        differences = [(at(point + step) - at(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
        for derivative in (jax.jacfwd, jax.grad):
            np.testing.assert_allclose(jax.jit(derivative(at))(point), differences, atol=1e-8)


def in_place(t, a, b):
    y = a * t
    y += np.where(t > b, np.sqrt(np.abs(t - b)), 0)
    return y


@pytest.mark.parametrize(
    "function",
    [
        lambda t, a, b: a * jnp.exp(-b * t),
        lambda t, a, b: a * special.expit(t - b) + math.pi * np.log(2),
        lambda t, a, b: np.maximum(a * (t - t.min()), b) / len(t),
        lambda t, a, b: np.exp(-b * t) * jnp.cos(a),
        lambda t, a, b: np.exp(-b * t) * T * a,
        lambda t, *p: p[0] * np.tanh(t / p[1]),
        lambda t, a, b, c=3: a * t + b * c,
        in_place,
    ],
)
def test_functions_give_what_they_give_outside_jax(function):
    with jax.enable_x64(True):
        traced = jax.jit(model_of(function, a=1, b=1).curve)(T, 2.0, 3.0)
        np.testing.assert_allclose(traced, function(T, 2.0, 3.0), rtol=1e-12)


def test_arguments_with_defaults_are_parameters_only_when_given():
    def line(t, a, c=3.0, *, d=4.0):
        return a * t + c + d

    assert model_of(functools.partial(line, c=1.0), a=1).names == ("a",)
    model = model_of(line, a=1, d=1)
    assert (model.names, model.label) == (("a", "d"), "line")
    np.testing.assert_allclose(model.curve(np.ones(1), 1.0, 10.0), 14)


def test_equal_models_are_equal_and_a_changed_closure_is_not():
    assert {model_of("a*t^b", a=1, b=1)} == {model_of(" a * (t ** b)", a=2, b=3)}
    assert model_of("a*t^b", a=1, b=1) != model_of("a*t*b", a=1, b=1)
    factor = 1.0

    def line(t, a):
        return factor * a * t

    before = model_of(line, a=1)
    assert {before} == {model_of(line, a=2)}
    factor += 1e-12
    assert before != model_of(line, a=1)


def test_e_is_a_constant_unless_it_is_given_and_keywords_are_names():
    assert model_of("e*t + lambda", **{"lambda": 1}).names == ("lambda",)
    assert model_of("e*t + μ", e=1, μ=1).names == ("e", "μ")


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        ("logistc", None, "Did you mean 'logistic'"),
        ("a*t/(b+t)", {"a": 1}, "needs a start for b"),
        ("a*t", {"a": np.nan}, "needs a start for a"),
        ("a*t", [1], "must be a dict"),
        ("a*t", {"a": 1, "b": 1}, "Unknown parameter"),
        ("a*x", {"a": 1}, "does not use t"),
        ("2*t", None, "no parameters"),
        ("rss*t", {"rss": 1}, "column of the results"),
        ("a*t + a_se", {"a": 1, "a_se": 1}, "column of the results"),
        ("a*t + baseline", {"a": 1}, "baseline=True"),
        ("t" + "".join(f"+p{i}" for i in range(21)), None, "limit is 20"),
        (lambda t, lag: t - lag, {"lag": 1}, "column of the results"),
        (lambda t, a: math.exp(a) * t, {"a": 1}, "np.exp for math.exp"),
        (lambda t, a: t if a > 0 else -t, {"a": 1}, "np.where"),
        (lambda t, a: a * t[1:], {"a": 1}, "for each time"),
        (lambda t, a: {}[0], {"a": 1}, "KeyError"),
        (3, None, "a name, a formula or a function"),
    ],
)
def test_bad_models_are_refused_with_the_fix(model, start, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(T, T, model=model, method="lm", start=start)

import jax
import numpy as np
import pytest

from growthbench import datasets
from growthbench.bench.model_spec import ModelSpec, describe_model
from growthbench.bench.reference import search
from growthbench.bench.shapes import find_shape
from growthbench.bench.suites import drawn, measured
from growthbench.bench.suites.files import load_path
from growthbench.models import MODELS, find_model
from growthbench.numerics.formula import _UNARY, parse

# Refined in 40-digit arithmetic. The Richards fit of the census has K = 2e6, which is as good as infinite.
OPTIMA = {
    "logistic": [8639.917156, 2364.490352, 2221.522856, 956.2706045, 457.5783047, 7050.235371],
    "gompertz": [6818.018305, 1909.577113, 2480.382756, 976.6787170, 196.2636504, 5343.205797],
    "richards": [6793.883728, 1886.492605, 2171.490360, 956.0503547, np.nan, 3399.119437],
}


@pytest.mark.parametrize("model", OPTIMA)
def test_finds_the_optima_of_the_papers(model):
    found = [search(find_shape(ModelSpec(model)), t, y).rss for t, y in datasets.papers().values()]
    assert found == pytest.approx(OPTIMA[model], rel=1e-9, nan_ok=True)


def test_finds_the_optima_of_the_hard_curves():
    cases = [case for case in measured.hard(ModelSpec("logistic")) if case.reference and case.reference.rss >= 0]
    assert len(cases) == 31
    for case in cases:
        found = search(find_shape(ModelSpec("logistic")), case.t, case.y)
        assert found.params == pytest.approx(case.reference.params, rel=1e-6), case.series


@pytest.mark.parametrize(
    "name",
    ["three_points", "constant", "pure_exponential_noise_free", "starts_above_capacity", "step_with_one_point_on_it"],
)
def test_sees_that_there_is_no_finite_optimum(name):
    assert np.isnan(search(find_shape(ModelSpec("logistic")), *datasets.hard()[name]).rss)


@pytest.mark.parametrize("stride", [10, pytest.param(1, marks=pytest.mark.full)])
def test_agrees_with_the_best_known_fits_of_measured_series(shared, stride):
    (suite,) = load_path(shared / "data/real", [ModelSpec("logistic")], [])
    assert len({case.series for case in suite.cases}) == 994
    cases = suite.cases[::stride]
    found = [search(find_shape(ModelSpec("logistic")), case.t, case.y).rss for case in cases]
    assert found == pytest.approx([case.reference.rss for case in cases], rel=1e-7, nan_ok=True)


@pytest.mark.parametrize("model", [name for name in MODELS.names() if name not in ("allee", "delay", "hill")])
def test_its_own_models_agree_with_the_packages(model):
    case = drawn.batch(ModelSpec(model))[0]
    with jax.enable_x64(True):
        expected = jax.jit(find_model(model).curve)(case.t, *case.truth)
    with np.errstate(all="ignore"):
        assert find_shape(ModelSpec(model)).curve(case.t, *case.truth) == pytest.approx(np.asarray(expected), rel=1e-9)
    best = search(find_shape(ModelSpec(model)), case.t, case.y)
    assert best.rss < find_shape(ModelSpec(model)).rss(case.t, case.y[None], case.truth[None])[0]


@pytest.mark.parametrize(
    ("model", "name"),
    [
        ("K / (1 + A*exp(-r*t))", "logistic"),
        ("K * exp(-exp(r*(m - t)))", "gompertz"),
        (lambda t, K, a, r: K / (1 + np.exp(a - r * t)), "logistic"),
    ],
)
def test_finds_them_for_a_model_of_unknown_units(model, name):
    shape = find_shape(describe_model(model))
    assert [search(shape, t, y).rss for t, y in datasets.papers().values()] == pytest.approx(OPTIMA[name], rel=1e-8)


def test_a_function_in_jax_is_refereed_in_float64():
    shape = find_shape(describe_model(lambda t, K, a, r: K / (1 + jax.numpy.exp(a - r * t))))
    t, y = datasets.papers()["gause_I"]
    assert shape.rss(t, y[None], np.array([[448.1826154, 3.81715305, 0.80475972]])) == pytest.approx(8639.917156, 1e-9)


def test_every_function_of_a_formula_has_its_twin_in_numpy():
    text = "+".join([*(f"{name}(a*t)" for name in _UNARY), "min(a,t) + max(a,t) - pow(a,t) / t^2 * -pi^e"])
    t = np.array([0.3, 0.9])
    with jax.enable_x64(True):
        expected = jax.jit(lambda t: parse(text).evaluate({"t": t, "a": 0.5}))(t)
    assert find_shape(ModelSpec(text, ("a",))).curve(t, 0.5) == pytest.approx(np.asarray(expected), rel=1e-12)

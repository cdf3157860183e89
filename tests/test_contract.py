"""What every model and method promises. New ones are found by themselves.

Every run takes each method on the logistic and each closed form under `lm`. `make test-claims` adds the other models,
and the tests that need a further program of each. `make test-full` crosses every model with every method.
"""

import re
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import pytest

import growthbench as gb
from growthbench.core.curves import Curves
from growthbench.core.options import PLAIN
from growthbench.dynamics.synthetic import draw
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.estimators import METHODS
from growthbench.estimators.chain import parse_method
from growthbench.models import MODELS, find_model
from growthbench.models.base import Unit
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec
from tests.gpu_lowering import lower_for_cuda

CURVES, POINTS, NOISE = 6, 25, 0.002
CHAINS = ["three-sum+pso", "visual+lm"]
DEFAULT = "default"  # auto, told nothing


def cases(quick, guarded):
    for model in MODELS.names():
        for method in METHODS.names() + CHAINS:
            marks = [pytest.mark.xdist_group(f"{model}-{method}")]
            marks += [pytest.mark.full] * (not quick(model, method)) + [pytest.mark.guard] * guarded(model, method)
            yield pytest.param((model, method), id=f"{model}-{method}", marks=marks)


def is_quick(model, method):
    return model == "logistic" or (method == "lm" and find_model(model).pointwise)


def is_main(model, method):
    return model == "logistic" and method in ("lm", "auto", "pso")


def is_guarded(model, method):
    return method == "lm" or is_main(model, method) or (model, method) == ("richards", "auto")


def keywords(method):
    return {} if method == DEFAULT else {"method": method, **PLAIN}


DEFAULTS = [
    pytest.param(
        (model, DEFAULT),
        id=f"{model}-{DEFAULT}",
        marks=[pytest.mark.xdist_group(f"{model}-{DEFAULT}"), *[pytest.mark.full] * (model != "logistic")],
    )
    for model in MODELS.names()
]
usual = pytest.mark.parametrize("case", [*cases(is_quick, is_guarded), *DEFAULTS], indirect=True)
further = pytest.mark.parametrize(
    "case", list(cases(lambda *case: is_main(*case) and case[1] == "lm", is_main)), indirect=True
)


class Case(NamedTuple):
    model: str
    method: str
    t: np.ndarray
    y: np.ndarray
    clean: np.ndarray
    fits: object

    def fit(self, t=None, y=None):
        t, y = self.t if t is None else t, self.y if y is None else y
        return gb.fit(t, y, model=self.model, **keywords(self.method))

    @property
    def is_optimizer(self):
        """The classical estimators solve something other than least squares, and know one or two models."""
        return self.method == DEFAULT or not is_classical(parse_method(self.method).stages()[-1].name)


def is_classical(method):
    return method in ("enumeration", "three-sum", "three-point", "plateau-mean", "visual", "k-grid", "difference")


@pytest.fixture
def case(request):
    return fitted(*request.param)


@cache
def fitted(model, method):
    t, y, _ = draw(model, CURVES, POINTS, seed=5, noise=NOISE, noise_kind="proportional")
    clean = draw(model, CURVES, POINTS, seed=5, noise=0).y
    # Shuffled from the start, so that the test of row order needs no second program.
    order = np.random.default_rng(0).permutation(POINTS)
    t, y, clean = t[order], y[:, order], clean[:, order]
    return Case(model, method, t, y, clean, gb.fit(t, y, model=model, **keywords(method)))


def assert_same(case, status, rss, rows=slice(None)):
    """Rounding may send a search that is not yet converged another way, but not to a visibly other fit."""
    np.testing.assert_array_equal(status, case.fits["status"][rows])
    settled = case.method in ("lm", "auto", DEFAULT) or not case.is_optimizer or case.model == "logistic"
    if settled:
        np.testing.assert_allclose(rss, case.fits["rss"][rows], rtol=1e-6 if case.method != "ga" else 1e-3)
    else:
        assert np.median(np.abs(rss - case.fits["rss"][rows]) / (case.y[rows] ** 2).sum(axis=1)) < 1e-4


@usual
def test_a_known_answer(case):
    fits = case.fits
    if not case.is_optimizer and case.model != "logistic" and not fits.ok.any():
        assert set(fits["status"]) == {"not_applicable"}
        assert all(fits["warnings"])
        assert (case.model, case.method) != ("richards", "difference")
        return
    error = np.abs(fits.predict(case.t) - case.clean).max(axis=1) / case.clean.max(axis=1)
    if case.method in ("lm", "auto", DEFAULT) or (case.is_optimizer and case.model == "logistic"):
        assert fits.ok.all()
        is_weighted = fits["noise"] != "gaussian"
        assert (is_weighted | (fits["rss"] <= ((case.y - case.clean) ** 2).sum(axis=1))).all()
        assert error.max() < 2 * NOISE
    else:
        assert np.nanmedian(error) < (0.02 if case.is_optimizer else 0.1)


@usual
def test_rss_belongs_to_the_parameters(case):
    rss = ((case.y - case.fits.predict(case.t)) ** 2).sum(axis=1)
    np.testing.assert_allclose(case.fits["rss"], rss, rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(rss), case.fits["status"] == "not_applicable")


@usual
def test_bad_curves_get_a_status_and_change_nothing_for_their_neighbours(case):
    two = np.where(np.arange(POINTS) < 2, case.y[0], np.nan)
    wild = np.random.default_rng(0).standard_normal(POINTS) * 1e150
    bad = [np.full(POINTS, np.nan), np.full(POINTS, np.inf), np.full(POINTS, 3.0), np.zeros(POINTS), two, wild]
    mixed = np.stack([np.array(bad), case.y], axis=1).reshape(-1, POINTS)
    fits = case.fit(y=mixed)
    flat = "no_effect" if case.model == "hill" else "no_growth"
    assert list(fits["status"][:10:2]) == ["too_few_points"] * 2 + [flat] * 2 + ["too_few_points"]
    np.testing.assert_array_equal(fits["status"][1::2], case.fits["status"])
    np.testing.assert_allclose(fits["rss"][1::2], case.fits["rss"], rtol=1e-7)


@usual
def test_units_do_not_matter(case):
    shift = 0 if find_model(case.model).of_doses else 86400  # a dose counts from 0
    fits = case.fit(case.t * 3600 + shift, case.y * 1e-9)
    assert_same(case, fits["status"], fits["rss"] * 1e18)
    if case.method in ("lm", "auto", DEFAULT):
        back = {Unit.LEVEL: 1e9, Unit.RATE: 3600, Unit.TIME: 1 / 3600, Unit.DURATION: 1 / 3600, Unit.PURE: 1}
        for parameter in find_model(case.model).parameters:
            value = (fits[parameter.name] - 86400 * (parameter.unit is Unit.TIME)) * back[parameter.unit]
            np.testing.assert_allclose(value, case.fits[parameter.name], rtol=1e-5, atol=1e-8)


@usual
def test_row_order_does_not_matter(case):
    order = np.random.default_rng(1).permutation(POINTS)
    fits = case.fit(case.t[order], case.y[::-1, order])
    np.testing.assert_array_equal(fits["status"][::-1], case.fits["status"])
    np.testing.assert_allclose(fits["rss"][::-1], case.fits["rss"], rtol=1e-7)


@usual
def test_a_repeated_call_neither_traces_nor_compiles(case, caplog):
    with jax.log_compiles(), caplog.at_level("WARNING"):
        case.fit(y=case.y[:-1] * 2)["rss"]
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records, "the log would not have shown a compile"


@further
def test_solver_agrees_with_fit(case):
    arguments = case.t, case.y, jax.random.key(0)
    with jax.enable_x64(True):
        solve = jax.jit(jax.vmap(gb.solver(model=case.model, method=case.method), (None, 0, None)))
        # Unoptimised, it compiles in half the time.
        solution = solve.lower(*arguments).compile({"xla_backend_optimization_level": 0})(*arguments)
        assert set(solution.params) == set(case.fits.raw)
        assert_same(case, [gb.Status(code).name.lower() for code in solution.status], np.asarray(solution.rss))


@further
def test_solver_keeps_to_float32(case):
    with jax.enable_x64(True):
        solve = gb.solver(model=case.model, method=case.method)
        solution = jax.eval_shape(solve, case.t.astype(np.float32), case.y[0].astype(np.float32))
    assert {leaf.dtype.name for leaf in (solution.rss, *solution.params.values())} == {"float32"}


@further
def test_lowers_for_cuda_without_callbacks_or_lapack(case):
    batch = Batch(
        Curves.from_arrays(case.t, case.y), FitSpec(find_model(case.model)), ParameterConstraints(), 0, place("cpu")
    )
    for program in lower_for_cuda(parse_method(case.method), batch):
        assert "func.func public @main" in program
        assert not re.search(r"custom_call @\w*(callback|lapack|solver|blas)", program)

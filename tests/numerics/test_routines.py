"""The hand-arranged routines against NumPy and SciPy, compiled with the options that the engine uses."""

import jax
import numpy as np
import pytest
from scipy import special

from growthbench.engine.devices import place
from growthbench.models.richards import richards_shape
from growthbench.numerics import elementary, linear, reduce

WIDE = np.linspace(-60, 60, 4001)
POSITIVE = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2000)]
ABOVE_MINUS_ONE = np.r_[np.linspace(-0.999, 5, 2000), np.geomspace(1e-18, 1e18, 500), -np.geomspace(1e-18, 0.1, 500)]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def as_in_the_engine(function, *arguments):
    return jax.jit(function, compiler_options=place("cpu").compiler_options(True))(*arguments)


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (elementary.exp, np.exp, WIDE),
        (elementary.expit, special.expit, WIDE),
        (elementary.log, np.log, POSITIVE),
        (elementary.log1p_ratio, lambda x: np.log1p(x) / x, ABOVE_MINUS_ONE),
    ],
)
def test_elementary_functions(ours, theirs, x):
    np.testing.assert_allclose(as_in_the_engine(ours, x), theirs(x), rtol=5e-15)


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (elementary.exp, jax.numpy.exp, WIDE),
        (elementary.expit, jax.nn.sigmoid, WIDE),
        (elementary.log, jax.numpy.log, POSITIVE),
        (elementary.log1p_ratio, lambda x: jax.numpy.log1p(x) / x, np.linspace(-0.9, 5, 100)),
    ],
)
def test_their_derivatives_match_autodiff(ours, theirs, x):
    np.testing.assert_allclose(jax.vmap(jax.grad(ours))(x), jax.vmap(jax.grad(theirs))(x), rtol=1e-10, atol=1e-15)


def test_special_values():
    x = np.array([np.nan, -np.inf, np.inf, 0, -1])
    np.testing.assert_array_equal(as_in_the_engine(elementary.log, x), [np.nan, np.nan, np.inf, -np.inf, np.nan])
    np.testing.assert_allclose(as_in_the_engine(elementary.expit, x), special.expit(x), atol=1e-300)


@pytest.mark.parametrize("nu", [-1, -1 / 3, -1e-9, 0, 1e-9, 1, 7, 500])
def test_the_richards_shape_is_right_far_into_its_tails(nu):
    x = np.linspace(-600, 40, 3201)
    with np.errstate(all="ignore"):
        expected = np.nan_to_num(np.exp(-np.exp(-x) if nu == 0 else -np.log1p(nu * np.exp(-x)) / nu))
    np.testing.assert_allclose(as_in_the_engine(richards_shape, x, float(nu)), expected, rtol=1e-11, atol=1e-14)
    assert np.isfinite(jax.vmap(jax.grad(richards_shape, (0, 1)), (0, None))(x, float(nu))).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_maxima_of_either_sign(dtype):
    x = np.random.default_rng(0).standard_normal((50, 37)).astype(dtype)
    terms = [x, -np.abs(x), np.where(x > 2.5, x, -np.inf).astype(dtype)]
    np.testing.assert_array_equal(as_in_the_engine(reduce.maxima, terms), np.max(terms, axis=-1))


@pytest.mark.parametrize("size", [1, 2, 37, 64, 65, 5000])
def test_argmin_of_either_sign_with_ties_and_infinities(size):
    x = np.random.default_rng(size).standard_normal((20, size))
    rows = np.vstack([x, np.abs(x), np.round(x) + 0.5, np.where(x > 2, x, np.inf), np.where(x > 2, -np.inf, x)])
    np.testing.assert_array_equal(as_in_the_engine(reduce.argmin, rows), rows.argmin(axis=1))


@pytest.mark.parametrize("shape", [(20,), (20, 1), (20, 16), (100,), (100, 16)])
def test_running_sum(shape):
    x = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(as_in_the_engine(reduce.running_sum, x), x.cumsum(axis=0), rtol=1e-13)


@pytest.mark.parametrize(("by", "expected"), [(1, [9, 1, 2]), (-2, [3, 9, 9]), (0, [1, 2, 3]), (6, [9] * 3)])
def test_shifted(by, expected):
    assert reduce.shifted(np.array([1.0, 2, 3]), by, 9).tolist() == expected


@pytest.mark.parametrize("size", [1, 2, 3, 5, 6, 9])
def test_solve_and_inverse_with_one_entry_pinned(size):
    rng = np.random.default_rng(size)
    factor, vector = rng.standard_normal((size + 3, size)), rng.standard_normal(size)
    matrix, ridge = factor.T @ factor, np.full(size, 0.1)
    ridge[size // 2] = np.inf
    free, expected = np.isfinite(ridge), np.zeros((size, size))
    expected[np.ix_(free, free)] = np.linalg.inv((matrix + np.diag(ridge))[np.ix_(free, free)])
    triangle = tuple(tuple(row[: i + 1]) for i, row in enumerate(matrix))
    np.testing.assert_allclose(as_in_the_engine(linear.solve, triangle, tuple(vector), tuple(ridge)), expected @ vector)
    np.testing.assert_allclose(as_in_the_engine(linear.inverse, matrix + np.diag(ridge)), expected, atol=1e-14)

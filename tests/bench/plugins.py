"""Solvers that behave well and badly."""

import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import least_squares

import growthbench as gb

adam = optax.adam(0.02)


def idle(problem, key):
    return problem.start


def liar(problem, key):
    return gb.Estimate(problem.start, converged=True, evaluations=1)


def jax_nan(problem, key):
    return problem.start * jnp.nan


def jax_random(problem, key):
    return problem.start + 0.01 * jax.random.normal(key, problem.start.shape)


def with_scipy(problem, key):
    """Has the signature of a JAX function, but is none."""
    result = least_squares(problem.residuals, problem.start, ftol=1e-12)
    return gb.Estimate(result.x, result.success)


def numpy_random(problem, rng):
    print("this must not reach the table")
    return problem.start + 0.01 * rng.standard_normal(3)


def greedy(problem):
    while True:
        problem.loss(problem.start)


def nan(problem):
    return np.full(3, np.nan)


def wrong_shape(problem, key):
    return problem.start[:2]


def raises(problem, key):
    raise RuntimeError(f"broken in {os.path.abspath(__file__)}")


def hangs(problem):
    time.sleep(3600)


def crashes(problem):
    os._exit(7)

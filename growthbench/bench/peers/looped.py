"""The peers that fit one curve in each call."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from growthbench.bench.adapters.python import PythonAdapter, PythonProblem, WithErrors
from growthbench.core.errors import require
from growthbench.estimators.base import Estimate

# The built-in populations begin in the box and may leave it. These need finite limits, so they get this many widths.
_ROOM = 100
_FEWEST_MEMBERS = 5  # that SciPy takes
_FIRST_RADIUS, _NO_BOUND = 0.1, 1e20  # DFO-LS's own


def least_squares(**settings: Any) -> PythonAdapter:
    def solve(problem: PythonProblem) -> Estimate:
        bounds = (-np.inf, np.inf) if settings.get("method") == "lm" else (problem.lower_bound, problem.upper_bound)
        result = optimize.least_squares(problem.residuals, problem.start, bounds=bounds, **settings)
        return Estimate(result.x, result.success)

    return PythonAdapter(solve)


def evolution(popsize: int, **settings: Any) -> PythonAdapter:
    def solve(problem: PythonProblem, rng: np.random.Generator) -> Estimate:
        size = len(problem.start)
        places = qmc.LatinHypercube(size, seed=rng).random(max(popsize * size, _FEWEST_MEMBERS))
        length = {"maxiter": problem.budget // len(places)}
        result = optimize.differential_evolution(
            lambda members: problem.losses(members.T),
            optimize.Bounds(*_limits(problem)),
            init=_scattered(problem, places),
            seed=rng,
            vectorized=True,
            updating="deferred",
            **length | settings,
        )
        return Estimate(result.x, result.success)

    return PythonAdapter(solve)


def lmfit(**settings: Any) -> PythonAdapter:
    from lmfit import Parameters, minimize

    def solve(problem: PythonProblem) -> WithErrors:
        params = Parameters()
        limits = zip(problem.start, problem.lower_bound, problem.upper_bound, strict=True)
        for i, (value, low, high) in enumerate(limits):
            params.add(f"p{i}", value, min=low, max=high)
        result = minimize(
            lambda p: problem.residuals([q.value for q in p.values()]), params, nan_policy="propagate", **settings
        )
        values, errors = np.array([(q.value, q.stderr) for q in result.params.values()], dtype=float).T
        return WithErrors(values, result.success, errors)

    return PythonAdapter(solve)


def dfo_ls(**settings: Any) -> PythonAdapter:
    import dfols

    def solve(problem: PythonProblem) -> Estimate:
        low, high = problem.bounds
        # It can scale to the bounds only where all are finite. Otherwise the first radius must fit in them.
        is_boxed = bool(np.isfinite(high - low).all())
        radius = _FIRST_RADIUS if is_boxed else min(_FIRST_RADIUS * max(*np.abs(problem.start), 1), *(high - low) / 2)
        own = {"rhobeg": radius, "maxfun": problem.budget, "scaling_within_bounds": is_boxed, "do_logging": False}
        bounds = np.maximum(low, -_NO_BOUND), np.minimum(high, _NO_BOUND)
        result = dfols.solve(problem.residuals, problem.start, bounds=bounds, **own | settings)
        require(result.x is not None, result.msg)
        return Estimate(result.x, result.flag == result.EXIT_SUCCESS)

    return PythonAdapter(solve)


def pyswarms(n_particles: int, w: float, c1: float, c2: float, iters: int = 0, **settings: Any) -> PythonAdapter:
    # Without a logging configuration of our own, pyswarms writes report.log into the working folder.
    os.environ["LOG_CFG"] = str(Path(__file__).with_name("no_logging.yaml"))
    from pyswarms.single import GlobalBestPSO

    def solve(problem: PythonProblem) -> np.ndarray:
        size, coefficients = len(problem.start), {"w": w, "c1": c1, "c2": c2}
        positions = _scattered(problem, np.random.random((n_particles, size)))
        swarm = GlobalBestPSO(n_particles, size, coefficients, bounds=_limits(problem), init_pos=positions, **settings)
        return swarm.optimize(problem.losses, iters or max(problem.budget // n_particles, 1), verbose=False)[1]

    return PythonAdapter(solve)


def _limits(problem: PythonProblem) -> tuple[np.ndarray, np.ndarray]:
    room = _ROOM * (problem.upper - problem.lower)
    return np.maximum(problem.lower - room, problem.lower_bound), np.minimum(problem.upper + room, problem.upper_bound)


def _scattered(problem: PythonProblem, places: np.ndarray) -> np.ndarray:
    """Members at these places in the unit cube of the box, except for the first, which is the start."""
    members = problem.lower + places * (problem.upper - problem.lower)
    members[0] = np.clip(problem.start, *_limits(problem))
    return members

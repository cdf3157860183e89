"""Levenberg-Marquardt for the logistic alone, as one would write it by hand for speed."""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job
from growthbench.bench.adapters.scaling import scale
from growthbench.bench.model_spec import ModelSpec

_STEP_COST = 4
# Fast arithmetic, except for the licence to assume that nothing is NaN or infinite.
_FLAGS: Any = {"fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "error_model": "numpy"}


@numba.njit(**_FLAGS)
def _sums(t: np.ndarray, y: np.ndarray, capacity: float, rate: float, midpoint: float) -> tuple[float, ...]:
    """The sum of squares, J'e, and the lower triangle of J'J by columns."""
    rss = g0 = g1 = g2 = a00 = a10 = a20 = a11 = a21 = a22 = 0.0
    for i in range(len(y)):
        if y[i] == y[i]:
            j0 = 1 / (1 + np.exp(rate * (midpoint - t[i])))
            error, slope = y[i] - capacity * j0, capacity * j0 * (1 - j0)
            j1, j2 = slope * (t[i] - midpoint), -slope * rate
            rss, g0, g1, g2 = rss + error * error, g0 + j0 * error, g1 + j1 * error, g2 + j2 * error
            a00, a10, a20 = a00 + j0 * j0, a10 + j1 * j0, a20 + j2 * j0
            a11, a21, a22 = a11 + j1 * j1, a21 + j2 * j1, a22 + j2 * j2
    return rss, g0, g1, g2, a00, a10, a20, a11, a21, a22


@numba.njit(**_FLAGS)
def _move(sums: tuple[float, ...], damping: float) -> tuple[float, float, float, float]:
    """The damped step, by an LDL' factorisation, and the gain that it promises."""
    _, g0, g1, g2, a00, a10, a20, a11, a21, a22 = sums
    d0 = a00 * (1 + damping)
    l10, l20 = a10 / d0, a20 / d0
    d1 = a11 * (1 + damping) - l10 * a10
    l21, z1 = (a21 - l20 * a10) / d1, g1 - l10 * g0
    x2 = (g2 - l20 * g0 - l21 * z1) / (a22 * (1 + damping) - l20 * a20 - l21 * l21 * d1)
    x1 = z1 / d1 - l21 * x2
    x0 = g0 / d0 - l10 * x1 - l20 * x2
    return x0, x1, x2, x0 * g0 + x1 * g1 + x2 * g2


@numba.njit(parallel=True, **_FLAGS)
def solve(times: np.ndarray, curves: np.ndarray, starts: np.ndarray, max_steps: int, tolerance: float) -> np.ndarray:
    """A row for each curve: K, r, t_mid, whether it converged, its steps and rss. One row of times serves all."""
    results = np.empty((len(curves), 6))
    for row in numba.prange(len(curves)):
        t, y = times[np.int64(row) if len(times) > 1 else 0], curves[row]
        capacity, rate, midpoint = starts[row, 0], starts[row, 1], starts[row, 2]
        sums, damping, steps = _sums(t, y, capacity, rate, midpoint), 1e-3, 1
        x0, x1, x2, gain = _move(sums, damping)
        while steps < max_steps and gain > tolerance * sums[0]:
            trial, steps = _sums(t, y, capacity + x0, rate + x1, midpoint + x2), steps + 1
            if trial[0] <= sums[0]:
                capacity, rate, midpoint, sums, damping = capacity + x0, rate + x1, midpoint + x2, trial, damping / 5
            else:
                damping *= 5
            x0, x1, x2, gain = _move(sums, damping)
        results[row, 0], results[row, 1], results[row, 2] = capacity, rate, midpoint
        results[row, 3], results[row, 4], results[row, 5] = gain <= tolerance * sums[0], steps, sums[0]
    return results


class NumbaLM(Adapter):
    compiles_once = watches = True

    def __init__(self, tolerance: float, max_steps: int) -> None:
        self._tolerance, self._max_steps = float(tolerance), max_steps

    def prepare(self, job: Job) -> Callable[[], Any]:
        if job.batch.model != ModelSpec("logistic") or job.dtype != "float64":
            raise DeclinedError("It is written for the logistic in float64 only.")
        scaled = scale(job)
        arrays = np.atleast_2d(job.batch.t), job.batch.y, scaled.start * scaled.factor + scaled.shift
        arguments = (
            *(np.require(a, requirements=["C", "W"]) for a in arrays),
            min(self._max_steps, job.budget // _STEP_COST),
            self._tolerance,
        )

        def call() -> list[np.ndarray]:
            if not solve.signatures:
                began = time.perf_counter()
                solve.compile(tuple(map(numba.typeof, arguments)))
                self._compiling += time.perf_counter() - began
            whole = solve(*arguments)
            # Stopped after each number of steps, it shows its path without a change to the loop that is timed.
            earlier = range(1, int(whole[:, 4].max())) if job.targets is not None else ()
            return [*(solve(*arguments[:3], steps, self._tolerance) for steps in earlier), whole]

        return call

    def read(self, result: list[np.ndarray], job: Job, count: int) -> Answers:
        params, claimed, steps = result[-1][:count, :3], result[-1][:count, 3], result[-1][:count, 4]
        answers = Answers.blank(count, 3, "ok")._replace(params=params, claimed=claimed, evaluations=_STEP_COST * steps)
        answers = answers._replace(trace=np.stack([each[:count, 4:] * [_STEP_COST, 1] for each in result], axis=1))
        answers.status[claimed == 0] = "not_converged"
        return scale(job).voided(answers)

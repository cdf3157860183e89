"""SciPy's `curve_fit`, called as in a user's own loop.

A fit takes a fraction of a millisecond, and watching each evaluation would nearly double that. So the loop hands it the
bare model, and takes MINPACK's count. That loop is for the timing, in which only a fit that gives up or passes the
budget is watched.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from growthbench.bench.adapters.base import Answers, Job
from growthbench.bench.adapters.python import PythonAdapter, PythonProblem, WithErrors, interval
from growthbench.bench.adapters.scaling import Scaled, scale
from growthbench.bench.worker import heartbeat

_EVALUATIONS = 200  # for each parameter and one more, unless maxfev is given


class CurveFit(PythonAdapter):
    watches = True

    def __init__(self, **settings: Any) -> None:
        super().__init__(self._watched)
        self._is_bounded = False
        self._settings = settings

    def prepare(self, job: Job) -> Callable[[], Any]:
        watched, self._is_bounded = super().prepare(job), bool(np.isfinite(job.batch.model.bounds).any())
        return partial(self._loop, job, arguments(job, scale(job))) if _is_bare(job) else watched

    def read(self, result: Any, job: Job, count: int) -> Answers:
        if not _is_bare(job):
            return super().read(result, job, count)
        scaled, shape = scale(job), job.batch.shape
        answers, again = Answers.blank(len(job.batch), len(shape.names), "ok"), []
        factors = to_natural(job, scaled)
        points = np.isfinite(job.batch.y).sum(axis=1)
        for row, found in zip(np.flatnonzero(~scaled.is_void[:count]).tolist(), result, strict=False):
            if found is None or found[2] > job.budget:
                again.append(row)
                continue
            params, covariance, answers.evaluations[row] = found
            answers.params[row], answers.claimed[row] = params * factors[row] + scaled.shift[row], 1
            if job.intervals:
                with np.errstate(all="ignore"):
                    errors = np.sqrt(np.diag(covariance)) * factors[row]
                answers.low[row], answers.high[row] = interval(answers.params[row], errors, points[row])
        return super().read(self.solve_rows(again, job, scaled, answers), job, count)

    def _loop(self, job: Job, arguments: list[tuple[np.ndarray, ...]]) -> list[Any]:
        curve, usual = job.batch.shape.curve, _EVALUATIONS * (len(job.batch.shape.names) + 1)
        settings = self._settings | {"maxfev": min(self._settings.get("maxfev") or usual, job.budget)}
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for t, y, start in arguments:
                try:
                    params, covariance, report, _, _ = curve_fit(curve, t, y, start, full_output=True, **settings)
                    results.append((params, covariance, report["nfev"]))
                except RuntimeError:  # its way to say that it did not converge
                    results.append(None)
                heartbeat()
        return results

    def _watched(self, problem: PythonProblem) -> Any:
        zeros, settings = np.zeros(problem.points), self._settings
        if self._is_bounded:
            settings = settings | {"bounds": problem.bounds}
        try:
            params, covariance = curve_fit(lambda _, *p: problem.residuals(p), zeros, zeros, problem.start, **settings)
        except RuntimeError:
            return problem.best_so_far()
        return WithErrors(params, True, np.sqrt(np.diag(covariance)))


def _is_bare(job: Job) -> bool:
    return job.targets is None and not job.restarts and not job.batch.model.is_code


def to_natural(job: Job, scaled: Scaled) -> np.ndarray:
    """The factors for parameters that were fitted to `arguments`."""
    return np.ones_like(scaled.factor) if job.batch.shape.keeps_units else scaled.factor / _sizes(job)


def _sizes(job: Job) -> np.ndarray:
    return np.array([parameter.size for parameter in job.batch.shape.parameters])


def arguments(job: Job, scaled: Scaled) -> list[tuple[np.ndarray, ...]]:
    """The times, values and start of each curve: rescaled for a named model, and as they are for a user's."""
    batch, present = job.batch, np.isfinite(job.batch.y)
    if batch.shape.keeps_units:
        t, y, start = np.broadcast_to(batch.t, batch.y.shape), batch.y, scaled.start * scaled.factor
    else:
        t, y = (batch.t - scaled.t0[:, None]) / scaled.span[:, None], batch.y / scaled.height[:, None]
        start = scaled.start * _sizes(job)
    return [(t[row][present[row]], y[row][present[row]], start[row]) for row in np.flatnonzero(~scaled.is_void)]

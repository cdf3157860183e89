"""NLSQ, whose loop is in Python and whose model and derivatives are compiled by JAX."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from nlsq import LeastSquares

from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job, stacked
from growthbench.bench.adapters.scaling import scale
from growthbench.bench.peers.curve_fit import arguments, to_natural
from growthbench.bench.worker import heartbeat

_STEPS = 100  # for each parameter: its own limit


class NLSQ(Adapter):
    watches = True

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self._solvers: dict[Any, Any] = {}

    def prepare(self, job: Job) -> Callable[[], Answers]:
        if job.dtype != "float64":
            raise DeclinedError("It runs in float64 only.")
        return partial(self._run, job, arguments(job, scale(job)))

    def read(self, result: Answers, job: Job, count: int) -> Answers:
        return scale(job).voided(Answers(*(values[:count] for values in result)))

    def _run(self, job: Job, curves: list[tuple[np.ndarray, ...]]) -> Answers:
        batch, scaled, size = job.batch, scale(job), len(job.batch.shape.names)
        answers, factors = Answers.blank(len(batch), size, "ok"), to_natural(job, scaled)
        traces: list[list[tuple[float, float]]] = [[] for _ in range(len(batch))]
        for row, (t, y, start) in zip(np.flatnonzero(~scaled.is_void).tolist(), curves, strict=True):
            unit, width = 1 if batch.shape.keeps_units else scaled.height[row] ** 2, batch.y.shape[1]

            def note(cost: float, info: dict[str, Any], steps: list = traces[row], unit: Any = unit, **_: Any) -> None:
                steps.append((info["nfev"] + size * (len(steps) + 1), 2 * cost * unit))

            limit = min(self._settings.get("max_nfev") or _STEPS * size, max(job.budgets[row] // (size + 1), 1))
            settings = self._settings | {"max_nfev": int(limit), "callback": None if job.targets is None else note}
            t, y, mask = *(np.pad(each, (0, width - len(t)), "edge") for each in (t, y)), np.arange(width) < len(t)
            found = self._solve(job, start, xdata=t, ydata=y, data_mask=mask, **settings)
            answers.params[row] = np.asarray(found.x) * factors[row] + scaled.shift[row]
            answers.evaluations[row], answers.claimed[row] = found.nfev + size * found.njev, found.success
            heartbeat()
        answers.status[answers.claimed == 0] = "not_converged"
        return answers._replace(trace=stacked(traces))

    def _solve(self, job: Job, start: np.ndarray, **keywords: Any) -> Any:
        shape, model = job.batch.shape, job.batch.model.fitted
        if job.batch.form not in self._solvers:

            def curve(t: Any, *params: Any) -> Any:
                return model.curve(t, *(params[shape.names.index(name)] for name in model.names))

            bounds = tuple(np.array([(p.low, p.high) for p in shape.parameters], float).T)
            solve, began = partial(LeastSquares().least_squares, curve, bounds=bounds), time.perf_counter()
            solve(start, **keywords | {"callback": None})
            self._solvers[job.batch.form] = solve
            self._compiling += time.perf_counter() - began
        return self._solvers[job.batch.form](start, **keywords)

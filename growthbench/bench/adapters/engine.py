"""Whatever `gb.fit` runs: built-in methods, chains, JAX functions and optax optimizers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from growthbench.api import fit
from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job
from growthbench.bench.adapters.counting import Counter
from growthbench.bench.adapters.plugins import counted
from growthbench.core.errors import InputError
from growthbench.core.status import status_words, warning_words
from growthbench.engine.programs import CompileClock
from growthbench.estimators.base import Estimator
from growthbench.estimators.chain import improves_a_start
from growthbench.estimators.plugin import Optax, UserMethod
from growthbench.fits import Fits


class EngineAdapter(Adapter):
    uses_device = True

    def __init__(self, estimator: Estimator) -> None:
        self._counter, self._is_plugin = Counter(), isinstance(estimator, UserMethod | Optax)
        self.estimator = counted(estimator, self._counter)

    def prepare(self, job: Job) -> Callable[[], Any]:
        batch, spec = job.batch, job.batch.model
        try:
            for stage in self.estimator.stages():
                stage.check(spec.fitted, batch.y.shape[1])
        except InputError as error:
            raise DeclinedError(str(error)) from error
        options: dict[str, Any] = {name: getattr(job, name) for name in ("budget", "dtype", "device", "trace")}
        options |= {"model": spec.model, "start": batch.start or None, "seed": batch.seeds(job.seed)}
        # Plain least squares: left unsaid, `auto` would decide these from the data.
        options |= {"baseline": spec.baseline, "noise": "gaussian", "stop_at_peak": False, "blank": 0}
        return partial(fit, batch.t, batch.y, method=self.estimator, **options)

    def read(self, result: Fits, job: Job, count: int) -> Answers:
        names, outcome = job.batch.shape.names, result.outcome
        status, warnings = status_words(outcome.status[:count]), warning_words(outcome.notes[:count])
        declined = status == "not_applicable"
        if self._is_plugin:
            status[declined] = ["out_of_bounds" if "bounds" in words else "not_finite" for words in warnings[declined]]
        converged = outcome.converged[:count]
        answers = Answers.blank(count, len(names), "")._replace(
            params=np.stack([result.raw[name][:count] for name in names], axis=1),
            status=status,
            claimed=np.where(np.isnan(converged), np.nan, (converged == 1) & (status == "ok")),
            evaluations=outcome.evaluations[:count],
            counted=np.full(count, self._counter.saw_all),
            message=np.where(declined, warnings, ""),
        )
        if job.intervals:
            for i, name in enumerate(names):
                answers.low[:, i], answers.high[:, i] = result[f"{name}_low"][:count], result[f"{name}_high"][:count]
        if job.trace:
            # The engine's rows are evaluations, rss, and the parameters in the model's own order.
            columns = [0, *(2 + list(result.raw).index(name) for name in names)]
            taken = np.isfinite(outcome.trace[:count, :, 0]).any(axis=0)
            answers = answers._replace(trace=outcome.trace[:count, taken][:, :, columns])
        return answers

    def compile_seconds(self) -> float:
        return CompileClock.seconds

    def has_steps(self) -> bool:
        # Stages that run for some curves only, as in auto, are a search and not a path, and slow to compile again.
        stages = self.estimator.stages()
        return any(map(improves_a_start, stages)) and all(s.only_after is None for s in stages)

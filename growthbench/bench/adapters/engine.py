"""Whatever `gb.fit` runs: built-in methods, chains, JAX functions and optax optimizers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from growthbench.api import fit
from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job
from growthbench.bench.adapters.contest import contest
from growthbench.bench.adapters.counting import Counter
from growthbench.bench.adapters.plugins import counted
from growthbench.core.errors import InputError
from growthbench.core.status import status_words, warning_words
from growthbench.engine.loop import Outcome
from growthbench.engine.programs import CompileClock
from growthbench.estimators.base import MAX_STEPS, Answer, Direct, Estimator
from growthbench.estimators.chain import Chain, improves_a_start
from growthbench.estimators.plugin import Optax, UserMethod
from growthbench.fits import Fits
from growthbench.problem import Problem

_LENGTHS = "generations", "iterations"
_FEWEST_MEMBERS = 4  # of a population whose size depends on the problem


class EngineAdapter(Adapter):
    uses_device = True
    side_by_side = 4096

    def __init__(self, estimator: Estimator, said: frozenset[str] = frozenset()) -> None:
        """`said` are the settings that the user gave to the last link."""
        self._counter, self._is_plugin = Counter(), isinstance(estimator, UserMethod | Optax)
        self.estimator, self._said = counted(estimator, self._counter), said
        self._links = self.estimator.links if isinstance(self.estimator, Chain) else (self.estimator,)
        self.watches = all(link.name != "auto" for link in self._links)
        self.takes_start = not any(map(sees_data, self._links))

    def prepare(self, job: Job) -> Callable[[], Any]:
        batch, estimator = job.batch, self.estimator
        if batch.model.is_code and not self.takes_start:
            raise DeclinedError("It reads a curve, and this problem has none.")
        if length := self._length(job):
            last = replace(self._links[-1], **length)
            estimator = Chain((*self._links[:-1], last)) if len(self._links) > 1 else last
        try:
            for stage in estimator.stages():
                stage.check(batch.model.fitted, batch.y.shape[1])
        except InputError as error:
            raise DeclinedError(str(error)) from error
        # From the model's own start, a method is timed as users call it.
        if not self.watches or not (job.targets is not None or batch.start or job.restarts):
            return partial(fit, batch.t, batch.y, method=estimator, start=batch.start or None, **_options(job))
        return partial(contest, estimator, job)

    def read(self, result: Fits | Outcome, job: Job, count: int) -> Answers:
        names, outcome = job.batch.shape.names, result.outcome if isinstance(result, Fits) else result
        status, warnings = status_words(outcome.status[:count]), warning_words(outcome.notes[:count])
        declined = status == "not_applicable"
        if self._is_plugin:
            status[declined] = ["out_of_bounds" if "bounds" in words else "not_finite" for words in warnings[declined]]
        if self._length(job).keys() & _LENGTHS:  # it has run its course, as when its own generations are over
            status[status == "not_converged"] = "ok"
        converged, order = outcome.converged[:count], [job.batch.model.fitted.names.index(name) for name in names]
        answers = Answers.blank(count, len(names), "")._replace(
            params=outcome.params[:count, order],
            status=status,
            claimed=np.where(np.isnan(converged), np.nan, (converged == 1) & (status == "ok")),
            evaluations=outcome.evaluations[:count],
            counted=np.full(count, self._counter.saw_all),
            message=np.where(declined, warnings, ""),
        )
        if job.intervals:
            fits = result if isinstance(result, Fits) else _described(job, answers)
            for i, name in enumerate(names):
                answers.low[:, i], answers.high[:, i] = fits[f"{name}_low"][:count], fits[f"{name}_high"][:count]
            if fits is not result:
                answers.low[status != "ok"] = answers.high[status != "ok"] = np.nan
        return answers if outcome.trace is None else answers._replace(trace=outcome.trace[:count])

    def compile_seconds(self) -> float:
        return CompileClock.seconds

    def _length(self, job: Job) -> dict[str, int]:
        """The setting by which a method that runs for a set time fills the budget, unless the user has given it."""
        last = self._links[-1]
        members = getattr(last, "population", None) or getattr(last, "particles", _FEWEST_MEMBERS)
        costs = {name: members for name in _LENGTHS if hasattr(last, name)}
        if last.name == "adam":  # whose rate falls to 0 at its last step
            costs = {"max_steps": 1 + len(job.batch.shape.names)}
        steps = {name: job.budget // cost - 1 for name, cost in costs.items() if name not in self._said}
        return {name: min(max(count, 1), MAX_STEPS) for name, count in steps.items()}


def sees_data(link: Estimator) -> bool:
    """Whether it reads the curve itself, where an optimizer only evaluates the loss."""
    return link.name == "auto" or not (isinstance(link, UserMethod) or improves_a_start(link))


@dataclass(frozen=True)
class _Stay(Direct):
    name = "stay"

    def estimate(self, problem: Problem, key: Array) -> Answer:
        return Answer(problem.start_params, 0.0)


def _described(job: Job, answers: Answers) -> Fits:
    """What `gb.fit` reports at these answers. One program does so for every method."""
    batch = job.batch
    start = dict(zip(batch.shape.names, np.where(answers.status == "ok", answers.params.T, np.nan), strict=True))
    return fit(batch.t, batch.y, method=_Stay(), start=start, **_options(job))


def _options(job: Job) -> dict[str, Any]:
    options: dict[str, Any] = {name: getattr(job, name) for name in ("budget", "dtype", "device")}
    options |= {"model": job.batch.model.model, "seed": job.seeds}
    # Plain least squares: left unsaid, `auto` would decide these from the data.
    return options | {"baseline": job.batch.model.baseline, "noise": "gaussian", "stop_at_peak": False, "blank": 0}

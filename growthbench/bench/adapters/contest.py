"""One of the engine's stages, on the benchmark's terms."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from growthbench.bench.adapters.base import Job
from growthbench.bench.adapters.plugins import CountedMethod
from growthbench.bench.adapters.terms import Tally, Terms, for_engine, posed
from growthbench.engine.loop import Outcome
from growthbench.engine.stages import Stage
from growthbench.estimators.base import Answer, Estimator, Iterative
from growthbench.estimators.gauss_newton import GaussNewton
from growthbench.estimators.lm import LM
from growthbench.problem import Problem

# Up to these, a job is watched with an unoptimised program, which compiles in a quarter of the time and runs some 30
# times as long. A descent takes few steps, and a plug-in may spend its whole budget and has a time limit.
_FEW_POINTS, _FEW_CURVES_FOR_A_DESCENT, _FEW_CURVES_FOR_A_PLUGIN = 2048, 1024, 16


def contest(method: Estimator, job: Job) -> Outcome:
    """As `gb.fit` would run the method. The outcome's `trace` is that of `Answers`."""
    (curves, params), terms = for_engine(job), Terms.of(job)
    is_small = job.batch.y.size <= _FEW_POINTS
    if isinstance(method, LM | GaussNewton):
        is_small = len(curves) <= _FEW_CURVES_FOR_A_DESCENT
    elif any(isinstance(stage, CountedMethod) for stage in method.stages()):
        is_small = len(curves) <= _FEW_CURVES_FOR_A_PLUGIN
    if job.targets is not None and is_small and not job.restarts:
        curves = curves.may_draft()
    spent, traces = np.zeros(len(curves)), [np.zeros((len(curves), 0, 2))]
    for stage in method.stages():
        outcome = curves.map(_Contest(stage), params, terms._replace(spent=terms.spent + spent))
        ending = np.stack([outcome.evaluations, outcome.rss], axis=1)[:, None]
        traces += [steps + np.outer(spent, [1, 0])[:, None] for steps in (outcome.columns.get("trace", ending), ending)]
        params, spent = outcome.params, spent + outcome.evaluations
        terms = terms._replace(is_restart=np.zeros(len(curves), bool))
    return outcome._replace(evaluations=spent, trace=np.concatenate(traces, axis=1))


@dataclass(frozen=True)
class _Contest(Stage):
    def attempt(self, problem: Problem, extra: Terms, key: Array, may_leave: Array | None) -> tuple[Outcome, Array]:
        problem, estimator = posed(problem, extra, key), self.estimator
        if extra.targets is not None and isinstance(estimator, CountedMethod):
            estimator = replace(estimator, tally=Tally.of(problem, extra.targets))
        elif extra.targets is not None and isinstance(estimator, Iterative):
            estimator = _Watched(estimator, Tally.of(problem, extra.targets))
        return Stage(estimator).attempt(problem, extra.spent, key, may_leave)


class _State(NamedTuple):
    inner: Any
    tally: Tally

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)


@dataclass(frozen=True)
class _Watched(Iterative):
    """The same steps, with the best loss shown to a tally after each."""

    inner: Iterative
    tally: Tally

    def __post_init__(self) -> None:
        vars(self).update(
            {name: getattr(self.inner, name) for name in ("runs_out", "opening_steps", "rests_when_done")}
        )

    @property
    def step_limit(self) -> int:
        return self.inner.step_limit

    def init(self, problem: Problem, key: Array) -> _State:
        state = self.inner.init(problem, key)
        return _State(state, self.tally.saw(state.evaluations, state.loss))

    def step(self, problem: Problem, state: _State, index: Array, key: Array) -> _State:
        inner = self.inner.step(problem, state.inner, index, key)
        return _State(inner, state.tally.saw(inner.evaluations, inner.loss))

    def answer(self, problem: Problem, state: _State) -> Answer:
        return self.inner.answer(problem, state.inner)._replace(columns={"trace": state.tally.trace})

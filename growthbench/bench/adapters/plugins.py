"""A user's JAX function or optax optimizer, with the harness's count of its evaluations in the place of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from growthbench.bench.adapters.counting import Counter, priced
from growthbench.estimators.base import Answer, Estimator
from growthbench.estimators.chain import Chain
from growthbench.estimators.descent import Spot, line_searches
from growthbench.estimators.plugin import Optax, UserMethod, UserProblem, as_answer
from growthbench.numerics.reduce import nan_last


def counted(estimator: Estimator, counter: Counter) -> Estimator:
    if isinstance(estimator, Chain):
        return Chain(tuple(counted(link, counter) for link in estimator.links))
    if isinstance(estimator, UserMethod):
        return CountedMethod(estimator.function, estimator.identity, estimator.label, counter)
    if isinstance(estimator, Optax):
        return _CountedOptax(transformation=estimator.transformation, label=estimator.label, counter=counter)
    return estimator


@dataclass(frozen=True)
class CountedMethod(UserMethod):
    counter: Counter = field(default_factory=Counter)
    tally: Any = None  # only while a curve is traced

    def solve(self, problem: Any, view: UserProblem, key: Array) -> Answer:
        size, (low, high) = len(view.start), view.bounds

        def if_allowed(p: Array, loss: Array) -> Array:
            return jnp.where(((low <= p) & (p <= high)).all(), nan_last(loss), jnp.inf)

        functions: dict[str, Any] = {
            "residuals": priced(view.residuals, 1, lambda p, residuals: if_allowed(p, jnp.sum(residuals**2))),
            "loss": priced(view.loss, 1, if_allowed),
            "jacobian": priced(view.jacobian, size),
            "gradient": priced(view.gradient, size),
        }

        def call() -> Any:
            answer = as_answer(self.function(replace(view, **functions), key), problem)
            return answer.params, answer.converged, answer.evaluations

        (params, converged, claim), (seen, tally) = self.counter.watch(call, self.tally)
        # Where some calls cannot be counted its own figure stands, unless the others already break the budget.
        evaluations = seen if self.counter.saw_all else jnp.where(seen > view.budget, seen, claim)
        return Answer(params, evaluations, converged, columns={} if tally is None else {"trace": tally.trace})


@dataclass(frozen=True, kw_only=True)
class _CountedOptax(Optax):
    counter: Counter

    def propose(
        self, loss: Callable[[Array], Array], here: Spot, gradient: Array, inner: Any
    ) -> tuple[Any, Any, Array]:
        (move, inner, cost), seen = self.counter.count(partial(super().propose, priced(loss, 1), here, gradient, inner))
        # The cost of a step already holds the trials that optax's own line searches report.
        return move, inner, jnp.maximum(cost, seen) if line_searches(inner) else cost + seen

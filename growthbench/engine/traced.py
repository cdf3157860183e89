"""Runs a method's stages as a pure function of one curve, inside the caller's own program."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.engine.loop import Outcome, run
from growthbench.estimators.base import Estimator
from growthbench.problem import FitSpec, ParameterConstraints, Problem


def fit_curve(
    method: Estimator, spec: FitSpec, t: Array, y: Array, sigma: Any, given: ParameterConstraints, key: Array
) -> Outcome:
    first, *rest = method.stages()
    for stage in (first, *rest):
        stage.check(spec.model, len(y))
    problem = Problem.build(spec, t, y, sigma, given, None, sort=True)

    def follow(stage: Estimator, earlier: Outcome) -> Outcome:
        latest = run(stage, Problem(spec, problem.sample, given, earlier.params), key, earlier.evaluations)[0]
        return latest._replace(
            steps=earlier.steps + latest.steps,
            evaluations=earlier.evaluations + latest.evaluations,
            columns={**earlier.columns, **latest.columns},
        )

    outcome = run(first, problem, key)[0]
    for stage in rest:
        if stage.only_after is None:
            outcome = follow(stage, outcome)
        else:
            outcome = lax.cond(outcome.status == stage.only_after, partial(follow, stage), _same, outcome)
    return outcome


def _same(outcome: Outcome) -> Outcome:
    return jax.tree.map(jnp.asarray, outcome)

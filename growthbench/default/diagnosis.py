"""The last stage of `auto`: finishes the best fit, and fits the limits of the model for the verdict."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status
from growthbench.default.evidence import Evidence
from growthbench.default.rules import verdict
from growthbench.default.screen import Doubt
from growthbench.default.shapes import best_shapes
from growthbench.estimators.base import Answer, Iterative, choose
from growthbench.estimators.lm import LM, LMState, initial_state
from growthbench.numerics.fusion import together
from growthbench.numerics.linear import Vector
from growthbench.problem import Problem

_POLISH = LM(tolerance=1e-11, max_steps=300, project=True)
_LIMIT_FIT = LM(tolerance=1e-5, max_steps=60, project=True)
NEGLIGIBLE = 0.002  # what is left to gain, as a share of the loss or of how far a descent is behind the best
STEPS_TO_TRUST = 3  # that estimate, which is too low on a plateau
_LEAP, _AFTER_LEAP = 20, 10  # steps that a fit gets to overtake its limit, before and after a leap towards it
_SAME_LOSS = 1e-9  # a fit that leads its limit by a smaller share has not overtaken it
_ROUND = 10  # steps
_CRAWL, _BROKEN = 1e-7, 1e-4  # the gain of a round that is no headway: as shares of the loss, and of what was promised


class DiagnosisState(NamedTuple):
    fit: LMState
    limits: tuple[LMState, ...]
    earlier: Array  # the fit's loss when this round began
    evaluations: Array
    done: Array

    @property
    def params(self) -> Vector:
        return self.fit.params

    @property
    def loss(self) -> Array:
        return self.fit.loss


@dataclass(frozen=True)
class Diagnosis(Iterative):
    name = "diagnosis"
    rests_when_done = True
    likes_padding = True

    @property
    def step_limit(self) -> int:
        return _POLISH.max_steps

    def footprint(self, points: int) -> int:
        return max(4 * points + 256, 16 * points)  # few curves get here, and would leave a wider tile idle

    def init(self, problem: Problem, key: Array) -> DiagnosisState:
        sample = problem.sample
        starts = (best_shapes(limit, sample.y, sample.weight) for limit in _limits(problem))
        limits = tuple(initial_state(tuple(values[0] for values in start)) for start in starts)
        fit = initial_state(problem.start_params)
        return DiagnosisState(fit, limits, fit.loss, fit.evaluations, fit.done)

    def step(self, problem: Problem, state: DiagnosisState, index: Array, key: Array) -> DiagnosisState:
        fit = _POLISH.advance(problem, state.fit._replace(done=state.fit.done | state.done))
        fit = fit._replace(done=jnp.where(state.done, state.fit.done, fit.done))
        limits, is_settled, is_behind = [], jnp.array(True), jnp.array(False)
        for limit, before in zip(_limits(problem), state.limits, strict=True):
            is_known = (index >= STEPS_TO_TRUST) & (before.reachable < NEGLIGIBLE * (before.loss - fit.loss))
            is_known |= index >= _LIMIT_FIT.max_steps
            limits.append(_LIMIT_FIT.advance(limit, before._replace(done=before.done | is_known)))
            is_settled &= limits[-1].done
            is_behind |= limits[-1].loss < fit.loss * (1 + _SAME_LOSS)
        # A fit that is still behind its own limit is crawling there along a curved valley. Let it leap.
        if limits and (near := problem.model.near_limit(*_limits(problem)[0].to_scaled(limits[0].params))):
            leap = initial_state(problem.clip_each(problem.from_scaled(near)))._replace(
                params=fit.params, normal=fit.normal, evaluations=fit.evaluations
            )
            fit = choose(is_behind & (index == _LEAP) & ~state.done, leap, fit)
        # Nor does the way to a step ever end.
        is_round, gain = index % _ROUND == 0, state.earlier - fit.loss
        crawls = is_round & ~is_behind & (gain < jnp.minimum(_CRAWL * fit.loss, _BROKEN * fit.reachable))
        done = state.done | (is_settled & (fit.done | crawls | (is_behind & (index >= _LEAP + _AFTER_LEAP))))
        earlier, cost = (
            jnp.where(is_round, fit.loss, state.earlier),
            sum((x.evaluations for x in limits), fit.evaluations),
        )
        return together(DiagnosisState(fit, tuple(limits), earlier, cost, done))

    def answer(self, problem: Problem, state: DiagnosisState) -> Answer:
        status, warnings = verdict(
            Evidence(problem, state.fit, state.limits), (problem.spec.budget is not None) & ~state.done
        )
        return Answer(
            state.params,
            state.evaluations,
            status == Status.OK,
            status=status,
            warnings=warnings,
            doubt=jnp.int32(Doubt.NONE),
        )


def _limits(problem: Problem) -> list[Problem]:
    """None where the user has fixed a parameter, since the fit then tends to only some of their curves, or to none."""
    is_free = not problem.constrained(problem.fixed)
    return [problem.with_model(limit) for limit in problem.model.limits() if is_free]

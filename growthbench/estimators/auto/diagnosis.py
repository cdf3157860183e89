"""The last stage of `auto`: finishes the best fit, and asks whether a simpler shape would do as well.

A model has limits that no finite parameters reach: a constant, a curve without a plateau, and a step. Where the data
cannot tell the fit from one of them, some parameter could be arbitrarily large, however small its standard error
looks. So each limit is fitted too, and compared by F = (its loss - the fit's loss) / dispersion.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.estimators.auto import evidence
from growthbench.estimators.auto.shapes import best_shapes, best_step
from growthbench.estimators.base import Answer, Iterative, choose
from growthbench.estimators.lm import LM, LMState, poised
from growthbench.noise import Robust
from growthbench.numerics.linear import Vector, diagonal
from growthbench.numerics.reduce import shifted, sums
from growthbench.problem import Problem
from growthbench.sample import note_if
from growthbench.status import Note, Status

_POLISH = LM(tolerance=1e-11, max_steps=300, project=True)
_LIMIT_FIT = LM(tolerance=1e-5, max_steps=60, project=True)
_LEAP = 20  # steps
_LEAST_EXPLAINED = 0.5  # of the variance
_FEW_POINTS = 10  # below this, neither a run of residuals nor an outlier means much


class DiagnosisState(NamedTuple):
    fit: LMState
    limits: tuple[LMState, ...]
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
    only_after = evidence.IN_DOUBT
    rests_when_done = True

    @property
    def step_limit(self) -> int:
        return _POLISH.max_steps

    def footprint(self, points: int) -> int:
        return 4 * points + 256

    def init(self, problem: Problem, key: Array) -> DiagnosisState:
        sample = problem.sample
        starts = (best_shapes(limit, sample.y, sample.weight) for limit in _limits(problem))
        limits = tuple(poised(tuple(values[0] for values in start)) for start in starts)
        return DiagnosisState(poised(problem.origin), limits, jnp.zeros((), problem.dtype), jnp.array(False))

    def step(self, problem: Problem, state: DiagnosisState, index: Array, key: Array) -> DiagnosisState:
        fit = _POLISH.advance(problem, state.fit._replace(done=state.fit.done | state.done))
        fit = fit._replace(done=jnp.where(state.done, state.fit.done, fit.done))
        limits, is_settled, is_behind = [], jnp.array(True), jnp.array(False)
        for limit, before in zip(_limits(problem), state.limits, strict=True):
            limits.append(
                _LIMIT_FIT.advance(limit, before._replace(done=before.done | (index >= _LIMIT_FIT.max_steps)))
            )
            is_settled &= limits[-1].done
            is_behind |= limits[-1].loss < fit.loss * (1 + 1e-9)
        # A fit that is still behind its own limit is crawling there along a curved valley. Let it leap.
        if limits and (near := problem.model.near_limit(*_limits(problem)[0].to_scaled(limits[0].params))):
            leap = poised(problem.clip_each(problem.from_scaled(near)))._replace(
                params=fit.params, normal=fit.normal, evaluations=fit.evaluations
            )
            fit = choose(is_behind & (index == _LEAP) & ~state.done, leap, fit)
        done = is_settled & (fit.done | (is_behind & (index >= _LEAP + 10)))
        return DiagnosisState(fit, tuple(limits), sum((s.evaluations for s in limits), fit.evaluations), done)

    def answer(self, problem: Problem, state: DiagnosisState) -> Answer:
        status, warnings = _verdict(problem, state)
        return Answer(state.params, state.evaluations, status == Status.OK, status=status, warnings=warnings)


def _limits(problem: Problem) -> list[Problem]:
    """None where the user has fixed a parameter, since the fit then tends to only some of their curves, or to none."""
    is_free = not problem.fixed.keys() - {"baseline"}
    return [problem.with_model(limit) for limit in problem.model.limits() if is_free]


def _verdict(problem: Problem, state: DiagnosisState) -> tuple[Array, Array]:
    fit, sample = state.fit, problem.sample
    noise, threshold = evidence.dispersion(problem, fit), evidence.threshold(problem)
    curve = problem.curve(fit.params)
    # The simple shapes are placed by least squares, with outliers discounted as the fit discounts them.
    weight = problem.noise.precision(problem.target, curve) if isinstance(problem.noise, Robust) else sample.weight

    def loss_of(shape: Array) -> Array:
        return jnp.sum(problem.noise.deviance(problem.target, problem.noise.observe(shape)))

    level = jnp.sum(weight * sample.y) / jnp.sum(weight)
    flat_loss = loss_of(jnp.full_like(curve, level))
    spread = jnp.sqrt(weight) * (sample.y - level)
    total, serial, left = sums([spread**2, spread * shifted(spread, 1, 0), weight * (sample.y - curve) ** 2])
    is_flat = flat_loss - fit.loss <= noise * max(len(problem.free) - 1, 1) * (
        evidence.CLEARLY_WORSE if state.limits else threshold
    )
    # A hump, or growth dwarfed by one wild value, fits no better than a constant either, but is no blank.
    has_structure = (sample.count >= _FEW_POINTS) & ((serial > 0.7 * total) | (jnp.max(spread**2) > 0.7 * total))
    is_poor = jnp.fmin(left / total, fit.loss / flat_loss) > 1 - _LEAST_EXPLAINED

    is_unbounded = jnp.array(False)
    for limit in state.limits:
        # A bound on K can spoil the fit until anything matches it. The limit must then be good in its own right.
        is_telling = ~evidence.is_held(problem, fit, "K") | (limit.loss < 0.05 * flat_loss)
        is_unbounded |= is_telling & (limit.loss - fit.loss <= noise * threshold)
    step_excess = jnp.array(jnp.inf)
    if problem.index("r") is not None and problem.model.steep(level, level, level) is not None:
        step_excess = loss_of(best_step(problem, sample.y, weight).curve(sample.t)) - fit.loss
        if not state.limits:  # with parameters fixed, a step that does far better is out of the model's reach
            step_excess = jnp.abs(step_excess)

    is_named = not problem.model.keeps_units  # a user's K or r may mean anything
    # Where no limit was fitted, the standard error of K has to do that test's work.
    is_capacity_pinned = evidence.is_pinned(problem, fit, noise, "K", 0.5 if state.limits else threshold**-0.5)
    tests = [
        ((problem.form.budget is not None) & ~state.done, Status.NOT_CONVERGED),  # nothing below is known yet
        (is_flat & ~has_structure, Status.NO_GROWTH),
        # A poor fit keeps its parameters, so it must not be the verdict on a K far beyond the data.
        ((is_flat | is_poor) & ~(is_unbounded & (fit.params[0] > 10)), Status.POOR_FIT),
        (is_unbounded, Status.CAPACITY_NOT_IDENTIFIED),
        # A step has as many parameters as the fit, and so comes closer to it by chance than the other limits do.
        (step_excess <= 0.75 * noise * threshold, Status.RATE_NOT_IDENTIFIED),
        (is_named & ~(is_capacity_pinned & evidence.capacity_stands(problem, fit)), Status.CAPACITY_NOT_IDENTIFIED),
        (is_named & ~evidence.is_pinned(problem, fit, noise, "r", 1.0), Status.RATE_NOT_IDENTIFIED),
        (_is_degenerate(problem, fit, noise), Status.NOT_IDENTIFIED),
        (~fit.done, Status.NOT_CONVERGED),
    ]
    status = jnp.select([test for test, _ in tests], [jnp.int32(code) for _, code in tests], jnp.int32(Status.OK))
    is_abrupt_too = (status == Status.CAPACITY_NOT_IDENTIFIED) & (step_excess <= 2 * noise)
    return status, note_if(is_abrupt_too, Note.RATE_NOT_IDENTIFIED)


def _is_degenerate(problem: Problem, fit: LMState, noise: Array) -> Array:
    """Whether some parameter has next to no effect, or none that the others cannot undo."""
    found = jnp.array(False)
    for index, (value, curvature) in enumerate(zip(fit.params, diagonal(fit.normal.matrix), strict=True)):
        variance = evidence.unit_variance(problem, fit, index)
        inflation, relative = variance * curvature, jnp.sqrt(noise * variance) / jnp.maximum(jnp.abs(value), 1)
        found |= ~(inflation < 1e-3 / jnp.finfo(problem.dtype).eps) | (relative > 100)
        if problem.model.keeps_units:
            found |= (relative > 0.5) & (inflation > 100)
    return found

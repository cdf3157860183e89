"""What `auto` is for a model of doses: Levenberg-Marquardt, and a verdict on whether the doses determine the curve.

A response has no blank, no decline to cut and no running total, so nothing is decided about the data.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status
from growthbench.estimators.base import Answer, Estimator
from growthbench.estimators.lm import LM, LMState, data_energy, least_ridge
from growthbench.estimators.steps import held_at_bounds
from growthbench.models.base import Model
from growthbench.models.guesses import regress
from growthbench.models.hill import least_dose
from growthbench.numerics.linear import dot, solve
from growthbench.numerics.reduce import sums
from growthbench.problem import Problem

_CHANCE = 0.01  # an effect that noise would show more often than this is none
_CHANCE_OF_A_BEND = 0.001  # the same for a polynomial that does better than the fit
_MINOR = 0.1  # the share of the variance that a good fit may leave
_SEEN, _EXTRAPOLATED = 5, 15  # the least distance between the plateaus, in its standard errors
_ON_THE_SLOPE = 1.5  # the least distance from both, in those of the noise
_HOPELESS, _STEPS_TO_TELL = 0.2, 4  # a fit whose effect is still this likely by chance after so many steps is given up


@dataclass(frozen=True)
class Dosed(LM):
    max_steps: int = 60
    coarse: bool = False

    def __str__(self) -> str:
        return "auto"

    def step(self, problem: Problem, state: LMState, index: Array, key: Array) -> LMState:
        """Noise alone has no optimum, and most compounds of a screen do nothing."""
        state, flat = self.advance(problem, state), _flat_loss(problem)
        is_hopeless = (_chance(state.loss, flat, _dof(problem)) > _HOPELESS) & (state.loss > _MINOR * flat)
        return state._replace(done=state.done | (is_hopeless & (index >= _STEPS_TO_TELL)))

    def answer(self, problem: Problem, state: LMState) -> Answer:
        return super().answer(problem, state)._replace(status=verdict(problem, state))


def method_for(model: Model, method: Estimator) -> Estimator:
    return Dosed() if model.of_doses and method.name == "auto" else method


def verdict(problem: Problem, fit: LMState) -> Array:
    """The first rule that holds decides."""
    flat, midpoint = _flat_loss(problem), problem.to_scaled(fit.params)[2]
    is_chance, is_rough = _chance(fit.loss, flat, _dof(problem)) > _CHANCE, fit.loss > _MINOR * flat
    is_outside = ((midpoint < least_dose(problem.sample)) | (midpoint > 1)) & ("ec50" not in problem.fixed)
    rules = [
        (is_rough & _bends(problem, fit), Status.POOR_FIT),
        (is_chance & is_rough, Status.NO_EFFECT),
        (is_chance, Status.NOT_IDENTIFIED),
        (is_outside | _lacks_a_plateau(problem, fit), Status.MIDPOINT_NOT_IDENTIFIED),
        (_is_a_step(problem, fit), Status.RATE_NOT_IDENTIFIED),
        (~fit.done, Status.NOT_CONVERGED),
    ]
    return jnp.select([holds for holds, _ in rules], [jnp.int32(code) for _, code in rules], jnp.int32(Status.OK))


def _lacks_a_plateau(problem: Problem, fit: LMState) -> Array:
    """A plateau is seen if two doses lie on its side of the midpoint, or a dose of 0. Otherwise it is extrapolated."""
    sample, (top, bottom, midpoint, slope) = problem.sample, problem.to_scaled(fit.params)
    side, votes = jnp.sign((midpoint - sample.t) * slope), sample.distinct * jnp.where(sample.t == 0, 2, 1)
    at_top, at_bottom = (jnp.sum(votes * (side == sign)) >= 2 for sign in (1, -1))
    is_seen = (at_top | ("top" in problem.fixed)) & (at_bottom | ("bottom" in problem.fixed))

    along = [jnp.full_like(fit.loss, {"top": 1, "bottom": -1}.get(parameter.name, 0)) for parameter in problem.free]
    ridge = least_ridge(fit.normal, held_at_bounds(problem, fit.params, fit.normal.gradient))
    error = jnp.sqrt(_noise(problem, fit) * jnp.abs(dot(along, solve(fit.normal.matrix, along, ridge))))
    is_loose = error * jnp.where(is_seen, _SEEN, _EXTRAPOLATED) > jnp.abs(top - bottom)
    return is_loose | (~is_seen & _is_a_step(problem, fit))


def _is_a_step(problem: Problem, fit: LMState) -> Array:
    """Whether no more than one dose is clearly on the slope. A step passes through any one."""
    if {"ec50", "hill"} & problem.fixed.keys():
        return jnp.array(False)
    sample, (top, bottom, *_), mean = problem.sample, problem.to_scaled(fit.params), problem.mean(fit.params)
    distance = jnp.where(sample.present, jnp.minimum(jnp.abs(mean - top), jnp.abs(mean - bottom)), 0)
    others = sample.t != sample.t[jnp.argmax(distance)]
    (misses,) = sums([jnp.where(others, problem.noise.precision(problem.target, mean) * distance**2, 0)])
    return misses < _ON_THE_SLOPE**2 * _noise(problem, fit)


def _bends(problem: Problem, fit: LMState) -> Array:
    """Whether a quartic in the order of the doses does clearly better, as it does on a bell."""
    sample, target, mean = problem.sample, problem.target, problem.mean(fit.params)
    place = jnp.cumsum(sample.distinct, dtype=problem.dtype) * 2 / sample.distinct_count - 1
    powers, weight = [place**k for k in range(5)], problem.noise.precision(target, mean)
    quartic = dot(regress(target.y, powers, weight), powers)
    losses = sums([weight * (target.y - curve) ** 2 for curve in (quartic, mean)])
    return _chance(losses[0], losses[1], jnp.maximum(sample.count - len(powers), 0)) < _CHANCE_OF_A_BEND


def _chance(loss: Array, simpler: Array, dof: Array) -> Array:
    """That noise alone brings the loss so far below that of a simpler curve, by the F test for two more parameters.

    A monotone curve has three more than a constant, but follows noise no better than two free ones would.
    """
    return (loss / simpler) ** (dof / 2)


def _dof(problem: Problem) -> Array:
    return jnp.maximum(problem.sample.count - len(problem.free), 1)


def _noise(problem: Problem, fit: LMState) -> Array:
    """The loss that noise adds for each degree of freedom. Never below the rounding of the data."""
    loss = problem.noise.noise_loss(problem.target, problem.mean(fit.params), fit.loss, problem.sample.count)
    return jnp.maximum(loss, (8 * jnp.finfo(problem.dtype).eps) ** 2 * data_energy(problem)) / _dof(problem)


def _flat_loss(problem: Problem) -> Array:
    target = problem.target
    weight, total = sums([target.weight, target.weight * target.y])
    return jnp.sum(problem.noise.deviance(target, jnp.full_like(target.y, total / weight)))

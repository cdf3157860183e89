"""The first stage of `auto`: Levenberg-Marquardt, and a test that passes only fits beyond all doubt.

Each margin is several times that of the verdict, so that a curve which passes here would pass there.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.estimators.auto.evidence import IN_DOUBT, is_held, is_pinned, reaches_plateau
from growthbench.estimators.auto.verdict import Case, only_drifts, outgrows_the_curve
from growthbench.estimators.base import Answer
from growthbench.estimators.lm import LM, LMState
from growthbench.numerics.linear import dot, solve
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem
from growthbench.sample import note_if
from growthbench.status import Note, Status

# A second optimum needs a misfit to trade against: a large one, or one that runs from point to point.
_CLOSE, _CLOSE_IF_UNCORRELATED, _UNCORRELATED = 0.02, 0.1, 0.3  # shares of the variance, and a correlation
_MARGIN = 5  # times the F by which the verdict rejects a step or a line
_ERROR_OF_K, _ERROR_OF_R = 0.2, 0.6  # as shares, at a noise raised by that F

# Each hint of a flaw is set to fire on about one clean curve in two hundred.
_RUN_HINT = 2.5  # the normal score of the correlation between neighbouring residuals
_OFFSET_HINT = 9.0  # the squared normal score of a baseline
_WILD_HINT = 17.0  # of the largest residual
_QUIET_FOOT, _QUIET_FOOT_OF_COUNTS = 0.12, 0.5  # the variance where the curve is low, as a share of the mean one
_POISSON_HINT = 1.0  # the size of the logarithm of the variance of counts over their mean
_FEW_FALLS = 0.15  # of the steps of running totals


@dataclass(frozen=True)
class Screen(LM):
    max_steps: int = 30

    def answer(self, problem: Problem, state: LMState) -> Answer:
        answer = super().answer(problem, state)
        # The margins were set for least squares on S-shaped curves. Everything else is searched in full.
        if not problem.noise.is_least_squares or problem.model.richards_nu(problem.to_scaled(state.params)) is None:
            return answer._replace(status=jnp.int32(IN_DOUBT))
        case = Case(problem, state, ())
        status = jnp.where(state.done & _is_beyond_doubt(case), Status.OK.value, IN_DOUBT.value)
        return answer._replace(status=status, warnings=note_if(_hints_at_a_flaw(case), Note.SUSPECT))


def _is_beyond_doubt(case: Case) -> Array:
    problem, fit, trend, sample = case.problem, case.fit, case.trend, case.problem.sample
    is_close = trend.unexplained < jnp.where(trend.serial < _UNCORRELATED, _CLOSE_IF_UNCORRELATED, _CLOSE)
    # A step can pass through one point on the slope, and misses each of the others by this much.
    distance = jnp.minimum(abs(case.curve - case.ends[0]), abs(case.curve - case.ends[1]))
    miss = jnp.where(sample.distinct, sample.weight * distance**2, 0)
    noise = case.noise * case.threshold
    is_gradual = sums([miss])[0] - maxima([miss])[0] > _MARGIN * noise
    bends = trend.about_line - fit.loss > _MARGIN * case.slow_noise * case.threshold
    has_capacity = reaches_plateau(problem, fit) & is_pinned(problem, fit, noise, "K", _ERROR_OF_K)
    has_capacity &= ~(is_held(problem, fit, "K") | only_drifts(case) | outgrows_the_curve(case))
    return is_close & is_gradual & bends & has_capacity & is_pinned(problem, fit, noise, "r", _ERROR_OF_R)


def _hints_at_a_flaw(case: Case) -> Array:
    """Whether it is worth looking for a baseline, a decline, wild points or another noise."""
    problem, sample, trend = case.problem, case.problem.sample, case.trend
    weight, count = sample.weight, sample.count
    curve, columns = problem.jacobian(case.fit.params)
    squares = weight * (sample.y - curve) ** 2
    foot = jnp.where(sample.present, (1 - curve / case.ends.max()) ** 4, 0)
    falls = (sample.present & (sample.y < shifted(sample.y, 1, 0))).astype(weight.dtype)
    whole, pull, n_foot, at_foot, n_falls, *overlap = sums(
        [weight, weight * (sample.y - curve), foot, foot * squares, falls, *(weight * column for column in columns)]
    )
    room = whole - dot(overlap, solve(case.fit.normal.matrix, overlap, [jnp.zeros_like(whole)] * len(overlap)))
    is_offset = (problem.index("baseline") is None) & (pull**2 > _OFFSET_HINT * case.noise * room)
    runs = (trend.serial + len(columns) / count) * jnp.sqrt(count) > _RUN_HINT
    is_wild = maxima([squares])[0] > -jnp.expm1(-_WILD_HINT / count) * trend.about_curve
    quiet = at_foot / n_foot / case.noise
    is_poisson = jnp.abs(jnp.log(case.noise * sample.height / trend.level)) < _POISSON_HINT
    are_counts = sample.could_be_counts() & (
        (quiet < _QUIET_FOOT_OF_COUNTS) | is_poisson | (n_falls < _FEW_FALLS * count)
    )
    return is_offset | runs | is_wild | are_counts | (quiet < _QUIET_FOOT)

"""The first stage of `auto`: Levenberg-Marquardt, and a test that passes only fits beyond all doubt.

Each margin is several times that of the rules, so that a curve which passes here would pass there.
"""

from dataclasses import dataclass
from enum import IntEnum

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status
from growthbench.default.evidence import CLEARLY_WORSE, MANY_POINTS, WHITE, Evidence
from growthbench.default.rules import NEAR_PLATEAU, only_drifts, outgrows_the_curve
from growthbench.default.totals import MOST_FALLS
from growthbench.estimators.base import Answer
from growthbench.estimators.lm import LM, LMState
from growthbench.models.base import Role
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import stored
from growthbench.numerics.linear import dot
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem

# A second optimum needs a misfit to trade against: a large one, or one that runs from point to point.
_CLOSE, _CLOSE_IF_WHITE = 0.02, 0.1  # shares of the variance; twice the second is still a plain rise
_MARGIN = 5  # times the F by which the rules reject a step; half that for a line
_ERROR_OF_K, _ERROR_OF_R = 0.2, 0.6  # as shares, at a noise raised by that F

# Each hint of a flaw fires on one to four clean curves in a thousand.
_RARE = 3.0  # a normal score
_WILD_HINT = 18.0  # the squared normal score of the largest residual
_QUIET_FOOT = 0.5  # the variance where the curve is low, as a share of the mean one
_QUIET_SCORE = 3.0  # Bartlett's statistic for it, since a foot of a few points is often quiet by chance
_GEARY = 0.798, 0.21  # the mean size of a normal score, and its standard deviation over 1 point


class Doubt(IntEnum):
    NONE = 0
    ANY = 1
    STEP = 2  # a plain rise in white noise, whose only other optima lie between the fit and a step


@dataclass(frozen=True)
class Screen(LM):
    reads_neighbours = True

    max_steps: int = 20
    spares_noisy: bool = False  # whether to tell `Doubt.STEP` from any other
    is_wary: bool = False  # whether a hint of a flaw leaves a fit in doubt

    def answer(self, problem: Problem, state: LMState) -> Answer:
        # The margins were set for S-shaped curves. Others are searched in full, and so is a robust loss, which has
        # an optimum for each set of points that it may distrust.
        noise, doubt = problem.noise, jnp.int32(Doubt.ANY)
        is_sigmoid = problem.model.richards_nu(problem.to_scaled(state.params)) is not None
        if is_sigmoid and (noise.is_least_squares or noise.power):
            case = Evidence(problem, state)
            is_clean, is_normal = (
                _is_clean(case) if self.is_wary else (case.shows_top | ~outgrows_the_curve(case), True)
            )
            is_clean &= ~only_drifts(case)
            if self.spares_noisy and noise.is_least_squares:
                doubt = jnp.where(is_clean & is_normal & _is_plain_rise(case), Doubt.STEP, doubt)
            doubt = jnp.where(is_clean & state.done & _is_beyond_doubt(case), Doubt.NONE, doubt)
        doubt = stored(doubt)
        status = jnp.where(doubt == Doubt.NONE, jnp.int32(Status.OK), jnp.int32(Status.NOT_CONVERGED))
        return super().answer(problem, state)._replace(status=status, doubt=doubt)


def _is_beyond_doubt(case: Evidence) -> Array:
    problem, loss, noise = case.problem, case.fit.loss, case.noise * case.threshold
    # A step can pass through one point on the slope, and misses each of the others.
    distance = jnp.minimum(abs(case.curve - case.ends[0]), abs(case.curve - case.ends[1]))
    misses = jnp.where(case.sample.distinct, case.sample.weight * distance**2, 0)
    beyond_step = sums([misses])[0] - maxima([misses])[0]
    # For totals, it is a line that stands for no change.
    total = case.line_loss if problem.noise.accumulates else case.flat_loss
    is_close = loss < total * jnp.where(case.serial < WHITE, _CLOSE_IF_WHITE, _CLOSE)
    if problem.noise.power:  # a miss counts least at the top of the curve
        beyond_step /= jnp.abs(case.ends).max() ** problem.noise.power
        is_close &= case.trend.unexplained < _CLOSE_IF_WHITE
    has_capacity = (
        (case.reach > NEAR_PLATEAU) & ~case.capacity_is_held & case.is_known(Role.CAPACITY, noise, _ERROR_OF_K)
    )
    has_capacity &= case.line_loss - loss > _MARGIN / 2 * noise * case.redundancy
    has_rate = (beyond_step > _MARGIN * noise) & case.is_known(Role.RATE, noise, _ERROR_OF_R)
    return is_close & (case.shows_top | has_capacity) & has_rate


def _is_plain_rise(case: Evidence) -> Array:
    """What the user has fixed or bounded can make optima of its own."""
    problem = case.problem
    is_free = not problem.constrained(problem.given.fixed, problem.given.low) and problem.model.nu is not None
    is_white = (case.serial < WHITE) & (case.sample.distinct_count >= MANY_POINTS)
    return is_free & is_white & (case.trend.unexplained < 2 * _CLOSE_IF_WHITE)


def _is_clean(case: Evidence) -> tuple[Array, Array]:
    """Whether the residuals hint at no baseline, decline, wild point or other noise, and whether they look normal.

    Every curve of a default fit comes through here, so these are scores that take one pass, and no more fits.
    """
    problem, sample, loss, error = case.problem, case.sample, case.fit.loss, case.error
    y, weight, count, n = sample.y, sample.weight, sample.count, case.trend.weight
    squares, columns = weight * error**2, problem.jacobian(case.fit.params)[1]
    foot = jnp.where(sample.present, (1 - case.curve * (1 / case.ends.max())) ** 4, 0)
    fall = (sample.present & (y < shifted(y, 1, -1))).astype(y.dtype)
    pull, size, n_foot, at_foot, falls, *overlap = sums(
        [weight * error, weight * jnp.abs(error), foot, foot * squares, fall, *(weight * x for x in columns)]
    )
    largest, depth = maxima([squares, -y])
    room = n - dot(overlap, case.solved(overlap))
    is_offset = (problem.index(Role.BASELINE) is None) & (pull**2 > CLEARLY_WORSE * case.noise * room)
    runs = (case.serial + len(columns) / count) * jnp.sqrt(count) > _RARE
    is_wild = largest > loss * _WILD_HINT / (count + _WILD_HINT / 2)
    quiet = at_foot / (n_foot * case.noise)
    is_counted = (depth <= 0) & (quiet < _QUIET_FOOT) & (n_foot * (quiet - 1 - log(quiet)) > _QUIET_SCORE)
    # A large loss may also be that of several wild points, which hide one another.
    has_tails = size / jnp.sqrt(n * loss) < _GEARY[0] - _RARE * _GEARY[1] / jnp.sqrt(count)
    return ~(is_offset | runs | is_wild | is_counted | (falls <= MOST_FALLS * count)), ~has_tails

"""The first stage of `auto`: Levenberg-Marquardt, and a test that passes only fits beyond all doubt.

Each margin is several times that of the verdict, so that a curve which passes here would pass there. A curve that
fails only by being noisy is spared most of the search.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status
from growthbench.estimators.auto import evidence
from growthbench.estimators.auto.trend import redundancy
from growthbench.estimators.auto.verdict import Case, only_drifts, outgrows_the_curve
from growthbench.estimators.base import Answer
from growthbench.estimators.lm import LM, LMState
from growthbench.numerics.linear import dot, solve
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem

# A second optimum needs a misfit to trade against: a large one, or one that runs from point to point.
_CLOSE, _CLOSE_IF_UNCORRELATED, _UNCORRELATED = 0.02, 0.1, 0.3  # shares of the variance, and a correlation
_NOISY, _ENOUGH_TO_TELL = 0.2, 16  # the share that white noise may have, and the times that show it to be white
_MARGIN = 5  # times the F by which the verdict rejects a step; half that for a line
_ERROR_OF_K, _ERROR_OF_R = 0.2, 0.6  # as shares, at a noise raised by that F
_SURE_GROWTH = 0.3  # the change of a curve, as a share of its level

# Each hint of a flaw is set to fire on one or two clean curves in a thousand.
_RUN_HINT = 2.8  # the normal score of the correlation between neighbouring residuals
_OFFSET_HINT = 9.5  # the squared normal score of a baseline
_WILD_HINT = 18.0  # of the largest residual
_QUIET_FOOT, _QUIET_FOOT_OF_COUNTS = 0.1, 0.5  # the variance where the curve is low, as a share of the mean one
_QUIET_FOOT_IF_NOISY = 0.2
_GEARY, _TAILS_HINT = 0.798, 0.55  # the mean size of a normal score, and 2.6 times its standard deviation over 1 point
_FEW_FALLS = 0.15  # of the steps of running totals
_LIKE_COUNTS = 3.0  # the factor within which the variance of counts is their mean


@dataclass(frozen=True)
class Screen(LM):
    max_steps: int = 20

    def answer(self, problem: Problem, state: LMState) -> Answer:
        # The margins were set for S-shaped curves. Others are searched in full, and so is a robust loss, which has
        # an optimum for each set of points that it may distrust.
        noise, status = problem.noise, jnp.int32(evidence.IN_DOUBT)
        is_sigmoid = problem.model.richards_nu(problem.to_scaled(state.params)) is not None
        if is_sigmoid and (noise.is_least_squares or noise.power):
            is_sure, is_plain = self._findings(problem, state)
            status = jnp.where(is_plain, jnp.int32(evidence.NO_RIVAL_BUT_A_STEP), status)
            status = jnp.where(is_sure & state.done, jnp.int32(Status.OK), status)
        return super().answer(problem, state)._replace(status=status)

    def _findings(self, problem: Problem, fit: LMState) -> tuple[Array, Array]:
        """Whether the fit is beyond doubt, and whether it is at least a plain rise in white noise."""
        case = Case(problem, fit, ())
        misses = _misses_of_a_step(problem, case.curve, case.ends)
        beyond_step, total = sums([misses])[0] - maxima([misses])[0], case.trend.total
        is_sure = ~(only_drifts(case) | outgrows_the_curve(case))
        if problem.noise.is_least_squares:
            is_plain = _is_plain_rise(problem, fit, total, case.serial, case.ends)
        else:
            # A miss counts least at the top of the curve. For totals, it is a line that stands for no change.
            beyond_step /= jnp.abs(case.ends).max() ** problem.noise.power
            total = case.line_loss if problem.noise.accumulates else case.flat_loss
            is_sure &= case.trend.unexplained < _CLOSE_IF_UNCORRELATED
            is_plain = jnp.array(False)
        return is_sure & _is_beyond_doubt(problem, fit, total, case.serial, beyond_step, case.line_loss), is_plain


@dataclass(frozen=True)
class CleanScreen(Screen):
    """Leaves in doubt any fit whose residuals hint at a baseline, a decline, wild points or another noise.

    Every curve of a default fit comes through here, so all is summed in one pass.
    """

    max_steps: int = 10  # a fit that takes longer is in doubt, and only serves as a start

    def _findings(self, problem: Problem, fit: LMState) -> tuple[Array, Array]:
        sample, count = problem.sample, problem.sample.count
        t, y, weight, values = sample.t, sample.y, sample.weight, sample.values
        curve, columns = problem.jacobian(fit.params)
        ends = problem.curve(fit.params, jnp.array([0, 1], problem.dtype))
        error, misses = jnp.where(sample.present, y - curve, 0), _misses_of_a_step(problem, curve, ends)
        squares = weight * error**2
        foot = jnp.where(sample.present, (1 - curve * (1 / ends.max())) ** 4, 0)
        no_count = ((values < 0) | (jnp.floor(values) < values)).astype(y.dtype)
        fall = (sample.present & (y < shifted(y, 1, 0))).astype(y.dtype)
        n, st, stt, sy, sty, syy, no_counts, falls = sums(
            [*(weight * x for x in (1, t, t * t, y, t * y, y * y)), no_count, fall]
        )
        serial, pull, size, all_misses, n_foot, at_foot, *overlap = sums(
            [weight * x for x in (error * shifted(error, 1, 0), error, jnp.abs(error))]
            + [misses, foot, foot * squares, *(weight * column for column in columns)]
        )
        largest_miss, largest_square = maxima([misses, squares])
        total, serial, noise = syy - sy**2 / n, serial / fit.loss, evidence.dispersion(problem, fit)
        about_line = total - (sty - st * sy / n) ** 2 / (stt - st**2 / n)
        is_sure = _is_beyond_doubt(problem, fit, total, serial, all_misses - largest_miss, about_line) & _grows(ends)

        room = n - dot(overlap, solve(fit.normal.matrix, overlap, [jnp.zeros_like(n)] * len(overlap)))
        is_offset = (problem.index("baseline") is None) & (pull**2 > _OFFSET_HINT * noise * room)
        runs = (serial + len(columns) / count) * jnp.sqrt(count) > _RUN_HINT
        is_wild = largest_square > fit.loss * _WILD_HINT / (count + _WILD_HINT / 2)
        quiet, dispersion = at_foot / n_foot / noise, noise * sample.height * n / sy
        is_poisson = (dispersion < _LIKE_COUNTS) & (dispersion > 1 / _LIKE_COUNTS)
        are_counts = (no_counts == 0) & ((quiet < _QUIET_FOOT_OF_COUNTS) | is_poisson | (falls < _FEW_FALLS * count))
        is_clean = ~(is_offset | runs | is_wild | are_counts | (quiet < _QUIET_FOOT))

        # A large loss may also be that of several wild points, which hide one another, or of uneven noise.
        has_tails = size / jnp.sqrt(n * fit.loss) < _GEARY - _TAILS_HINT / jnp.sqrt(count)
        is_normal = (no_counts > 0) & (quiet > _QUIET_FOOT_IF_NOISY) & ~has_tails
        return is_clean & is_sure, is_clean & is_normal & _is_plain_rise(problem, fit, total, serial, ends)


def _grows(ends: Array) -> Array:
    return jnp.abs(ends[1] - ends[0]) > _SURE_GROWTH * jnp.abs(ends).max()


def _is_plain_rise(problem: Problem, fit: LMState, total: Array, serial: Array, ends: Array) -> Array:
    """What the user has fixed or bounded can make optima of its own."""
    is_free = not {*problem.given.fixed, *problem.given.low} - {"baseline"} and problem.model.nu is not None
    is_white = (serial < _UNCORRELATED) & (problem.sample.distinct_count >= _ENOUGH_TO_TELL)
    return is_free & is_white & (fit.loss < _NOISY * total) & _grows(ends)


def _misses_of_a_step(problem: Problem, curve: Array, ends: Array) -> Array:
    """A step can pass through one point on the slope, and misses each of the others by this much."""
    distance = jnp.minimum(abs(curve - ends[0]), abs(curve - ends[1]))
    return jnp.where(problem.sample.distinct, problem.sample.weight * distance**2, 0)


def _is_beyond_doubt(
    problem: Problem, fit: LMState, total: Array, serial: Array, beyond_step: Array, about_line: Array
) -> Array:
    """`total` and `about_line` are the losses of a constant and of a line, and `beyond_step` what a step would add."""
    is_close = fit.loss < total * jnp.where(serial < _UNCORRELATED, _CLOSE_IF_UNCORRELATED, _CLOSE)
    noise = evidence.dispersion(problem, fit) * evidence.threshold(problem)
    bends = about_line - fit.loss > _MARGIN / 2 * noise * redundancy(serial, problem.sample.count)
    has_capacity = evidence.reaches_plateau(problem, fit) & ~evidence.is_held(problem, fit, "K")
    has_capacity &= evidence.is_pinned(problem, fit, noise, "K", _ERROR_OF_K)
    has_rate = (beyond_step > _MARGIN * noise) & evidence.is_pinned(problem, fit, noise, "r", _ERROR_OF_R)
    return is_close & bends & has_capacity & has_rate

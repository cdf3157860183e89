"""The rules by which `auto` gives a status. The first that holds decides, and a fit that breaks none is ok.

A model has limits that no finite parameters reach: a constant, a curve without a plateau, and a step. Where the data
cannot tell the fit from one of them, some parameter could be arbitrarily large, however small its standard error
looks. So each is compared with the fit by F = (its loss - the fit's loss) / dispersion.
"""

from collections.abc import Sequence
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status, WarningFlag
from growthbench.estimators.auto import evidence
from growthbench.estimators.auto.shapes import best_step
from growthbench.estimators.auto.trend import Trend, redundancy
from growthbench.estimators.lm import LMState
from growthbench.numerics.linear import diagonal
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem
from growthbench.sample import flag_if

_LEAST_EXPLAINED = 0.5  # of the variance
_FEW_POINTS = 10  # below this, neither a run of residuals nor an outlier means much
_STRUCTURE = 0.7  # the share of the variance, in runs or in one point, that is more than noise about a constant
_LEAST_GROWTH = 0.15  # the change, as a share of its level, of a curve that is more than a drifting blank
_LEAST_SPREAD = 0.03  # the same for the standard deviation of the values
_FAR_BEYOND = 10  # times the largest value: a K that the data know nothing of
_TELLING_LIMIT = 0.05  # the share of a constant's loss below which a limit is a good fit in its own right
_EXTRAPOLATED = 1.8  # times the usual F, for a plateau that rests on the last and noisiest points
_STEP_DISCOUNT = 0.75  # a step has as many parameters as the fit, and so comes closer by chance than other limits
_STEP_AS_GOOD = 2.0  # the F below which a step leaves r unknown, whatever else is
_MOST_ERROR_OF_K, _MOST_ERROR_OF_R = 0.5, 1.0  # standard errors, as shares
_LEVELLED_OFF, _STILL_RISING_IF_MISFIT = 0.25, 0.4  # the late slope of the data, as a share of their mean slope
_UNSLOWED = 0.6  # and as a share of the steepest slope of the curve
_MISFIT = 0.015  # the share of the variance that is left unexplained in runs
# The share of that late slope which the curve lacks. A K well beyond the data rests on that slope, and bears less.
_MISSED_SLOPE, _MISSED_SLOPE_IF_SHORT, _SHORT_OF_K = 0.23, 0.08, 0.85
_RAGGED, _RAGGED_IN_RUNS = 0.05, 0.005  # unexplained shares, above which a small rise on a baseline is a drift
_MOST_INFLATION = 1e-3  # of a variance by the other parameters, as a share of 1 / eps
_NO_EFFECT = 100  # a standard error, as a multiple of the parameter
_LOOSE, _CONFOUNDED = 0.5, 100  # the relative error and the inflation that together condemn a user's parameter


class Case:
    """A finished fit, with the fits of its model's limits. There are none of those if a parameter is fixed."""

    def __init__(self, problem: Problem, fit: LMState, limits: Sequence[LMState]) -> None:
        self.problem, self.fit, self.limits = problem, fit, limits
        self.noise, self.threshold = evidence.dispersion(problem, fit), evidence.threshold(problem)
        self.curve = problem.curve(fit.params)
        self.weight = problem.noise.trust(problem.sample, problem.target, self.curve)
        self.trend = Trend.of(problem.sample, self.weight, self.curve)
        self.is_named = not problem.model.keeps_units  # a user's K or r may mean anything

    def loss_of(self, shape: Array) -> Array:
        problem = self.problem
        return jnp.sum(problem.noise.deviance(problem.target, problem.noise.observe(shape)))

    @cached_property
    def ends(self) -> Array:
        return self.problem.curve(self.fit.params, jnp.array([0, 1], self.problem.dtype))

    @cached_property
    def flat_loss(self) -> Array:
        return self.loss_of(jnp.full_like(self.curve, self.trend.level))

    @cached_property
    def late_doubt(self) -> Array:
        """How far a late slope may be from its true value. Differences show the noise even where the model misses."""
        noise = self.trend.about_curve * (1 - self.trend.serial) / evidence.dof(self.problem)
        return jnp.sqrt(evidence.CLEARLY_WORSE * noise / self.trend.late_spread)

    @cached_property
    def levels_off(self) -> Array:
        """Whether the data themselves end on a plateau, however badly the model gets there."""
        return jnp.abs(self.trend.late_slope) + self.late_doubt < _LEVELLED_OFF * (self.ends[1] - self.ends[0])

    @cached_property
    def serial(self) -> Array:
        """The correlation of neighbouring residuals, as the noise weighs them."""
        if self.problem.noise.is_least_squares:
            return self.trend.serial
        residuals = self.problem.residuals(self.fit.params)
        return jnp.nan_to_num(jnp.divide(*sums([residuals * shifted(residuals, 1, 0), residuals**2])))

    @cached_property
    def slow_noise(self) -> Array:
        """The dispersion by which to judge whether there is a plateau, since correlated noise can mimic one."""
        return self.noise * jnp.where(self.levels_off, 1, redundancy(self.serial, self.problem.sample.count))

    @cached_property
    def line_loss(self) -> Array:
        problem = self.problem
        if problem.noise.is_least_squares:
            return self.trend.about_line
        weight, y = problem.noise.precision(problem.target, problem.mean(self.fit.params)), problem.target.y
        one, t = (problem.noise.observe(x) for x in (jnp.ones_like(y), problem.sample.t))
        a, b, c, p, q = sums([weight * x for x in (one * one, one * t, t * t, one * y, t * y)])
        a = jnp.where(a > 0, a, 1)  # totals that begin at 0 say nothing of the line's height
        return self.loss_of((c * p - b * q + (a * q - b * p) * problem.sample.t) / (a * c - b * b))

    @cached_property
    def step_excess(self) -> Array:
        problem, level = self.problem, self.trend.level
        if problem.index("r") is None or problem.model.step_limit_params(level, level, level) is None:
            return jnp.array(jnp.inf)
        excess = self.loss_of(best_step(problem, problem.sample.y, self.weight).curve(problem.sample.t)) - self.fit.loss
        # With parameters fixed, a step that does far better is out of the model's reach.
        return excess if self.limits else jnp.abs(excess)


def verdict(case: Case, is_cut_short: Array) -> tuple[Array, Array]:
    """The status, and any warning that goes with it."""
    rules = [
        (is_cut_short, Status.NOT_CONVERGED),  # nothing below is known yet
        (_a_constant_fits(case) & ~_has_structure(case), Status.NO_GROWTH),
        (
            barely_moves(case.problem, case.trend)
            & (is_ragged(case.trend) | ("baseline" not in case.problem.model.names)),
            Status.NO_GROWTH,
        ),
        (_is_poor(case), Status.POOR_FIT),
        (_a_limit_fits(case) | _a_line_fits(case), Status.CAPACITY_NOT_IDENTIFIED),
        (case.step_excess <= _STEP_DISCOUNT * case.noise * case.threshold, Status.RATE_NOT_IDENTIFIED),
        (only_drifts(case), Status.NO_GROWTH),
        (_capacity_is_loose(case) | outgrows_the_curve(case), Status.CAPACITY_NOT_IDENTIFIED),
        (_rate_is_loose(case), Status.RATE_NOT_IDENTIFIED),
        (_is_degenerate(case), Status.NOT_IDENTIFIED),
        (~case.fit.done, Status.NOT_CONVERGED),
    ]
    status = jnp.select([holds for holds, _ in rules], [jnp.int32(code) for _, code in rules], jnp.int32(Status.OK))
    is_abrupt_too = (status == Status.CAPACITY_NOT_IDENTIFIED) & (case.step_excess <= _STEP_AS_GOOD * case.noise)
    return status, flag_if(is_abrupt_too, WarningFlag.RATE_NOT_IDENTIFIED)


def _a_constant_fits(case: Case) -> Array:
    for_each = evidence.CLEARLY_WORSE if case.limits else case.threshold
    return case.flat_loss - case.fit.loss <= case.noise * for_each * max(len(case.problem.free) - 1, 1)


def _has_structure(case: Case) -> Array:
    """A hump, or growth dwarfed by one wild value, fits no better than a constant either, but is no blank."""
    sample = case.problem.sample
    spread = jnp.sqrt(case.weight) * (sample.y - case.trend.level)
    total, serial = sums([spread**2, spread * shifted(spread, 1, 0)])
    return (sample.count >= _FEW_POINTS) & (jnp.maximum(serial, jnp.max(spread**2)) > _STRUCTURE * total)


def _is_poor(case: Case) -> Array:
    """A poor fit keeps its parameters, so it must not be the verdict on a K far beyond the data."""
    misses = jnp.fmin(case.trend.unexplained, case.fit.loss / case.flat_loss) > 1 - _LEAST_EXPLAINED
    is_beyond = _a_limit_fits(case) & (case.fit.params[case.problem.index("K") or 0] > _FAR_BEYOND)
    return (_a_constant_fits(case) | misses) & ~is_beyond


def _a_limit_fits(case: Case) -> Array:
    """A bound on K can spoil the fit until anything matches it. The limit must then be good in its own right."""
    found, is_held = jnp.array(False), evidence.is_held(case.problem, case.fit, "K")
    noise = case.slow_noise * jnp.where(case.levels_off, 1, _EXTRAPOLATED)
    for limit in case.limits:
        is_telling = ~is_held | (limit.loss < _TELLING_LIMIT * case.flat_loss)
        found |= is_telling & (limit.loss - case.fit.loss <= noise * case.threshold)
    return found


def _a_line_fits(case: Case) -> Array:
    """A line is no limit of a sigmoid, which passes through one well enough and then levels off just beyond it."""
    if not case.limits:
        return jnp.array(False)
    problem, loss = case.problem, case.line_loss
    is_telling = ~evidence.is_held(problem, case.fit, "K") | (loss < _TELLING_LIMIT * case.flat_loss)
    return is_telling & ~case.levels_off & (loss - case.fit.loss <= case.slow_noise * case.threshold)


def _seeks_plateau(problem: Problem) -> bool:
    model = problem.model
    return problem.index("K") is not None and not (model.keeps_units or model.overshoots)


def barely_moves(problem: Problem, trend: Trend) -> Array:
    """Whatever the shape of so small a movement, it is not growth."""
    return _seeks_plateau(problem) & (trend.total < trend.weight * (_LEAST_SPREAD * trend.level) ** 2)


def is_ragged(trend: Trend) -> Array:
    return (trend.unexplained > _RAGGED) | (trend.unexplained * trend.serial > _RAGGED_IN_RUNS)


def only_drifts(case: Case) -> Array:
    """A small change in a high level is the tail of a sigmoid only on paper, unless it is a clean one on a baseline."""
    problem = case.problem
    if not _seeks_plateau(case.problem):
        return jnp.array(False)
    level = jnp.abs(case.ends - jnp.where(is_ragged(case.trend), 0, evidence.baseline(problem, case.fit))).max()
    return jnp.abs(case.ends[1] - case.ends[0]) < _LEAST_GROWTH * level


def outgrows_the_curve(case: Case) -> Array:
    """The curve levels off, and the data have hardly slowed or, if it fits them badly, still rise."""
    trend, rise = case.trend, case.ends[1] - case.ends[0]
    if not _seeks_plateau(case.problem):
        return jnp.array(False)
    most = jnp.where(evidence.reach(case.problem, case.fit) < _SHORT_OF_K, _MISSED_SLOPE_IF_SHORT, _MISSED_SLOPE)
    is_missed = (rise > 0) & (trend.late_excess > jnp.maximum(most * trend.late_slope, case.late_doubt))
    t = case.problem.sample.t
    gap = t - shifted(t, 1, 1)
    (steepest,) = maxima([jnp.where(gap > 0, (case.curve - shifted(case.curve, 1, 0)) / gap, 0)])
    is_misfit = trend.unexplained * trend.serial > _MISFIT
    least = jnp.minimum(_UNSLOWED * steepest, jnp.where(is_misfit, _STILL_RISING_IF_MISFIT * rise, jnp.inf))
    return is_missed & (trend.late_slope > least) & ~evidence.is_held(case.problem, case.fit, "K")


def _capacity_is_loose(case: Case) -> Array:
    """Where no limit was fitted, the standard error of K has to do that test's work."""
    share = _MOST_ERROR_OF_K if case.limits else case.threshold**-0.5
    is_pinned = evidence.is_pinned(case.problem, case.fit, case.noise, "K", share)
    return case.is_named & ~(is_pinned & evidence.capacity_stands(case.problem, case.fit))


def _rate_is_loose(case: Case) -> Array:
    return case.is_named & ~evidence.is_pinned(case.problem, case.fit, case.noise, "r", _MOST_ERROR_OF_R)


def _is_degenerate(case: Case) -> Array:
    """Whether some parameter has next to no effect, or none that the others cannot undo."""
    problem, fit, found = case.problem, case.fit, jnp.array(False)
    for index, (value, curvature) in enumerate(zip(fit.params, diagonal(fit.normal.matrix), strict=True)):
        variance = evidence.unit_variance(problem, fit, index)
        inflation, relative = variance * curvature, jnp.sqrt(case.noise * variance) / jnp.maximum(jnp.abs(value), 1)
        found |= ~(inflation < _MOST_INFLATION / jnp.finfo(problem.dtype).eps) | (relative > _NO_EFFECT)
        if not case.is_named:
            found |= (relative > _LOOSE) & (inflation > _CONFOUNDED)
    return found

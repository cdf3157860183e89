"""The rules by which `auto` gives a status. The first that holds decides, and a fit that breaks none is ok.

A model has limits that no finite parameters reach: a constant, a curve without a plateau, and a step. Where the data
cannot tell the fit from one of them, some parameter could be arbitrarily large, however small its standard error
looks. So each is compared with the fit by F = (its loss - the fit's loss) / dispersion.
"""

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import Status, WarningFlag
from growthbench.default.evidence import CLEARLY_WORSE, FEW_POINTS, LEAST_EXPLAINED, LEAST_GROWTH, WHITE, Evidence
from growthbench.models.base import Role
from growthbench.numerics.linear import diagonal, dot
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.sample import flag_if

NEAR_PLATEAU = 0.75  # of K; a curve that ends lower extrapolates it
_STRUCTURE = 0.7  # the share of the variance, in runs or in one point, that is more than noise about a constant
_GOOD_FIT = 0.05  # the share of a constant's loss that it leaves
_MISFIT = 0.015  # the share of the variance that is left unexplained in runs
_FAR_BEYOND = 10  # times the largest value: a K that the data know nothing of
_EXTRAPOLATED = 1.8  # times the usual F, for a plateau that rests on the last and noisiest points
_RESTING = 0.6  # and for one that many points lie on
_STEP_DISCOUNT = 0.75  # a step has as many parameters as the fit, and so comes closer by chance than other limits
_STEP_AS_GOOD = 2.0  # the F below which a step leaves r unknown, whatever else is
_LOOSE = 0.5  # a standard error, as a share of the parameter
_LEVELLED_OFF = 0.25  # the late slope of the data, as a share of their mean slope
_UNSLOWED = 0.6  # and as a share of the steepest slope of the curve
_MISSED_SLOPE = 0.23  # the share of that late slope which a curve at its plateau may lack
_SHORT_OF_K = 0.85  # a K so far beyond the data rests on that slope, and bears a third as much
_MOST_INFLATION = 1e-3  # of a variance by the other parameters, as a share of 1 / eps
_CONFOUNDED = 100  # the inflation that condemns a loose parameter, and the relative error that does so alone


def verdict(case: Evidence, is_cut_short: Array) -> tuple[Array, Array]:
    """The status, and any warning that goes with it."""
    has_no_top = ~case.shows_top
    rules = [
        (is_cut_short, Status.NOT_CONVERGED),  # nothing below is known yet
        (_is_only_noise(case) | only_drifts(case), Status.NO_GROWTH),
        (_is_poor(case), Status.POOR_FIT),
        (has_no_top & (_a_limit_fits(case) | _a_line_fits(case)), Status.CAPACITY_NOT_IDENTIFIED),
        (case.step_excess <= _STEP_DISCOUNT * case.noise * case.threshold, Status.RATE_NOT_IDENTIFIED),
        (has_no_top & (_capacity_is_loose(case) | outgrows_the_curve(case)), Status.CAPACITY_NOT_IDENTIFIED),
        (~case.is_known(Role.RATE, case.noise, 1), Status.RATE_NOT_IDENTIFIED),
        (_is_degenerate(case), Status.NOT_IDENTIFIED),
        (~case.fit.done, Status.NOT_CONVERGED),
    ]
    status = jnp.select([holds for holds, _ in rules], [jnp.int32(code) for _, code in rules], jnp.int32(Status.OK))
    is_abrupt_too = (status == Status.CAPACITY_NOT_IDENTIFIED) & (case.step_excess <= _STEP_AS_GOOD * case.noise)
    return status, flag_if(is_abrupt_too, WarningFlag.RATE_NOT_IDENTIFIED)


# Did it grow?


def _a_constant_fits(case: Evidence) -> Array:
    for_each = CLEARLY_WORSE if case.limits else case.threshold
    return case.flat_loss - case.fit.loss <= case.noise * for_each * jnp.maximum(case.problem.size - 1, 1)


def _is_only_noise(case: Evidence) -> Array:
    """A few readings cannot reject a constant, and yet have grown if they doubled."""
    least = -maxima([jnp.where(case.sample.present, -case.sample.y, -jnp.inf)])[0]
    has_doubled = (least > 0) & (case.ends[1] > 2 * case.ends[0]) & (case.trend.unexplained < 1 - LEAST_EXPLAINED)
    return _a_constant_fits(case) & ~_has_structure(case) & ~has_doubled


def _has_structure(case: Evidence) -> Array:
    """A hump, or growth dwarfed by one wild value, fits no better than a constant either, but is no blank."""
    spread = jnp.sqrt(case.weight) * (case.sample.y - case.trend.level)
    total, in_runs = sums([spread**2, spread * shifted(spread, 1, 0)])
    return (case.sample.count >= FEW_POINTS) & (jnp.maximum(in_runs, jnp.max(spread**2)) > _STRUCTURE * total)


def only_drifts(case: Evidence, zero: Array | None = None) -> Array:
    """A small change in a high level is the tail of a sigmoid only on paper, unless it is a clean one on a baseline.

    `zero` is where the true 0 lies among the values, if the level is to count from there in any case.
    """
    if not _seeks_plateau(case):
        return jnp.array(False)
    trend = case.trend
    is_clean = (trend.unexplained < _GOOD_FIT) & (trend.unexplained * trend.serial < _MISFIT / 3)
    level = jnp.abs(case.ends - (jnp.where(is_clean, case.baseline, 0) if zero is None else zero)).max()
    if case.problem.noise.accumulates:  # the curve may also hold cases from before counting began
        level = jnp.minimum(level, 1)
    return jnp.maximum(jnp.abs(case.rise), 2 * jnp.sqrt(trend.total / trend.weight)) < LEAST_GROWTH * level


# Does the model describe it?


def _is_poor(case: Evidence) -> Array:
    """Scatter alone, as between individuals, is no fault of the model. And a poor fit keeps its parameters, so it
    must not be the verdict on a K far beyond the data."""
    misses = jnp.fmin(case.trend.unexplained, case.fit.loss / case.flat_loss) > 1 - LEAST_EXPLAINED
    is_scatter = (case.trend.serial < WHITE) & (case.sample.count >= FEW_POINTS) & ~_has_structure(case)
    is_beyond = _a_limit_fits(case) & (case.fit.params[case.problem.index(Role.CAPACITY) or 0] > _FAR_BEYOND)
    return ((_a_constant_fits(case) & _has_structure(case)) | (misses & ~is_scatter)) & ~is_beyond


# Is there a plateau?


def _seeks_plateau(case: Evidence) -> bool:
    return case.problem.index(Role.CAPACITY) is not None and not case.problem.model.overshoots


def _levels_off(case: Evidence) -> Array:
    """Whether the data themselves end on a plateau, however badly the model gets there."""
    return jnp.abs(case.late.slope) + case.late.doubt < _LEVELLED_OFF * case.rise


def _fits_as_well(case: Evidence, loss: Array, times: float) -> Array:
    """Correlated noise can mimic a plateau. And a bound on K can spoil the fit until anything matches it, so that
    the other shape must then be good in its own right."""
    noise = case.noise * jnp.where(_levels_off(case), 1, times * case.redundancy)
    # A plateau that fills half of the time is no extrapolation, however wide the scatter about it.
    midway = case.problem.curve(case.fit.params, jnp.full(1, 0.5, case.problem.dtype))[0]
    rests = (case.serial < WHITE) & ((midway - case.ends[0]) / case.rise > 1 - 2 * _GOOD_FIT) & (case.rise > 0)
    noise = jnp.where(rests, case.noise * _RESTING, noise)
    is_fair = ~case.capacity_is_held | (loss < _GOOD_FIT * case.flat_loss)
    return is_fair & (loss - case.fit.loss <= noise * case.threshold)


def _a_limit_fits(case: Evidence) -> Array:
    return jnp.array([_fits_as_well(case, limit.loss, _EXTRAPOLATED) for limit in case.limits], bool).any()


def _a_line_fits(case: Evidence) -> Array:
    """A line is no limit of a sigmoid, which passes through one well enough and then levels off just beyond it."""
    return ~_levels_off(case) & _fits_as_well(case, case.line_loss, 1) if case.limits else jnp.array(False)


def outgrows_the_curve(case: Evidence) -> Array:
    """The curve levels off, and the data have hardly slowed or, if it fits them badly, still rise."""
    if not _seeks_plateau(case):
        return jnp.array(False)
    late, t = case.late, case.sample.t
    most = jnp.where(case.reach < _SHORT_OF_K, _MISSED_SLOPE / 3, _MISSED_SLOPE)
    is_missed = (case.rise > 0) & (late.excess > jnp.maximum(most * late.slope, late.doubt))
    gap = t - shifted(t, 1, 1)
    (steepest,) = maxima([jnp.where(gap > 0, (case.curve - shifted(case.curve, 1, 0)) / gap, 0)])
    is_misfit = case.trend.unexplained * case.trend.serial > _MISFIT
    still_rises = late.slope > _UNSLOWED * jnp.where(is_misfit, jnp.minimum(steepest, case.rise * 2 / 3), steepest)
    return is_missed & still_rises & ~case.capacity_is_held


def _capacity_is_loose(case: Evidence) -> Array:
    """Where no limit was fitted, the standard error of K has to do that test's work.

    An extrapolated K rests on the last few points. If the noise grows with the curve, a pooled variance trusts those
    far too much, so each point's own residual also stands for its noise (MacKinnon & White's HC3).
    """
    problem, params = case.problem, case.fit.params
    if (index := problem.index(Role.CAPACITY)) is None:
        return jnp.array(False)
    mean, columns = problem.jacobian(params)
    influence = case.solved([problem.noise.precision(problem.target, mean) * column for column in columns])
    left = jnp.maximum(1 - dot(influence, columns), _GOOD_FIT)
    (variance,) = sums([(influence[index] * (problem.target.y - mean) / left) ** 2])
    stands = (case.reach > NEAR_PLATEAU) | (CLEARLY_WORSE * variance <= params[index] ** 2)
    return ~(stands & case.is_known(Role.CAPACITY, case.noise, _LOOSE if case.limits else case.threshold**-0.5))


# Can the parameters be told apart?


def _is_degenerate(case: Evidence) -> Array:
    """Whether some parameter has next to no effect, or none that the others cannot undo."""
    problem, found = case.problem, jnp.array(False)
    for index, (value, curvature) in enumerate(zip(case.fit.params, diagonal(case.fit.normal.matrix), strict=True)):
        variance = case.unit_variance(index)
        inflation, relative = variance * curvature, jnp.sqrt(case.noise * variance) / jnp.maximum(jnp.abs(value), 1)
        found |= ~(inflation < _MOST_INFLATION / jnp.finfo(problem.dtype).eps) | (relative > _CONFOUNDED)
        if problem.model.is_users:
            found |= (relative > _LOOSE) & (inflation > _CONFOUNDED)
    # An inoculum that lags is flat, and so is a baseline.
    return found | (problem.is_fitted(Role.BASELINE) & _inoculum_is_loose(case))


def _inoculum_is_loose(case: Evidence) -> Array:
    if (index := case.problem.index(Role.INITIAL)) is None:
        return jnp.array(False)
    is_known = case.without_top().is_known(Role.INITIAL, case.noise * case.redundancy, _LOOSE)
    return ~is_known | (case.fit.params[index] <= 0)

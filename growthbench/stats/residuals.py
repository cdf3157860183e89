"""Warnings: what the residuals say that the status does not.

Each test is set to fire on a few in a thousand curves that the model and the noise describe truly.
"""

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import dot, quadratic, times
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.numerics.smoothing import median_of_three
from growthbench.problem import Problem
from growthbench.sample import flag_if
from growthbench.stats.uncertainty import Linearised

_NEGLIGIBLE = 1e-4  # residuals below this share of the data say nothing that matters
_RUN_SCORE = 3.1  # of the correlation between neighbouring residuals, in standard deviations
_LEAST_RUN = 0.2  # that correlation itself
_SUSPECT = 5.0  # a squared residual of this many mean squares is left out of the scale that it is judged by
_OUTLIER_RATE = 0.002
_HUMP_SHARE, _HUMP_SCORE = 0.05, 3.5  # a decline, as a share of the rise and in standard deviations
_BASELINE_SHARE, _BASELINE_SCORE = 0.01, 13.0  # an offset, as a share of the curve and as a squared normal score
_OPENING, _ENDING = 0.03, 0.1  # shares of the times, whose means are the first and the last level
_NEAR_TOP, _FOOT = 0.9, 0.1  # of the curve's height: above the one is its plateau, and below the other its foot
_BASELINE_EXPLAINS = 0.25  # of the residual sum of squares, at least
_BORNE_OUT = 0.5  # of an offset, which the data at the foot must reach
_HIGH_FOOT, _ABOVE_FIT = 0.15, 0.5  # the data there, as a share of the top and in standard deviations above the fit
_DISTINCT = 1e-9  # of a constant's weight: if the parameters leave less, they can already shift the curve
_TOUCHING = 1e-6  # the relative distance from a bound that rounding in float32 can leave
_LITTLE = 0.2  # the change of a curve as a share of its level


def warnings_about(fit: Linearised, curve: Array) -> Array:
    """The `WarningFlag` bits for a fit whose `curve` is given at the sample's times."""
    problem, present = fit.problem, fit.problem.sample.present
    top, depth = maxima([jnp.where(present, curve, -jnp.inf), jnp.where(present, -curve, -jnp.inf)])
    runs = fit.runs
    matters = sums([jnp.where(fit.used, fit.error**2, 0)])[0] > fit.count * _NEGLIGIBLE**2
    misses = matters & (runs.score > _RUN_SCORE) & (runs.products > _LEAST_RUN * runs.squares)
    notes = flag_if(misses, WarningFlag.LACK_OF_FIT)
    notes |= flag_if(
        matters & _has_outlier(fit.scores, fit.votes, runs.count, runs.squares, runs.parameters), WarningFlag.OUTLIERS
    )
    notes |= flag_if(_at_bound(problem), WarningFlag.AT_BOUND)
    if problem.model.of_doses:
        return notes
    notes |= flag_if(top + depth < _LITTLE * jnp.maximum(top, depth), WarningFlag.LITTLE_GROWTH)
    if problem.noise.pointwise:
        variance = runs.jitter / (2 * runs.pairs) * fit.variance(fit.mean)
        notes |= flag_if(_declines(problem, curve, variance, top), WarningFlag.DECLINE_AFTER_PEAK)
        if "baseline" not in problem.model.names:
            notes |= flag_if(matters & _lacks_baseline(fit, -depth, top, misses), WarningFlag.UNMODELLED_BASELINE)
    return notes


def _has_outlier(scores: Array, votes: Array, n: Array, total: Array, parameters: int) -> Array:
    """Bonferroni's test of the largest residual. Others that stand out are set aside too, or they would mask it."""
    squares = scores**2
    (largest,) = maxima([squares])
    usual = (squares < largest) & (squares * n < _SUSPECT * total)
    kept, rest = sums([jnp.where(usual, votes, 0), jnp.where(usual, squares, 0)])
    dof = kept - parameters
    # Setting the tails aside leaves a normal sample with 0.85 of its variance.
    score = (dof - 0.5) * log(1 + 0.85 * largest / rest)
    rarity = 2 * log(n / _OUTLIER_RATE)
    return (dof >= 3) & (score > rarity - log(rarity))


def _declines(problem: Problem, curve: Array, variance: Array, top: Array) -> Array:
    """Whether the data rise to a peak and fall again, by clearly more than the curve does."""
    sample = problem.sample
    y, weight = sample.y, sample.weight
    median = median_of_three(shifted(y, 1, 0), y, shifted(y, -1, 0))
    known = (shifted(weight, 1, 0) * weight * shifted(weight, -1, 0)) > 0
    first, last = maxima([jnp.where(known, -sample.t, -jnp.inf), jnp.where(known, sample.t, -jnp.inf)])
    early, late = known & (sample.t <= _OPENING - first), known & (sample.t >= last - _ENDING)
    one = jnp.ones_like(y)
    n_early, start, start_fit, n_late, end, end_fit = sums(
        [jnp.where(part, x, 0) for part in (early, late) for x in (one, median, curve)]
    )
    peak, spread = maxima(
        [jnp.where(known, median, -jnp.inf), jnp.where(known & (curve > _NEAR_TOP * top), variance, 0)]
    )
    hump = peak - jnp.maximum(start / n_early, end / n_late)
    excess = hump - (top - jnp.maximum(start_fit / n_early, end_fit / n_late))
    rise = peak - jnp.minimum(start / n_early, end / n_late)
    return excess > jnp.maximum(_HUMP_SHARE * rise, _HUMP_SCORE * jnp.sqrt(spread))


def _lacks_baseline(fit: Linearised, bottom: Array, top: Array, misses: Array) -> Array:
    """The score test for one more parameter, a constant, which the lowest data must also bear out."""
    y, weight = fit.problem.target.y, fit.precision
    low = jnp.where(fit.mean < bottom + _FOOT * (top - bottom), weight, 0)
    products = [weight * x * z for z in (1, fit.error) for x in fit.columns]
    whole, pull, n_low, y_low, error_low, *rest = sums(
        [weight, weight * fit.error, low, low * y, low * fit.error, *products]
    )
    overlap, gradient = rest[: len(fit.columns)], rest[len(fit.columns) :]
    # A method that stopped short of the optimum leaves a gradient, which is not the baseline's to explain.
    pull -= dot(overlap, times(fit.inverse, gradient))
    room = whole - quadratic(fit.inverse, overlap)
    offset, share = pull / room, pull**2 / room / fit.pearson
    score = -(fit.count - len(fit.columns) - 1.5) * log(jnp.maximum(1 - share, 1e-30))
    is_real = (room > _DISTINCT * whole) & (y_low / n_low / offset > _BORNE_OUT)
    is_clear = (score > _BASELINE_SCORE) & (share > _BASELINE_EXPLAINS) & (jnp.abs(offset) > _BASELINE_SHARE * top)
    # A high baseline turns the fit into a shallow exponential, which passes under the data where they level off.
    is_above = error_low / n_low > _ABOVE_FIT * jnp.sqrt(fit.pearson / whole)
    is_high = misses & is_above & (y_low / n_low > _HIGH_FOOT * top)
    return (is_real & is_clear) | is_high


def _at_bound(problem: Problem) -> Array:
    touches = jnp.array(False)
    for x, *limits in zip(problem.start_params, problem.lower_bound, problem.upper_bound, strict=True):
        for limit in limits:
            if limit is not None:
                touches |= jnp.abs(x - limit) <= _TOUCHING * jnp.abs(x)
    return touches

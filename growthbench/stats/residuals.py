"""Warnings: what the residuals say that the status does not.

Each test is set to fire on a few in a thousand curves that the model and the noise describe truly.
"""

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.default.evidence import CLEARLY_WORSE, LEAST_GROWTH, WHITE
from growthbench.default.flaws import LEAST_SEEN
from growthbench.default.peak import peak_of
from growthbench.engine.loop import OVERSTEP
from growthbench.models.base import Role
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import dot, quadratic, times
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem
from growthbench.sample import flag_if
from growthbench.stats.uncertainty import Linearised, Trust

_NEGLIGIBLE = 1e-4  # residuals below this share of the data say nothing that matters
_MATTERS = 0.04  # of the rise: the typical miss that is worth a warning where the intervals already allow for it
_SUSPECT = 5.0  # a squared residual of this many mean squares is left out of the scale that it is judged by
_OUTLIER_RATE = 0.002
_FOOT = 0.1  # of the curve's height
_BASELINE_EXPLAINS = 0.25  # of the residual sum of squares, at least
_DISTINCT = 1e-9  # of a constant's weight: if the parameters leave less, they can already shift the curve


def warnings_about(fit: Linearised, curve: Array, handled: WarningFlag) -> Array:
    """The `WarningFlag` bits, but for those in `handled`, of a fit whose `curve` is given at the sample's times."""
    problem, present, runs = fit.problem, fit.problem.sample.present, fit.runs
    top, depth = maxima([jnp.where(present, curve, -jnp.inf), jnp.where(present, -curve, -jnp.inf)])
    error = jnp.where(fit.used, fit.error, 0)
    squares, shared = sums([error**2, error * shifted(error, 1, 0)])
    matters = squares > fit.count * _NEGLIGIBLE**2
    misses = matters & (runs.score**2 > CLEARLY_WORSE) & (runs.products > 2 / 3 * WHITE * runs.squares)
    is_minor = (fit.trust is Trust.NOTHING and problem.noise.pointwise) & (
        shared < fit.count * (_MATTERS * (top + depth)) ** 2
    )
    notes = flag_if(misses & ~is_minor, WarningFlag.LACK_OF_FIT) | flag_if(_at_bound(problem), WarningFlag.AT_BOUND)
    if WarningFlag.OUTLIERS not in handled:
        has_outlier = _has_outlier(fit.scores, fit.votes, runs.count, runs.squares, runs.parameters)
        notes |= flag_if(matters & has_outlier, WarningFlag.OUTLIERS)
    if problem.model.of_doses:
        return notes
    level = 1 if problem.noise.accumulates else jnp.maximum(top, depth)  # totals count from their own 0
    notes |= flag_if(top + depth < LEAST_GROWTH * level, WarningFlag.LITTLE_GROWTH)
    if problem.noise.pointwise and WarningFlag.DECLINE_AFTER_PEAK not in handled:
        is_followed = (problem.model.overshoots or problem.model.is_users) & ~misses
        notes |= flag_if(peak_of(problem.sample).declines & ~is_followed, WarningFlag.DECLINE_AFTER_PEAK)
    if (
        problem.noise.pointwise
        and WarningFlag.UNMODELLED_BASELINE not in handled
        and not problem.model.named(Role.BASELINE)
    ):
        notes |= flag_if(matters & _lacks_baseline(fit, -depth, top, misses), WarningFlag.UNMODELLED_BASELINE)
    return notes


def _has_outlier(scores: Array, votes: Array, n: Array, total: Array, parameters: Array | int) -> Array:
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
    is_real = (room > _DISTINCT * whole) & (y_low / n_low / offset > LEAST_SEEN)
    is_clear = (score > CLEARLY_WORSE) & (share > _BASELINE_EXPLAINS) & (jnp.abs(offset) > _FOOT**2 * top)
    # A high baseline turns the fit into a shallow exponential, which passes under the data where they level off.
    is_above = error_low / n_low > jnp.sqrt(fit.pearson / whole) / 2
    is_high = misses & is_above & (y_low / n_low > LEAST_GROWTH * top)
    return (is_real & is_clear) | is_high


def _at_bound(problem: Problem) -> Array:
    """The default's own ranges do not count."""
    touches = jnp.array(False)
    for q, x, *limits in zip(problem.free, problem.start_params, problem.lower_bound, problem.upper_bound, strict=True):
        for limit in limits:
            if limit is not None and q.name not in problem.given.found:
                touches |= jnp.abs(x - limit) <= OVERSTEP * jnp.abs(x)
    return touches

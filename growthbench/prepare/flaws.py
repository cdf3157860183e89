"""Looks for what plain least squares would get wrong: a decline, wild points, another noise and a baseline.

Each takes evidence that a clean curve does not give. They are sought in that order, since each would mislead the
tests that follow it. The fits made here are rough, and serve only to decide.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from growthbench.engine.tiles import Task
from growthbench.estimators.auto.evidence import dispersion, unit_variance
from growthbench.estimators.auto.trend import Trend, redundancy
from growthbench.estimators.auto.verdict import barely_moves, is_ragged
from growthbench.estimators.base import choose
from growthbench.estimators.lm import LM, LMState, initial_state
from growthbench.noise import all_noises
from growthbench.noise.base import Noise, Target
from growthbench.noise.gaussian import GAUSSIAN
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.numerics.smoothing import deviation, scatter, wide_median
from growthbench.prepare.peak import find_peak
from growthbench.problem import Problem
from growthbench.sample import Sample

_ROUGH = LM(tolerance=1e-3, max_steps=12, project=True)
_FITS = 3
_REFIT_STEPS = 5  # from a fit to nearly the same values
_ENOUGH_POINTS = 64  # of a running median, for a rough fit
_FEW_POINTS = 10  # below this, neither a wild point nor the kind of noise can be told from the shape of the curve

_LOWEST = 0.02  # of a fit's rise: the part over which the data must bear a baseline out
_WILD = 5.0  # standard deviations from the neighbours' residuals
_OUT_OF_LINE = 2.0  # and from the running median of the values, which a sharp bend of a monotone curve never is
_RISE = 6.0  # and from the lowest of that median to the highest, in a curve that is not flat
_MOST_UNEVEN = 4.0  # times the noise of the whole curve; more in one half of it comes of wild points
_LEAST_WILD = 0.04  # of the rise; smaller blips do a fit no harm
_MOST_WILD = 0.25  # of the points; more are the curve's own shape

_RUNS = 0.2  # the correlation of neighbouring residuals, which independent errors leave below 0
_CAPPED = 3.5  # standard deviations, beyond which a point counts no more against a kind of noise
_UNCORRELATED = 0.5  # residuals that run more than this are misfit, which weighting would magnify at the curve's foot

_BASELINE_EVIDENCE = 12.0  # the squared ratio of a baseline to its standard error
_LEAST_EXPLAINED = 0.5  # of the variance; any flat curve has a baseline, and nothing on it
_FOOT = 0.2  # the share of its height within which a curve must come to a baseline, unless it fits without misfit
_BORNE_OUT = 0.5  # how much of a baseline the lowest values must show
_ROUNDING = 1e-6  # of the largest value


class Flaws(NamedTuple):
    noise: Any  # a place in `all_noises`
    has_baseline: Any
    is_flat: Any  # so that nothing is left to search for
    left_out: Any  # (points,), in the order of the input
    wild_points: Any
    evaluations: Any


@dataclass(frozen=True)
class FindFlaws(Task):
    """Under least squares, from the plain fit, and with a baseline on the model if one is sought."""

    needs_sorting = True

    noise: Noise | None  # None if it is sought
    seeks_decline: bool
    seeks_baseline: bool
    has_sigma: bool  # which says how the noise varies, so that only wild points are left to seek

    @staticmethod
    def most_evaluations(parameters: int) -> int:
        return _FITS * _ROUGH.max_steps * (parameters + 2)

    def footprint(self, points: int) -> int:
        return 8 * points + 64

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Flaws:
        whole = problem.sample
        smooth, kept = wide_median(whole.y, whole.present), whole.present
        choices = [noise for noise in all_noises() if self.noise is None and not self.has_sigma]
        plain = problem.curve(problem.start_params) * whole.height
        if self.seeks_decline:
            peak = find_peak(whole, smooth)
            kept &= ~(peak.declines & (whole.times > peak.last))

        # A fit to the running median is misled by no spike, and its residuals show the noise.
        sigma = jnp.sqrt(1 / whole.weight) if self.has_sigma else None
        smoothed = Sample.of(whole.times, jnp.where(kept, smooth, jnp.nan), sigma, problem.dtype, None)
        smoothed = smoothed._replace(height=smoothed.height * whole.height)
        sample = smoothed._replace(y=jnp.where(kept, whole.values / smoothed.height, 0), values=whole.values)
        problem = Problem(problem.spec, smoothed, problem.given)
        first = _descend(problem.thinned(_ENOUGH_POINTS), problem.start_params, _ROUGH.max_steps)
        error = jnp.where(kept, sample.y - problem.curve(first.params), 0) * jnp.sqrt(sample.weight)
        runs = _serial(error) > _RUNS
        evident = _first([(noise, noise.is_evident(whole, runs)) for noise in choices], -1)
        # Residuals less their running median are free of any misfit that neighbours share.
        usual = wide_median(error, kept)
        tame = jnp.where(_wild_points(sample, smoothed.y, error, usual, jnp.ones_like(error)), usual, error)
        noise, variance = self._likeliest(choices, sample, smoothed.y, tame)
        wild = _wild_points(sample, smoothed.y, error, usual, variance)

        weight = jnp.where(wild, 0, sample.weight)
        is_weighted = noise != all_noises().index(GAUSSIAN)

        def refit(trial: tuple[Array, Array]) -> tuple[Array, ...]:
            weighted = problem.with_target(Target(sample.y, trial[0]))
            fit = _descend(weighted, first.params, jnp.where(evident < 0, trial[1], 0))
            serial = _serial(weighted.residuals(fit.params))
            has_baseline = self.seeks_baseline and _has_baseline(weighted, fit, serial, plain / sample.height)
            return serial, jnp.asarray(has_baseline), fit.evaluations

        weights = jnp.stack([weight, jnp.where(kept, weight / variance, 0)])
        serial, baseline, costs = lax.map(refit, (weights, jnp.stack([_REFIT_STEPS, is_weighted * _ROUGH.max_steps])))
        is_weighted &= (serial[1] < _UNCORRELATED) | (self.noise is not None)
        if self.noise is None:
            noise = jnp.where(is_weighted, noise, all_noises().index(GAUSSIAN))
        wild &= (self.noise is None) & (evident < 0)
        left_out = whole.present & (wild | ~kept) & (evident < 0)
        has_baseline = choose(is_weighted, baseline[1], baseline[0]) & (evident < 0)
        trend = Trend.of(sample, weight, problem.curve(first.params))
        may_rise = (has_baseline | ("baseline" in problem.model.names and not self.seeks_baseline)) & ~is_ragged(trend)
        return Flaws(
            noise=jnp.where(evident < 0, noise, evident).astype(jnp.int32),
            has_baseline=has_baseline,
            is_flat=barely_moves(problem, trend) & ~may_rise & (evident < 0),
            left_out=whole.in_input_order(left_out),
            wild_points=wild.sum(dtype=problem.dtype),
            evaluations=first.evaluations + costs.sum(),
        )

    def _likeliest(self, choices: list[Noise], sample: Sample, level: Array, error: Array) -> tuple[Array, Array]:
        """The noise under which the scatter of the residuals is likeliest, and each point's variance under it."""
        if self.noise is not None:
            return jnp.array(all_noises().index(self.noise)), jnp.maximum(level, _ROUNDING) ** self.noise.power
        found = {noise: v for noise in choices if (v := noise.relative_variance(sample, level)) is not None}
        variances = [jnp.ones_like(level), *found.values()]
        distance, inner = scatter(sample.t, error, sample.present)
        scores = [distance * jnp.sqrt(1 / variance) for variance in variances]
        caps = [_CAPPED * deviation(x, inner & (distance != 0)) for x in scores]
        squares = sums([jnp.where(inner, jnp.minimum(x**2, cap**2), 0) for x, cap in zip(scores, caps, strict=True)])
        logs = sums([jnp.where(inner, log(variance), 0) for variance in variances])
        likelihood = -(inner.sum() * log(jnp.stack(squares)) + jnp.stack(logs)) / 2
        gain = (
            likelihood
            - likelihood[0]
            - jnp.array([0, *(noise.least_evidence for noise in found)]) * (1 + _FEW_POINTS / sample.count)
        )
        is_shown = (gain > 0) & (sample.count >= _FEW_POINTS) & (caps[0] > _ROUNDING)
        best = jnp.argmax(jnp.where(is_shown, gain, 0))
        return jnp.array([all_noises().index(noise) for noise in (GAUSSIAN, *found)])[best], jnp.select(
            [best == place for place in range(len(variances))], variances
        )


def _first(tests: list[tuple[Noise, Any]], otherwise: int) -> Array:
    place = jnp.array(otherwise)
    for noise, holds in reversed(tests):
        place = jnp.where(holds, all_noises().index(noise), place)
    return place


def _serial(residuals: Array) -> Array:
    return jnp.nan_to_num(jnp.divide(*sums([residuals * shifted(residuals, 1, 0), residuals**2])))


def _descend(problem: Problem, start: Vector, steps: Array | int) -> LMState:
    most = steps * (1 + len(start))
    return lax.while_loop(
        lambda state: ~state.done & (state.evaluations < most),
        lambda state: _ROUGH.advance(problem, state),
        initial_state(start),
    )


def _wild_points(sample: Sample, level: Array, error: Array, usual: Array, variance: Array) -> Array:
    """Points far from the curve, and from the `usual` error of their neighbours too."""
    present, unit = sample.present, jnp.sqrt(1 / variance)
    top, depth, widest = maxima([jnp.where(present, x, -jnp.inf) for x in (level, -level, variance)])
    # The noise may be uneven in a way that no noise model describes, so each half of the rise has its own.
    is_high = 2 * level > top - depth
    overall, high, low = deviation(
        (error - usual) * unit, (error != usual) & present & jnp.stack([present, is_high, ~is_high])
    )
    noise = jnp.clip(jnp.where(is_high, high, low), overall, _MOST_UNEVEN * overall)
    apart = jnp.minimum(jnp.abs(error - usual), jnp.abs(error)) * unit
    wild = present & (apart > jnp.maximum(_WILD * noise, _LEAST_WILD * (top + depth) * jnp.sqrt(1 / widest)))
    wild &= jnp.abs(sample.y - level) * jnp.sqrt(sample.weight) * unit > _OUT_OF_LINE * noise
    # A first point below the rest may be all that was seen of the rise, and so may a last point above a flat curve.
    is_low, is_flat = sample.y < level, top + depth < _RISE * overall * jnp.sqrt(widest)
    wild &= ~((sample.t == 0) & (is_low | is_flat)) & ~((sample.t == 1) & is_flat)
    return wild & (sample.count >= _FEW_POINTS) & (wild.sum() <= _MOST_WILD * sample.count)


def _has_baseline(problem: Problem, fit: LMState, serial: Array, plain: Array) -> Array:
    """It must be significant, improve on the `plain` curve, and be seen: one far below the data only bends a curve."""
    if (index := problem.index("baseline")) is None:
        return jnp.array(False)
    baseline, curve, target = fit.params[index], problem.curve(fit.params), problem.target
    noise = dispersion(problem, fit) * redundancy(serial, problem.sample.count)
    is_clear = baseline**2 > jnp.maximum(_BASELINE_EVIDENCE * noise * unit_variance(problem, fit, index), _ROUNDING**2)
    top, depth = maxima([jnp.where(target.weight > 0, x, -jnp.inf) for x in (curve, -curve)])
    lowest = jnp.where(curve <= -depth + _LOWEST * (top + depth), target.weight, 0)
    count, total, n, first, second = sums([lowest, lowest * target.y, *(target.weight * target.y**k for k in range(3))])
    is_clear &= fit.loss < (1 - _LEAST_EXPLAINED) * (second - first**2 / n)
    is_clear &= sums([target.weight * (target.y - plain) ** 2])[0] - fit.loss > _BASELINE_EVIDENCE * dispersion(
        problem, fit
    )
    is_reached = (-depth - baseline < _FOOT * (top - baseline)) | (serial < _UNCORRELATED)
    return is_clear & is_reached & (total / count / baseline > _BORNE_OUT)

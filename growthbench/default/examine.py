"""One program finds a curve's flaws, and fits it with them allowed for.

What it finds is data, and not another program: a point that is left out has an infinite sigma, noise that grows with
the curve is a sigma for each point, and a curve without a baseline has that parameter pinned at 0. The flaws are
sought in an order in which none misleads the next test, on rough fits in float32 that serve only to decide.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from growthbench.core.status import Status
from growthbench.default.evidence import WHITE, Evidence, serial
from growthbench.default.flaws import Scatter, has_baseline, wild_points
from growthbench.default.peak import find_peak
from growthbench.default.rules import only_drifts
from growthbench.default.screen import Doubt, Screen
from growthbench.default.totals import are_totals
from growthbench.engine.loop import MAX_TRACE, Outcome, in_tile, run
from growthbench.engine.tiles import Task
from growthbench.estimators.base import choose
from growthbench.estimators.lm import LM, LMState, initial_state
from growthbench.models.base import Params, Role
from growthbench.models.baseline import BASELINE, without_baseline
from growthbench.noise.gaussian import GAUSSIAN
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import stored
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import count_of, maxima, sums
from growthbench.numerics.smoothing import wide_median
from growthbench.problem import Problem
from growthbench.sample import Sample

_ROUGH = LM(tolerance=1e-3, max_steps=12, project=True)
_FINAL = Screen(coarse=False, max_steps=8)  # a slower fit would hold up its tile, and is mostly in doubt anyway


class Automatic(NamedTuple):
    """Which options the caller has left to the default."""

    baseline: bool = False
    noise: bool = False
    decline: bool = False


class Findings(NamedTuple):
    sigma: Any  # (points,), in the order of the input
    ranges: dict[str, Any]  # for `ParameterConstraints.found`
    top: tuple[Any, Any]  # the range in which the curve must level off, baseline included
    power: Any  # of the curve, to which the variance is in proportion
    wild_points: Any
    points_after_peak: Any
    are_totals: Any


class _Rise(NamedTuple):
    """A curve up to its peak, in natural units."""

    kept: Array  # (points,)
    times: Array  # NaN where a point is not kept
    bottom: Array  # the lowest value
    median: Array  # the running median, above that
    top: tuple[Array, Array]  # see `Findings`


class _Rough(NamedTuple):
    """A fit in float32, in units of its own."""

    case: Evidence  # without the wild points, and under the noise that was found
    zero: Array  # where the true 0 lies among the values
    error: Array  # from a first fit, to the running median
    wild: Array
    scatter: Scatter
    power: Array


@dataclass(frozen=True)
class Examine(Task):
    """The model has a baseline if one is sought.

    `extra` is the evaluations so far, any top that is known, and whether the plate shows that nothing grew.
    """

    needs_sorting = True

    automatic: Automatic
    has_sigma: bool  # which says how the noise varies, so that only wild points are left to seek
    seeks_totals: bool
    trace: bool

    @staticmethod
    def most_evaluations(parameters: int) -> int:
        """Before the fit itself."""
        return 3 * (_ROUGH.max_steps + 1) * (parameters + 2)

    @property
    def likes_padding(self) -> bool:
        return True

    def footprint(self, points: int) -> int:
        return 4 * points + 64 + 4 * MAX_TRACE * self.trace

    def __call__(self, problem: Problem, extra: Any, key: Array) -> tuple[Outcome, Findings]:
        whole, automatic, (spent, top, is_flat) = problem.sample, self.automatic, extra
        rise = self._rise(problem, top, is_flat)
        rough = self._rough_fit(problem, rise, is_flat)
        case, wild = rough.case, rough.wild & automatic.noise
        start, cost = case.problem.to_natural(case.fit.params), case.fit.evaluations

        ranges, baseline, has_floor = {}, problem.model.baseline(start), case.problem.is_fitted(Role.BASELINE)
        if automatic.baseline:
            bare = _without_baseline(case.problem, rough.zero, start[:-1])
            other = _descend(bare, bare.start_params, True)
            has_floor, cost = has_baseline(case, rough.zero, other.loss) & ~is_flat, cost + other.evaluations
            baseline = jnp.where(has_floor, baseline + rise.bottom, 0)
            start = (*choose(has_floor, start[:-1], bare.to_natural(other.params)), baseline)
            ranges[BASELINE.name] = tuple(jnp.where(has_floor, end, 0 * rise.bottom) for end in (-jnp.inf, jnp.inf))
        # A drift has no optimum worth seeking, and no top.
        is_idle = is_flat | (only_drifts(case, rough.zero) & ~has_floor)
        if capacity := _unconstrained_capacity(problem):
            ranges[capacity] = choose(is_idle, (-jnp.inf, jnp.inf), tuple(end - baseline for end in rise.top))

        used, sigma = rise.kept & ~wild, _given_sigma(whole)
        if self._seeks_power:
            logs = stored(jnp.where(used, log(rough.scatter.variance(rough.power, case.curve - rough.zero)), 0))
            sigma = jnp.exp((logs - sums([logs])[0] / case.sample.count) / 2).astype(whole.values.dtype)
        sigma = stored(jnp.where(used, sigma, jnp.inf))

        treated = Sample.of(rise.times, whole.values, sigma, problem.dtype, None)._replace(notes=whole.notes)
        final = Problem(problem.spec, treated, problem.given._replace(found=ranges)).starting_at(start)
        outcome = self._fit(final, key, spent + cost, is_idle)
        counts = count_of(wild), count_of(whole.present & ~rise.kept)
        is_summed = jnp.asarray(self.seeks_totals and are_totals(whole, rough.error) & (counts[1] == 0))
        return outcome, Findings(whole.in_input_order(sigma), ranges, rise.top, rough.power, *counts, is_summed)

    @property
    def _seeks_power(self) -> bool:
        return self.automatic.noise and not self.has_sigma

    def _rise(self, problem: Problem, top: tuple[Array, Array], is_flat: Array) -> _Rise:
        whole = problem.sample
        # From 0 to 1, so that float32 holds a small rise on a high level.
        highest, depth = maxima([jnp.where(whole.present, x, -jnp.inf) for x in (whole.values, -whole.values)])
        bottom, size = -depth, jnp.where(highest + depth > 0, highest + depth, 1)
        y = stored(jnp.where(whole.present, (whole.values - bottom) * (1 / size), 0).astype(jnp.float32))
        smooth, kept, t = wide_median(y, whole.present), whole.present, stored(whole.t.astype(jnp.float32))
        if self.automatic.decline:
            peak = find_peak(t, y, smooth, whole.present)
            before = t <= peak.last
            is_cut = peak.declines & ~is_flat & (count_of(whole.distinct & before) > len(problem.free))
            kept = stored(kept & (before | ~is_cut))
            top = choose(is_cut | ~peak.declines, tuple(bottom + size * x for x in peak.top), top)
        return _Rise(kept, stored(jnp.where(kept, whole.times, jnp.nan)), bottom, size * smooth, top)

    def _rough_fit(self, problem: Problem, rise: _Rise, is_flat: Array) -> _Rough:
        whole, kept = problem.sample, rise.kept
        shift = rise.bottom if self.automatic.baseline else 0 * rise.bottom
        spec = replace(problem.spec, noise=GAUSSIAN, dtype="float32", budget=None)

        # A fit to the running median is misled by no spike, and its residuals show the noise.
        sigma = _given_sigma(whole) if self.has_sigma else None
        level = Sample.of(rise.times, rise.bottom - shift + rise.median, sigma, "float32", None)
        smoothed = Problem(spec, level, problem.given)
        first = _descend(smoothed, smoothed.start_params, True)
        y = jnp.where(kept, (whole.values - shift) * (1 / level.height), 0).astype(jnp.float32)
        sample, zero = level._replace(y=stored(y)), (-shift / level.height).astype(jnp.float32)
        error = stored(jnp.where(kept, sample.y - smoothed.curve(first.params), 0) * jnp.sqrt(sample.weight))

        # Residuals less their running median are free of any misfit that neighbours share.
        usual = wide_median(error, kept)
        tame = stored(jnp.where(wild_points(sample, level.y, error, usual, jnp.ones(len(y), y.dtype)), usual, error))
        scatter, power = Scatter(sample, level.y - zero, tame), jnp.int32(problem.noise.power)
        if self._seeks_power:
            # Weighting would magnify a misfit at the foot of the curve.
            power = jnp.where(serial(tame) < 2 * WHITE, scatter.likeliest_power(rise.bottom), 0)
        power = stored(jnp.where(is_flat, 0, power))
        wild = stored(wild_points(sample, level.y, error, usual, scatter.variance(power)) & ~is_flat)
        count = sample.count - count_of(wild).astype(jnp.float32)

        def weighted(power: Array) -> Problem:
            weight = stored(jnp.where(wild, 0, sample.weight / scatter.variance(power)))
            return Problem(spec, sample._replace(weight=weight, count=count), problem.given)

        second = _descend(trial := weighted(power), first.params, power > 0)
        if self.automatic.noise:
            power = stored(jnp.where(serial(trial.residuals(second.params)) < 1.5 * WHITE, power, 0))
        chosen, params = weighted(power), choose(power > 0, second.params, first.params)
        cost = first.evaluations + second.evaluations + 1 + len(params)
        fit = first._replace(params=params, normal=chosen.normal(params), evaluations=cost)
        return _Rough(Evidence(chosen, fit), zero, error, wild, scatter, power)

    def _fit(self, problem: Problem, key: Array, spent: Array, is_idle: Array) -> Outcome:
        """A curve that `is_idle` has not grown, unless this fit is beyond doubt."""
        outcome, _ = run(_FINAL, problem, key, spent, self.trace, jnp.int32(0))
        is_idle &= outcome.doubt == Doubt.ANY
        return outcome._replace(
            status=jnp.where(is_idle, Status.NO_GROWTH.value, outcome.status),
            doubt=outcome.doubt * ~is_idle,
            evaluations=outcome.evaluations + spent,
            trace=outcome.trace.at[:, 0].add(spent) if self.trace else None,
        )


def _given_sigma(sample: Sample) -> Array:
    return sample.sigma_unit * jnp.sqrt(1 / sample.weight)


def _without_baseline(rough: Problem, zero: Array, params: Params) -> Problem:
    """From those natural parameters or, if it does better, from the model's own start."""
    sample, spec = rough.sample, replace(rough.spec, model=without_baseline(rough.model))
    bare = Problem(spec, sample._replace(y=stored(jnp.where(sample.present, sample.y - zero, 0))), rough.given)
    own, other = bare.start_params, bare.starting_at(params).start_params
    bare.start_params = choose(bare.loss(other) < bare.loss(own), other, own)
    return bare


def _unconstrained_capacity(problem: Problem) -> str | None:
    name, given = problem.model.named(Role.CAPACITY), problem.given
    return None if name in given.fixed or name in given.low or problem.model.overshoots else name


def _descend(problem: Problem, start: Vector, is_wanted: Array | bool) -> LMState:
    def goes_on(carry: tuple[Array, LMState]) -> Array:
        return (carry[0] < _ROUGH.max_steps) & (in_tile(~carry[1].done) > 0)

    state = initial_state(start)
    state = state._replace(done=state.done | ~jnp.asarray(is_wanted))
    return lax.while_loop(goes_on, lambda x: (x[0] + 1, _ROUGH.advance(problem, x[1])), (jnp.int32(0), state))[1]

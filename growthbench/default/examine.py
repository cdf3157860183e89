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
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import count_of, maxima, stored, sums
from growthbench.numerics.smoothing import wide_median
from growthbench.problem import Problem
from growthbench.sample import Sample

_ROUGH = LM(tolerance=1e-3, max_steps=12, project=True)
_FINAL = Screen(
    coarse=False, max_steps=8
)  # one curve that takes longer holds up its tile, and is mostly in doubt anyway


class Unsaid(NamedTuple):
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


@dataclass(frozen=True)
class Examine(Task):
    """The model has a baseline if one is sought.

    `extra` is the evaluations so far, any top that is known, and whether the plate shows that nothing grew.
    """

    needs_sorting = True

    unsaid: Unsaid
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
        whole, unsaid, (spent, top, is_flat) = problem.sample, self.unsaid, extra

        # From 0 to 1, so that float32 holds a small rise on a high level.
        highest, depth = maxima([jnp.where(whole.present, x, -jnp.inf) for x in (whole.values, -whole.values)])
        bottom, size = -depth, jnp.where(highest + depth > 0, highest + depth, 1)
        y = stored(jnp.where(whole.present, (whole.values - bottom) * (1 / size), 0).astype(jnp.float32))
        smooth, kept, t = wide_median(y, whole.present), whole.present, stored(whole.t.astype(jnp.float32))

        if unsaid.decline:
            peak = find_peak(t, y, smooth, whole.present)
            before = t <= peak.last
            is_cut = peak.declines & ~is_flat & (count_of(whole.distinct & before) > len(problem.free))
            kept = stored(kept & (before | ~is_cut))
            top = choose(is_cut | ~peak.declines, tuple(bottom + size * x for x in peak.top), top)

        # A fit to the running median is misled by no spike, and its residuals show the noise.
        shift = bottom if unsaid.baseline else 0 * bottom
        times, sigma = stored(jnp.where(kept, whole.times, jnp.nan)), whole.sigma_unit * jnp.sqrt(1 / whole.weight)
        level = Sample.of(times, bottom - shift + size * smooth, sigma if self.has_sigma else None, "float32", None)
        spec = replace(problem.spec, noise=GAUSSIAN, dtype="float32", budget=None)
        smoothed = Problem(spec, level, problem.given)
        first = _descend(smoothed, smoothed.start_params, True)
        y = jnp.where(kept, (whole.values - shift) * (1 / level.height), 0).astype(jnp.float32)
        sample = level._replace(y=stored(y))
        zero = (-shift / level.height).astype(jnp.float32)
        error = stored(jnp.where(kept, sample.y - smoothed.curve(first.params), 0) * jnp.sqrt(sample.weight))

        # Residuals less their running median are free of any misfit that neighbours share.
        usual = wide_median(error, kept)
        tame = stored(jnp.where(wild_points(sample, level.y, error, usual, jnp.ones(len(t), t.dtype)), usual, error))
        scatter, power = Scatter(sample, level.y - zero, tame), jnp.int32(problem.noise.power)
        if unsaid.noise and not self.has_sigma:
            # Weighting would magnify a misfit at the foot of the curve.
            power = jnp.where(serial(tame) < 2 * WHITE, scatter.likeliest_power(bottom), 0)
        power = stored(jnp.where(is_flat, 0, power))
        wild = stored(wild_points(sample, level.y, error, usual, scatter.variance(power)) & ~is_flat)
        count = sample.count - count_of(wild).astype(jnp.float32)

        def weighted(power: Array) -> Problem:
            weight = stored(jnp.where(wild, 0, sample.weight / scatter.variance(power)))
            return Problem(spec, sample._replace(weight=weight, count=count), problem.given)

        second = _descend(rough := weighted(power), first.params, power > 0)
        if unsaid.noise:
            power = stored(jnp.where(serial(rough.residuals(second.params)) < 1.5 * WHITE, power, 0))
        rough, params = weighted(power), choose(power > 0, second.params, first.params)
        case = Evidence(rough, first._replace(params=params, normal=rough.normal(params)))
        start, cost = rough.to_natural(params), first.evaluations + second.evaluations + 1 + len(params)

        ranges, baseline = {}, problem.model.baseline(start)
        if unsaid.baseline:
            bare = _without_baseline(rough, zero, start[:-1])
            third = _descend(bare, bare.start_params, True)
            is_free, cost = has_baseline(case, zero, third.loss) & ~is_flat, cost + third.evaluations
            baseline = jnp.where(is_free, baseline + shift, 0)
            start = (*choose(is_free, start[:-1], bare.to_natural(third.params)), baseline)
            ranges[BASELINE.name] = tuple(jnp.where(is_free, end, 0 * shift) for end in (-jnp.inf, jnp.inf))
        # A drift has no optimum worth seeking.
        has_floor = is_free if unsaid.baseline else case.problem.is_fitted(Role.BASELINE)
        is_idle = is_flat | (only_drifts(case, zero) & ~has_floor)
        if capacity := _unconstrained_capacity(problem):
            ranges[capacity] = tuple(end - baseline for end in top)

        wild &= unsaid.noise
        if unsaid.noise and not self.has_sigma:
            logs = stored(jnp.where(kept & ~wild, log(scatter.variance(power, case.curve - zero)), 0))
            sigma = jnp.exp((logs - sums([logs])[0] / count) / 2).astype(whole.values.dtype)
        sigma = stored(jnp.where(kept & ~wild, sigma, jnp.inf))

        treated = Sample.of(times, whole.values, sigma, problem.dtype, None)._replace(notes=whole.notes)
        final = Problem(problem.spec, treated, problem.given._replace(found=ranges))
        outcome, _ = run(_FINAL, final.starting_at(start), key, spent + cost, self.trace, jnp.int32(0))
        is_idle &= outcome.doubt == Doubt.ANY
        outcome = outcome._replace(
            status=jnp.where(is_idle, Status.NO_GROWTH.value, outcome.status), doubt=outcome.doubt * ~is_idle
        )
        if self.trace:
            outcome = outcome._replace(trace=outcome.trace.at[:, 0].add(spent + cost))
        counts = count_of(wild), count_of(whole.present & ~kept)
        is_summed = self.seeks_totals and are_totals(whole, error) & (counts[1] == 0)
        found = Findings(whole.in_input_order(sigma), ranges, top, power, *counts, jnp.asarray(is_summed))
        return outcome._replace(evaluations=outcome.evaluations + spent + cost), found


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

"""The batched program: the times, the change and the rate of each phase of a curve."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from growthbench.engine.tiles import DataTask
from growthbench.numerics.elementary import log
from growthbench.phases.cuts import WEEK, Smoothed, boundaries, smoothed, when
from growthbench.sample import Sample

_BEGUN = 0.02  # the share of its change at which a phase begins, and short of which it ends
_MOST_IN_NOISE = 0.2  # that share is raised to twice the noise, up to this
_FLOOR = 0.02  # of the top of a phase: below it, an error in the blank would decide the rate
_LINES_IN_A_PHASE, _SHORTEST, _SHORTEST_IF_SPARSE = 4, 5, 3  # the last two in distinct times
_CAUTION = 2  # standard errors taken off each slope, so that the steepest is not merely the noisiest


class Phase(NamedTuple):
    """In natural units."""

    t_start: Any
    t_end: Any
    level: Any  # at its start
    change: Any
    rates: Any  # (2,) above the given zero, and above the level at which the curve begins


@dataclass(frozen=True)
class FindPhases(DataTask):
    """Gives their number, and the first `most`. `extra` is the level that stands for no culture."""

    most: int

    def footprint(self, points: int) -> int:
        return 30 * points

    def read(self, sample: Sample, extra: Any) -> tuple[Array, Phase]:
        curve = smoothed(sample)
        is_edge = boundaries(curve, sample.distinct_count)
        edges = jnp.nonzero(is_edge, size=self.most + 1)[0]
        count, zeros = jnp.maximum(is_edge.sum() - 1, 0), jnp.stack([extra / sample.height, curve.mean[0]])

        def measure(number: Array, phases: Phase) -> Phase:
            found = _measured(sample, curve, zeros, edges[number], edges[number + 1])
            return Phase(*(all_.at[number].set(one) for all_, one in zip(phases, found, strict=True)))

        empty = Phase(*(jnp.zeros((self.most, *shape)) for shape in ((), (), (), (), (2,))))
        return count, lax.fori_loop(0, jnp.minimum(count, self.most), measure, empty)


def _measured(sample: Sample, curve: Smoothed, zeros: Array, first: Array, last: Array) -> Phase:
    places, sign = jnp.arange(len(curve.t)), jnp.sign(curve.mean[last] - curve.mean[first])
    begin, end = (_unblurred(curve, place, side * sign) for place, side in ((first, -1), (last, 1)))
    change, is_inside = end - begin, (places >= first) & (places <= last)
    share = jnp.where(is_inside, jnp.clip((curve.size - begin) / change, 0, 1), (places > last) * 1.0)
    share = (lax.cummax(share) + lax.cummin(share, reverse=True)) / 2
    early, late = (jnp.clip(2 * curve.noise[x] / jnp.abs(change), _BEGUN, _MOST_IN_NOISE) for x in (first, last))
    times = jnp.stack([when(early, share, curve.t, "right"), when(1 - late, share, curve.t, "left")])
    times = sample.t0 + sample.span * jnp.clip(times, curve.t[first], curve.t[last])

    replicates = sample.count / sample.distinct_count
    steep = jnp.sum((share > 0.1) & (share < 0.9)) / replicates
    length = jnp.maximum(steep / _LINES_IN_A_PHASE, jnp.clip(steep - 1, _SHORTEST_IF_SPARSE, _SHORTEST))
    length = jnp.round(length * replicates).astype(places.dtype)
    size = curve.size - zeros[:, None]
    is_usable = is_inside & (size > jnp.maximum(_FLOOR * (jnp.maximum(begin, end) - zeros[:, None]), curve.noise))
    rates = _steepest(curve, jnp.where(is_usable, size, jnp.nan), sign, length)
    return Phase(times[0], times[1], begin * sample.height, change * sample.height, rates / sample.span)


def _unblurred(curve: Smoothed, place: Array, side: Array) -> Array:
    """The level at an edge. Averaging cuts the tip off a sharp peak or trough, by more than the noise could add."""
    near = jnp.abs(jnp.arange(len(curve.t)) - place) <= WEEK // 2
    tip, mean = (jnp.where(near, side * x, -jnp.inf).max() for x in (curve.size, curve.mean))
    is_sharp = (side * curve.mean[place] >= mean) & (tip - mean > 2 * curve.noise[place])
    return jnp.where(is_sharp, side * tip, curve.mean[place])


def _steepest(curve: Smoothed, size: Array, sign: Array, length: Array) -> Array:
    """For each row of sizes, the slope of the steepest line through `length` of their logarithms."""
    one, t = jnp.isfinite(size) * 1.0, curve.t
    logs, variance = (jnp.where(one > 0, x, 0) for x in (log(size), (curve.noise / size) ** 2))
    terms = jnp.stack([one, one * t, one * t * t, logs, logs * t, variance])
    through = jnp.cumsum(terms, axis=-1)
    n, st, stt, sz, stz, noise = through.at[..., jnp.arange(len(t)) + length - 1].get(mode="clip") - through + terms
    spread = stt - st**2 / n
    slopes = (stz - st * sz / n) / spread
    merit = jnp.where((n == length) & (spread > 0), sign * slopes - _CAUTION * jnp.sqrt(noise / n / spread), -jnp.inf)
    best = jnp.take_along_axis(slopes, merit.argmax(axis=1)[:, None], axis=1)[:, 0]
    return jnp.where(jnp.isfinite(merit).any(axis=1) & (sign * best > 0), best, jnp.nan)

"""Where one phase of a curve ends and the next begins: at a turn, or at a pause between two rises.

Both are found by one rule, that a peak or a trough counts once the series has moved far enough from it. A turn is a
peak or trough of the level, and a pause is a trough of the speed.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.numerics.elementary import log
from growthbench.numerics.reduce import shifted
from growthbench.numerics.smoothing import deviation, running_median, scatter
from growthbench.sample import Sample

# A phase changes the curve by this share of its range. Where the curve is still low, as in an epidemic's first wave,
# that of its level is enough, down to the last share of its range.
_OF_THE_RANGE, _OF_THE_LEVEL, _LEAST = 0.1, 0.4, 0.02
_CLEAR = 6  # and by this many standard deviations of the noise
_PAUSE = 2.5  # times as slow as the rise before it, and as the rise after it
_LASTS, _LASTS_IF_SPARSE = 4, 1 / 8  # a pause lasts so many intervals, as a weekend does not, or this share of the time
_STRIDE = 0.3  # the share of a least phase over which speed is timed, unless the noise calls for more
_LONGER = 1.3  # times as much as the noise calls for, in a long curve: it has more chances of a false pause
_FINER = 0.25  # this share of a stride counts twice, so that the slowest point lies in the pause and not beside it

WEEK, _LONG = 7, 56  # points. In a long curve so many are averaged, which also cancels a weekly rhythm of reports
_SHORT = 15  # points, below which the bends of a curve would pass for noise
_LEFT_BY_A_MEAN = 0.6  # of the noise, with some to spare: a long curve has more chances of a false turn
_SHOWS_DRIFT, _MOST_DRIFT = 40, 0.2  # points; and the share of the range beyond which a swing is no drift, but real
_APART, _DRIFT_SHOWN = 3, 0.85  # points over which drift is measured; its size for a second difference of 1
_BANDS, _FEWEST_IN_A_BAND = (0.1, 0.5), 8  # noise is measured apart between these shares of the range
_KNOTS = 64


class Smoothed(NamedTuple):
    """Each is (points,), and keeps its last value where points are missing."""

    t: Array
    size: Array  # without spikes
    mean: Array  # and averaged, if the curve is long
    noise: Array  # of a single reading
    height: Array  # of `mean`, counted in least phases
    stride: Array  # in the same unit


def smoothed(sample: Sample) -> Smoothed:
    present, last = sample.present, jnp.maximum(sample.count - 1, 0).astype(jnp.int32)
    size, places = running_median(sample.y, present), jnp.arange(len(present))
    reach = jnp.minimum(jnp.minimum(places, last - places), jnp.where(sample.count >= _LONG, WEEK // 2, 0))
    window = range(-(WEEK // 2), WEEK // 2 + 1)
    mean = sum(jnp.where(abs(by) <= reach, shifted(size, by, 0), 0) for by in window) / (2 * reach + 1)
    size, mean = (jnp.where(present, x, x[last]) for x in (size, mean))

    low, span = mean.min(), jnp.maximum(jnp.ptp(mean), 1e-9)
    levels = low + span * np.linspace(0, 1, _KNOTS)
    noise, drift = _noise(sample, size, (mean - low) / span)
    clear = _CLEAR * noise * jnp.where(sample.count >= _LONG, _LEFT_BY_A_MEAN, 1)
    clear = jnp.maximum(clear, jnp.minimum(_CLEAR * drift, _MOST_DRIFT * span))
    least = jnp.maximum(jnp.clip(_OF_THE_LEVEL * jnp.abs(levels), _LEAST * span, _OF_THE_RANGE * span), clear)
    heights = jnp.cumsum(span / (_KNOTS - 1) / least)
    place = (mean - low) / span * (_KNOTS - 1)
    below = jnp.clip(place.astype(jnp.int32), 0, _KNOTS - 2)
    strides = jnp.maximum(_STRIDE, clear / least * jnp.where(sample.count >= _LONG, _LONGER, 1))
    table = jnp.stack([noise, heights, strides], axis=1)
    return Smoothed(sample.t, size, mean, *(table[below] + (place - below)[:, None] * jnp.diff(table, axis=0)[below]).T)


def _noise(sample: Sample, size: Array, share: Array) -> tuple[Array, Array]:
    """That of a reading, at each of the knots from the lowest level to the highest; and how far the curve wanders."""
    distance, inner = scatter(sample.t, sample.y, sample.present)
    bands = inner & jnp.stack([share <= _BANDS[0], share > _BANDS[0], share > _BANDS[1]])
    is_known = bands.sum(axis=1) >= _FEWEST_IN_A_BAND
    upper = jnp.where(is_known[1], bands[1], inner)
    bands = jnp.where(is_known[:, None], bands, jnp.stack([inner, upper, upper]))
    centres = lax.cummax(jnp.nan_to_num((bands * share).sum(axis=1) / bands.sum(axis=1)))
    # Noise that drifts shows only between points further apart, and only where the curve itself is quiet.
    far = (shifted(size, _APART, 0) + shifted(size, -_APART, 0) - 2 * size) * _DRIFT_SHOWN
    is_far = shifted(sample.present, _APART, False) & shifted(sample.present, -_APART, False)
    near, drift = deviation(jnp.stack([distance, far])[:, None], jnp.stack([bands, bands & is_far]))
    drift = jnp.where((bands & is_far).sum(axis=1) >= _FEWEST_IN_A_BAND, drift, jnp.inf).min()
    noise = jnp.interp(np.linspace(0, 1, _KNOTS), centres, near)
    # A running median leaves a steady run as it is, however sharply that bends.
    wobble = jnp.sqrt(jnp.sum((sample.y - size * sample.present) ** 2) / sample.count)
    noise = jnp.where(sample.count < _SHORT, jnp.minimum(noise, wobble), noise)
    return noise, jnp.where((sample.count >= _SHOWS_DRIFT) & jnp.isfinite(drift), drift, 0)


def boundaries(curve: Smoothed, times: Array) -> Array:
    """(points,): whether a phase begins or ends at each. `times` is the number of distinct ones."""
    height, places = curve.height, jnp.arange(len(curve.t))
    is_turn = _turns(height)
    before = lax.cummax(jnp.where(is_turn, places, 0))
    after = lax.cummin(jnp.where(is_turn, places, places[-1]), reverse=True)
    is_within = is_turn[before] & is_turn[after]
    # The way travelled, rises and declines alike, never falls but by noise.
    direction = jnp.where(is_within, jnp.sign(height[after] - height[before]), 0)
    legs = jnp.cumsum(
        jnp.where(is_turn & (jnp.cumsum(is_turn) > 1), jnp.abs(height - height[shifted(before, 1, 0)]), 0)
    )
    way = legs + direction * (height - height[before])
    way = (lax.cummax(way) + lax.cummin(way, reverse=True)) / 2
    half = curve.stride / 2 * np.array([[1], [_FINER]])
    behind, ahead = jnp.maximum(way - half, way[before]), jnp.minimum(way + half, way[after])
    taken = when(ahead, way, curve.t, "left") - when(behind, way, curve.t, "right")
    slowness = jnp.where((direction > 0) & (ahead[0] > behind[0]), log(taken.sum(0) / (ahead - behind).sum(0)), jnp.inf)
    may_pause = (direction > 0) & (way[after] >= way + 1) & (taken[0] >= jnp.minimum(_LASTS / times, _LASTS_IF_SPARSE))
    return is_turn | _pauses(slowness, way, may_pause, is_turn)


def when(goal: Array, way: Array, t: Array, side: str) -> Array:
    """The first time ("left") or the last at which a rising series is at each goal."""
    later = jnp.clip(jnp.searchsorted(way, goal, side), 1, len(way) - 1)
    share = jnp.nan_to_num((goal - way[later - 1]) / (way[later] - way[later - 1]))
    return t[later - 1] + jnp.clip(share, 0, 1) * (t[later] - t[later - 1])


def _turns(height: Array) -> Array:
    """The peaks and troughs that are at least 1 apart, the first and the last included."""

    def step(state: tuple[Array, ...], point: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        (direction, top, peak, bottom, trough), (place, value) = state, point
        rises, falls = (direction <= 0) & (value >= bottom + 1), (direction >= 0) & (value <= top - 1)
        found = jnp.where(rises, trough, jnp.where(falls, peak, none))
        top, peak = (jnp.where(rises | (value > top), new, old) for new, old in ((value, top), (place, peak)))
        bottom, trough = (jnp.where(falls | (value < bottom), a, b) for a, b in ((value, bottom), (place, trough)))
        return (jnp.where(rises, 1, jnp.where(falls, -1, direction)), top, peak, bottom, trough), found

    places, none = jnp.arange(len(height)), len(height)
    start: tuple[Array, ...] = places[0], height[0], places[0], height[0], places[0]
    (direction, _, peak, _, trough), found = lax.scan(step, start, (places, height))
    return _marked(jnp.append(found, jnp.where(direction > 0, peak, jnp.where(direction < 0, trough, none))), none)


def _pauses(slowness: Array, way: Array, may_pause: Array, is_turn: Array) -> Array:
    """The slowest points between two quicker ones, where they leave a whole phase on either side."""

    def step(state: tuple[Array, ...], point: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (begun, quickest, slowest, pause), (place, slow, at, may, turns) = state, point
        resumes = slow < slowest - np.log(_PAUSE)
        anew = resumes | turns
        found, begun = jnp.where(resumes, pause, none), jnp.where(turns, at, jnp.where(resumes, way[pause], begun))
        quickest, slowest = jnp.where(anew, slow, jnp.minimum(quickest, slow)), jnp.where(anew, -jnp.inf, slowest)
        is_slowest = (slow > jnp.maximum(slowest, quickest + np.log(_PAUSE))) & (at >= begun + 1) & may
        return (begun, quickest, jnp.where(is_slowest, slow, slowest), jnp.where(is_slowest, place, pause)), found

    places, none = jnp.arange(len(way)), len(way)
    start: tuple[Array, ...] = way[0], jnp.full_like(way[0], jnp.inf), jnp.full_like(way[0], -jnp.inf), places[0]
    return _marked(lax.scan(step, start, (places, slowness, way, may_pause, is_turn))[1], none)


def _marked(places: Array, points: int) -> Array:
    return jnp.zeros(points, bool).at[places].set(True, mode="drop")

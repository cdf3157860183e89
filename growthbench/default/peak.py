"""Where a curve stops rising, how high it is there, and whether it then declines."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.engine.batch import Batch
from growthbench.engine.tiles import DataTask
from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import count_of, maxima, shifts, sums
from growthbench.numerics.smoothing import deviation, scatter, wide_median
from growthbench.prepare.window import after
from growthbench.sample import Sample

# In standard deviations of the noise.
CLEAR = 6  # a rise
_FALL = 4.5
_LEVEL = 3  # below the highest point, within which the curve is still at its peak

# As shares of the rise.
_LEAST_FALL = 0.05
_AT_TOP = 0.02
_OVERSHOOT = 0.15  # a plateau may lie this far below the peak
_HIGH = 0.25  # above this, points show the noise at the peak

_FEWEST_HIGH = 5
_FLAT = 0.6  # the share of a plateau's points that lie within `_AT_TOP` of its level
_RESTED = 0.2  # of the time that the rise took: a curve that stays at its top so long has reached it


class Peak(NamedTuple):
    last: Array  # the last scaled time at which the curve is level with its top; infinite if it never rises
    declines: Array  # whether it clearly ends lower
    top: tuple[Array, Array]  # the range in which a fit must level off; unbounded if the curve may yet rise


def find_peak(t: Array, y: Array, smooth: Array, present: Array) -> Peak:
    """`smooth` is the wide median. Stopping a noisy plateau at its highest point would bias K upwards."""

    def highest(*terms: tuple[Array, Array]) -> tuple[Array, ...]:
        return maxima([jnp.where(present & where, x, -jnp.inf) for x, where in terms])

    start, end = smooth[0], smooth[count_of(present) - 1]
    (top,) = highest((smooth, present))
    rise, (distance, inner) = top - start, scatter(t, y, present)
    # The noise may grow with the curve, and it is that at the top which counts.
    share = (smooth - start) * (1 / rise)
    high = inner & (share >= _HIGH)
    has_enough = count_of(high) >= _FEWEST_HIGH
    noise = deviation(distance / jnp.where(has_enough & high, share, 1), jnp.where(has_enough, high, inner))
    near = jnp.maximum(_LEVEL * noise, _AT_TOP * rise)

    # A real peak stands above the median by no more than the curve moves nearby.
    is_there, level, value = shifts(present, False), shifts(smooth, 0), shifts(y, 0)
    nearby = [jnp.where(is_there(by), level(by), smooth) for by in (-3, 3)]
    movement = jnp.maximum(*(jnp.abs(other - smooth) for other in nearby))
    # Or else both of its flanks point at it.
    flanks = [value(by) + 1.5 * (value(by) - value(2 * by)) for by in (-1, 1)]
    is_real = (top - smooth <= near) & (y - _LEVEL * noise <= jnp.maximum(smooth + movement, jnp.minimum(*flanks)))
    clean = stored(jnp.where(is_real, y, smooth))
    peak, summit, begun, arrived, sunk = highest(
        (clean, present),
        (-t, smooth == top),
        (-t, smooth >= start + rise / 10),
        (-t, smooth >= top - near),
        (t, smooth >= top - _OVERSHOOT * rise),
    )
    summit, rise_time, rest = -summit, begun - arrived, 1 + arrived

    # An overshoot is no decline: where a long plateau follows it, that is the top.
    is_after = present & (t > summit) & (t <= sunk)
    plateau = smooth[count_of(present & (t <= (summit + sunk) / 2)) - 1]
    points, flat = sums(
        [x.astype(t.dtype) for x in (is_after, is_after & (jnp.abs(smooth - plateau) < _AT_TOP * rise))]
    )
    settles = (flat > _FLAT * points) & (sunk - summit > rise_time / 2) & (plateau < peak - near)
    top, peak = jnp.where(settles, plateau, top), jnp.where(settles, plateau, peak)

    is_level = (smooth >= peak - jnp.where(settles, near, _LEVEL * noise)) | (clean == peak)
    (last,) = highest((t, is_level))
    rises = (rise > CLEAR * noise) & (start - end < 2 * rise)  # a bump on the way down is no rise
    declines = rises & (top - end > jnp.maximum(_FALL * noise, _LEAST_FALL * rise))
    # A curve that creeps upwards has not arrived, however slowly it does so.
    (pauses,) = sums([(present & (t > -arrived) & (y <= value(1))).astype(t.dtype)])
    is_reached = declines | (rises & (pauses > 1) & (rest > (_RESTED + CLEAR * noise / rise) * rise_time))
    low, ceiling = (
        jnp.where(declines, peak, top) - _OVERSHOOT * rise / 2 - _LEVEL * noise,
        peak + _AT_TOP * rise + _LEVEL * noise / 2,
    )
    bounds = jnp.where(is_reached, low, -jnp.inf), jnp.where(is_reached, ceiling, jnp.inf)
    return Peak(jnp.where(rises, last, jnp.inf), declines, bounds)


def peak_of(sample: Sample) -> Peak:
    return find_peak(sample.t, sample.y, wide_median(sample.y, sample.present), sample.present)


@dataclass(frozen=True)
class _LastOfPeak(DataTask):
    def read(self, sample: Sample, extra: Any) -> Array:
        return maxima([jnp.where(sample.present & (sample.t <= peak_of(sample).last), sample.times, -jnp.inf)])[0]


def up_to_peak(batch: Batch) -> Batch:
    """Without each curve's points after its peak."""
    curves = batch.curves
    is_after = after(curves, batch.read(_LastOfPeak())) & np.isfinite(curves.y)
    counts = np.diff(np.append(0, is_after.cumsum())[curves.offsets])
    return batch.having(y=np.where(is_after, np.nan, curves.y), points_after_peak=counts)

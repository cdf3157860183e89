"""Where a curve stops rising, and whether it then declines."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.engine.batch import Batch
from growthbench.engine.tiles import DataTask
from growthbench.numerics.reduce import maxima, shifted
from growthbench.numerics.smoothing import deviation, scatter, wide_median
from growthbench.prepare.window import after
from growthbench.sample import Sample

# In standard deviations of the noise.
_SPIKE = 4  # above the running median
_LEVEL = 3  # below the highest point, within which the curve is still at its peak
_RISE = 6
_FALL = 5.5

_LEAST_FALL = 0.05  # of the rise
_HIGH = 0.6  # the share of the rise above which points show the noise at the peak
_FEWEST_HIGH = 8


class Peak(NamedTuple):
    last: Array  # the last time at which the curve is within its noise of its peak; infinite if it never rises
    declines: Array  # whether it clearly ends lower


def find_peak(sample: Sample, smooth: Array) -> Peak:
    """`smooth` is the wide median. Stopping a noisy plateau at its highest point would bias K upwards."""
    y, present = sample.y, sample.present
    (top,) = maxima([jnp.where(present, smooth, -jnp.inf)])
    distance, inner = scatter(sample.t, y, present)
    high = inner & (smooth >= smooth[0] + _HIGH * (top - smooth[0]))
    noise = deviation(distance, jnp.where(high.sum() >= _FEWEST_HIGH, high, inner))

    # A real peak stands above the median by no more than the curve moves nearby.
    nearby = [jnp.where(shifted(present, by, False), shifted(smooth, by, 0), smooth) for by in (-3, 3)]
    movement = jnp.maximum(*(jnp.abs(other - smooth) for other in nearby))
    is_near_top = top - smooth <= jnp.maximum(_LEVEL * noise, _LEAST_FALL * (top - smooth[0]))
    is_real = is_near_top & (y - smooth <= _SPIKE * noise + movement)
    clean = jnp.where(present, jnp.where(is_real, y, smooth), -jnp.inf)
    (peak,) = maxima([clean])
    is_level = present & ((smooth >= peak - _LEVEL * noise) | (clean == peak))
    (last,) = maxima([jnp.where(is_level, sample.times, -jnp.inf)])
    rises = peak - clean[0] > _RISE * noise
    end = smooth[jnp.sum(present) - 1]
    falls = top - end > jnp.maximum(_FALL * noise, _LEAST_FALL * (top - smooth[0]))
    return Peak(jnp.where(rises, last, jnp.inf), rises & falls)


@dataclass(frozen=True)
class _LastOfPeak(DataTask):
    def read(self, sample: Sample, extra: Any) -> Array:
        return find_peak(sample, wide_median(sample.y, sample.present)).last


def after_peak(batch: Batch) -> np.ndarray:
    """Marks each curve's points after its peak."""
    return after(batch.curves, batch.read(_LastOfPeak()))

"""Where a curve stops rising and begins to decline."""

import numpy as np

from growthbench.curves import Curves
from growthbench.prepare.window import until

_SHORT = 15  # points; below this a running median of five would flatten a real peak
_POINTS_AT_ONCE = 2**20


def until_peak(curves: Curves) -> Curves:
    last = np.full(len(curves), np.inf)
    for block in curves.blocks():
        step = max(_POINTS_AT_ONCE // block.y.shape[1], 1)
        for first in range(0, len(block.rows), step):
            rows = slice(first, first + step)
            last[block.rows[rows]] = _peak_times(np.broadcast_to(block.t, block.y.shape)[rows], block.y[rows])
    return until(curves, last)


def _peak_times(t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The last time at which each curve is still within its noise of its peak. Infinite for one that never rises.

    Stopping a noisy plateau at its highest point would throw most of it away, and bias K upwards.
    """
    seen = np.isfinite(t) & np.isfinite(y)
    order, count = np.argsort(np.where(seen, t, np.inf), axis=1, kind="stable"), seen.sum(axis=1, keepdims=True)
    t, y = np.take_along_axis(t, order, 1), np.take_along_axis(np.where(seen, y, 0), order, 1)
    place, end = np.arange(y.shape[1]), np.maximum(count - 1, 0)

    def near(values: np.ndarray, *offsets: int) -> np.ndarray:
        """Neighbours, mirrored at the ends so that a spike there is outvoted too."""
        places = (np.clip(end - np.abs(end - np.abs(place + offset)), 0, end) for offset in offsets)
        return np.stack([np.take_along_axis(values, where, 1) for where in places])

    five = near(y, -2, -1, 0, 1, 2)
    median = np.where(count < _SHORT, np.median(five[1:4], axis=0), np.median(five, axis=0))
    bends = np.sort(np.where(place < count, np.abs(five[1] - 2 * y + five[3]), np.inf), axis=1)
    noise = np.nan_to_num(np.take_along_axis(bends, end // 2, 1), posinf=0) * 1.4826 / np.sqrt(6)
    # A real peak stands above the median by no more than the curve moves nearby.
    spike = y - median > 4 * noise + np.ptp(near(median, -2, 0, 2), axis=0)
    clean = np.where(place < count, np.where(spike, median, y), -np.inf)
    top, peak = clean.argmax(axis=1), clean.max(axis=1, keepdims=True)
    level = np.where((place < count) & (median >= peak - 3 * noise), place, 0).max(axis=1)
    last = t[np.arange(len(t)), np.maximum(top, level)]
    return np.where((peak - clean[:, :1].clip(min=y.min(axis=1, keepdims=True)) > 6 * noise)[:, 0], last, np.inf)

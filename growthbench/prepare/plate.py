"""Finds the sterile wells of a plate. Thresholds are optical densities, since nothing else is taken for a plate."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from growthbench.core.curves import Curves

MOST_WELLS = 1536
_HIGHEST = 5.0  # reading
_FEWEST_TIMES = 5
_SHARED = 0.8  # of the cells of the table must have been read, for the times to count as shared

_MOST_DRIFT, _MOST_RELATIVE_DRIFT = 0.03, 0.3  # of a well in which nothing grows; the second is a share of its level
_LEAST_RISE = 0.05  # of a well that surely grew
_SCATTER = 0.01  # between wells that hold the same thing
_OTHER_CONTENTS = 0.025  # a gap between the levels of flat wells, as between medium and an empty well
_OTHER_MEDIUM = 0.05  # a gap in the first readings
_MOST_INOCULUM, _MOST_RELATIVE_INOCULUM = 0.25, 0.5  # the second is a share of the rise
_WELLS_ASKED = 24  # for the inoculum that their growth implies


def as_table(curves: Curves) -> tuple[np.ndarray, np.ndarray] | None:
    """The times and the (wells, times) readings, if the curves could be the optical densities of a plate."""
    seen = np.isfinite(curves.flat_times) & np.isfinite(curves.y)
    y, wells = curves.y[seen], np.repeat(np.arange(len(curves)), curves.lengths)[seen]
    times, columns = np.unique(curves.flat_times[seen], return_inverse=True)
    is_shared = len(times) >= _FEWEST_TIMES and len(y) >= _SHARED * len(times) * len(np.unique(wells))
    if not is_shared or y.max() > _HIGHEST or (y == np.round(y)).all():
        return None
    table = np.full((len(curves), len(times)), np.nan)
    table[wells, columns] = y
    return times, table


def flat_wells(curves: Curves) -> np.ndarray:
    """Whether each curve, before any blank is subtracted, moves no more than a sterile well does."""
    flat = np.zeros(len(curves), bool)
    for block in curves.blocks():
        # Most curves are ruled out by how few of their points are near the first, without smoothing them.
        near = np.abs(block.y - np.fmin.reduce(block.y[:, :3], axis=1, keepdims=True)) < 2 * _MOST_DRIFT
        rows = np.flatnonzero(2 * near.sum(axis=1) >= np.isfinite(block.y).sum(axis=1))
        order = np.argsort(np.broadcast_to(block.t, block.y.shape)[rows], axis=1)
        flat[block.rows[rows]] = _is_flat(_smoothed(np.take_along_axis(block.y[rows], order, axis=1)))
    return flat


class Wells:
    """The wells of one plate and, where the media are known, of one medium."""

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.smooth = times, _smoothed(values)
        # A negative reading shows that a blank was taken off already, so that a well's level says nothing.
        self.is_flat = _is_flat(self.smooth, has_levels=not (values < 0).any())
        self.first = self.smooth[:, :3].min(axis=1)
        self.rise = (self.smooth - np.minimum.accumulate(self.smooth, axis=1)).max(axis=1)

    def blanks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(wells, their blanks) for each medium that the first readings show. Nothing if this is no plate after all.

        The blanks are empty where the only flat wells hold an inoculum.
        """
        growing = np.flatnonzero(self.rise > _LEAST_RISE)
        if not len(growing) or not self._could_be_blanks(growing).any():
            return
        growing = growing[np.argsort(self.first[growing])]
        groups = np.split(growing, np.flatnonzero(np.diff(self.first[growing]) > _OTHER_MEDIUM) + 1)
        starts = np.array([np.median(self.first[group]) for group in groups])
        nearest = np.abs(self.first[:, None] - starts).argmin(axis=1)
        found: list[np.ndarray] = []
        for number, group in enumerate(groups):
            candidates = self._could_be_blanks(group)
            if found and len(found[-1]):
                # Wells that start higher are in another medium only if a heavier inoculum does not explain it.
                is_heavier = 2 * self._inoculum(group) > starts[number] - np.median(self.first[found[-1]])
                candidates &= (self.first > starts[number - 1] + _OTHER_MEDIUM) & (not is_heavier)
            own = self._sterile(group, np.flatnonzero(candidates))
            found.append(own if len(own) or not found else found[-1])
        for number, own in enumerate(found):
            if len(members := np.flatnonzero(nearest == number)):
                yield members, own

    def _could_be_blanks(self, growing: np.ndarray) -> np.ndarray:
        """Flat, and below the start of these wells by no more than an inoculum. A series that is just small is not."""
        gap = np.median(self.first[growing]) - self.first
        most = min(_MOST_INOCULUM, _MOST_RELATIVE_INOCULUM * float(np.median(self.rise[growing])))
        return self.is_flat & (gap > -_SCATTER) & (gap < most)

    def _sterile(self, growing: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """A well that a drug has stopped is flat too, but level with the start of those that grow.

        So is a blank, if the inoculum is too small to see. Only then do the others begin by hardly rising at all.
        """
        gap = np.median(self.first[growing]) - self.first[flat]
        if (is_below := gap > _SCATTER).any():
            gaps = np.sort(gap[is_below])
            highest = np.split(gaps, np.flatnonzero(np.diff(gaps) > _OTHER_CONTENTS) + 1)[0]
            return flat[(gap > np.median(highest) / 2) & (gap <= highest[-1])]
        return flat if not len(flat) or self._inoculum(growing) < np.median(gap) + _SCATTER else flat[:0]

    def _inoculum(self, growing: np.ndarray) -> float:
        asked = growing[:: -(-len(growing) // _WELLS_ASKED)]
        return float(np.median([_implied_inoculum(self.times, self.smooth[well]) for well in asked]))


def _implied_inoculum(t: np.ndarray, y: np.ndarray) -> float:
    """How far below the first reading growth would cease, by the logistic equation fitted to the first of the rise."""
    end = max(int(np.argmax(y > (y[0] + y.max()) / 2)) + 1, _FEWEST_TIMES)
    t, gain = (t[:end] - t[0]) / (t[end - 1] - t[0]), y[:end] - y[0]
    integrals = [np.append(0, np.cumsum(np.diff(t) * (x[1:] + x[:-1]) / 2)) for x in (gain, gain**2)]
    _, a, b, c = np.linalg.lstsq(np.column_stack([np.ones_like(t), t, *integrals]), gain)[0]
    return float(2 * a / max(b + np.sqrt(max(b * b - 4 * a * c, 0)), np.finfo(float).eps))


def _smoothed(values: np.ndarray) -> np.ndarray:
    """A running median of five along each row. A missing value takes the one before it, or else the first."""
    seen = np.isfinite(values)
    places = np.maximum.accumulate(np.where(seen, np.arange(values.shape[1]), seen.argmax(axis=1)[:, None]), axis=1)
    filled = np.take_along_axis(np.where(seen, values, np.nan), places, axis=1)
    return np.sort(sliding_window_view(np.pad(filled, [(0, 0), (2, 2)], mode="edge"), 5, axis=1), axis=2)[..., 2]


def _is_flat(smooth: np.ndarray, has_levels: bool = True) -> np.ndarray:
    """A first reading is often off, from a bubble or a fogged lid, and is passed over."""
    later = smooth[:, min(smooth.shape[1] // 10, 2) :]
    relative = _MOST_RELATIVE_DRIFT * np.median(later, axis=1) if has_levels else np.inf
    return np.ptp(later, axis=1) < np.minimum(_MOST_DRIFT, relative)

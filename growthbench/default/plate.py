"""What the wells of a plate say of one another: which grew, and what the medium alone reads.

Sizes are shares of the plate's scale, the rise of a typical culture on it, so that the instrument's unit never matters.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from growthbench.core.curves import Curves
from growthbench.default.evidence import FEW_POINTS, LEAST_GROWTH, MANY_POINTS
from growthbench.default.peak import CLEAR
from growthbench.default.totals import MOST_FALLS

MOST_WELLS = 1536
_SHARED = 0.6  # of the cells of the table must have been read, for the times to count as shared
_WARM_UP = 0.25  # of the readings, within which wells may cloud over or clear
_ACCELERATES = 1.5  # the time for the first quarter of a rise, over that for the second. A drift has at most 1
_EXPONENTIAL = 0.9, 1.12  # the time for a rise to triple, over that for the tripling before

# As shares of the scale.
LARGE = 0.25  # a rise that is a culture's
NOTABLE = 0.04  # a rise that may be one, or a gap between the levels of two media
_SCATTER = 0.004  # between wells that hold the same thing
_COMMON = 0.15  # the distance from their median within which most wells start


def as_plate(curves: Curves, rows: np.ndarray, until: float) -> "Plate | None":
    """The series of one file, if they share their times and are called wells or start from a common level.

    Readings after `until` have no say.
    """
    from growthbench.io.words import are_wells  # which needs polars, as a fit of arrays must not

    if len(rows) > MOST_WELLS:
        return None
    curves = curves.take(rows)
    t = _by_cycle(curves)
    seen = np.isfinite(t) & np.isfinite(curves.y) & ~(t > until)
    y, wells = curves.y[seen], np.repeat(np.arange(len(curves)), curves.lengths)[seen]
    times, columns = np.unique(t[seen], return_inverse=True)
    read = np.unique(wells)
    if len(read) < 2 or len(times) < FEW_POINTS / 2 or len(y) < _SHARED * len(times) * len(read):
        return None
    cells, shape = wells * len(times) + columns, (len(curves), len(times))
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, y, np.prod(shape)) / np.bincount(cells, minlength=np.prod(shape))
    plate = Plate(times, means.reshape(shape))
    names = curves.descriptors.get("name", curves.names) if "file" in curves.descriptors else curves.names
    return plate if curves.is_plate or are_wells(list(map(str, names))) or plate.starts_level() else None


def _by_cycle(curves: Curves) -> np.ndarray:
    """The time of each value. Wells that are read in turn, each with a time of its own, get that of their cycle."""
    if not curves.shared_times and len(lengths := np.unique(curves.lengths)) == 1 and lengths[0] > 1:
        t = curves.t.reshape(len(curves), -1)
        if (t[:, :-1].max(axis=0) < t[:, 1:].min(axis=0)).all():
            return np.tile(t.mean(axis=0), len(curves))
    return curves.flat_times


class Plate:
    """`values` is (wells, times)."""

    @np.errstate(all="ignore")  # a well may be empty, or constant
    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values, self.smooth = times, values, smoothed(values)
        self.start, self.is_read = self.smooth[:, 0], np.isfinite(values).mean(axis=1) >= _SHARED
        self.rise, foot = rise_of(self.smooth)
        noise = _noise(values) * (len(times) >= FEW_POINTS)  # among fewer readings it is the curve's own bend

        # A culture speeds up, or at least goes on for long. A well that clouds over slows down from the first.
        share = (self.smooth - foot[:, None]) / self.rise[:, None]
        quarter, half = (self._crossing(share, level) for level in (0.25, 0.5))
        lowest = np.argmax(share < NOTABLE, axis=1)
        accelerates = quarter - times[np.minimum(lowest + 1, len(times) - 1)] > _ACCELERATES * (half - quarter)
        later = round(_WARM_UP * len(times))
        is_lively = accelerates | (rise_of(self.smooth[:, later:])[0] > self.rise / 2)
        tripled, lasts = self.rise > 2 * np.abs(foot), share[:, -1] > 0.5
        is_clean = accelerates & lasts & (self.rise > CLEAR**2 * noise) & (noise > 0)  # however high the level
        moves = is_clean | (self.rise > np.maximum(LEAST_GROWTH * np.abs(foot), CLEAR * noise))
        rises = self.rise[moves & (is_lively | tripled)]
        self.scale = float(np.median(rises[rises >= LARGE * rises.max()])) if len(rises) else np.inf

        size, is_blanked = self.rise / self.scale, (self.smooth < 0).any()
        self.grew = (size > 2 * LARGE) | ((size > LARGE) & is_lively) | ((size > LARGE / 2) & accelerates)
        self.grew |= accelerates & ((lasts & (tripled | (size > NOTABLE / 2))) | (tripled & ~is_blanked))
        self.grew |= lasts & is_lively & tripled & (size > NOTABLE) & ~is_blanked
        self.grew &= moves
        self._is_small = ~self.grew & is_lively & tripled & ~is_blanked  # beside the others, but no drift by itself
        # Sterile wells follow one another, whatever they do together. One that leaves the quietest has grown.
        if len(rest := np.flatnonzero(self.is_read & ~self.grew)):
            quiet = rest[self.rise[rest] <= np.quantile(self.rise[rest], 0.25)]
            own = (self.smooth - np.median(self.smooth[quiet], axis=0))[:, later // 2 :]
            gain = own[:, -1] - own.min(axis=1)
            self.grew |= moves & (gain > np.maximum(NOTABLE * self.scale, LEAST_GROWTH * np.abs(foot)))

    def starts_level(self) -> bool:
        """As cultures in one medium do. So do running totals, but from nothing, and those hardly ever fall.

        Nor is it a plate if the low series multiply too, as small regions do beside a large one.
        """
        if len(self.times) < MANY_POINTS or not self.grew.any() or 2 * self._is_small.sum() > np.sum(~self.grew):
            return False
        if not (self.is_read & (self.rise > LARGE * self.scale)).any():
            return False
        level, starts = np.median(self.start[self.grew]), self.start[self.is_read]
        apart = np.abs(starts - level) / self.scale
        is_common = np.median(apart[self.rise[self.is_read] > LARGE * self.scale]) < _COMMON / 2
        falls = np.median(np.mean(np.diff(self.values[self.grew], axis=1) < 0, axis=1))
        return (
            is_common and np.mean(apart < _COMMON) >= 0.5 and (falls > MOST_FALLS or level > 2 * _SCATTER * self.scale)
        )

    def media(self, wells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(wells, the sterile ones that are their blank) for each medium that the first readings of `wells` show."""
        growing, flat = wells[self.grew[wells]], wells[(self.is_read & ~self.grew & ~self._is_small)[wells]]
        if not len(growing):
            return
        groups, found = self._levels(growing, NOTABLE), [flat[:0]]
        starts = np.array([np.median(self.start[group]) for group in groups])
        for number, group in enumerate(groups):
            # Wells that start higher are in another medium if it has sterile wells, and else have a heavier inoculum.
            below = starts[number - 1] + NOTABLE * self.scale / 2 if len(found[-1]) else -np.inf
            own = self._sterile(group, flat[self.start[flat] > below])
            if len(own) and len(found[-1]):
                gap = starts[number] - np.median(self.start[found[-1]])
                own = own if 2 * np.median(self._inoculum(group)) < gap else own[:0]
            found.append(own if len(own) else found[-1])
        nearest = np.abs(self.start[wells, None] - starts).argmin(axis=1)
        for number, own in enumerate(found[1:]):
            yield wells[nearest == number], own

    def shown_blank(self, wells: np.ndarray) -> np.ndarray | None:
        """Each well's starting level, if the cultures rise exponentially out of it: it then holds no inoculum."""
        if not (len(growing := wells[self.grew[wells]]) and self._is_exponential(growing)):
            return None
        with np.errstate(all="ignore"):
            begun = self._crossing((self.smooth[wells] - self.start[wells, None]) / self.rise[wells, None], 0.02)
        is_early = self.times <= np.fmax((self.times[0] + begun[:, None]) / 2, self.times[0])
        levels = np.nan_to_num(np.ma.median(np.ma.array(self.smooth[wells], mask=~is_early), axis=1).filled(0))
        return levels * (abs(np.median(levels)) > _SCATTER * self.scale)  # else there is none

    def _sterile(self, growing: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """A well that a drug has stopped is flat too, but level with the start of those that grow.

        So is a blank, if the inoculum is too small to see. Their rise must then imply no larger one.
        """
        # The first readings themselves, before anything has grown. Among several wells a bubble is outvoted.
        starts, fall = _filled(self.values[growing])[:, 0], self.start - self.smooth.min(axis=1)
        starts = starts if len(growing) > 2 else self.start[growing]
        # A well that clears where the cultures do not held something that they lack, such as cells that were lysed.
        flat = flat[fall[flat] - 2 * np.median(fall[growing]) < LARGE / 2 * self.scale]
        level, spread = np.median(starts), 1.5 * np.median(np.abs(starts - np.median(starts)))
        gap, apart = level - self.start[flat], CLEAR / 2 * spread + _SCATTER * self.scale / 2
        # No blank lies above the cultures, and a series that is merely small lies lower than an inoculum explains.
        above = max(2 * spread, LEAST_GROWTH / 2 * abs(level))
        flat, gap = (x[(gap > -above) & (gap < 2 * LARGE * self.scale)] for x in (flat, gap))
        if (gap <= apart).any() and self._is_exponential(growing):  # any lower wells are then empty
            return flat[gap <= apart]
        if (gap > apart).any():
            # Of two levels, as of medium and of empty wells, the higher. One stray well makes no level.
            levels = self._levels(flat[gap > apart], NOTABLE / 2)
            return next(x for x in reversed(levels) if len(x) >= min(max(map(len, levels)), 2))
        if not len(flat):
            return flat
        unexplained = self._inoculum(growing) - (starts - np.median(self.start[flat]))
        return flat if np.median(unexplained) < spread + _SCATTER * self.scale else flat[:0]

    def _is_exponential(self, growing: np.ndarray) -> bool:
        """Whether these wells agree in rising exponentially out of their starting level."""
        low, middle, high = np.quantile(self._slowing(growing, 0.02), [0.25, 0.5, 0.75])
        return bool(_EXPONENTIAL[0] < middle < _EXPONENTIAL[1] and high - low < np.ptp(_EXPONENTIAL))

    def _levels(self, wells: np.ndarray, gap: float) -> list[np.ndarray]:
        wells = wells[np.argsort(self.start[wells])]
        return np.split(wells, np.flatnonzero(np.diff(self.start[wells]) > gap * self.scale) + 1)

    def _inoculum(self, wells: np.ndarray) -> np.ndarray:
        """What must lie under each well's starting level, for its growth to have been exponential from the first."""
        first, sizes = 0.01, np.append(0, np.geomspace(0.01, 100, 64))
        ratios = np.log((sizes + 9) / (sizes + 3)) / np.log((sizes + 3) / (sizes + 1))
        return np.interp(self._slowing(wells, first), ratios, sizes) * first * self.rise[wells]

    @np.errstate(all="ignore")
    def _slowing(self, wells: np.ndarray, first: float) -> np.ndarray:
        """The time from 3 to 9 times that share of the rise above the start, over the time from 1 to 3 times."""
        share = (self.smooth[wells] - self.start[wells, None]) / self.rise[wells, None]
        a, b, c = (self._crossing(share, first * times) for times in (1, 3, 9))
        return np.nan_to_num((c - b) / (b - a), nan=3, posinf=3)

    def _crossing(self, share: np.ndarray, level: float) -> np.ndarray:
        """When each well last passes that level on its way to half of its rise, by interpolating the logarithm."""
        places, rows = np.arange(len(self.times)), np.arange(len(share))
        lowest = np.argmax(share <= NOTABLE, axis=1)[:, None]
        is_before = places < np.argmax((share >= 0.5) & (places > lowest), axis=1)[:, None]
        last = np.minimum(np.where(is_before & (share < level), places, 0).max(axis=1), len(places) - 2)
        low, high = (np.log(np.maximum(share[rows, last + by], level / 9)) for by in (0, 1))
        return self.times[last] + np.clip((np.log(level) - low) / (high - low), 0, 1) * np.diff(self.times)[last]


def rise_of(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest rise along each row, and the level from which it began."""
    lowest = np.minimum.accumulate(smooth, axis=1)
    summit = np.argmax(smooth - lowest, axis=1)[:, None]
    top, foot = (np.take_along_axis(x, summit, axis=1)[:, 0] for x in (smooth, lowest))
    return top - foot, foot


def smoothed(values: np.ndarray) -> np.ndarray:
    """A running median of five along each row.

    A first reading is often off, from a bubble or a fogged lid, so each end is held near the line beside it.
    """
    padded = np.pad(_filled(values), [(0, 0), (2, 2)], mode="edge")
    for row in (padded, padded[:, ::-1]) if values.shape[1] >= FEW_POINTS else ():
        near, far = np.median(row[:, 2:5], axis=1), np.median(row[:, 2:7], axis=1)
        reach = 4 * np.abs(near - far) + CLEAR / 2 * _noise(values)
        row[:, :3] = np.clip(row[:, 2], near - reach, near + reach)[:, None]
    return np.sort(sliding_window_view(padded, 5, axis=1), axis=2)[..., 2]


def _noise(values: np.ndarray) -> np.ndarray:
    """The standard deviation along each row, from the median size of its second differences."""
    return 0.6 * np.median(np.abs(np.diff(_filled(values), 2, axis=1)), axis=1)


def _filled(values: np.ndarray) -> np.ndarray:
    """A missing value takes the one before it, or else the first."""
    seen = np.isfinite(values)
    places = np.maximum.accumulate(np.where(seen, np.arange(values.shape[1]), seen.argmax(axis=1)[:, None]), axis=1)
    return np.take_along_axis(np.where(seen, values, np.nan), places, axis=1)

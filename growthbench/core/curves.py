"""A batch of curves as plain NumPy data, and its division into rectangular blocks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from growthbench.core.errors import InputError, require

MAX_POINTS = 1_000_000  # per curve
_SMALLEST_BUCKET = 32
_TRIVIAL_PADDING = 2**18  # cells, which take less time than compiling for another length would
_MOST_BUCKETS = 12  # each is a program to compile


class Block(NamedTuple):
    """Curves that one compiled program can take. NaN marks missing values and padding."""

    rows: np.ndarray  # (curves,) positions in the batch
    t: np.ndarray  # (points,) if shared, else (curves, points)
    y: np.ndarray  # (curves, points)
    sigma: np.ndarray | None  # (curves, points)


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """Curves of any lengths, stored end to end: curve i is `y[offsets[i]:offsets[i + 1]]`. NaN is missing."""

    t: np.ndarray  # laid out like y or, if `shared_times`, the one row of times that all curves have
    y: np.ndarray
    offsets: np.ndarray
    shared_times: bool = False
    sigma: np.ndarray | None = None  # laid out like y
    labels: np.ndarray | None = None  # a str per curve; without them curves are numbered from 0
    time_unit: str = ""
    time_origin: str = ""  # the ISO date or timestamp of t = 0, where the input held dates
    descriptors: Mapping[str, np.ndarray] = field(default_factory=dict)  # strain, dose, ...: a value per curve
    notes: tuple[str, ...] = ()  # what a reader understood, for the user to check
    # For each curve, the number of the file or frame that it was read from, all of whose series are in this batch.
    # It is -1 where they are not, and None for arrays. Blanks belong to a file.
    sources: np.ndarray | None = None
    is_plate: bool = False  # every file is an instrument's export, or has a plate map
    files: tuple[str, ...] = ()  # the paths that they were read from, which no result may replace
    blanks: np.ndarray | None = None  # a `default.blanks.RECORD` for each curve, once its blank has been subtracted
    points_after_peak: np.ndarray | None = None  # for each curve, how many a fit is to leave out for that reason

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"<Curves: {len(self):,} series, {len(self.y):,} points>"

    @property
    def names(self) -> np.ndarray:
        return np.arange(len(self)).astype(str) if self.labels is None else self.labels

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def flat_times(self) -> np.ndarray:
        """The time of every entry of `y`."""
        return np.tile(self.t, len(self)) if self.shared_times else self.t

    def curve(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        points = slice(self.offsets[row], self.offsets[row + 1])
        return self.t if self.shared_times else self.t[points], self.y[points]

    @classmethod
    def from_arrays(cls, t: Any, y: Any, **details: Any) -> "Curves":
        """From `y` of shape (points,) or (curves, points), or a list of curves of different lengths."""
        if _is_ragged(y):
            return cls._from_lists(t, y, **details)
        t, y = as_numbers(t, "t"), as_numbers(y, "y")
        require(y.ndim in (1, 2), f"y must have shape (points,) or (curves, points), not {y.shape}.")
        if t.shape not in (y.shape, y.shape[-1:]):
            turned = " Pass y.T: each row of y is one curve." if t.shape == y.shape[:1] else ""
            raise InputError(f"t has shape {t.shape}, but y of shape {y.shape} needs one time per point.{turned}")
        count, points = np.atleast_2d(y).shape
        _check_length(points)
        return cls(t.reshape(-1), y.reshape(-1), np.arange(count + 1) * points, t.ndim == 1, **details)

    @classmethod
    def from_flat(cls, t: np.ndarray, y: np.ndarray, lengths: np.ndarray, **details: Any) -> "Curves":
        """From float64 times and values already grouped by curve. Notices when all curves share their times."""
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        points = int(np.max(lengths, initial=0))
        _check_length(points)
        shared = points > 0 and bool((lengths == points).all() and (t.reshape(-1, points) == t[:points]).all())
        return cls(t[:points].copy() if shared else t, y, offsets, shared, **details)

    @classmethod
    def _from_lists(cls, t: Any, y: Sequence[Any], **details: Any) -> "Curves":
        require(
            _is_nested(t) and len(t) == len(y),
            f"y holds {len(y)} curves of different lengths, so t must be a list of {len(y)} arrays too.",
        )
        times, values = [as_numbers(row, "t") for row in t], [as_numbers(row, "y") for row in y]
        for row, (a, b) in enumerate(zip(times, values, strict=True)):
            require(a.shape == b.shape and a.ndim == 1, f"Curve {row} has t of shape {a.shape} but y of {b.shape}.")
        lengths = np.array([len(row) for row in values])
        return cls.from_flat(np.concatenate(times), np.concatenate(values), lengths, **details)

    def take(self, rows: np.ndarray) -> "Curves":
        """The curves at the given positions, in that order."""
        lengths = self.offsets[1:][rows] - self.offsets[:-1][rows]
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        points: Any = rows
        shape: tuple[int, ...] = (len(self), -1)
        if not (self.shared_times and len(self.t)):  # whole rows are several times quicker to copy
            points, shape = np.repeat(self.offsets[:-1][rows] - offsets[:-1], lengths) + np.arange(offsets[-1]), (-1,)
        return replace(
            self,
            t=self.t if self.shared_times else self.t[points],
            y=self.y.reshape(shape)[points].ravel(),
            offsets=offsets,
            sigma=None if self.sigma is None else self.sigma.reshape(shape)[points].ravel(),
            labels=np.asarray(rows).astype(str) if self.labels is None else self.labels[rows],
            descriptors={name: values[rows] for name, values in self.descriptors.items()},
            sources=None if self.sources is None else self.sources[rows],
            blanks=None if self.blanks is None else self.blanks[rows],
            points_after_peak=None if self.points_after_peak is None else self.points_after_peak[rows],
        )

    def fill(self, flat: np.ndarray, rows: np.ndarray, padded: np.ndarray) -> None:
        """Writes a row of `padded` for each of these curves into an array that is laid out like the values."""
        lengths = self.lengths[rows]
        if len(rows) == len(self) and (lengths == lengths[0]).all():
            flat.reshape(len(self), -1)[:] = padded[:, : lengths[0]]
        else:
            owners, places = np.nonzero(np.arange(padded.shape[1]) < lengths[:, None])
            flat[self.offsets[rows[owners]] + places] = padded[owners, places]

    def observed(self) -> "Curves":
        """Without the missing points, and each curve in the order of its times."""
        t, owners = self.flat_times, np.repeat(np.arange(len(self)), self.lengths)
        kept = np.flatnonzero(np.isfinite(t) & np.isfinite(self.y) & (self.sigma is None or np.isfinite(self.sigma)))
        kept = kept[np.lexsort((t[kept], owners[kept]))]
        sigma = None if self.sigma is None else self.sigma[kept]
        return Curves.from_flat(t[kept], self.y[kept], np.bincount(owners[kept], minlength=len(self)), sigma=sigma)

    def widths(self) -> np.ndarray | None:
        """The length, a power of two, to which each curve is padded; None if all are equally long."""
        if len(self) == 0 or (self.shared_times and len(self.t)):
            return None
        lengths = self.lengths
        return None if lengths[0] > 0 and (lengths == lengths[0]).all() else _buckets(lengths)

    def rectangle(self, width: int) -> Block:
        """All curves in one block, with a row of times for each."""
        return next(self.blocks(np.full(len(self), width)))

    def blocks(self, widths: np.ndarray | None = None) -> Iterator[Block]:
        """One for each of the `widths`, which by default are the curves' own. Equal lengths need no copy."""
        if len(self) == 0:
            return
        if (buckets := self.widths() if widths is None else widths) is None:
            shape = len(self), self.offsets[1]
            t = self.t if self.shared_times else self.t.reshape(shape)
            sigma = None if self.sigma is None else self.sigma.reshape(shape)
            yield Block(np.arange(len(self)), t, self.y.reshape(shape), sigma)
            return
        for width in np.unique(buckets):
            rows = np.flatnonzero(buckets == width)
            part = self.take(rows)
            sigma = None if part.sigma is None else _padded(part.sigma, part.lengths, width)
            yield Block(
                rows, _padded(part.flat_times, part.lengths, width), _padded(part.y, part.lengths, width), sigma
            )


def as_numbers(values: Any, name: str) -> np.ndarray:
    """`values` as float64, with masked entries and None as NaN."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "cmM":
            advice = "" if array.dtype.kind == "c" else ". Convert it to days or hours, or pass a data frame."
            raise TypeError(f"its type is {array.dtype}{advice}")
        return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def shared_length(points: Any) -> Any:
    """The power of two to which curves of that length are padded, so that they share a compiled program."""
    padded = 2 ** np.ceil(np.log2(np.maximum(points, _SMALLEST_BUCKET))).astype(np.int64)
    return padded if np.ndim(points) else int(padded)


def _buckets(lengths: np.ndarray) -> np.ndarray:
    """Each curve's padded length: the next power of two, or a larger one that is in use and costs little more."""
    buckets = shared_length(lengths)
    widths, counts = np.unique(buckets, return_counts=True)
    kept = [widths[-1]]
    for width, count in zip(widths[-2::-1], counts[-2::-1], strict=True):
        if kept[0] > 8 * width or count * (kept[0] - width) > _TRIVIAL_PADDING:
            kept.insert(0, width)
    while len(kept) > _MOST_BUCKETS:
        members = np.bincount(np.searchsorted(kept, widths), counts)
        del kept[np.argmin(members[:-1] * np.diff(kept))]
    return np.array(kept)[np.searchsorted(kept, buckets)]


def _padded(flat: np.ndarray, lengths: np.ndarray, width: int) -> np.ndarray:
    block = np.full((len(lengths), width), np.nan)
    block[np.arange(width) < lengths[:, None]] = flat
    return block


def _is_nested(values: Any) -> bool:
    return isinstance(values, list | tuple) and len(values) > 0 and all(np.ndim(row) > 0 for row in values)


def _is_ragged(values: Any) -> bool:
    return _is_nested(values) and len({len(row) for row in values}) > 1


def _check_length(points: int) -> None:
    require(points <= MAX_POINTS, f"A curve has {points:,} points; the limit is {MAX_POINTS:,}. Thin it or split it.")

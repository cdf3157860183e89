"""Axes and path data for small plots. Written directly, a thousand take less time than one matplotlib grid."""

import math
from typing import NamedTuple

import numpy as np

from growthbench.report.text import number

_LARGEST = 1e307  # the difference of two such numbers is still finite


class Tick(NamedTuple):
    at: int
    label: str


class Scale(NamedTuple):
    """Maps `low` to the coordinate `start` and `high` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: np.ndarray, start: float, end: float) -> "Scale":
        finite = np.clip(values[np.isfinite(values)], -_LARGEST, _LARGEST)
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        if high - low <= max(1e-14 * abs(high), 1e-300):
            margin = abs(high) / 2 if abs(high) > 1e-290 else 1.0
            low, high = low - margin, high + margin
        return cls(low, high, start, end)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Coordinates, kept near enough for a browser to draw. What is not finite becomes NaN."""
        with np.errstate(over="ignore", invalid="ignore"):
            share = np.clip((values - self.low) / (self.high - self.low), -20, 20)
        return np.where(np.isfinite(values), self.start + share * (self.end - self.start), np.nan)

    def ticks(self, most: int = 5) -> list[Tick]:
        """At round values; fewer of them where their labels are long."""
        span = self.high - self.low
        unit = 10.0 ** math.floor(math.log10(span / most))
        step = next(unit * factor for factor in (1, 2, 5, 10, 20) if span / (unit * factor) < most)
        values = np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step
        labels = [_tick_label(float(value), step) for value in values]
        ticks = [Tick(round(at), label) for at, label in zip(self(values), labels, strict=True)]
        return ticks[::2] if sum(map(len, labels)) > 32 else ticks

    def log_ticks(self) -> list[Tick]:
        """For a scale of common logarithms: at powers of ten, and between them where the range is short."""
        span = self.high - self.low
        digits = (1,) if span > 2 else (1, 3) if span > 1 else (1, 2, 5) if span > 0.7 else (1, 1.5, 2, 3, 5, 7)
        powers = range(math.floor(self.low), min(math.ceil(self.high), 307) + 1)
        values = [digit * 10.0**power for power in powers for digit in digits]
        values = [value for value in values if value > 0 and self.low <= math.log10(value) <= self.high]
        return [Tick(round(at), number(value, 2)) for at, value in zip(self(np.log10(values)), values, strict=True)]


class DoseAxis(NamedTuple):
    """Common logarithms, with a place for a dose of 0 to the left of the others."""

    zero: float
    first: float
    last: float
    has_zero: bool

    @classmethod
    def of(cls, doses: np.ndarray) -> "DoseAxis":
        logs = np.log10(doses[doses > 0]) if (doses > 0).any() else np.zeros(1)
        return cls(logs.min() - max(np.ptp(logs), 0.5) / 5, logs.min(), logs.max(), bool((doses == 0).any()))

    def __call__(self, doses: np.ndarray) -> np.ndarray:
        return np.where(doses == 0, self.zero, np.log10(np.where(doses == 0, 1, doses)))

    def ticks(self) -> list[tuple[float, str]]:
        span = self.last - self.first
        digits = (1,) if span > 2.6 else (1, 3) if span > 1.3 else (1, 2, 5) if span > 0.7 else (1, 1.5, 2, 3, 5, 7)
        powers = range(math.floor(self.first), math.floor(self.last) + 2, 1 + int(span // 6))
        values = [digit * 10.0**power for power in powers for digit in digits]
        ticks = [(math.log10(x), f"{x:.3g}" if 1e-4 <= x < 1000 else number(x, 1)) for x in values]
        return [(self.zero, "0")] * self.has_zero + [x for x in ticks if self.first - 0.05 <= x[0] <= self.last + 0.1]


def dots(x: np.ndarray, y: np.ndarray) -> str:
    """Lines of no length, which round caps turn into dots."""
    return "".join(f"M{a} {b}h0" for a, b in zip(_whole(x), _whole(y), strict=True))


def line(x: np.ndarray, y: np.ndarray) -> str:
    """Broken where a coordinate is NaN."""
    return "".join(f"M{_pairs(x[run], y[run])}" for run in _runs(x + y))


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    return "".join(
        f"M{_pairs(x[run], low[run])} {_pairs(x[run][::-1], high[run][::-1])}z" for run in _runs(x + low + high)
    )


def thin(x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """The positions of about `most` finite points: the two extremes, and one in each occupied cell of a grid.

    Only crowds lose points. One that stands apart has a cell to itself, so outliers always stay.
    """
    kept = np.flatnonzero(np.isfinite(x + y))
    if len(kept) <= most:
        return kept
    extremes = kept[[y[kept].argmin(), y[kept].argmax()]]
    kept = np.random.default_rng(0).permutation(kept)  # or each cell's earliest point would win, and draw stripes
    cell = 2.0
    while len(kept) > most:
        cells = (x[kept] // cell) * 1e6 + y[kept] // cell
        kept = kept[np.sort(np.unique(cells, return_index=True)[1])]
        cell *= 1.4
    return np.union1d(kept, extremes)


def _tick_label(value: float, step: float) -> str:
    if value == 0:
        return "0"
    size, precision = math.floor(math.log10(abs(value)) + 1e-9), math.floor(math.log10(step) + 1e-9)
    if precision >= 4 or size < -3:
        mantissa, exponent = f"{value:.{max(size - precision, 0)}e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", "−")
    written = number(value, size - precision + 1)
    return written.replace(",", "") if size == 3 else written  # years among them


def _whole(coordinates: np.ndarray) -> list[int]:
    return np.rint(coordinates).astype(int).tolist()


def _pairs(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(map(str, _whole(np.column_stack([x, y]).ravel())))


def _runs(values: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]

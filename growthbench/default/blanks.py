"""Blanks: what the medium alone reads. They belong to a file and, within it, to a medium."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.core.curves import Curves, as_numbers
from growthbench.core.errors import require, unknown
from growthbench.default.plate import LARGE, NOTABLE, Plate, as_plate, rise_of, smoothed

SOURCES = ("unknown", "given", "named", "sterile", "rise")
UNKNOWN, GIVEN, NAMED, STERILE, RISE = range(len(SOURCES))
RECORD = np.dtype(
    [
        ("level", float),  # what was subtracted at the curve's first time
        ("doubt", float),  # how far the blank of this one well may be from that
        ("source", np.int8),  # a place in `SOURCES`
        ("is_used", bool),  # whether the curve served as a blank
        ("is_contaminated", bool),  # whether it was named as one, and grew
        ("on_plate", bool),
        ("is_flat", bool),  # whether it is a sterile or stopped well, which the blanked values no longer show
    ]
)


def without_blank(curves: Curves, blank: Any, reads_plates: bool, until: float = np.inf) -> Curves:
    """Subtracts a number, a number for each curve, or the mean at each time of the series that `blank` names.

    With `reads_plates`, the wells of each plate say which of them grew and, if `blank` is None, what it is.
    Readings after `until` have no say in that.
    """
    files = _files(curves) if reads_plates and curves.sources is not None else ()
    plates = [(rows, found) for rows in files if (found := _plate(curves, rows, until))]
    if not names_series(blank):
        level = as_numbers(0 if blank is None else blank, "blank")
        require(
            level.shape in ((), (len(curves),)) and np.isfinite(level).all(),
            f"blank must be the names of series, one finite number, or one for each of the {len(curves):,} curves.",
        )
        if not (plates or level.any()):
            record = np.zeros((), RECORD)
            record["source"] = UNKNOWN if blank is None else GIVEN
            return replace(curves, blanks=np.broadcast_to(record, len(curves)))
    blanks = _Blanks(curves)
    for rows, plate in plates:
        blanks.records["on_plate"][rows], blanks.records["is_flat"][rows] = True, plate.is_read & ~plate.grew
        if blank is None:
            _subtract_found(blanks, rows, plate)
    if names_series(blank):
        _subtract_named(blanks, blank_rows(curves, blank))
    elif blank is not None:
        blanks.subtract_levels(np.arange(len(curves)), level, GIVEN)
    return replace(curves, y=blanks.y, blanks=blanks.records, notes=(*curves.notes, *blanks.notes))


def _plate(curves: Curves, rows: np.ndarray, until: float) -> Plate | None:
    is_whole_file = curves.sources is not None and curves.sources[rows[0]] >= 0
    return as_plate(curves, rows, until) if is_whole_file else None


def _subtract_found(blanks: "_Blanks", file: np.ndarray, plate: Plate) -> None:
    for medium in _media(blanks.curves, file):
        for wells, sterile in plate.media(np.searchsorted(file, medium)):
            if len(sterile):
                blanks.subtract(file[wells], file[sterile], plate.times, plate.smooth[sterile], STERILE)
            elif (levels := plate.shown_blank(wells)) is not None:
                blanks.subtract_levels(file[wells], levels, RISE)


def _subtract_named(blanks: "_Blanks", named: np.ndarray) -> None:
    """A medium without a blank of its own takes those of its file, and a file without any takes them all."""
    curves = blanks.curves
    is_named = np.zeros(len(curves), bool)
    is_named[named] = [np.isfinite(np.add(*curves.curve(row))).any() for row in named]
    require(is_named.any(), "The blank series hold no values. Name others, or give the blank as a number.")
    borrowing = 0
    for file in _files(curves):
        seen = curves.take(file).y
        scale = np.ptp(np.quantile(seen[np.isfinite(seen)], [0.01, 0.99])) if np.isfinite(seen).any() else np.inf
        for rows in _media(curves, file):
            own = next(found for group in (rows, file, np.arange(len(curves))) if len(found := group[is_named[group]]))
            borrowing += 0 if is_named[rows].any() else len(rows)
            readings = [_readings(*curves.curve(row)) for row in own]
            times = np.unique(np.concatenate([t for t, _ in readings]))
            values = np.array([np.interp(times, *points) for points in readings])
            grew = _contaminated(values, scale, blanks.records[own])
            require(
                not grew.all(),
                f"Something grew in the blank {str(curves.names[own[0]])!r}, and no other is left. Name other wells, "
                "give the blank as a number, or leave it unsaid.",
            )
            blanks.records["is_contaminated"][own[grew]] = True
            blanks.subtract(rows, own[~grew], times, values[~grew], NAMED)
    if borrowing:
        note = f"{borrowing:,} series have no blank in their own file and medium, and were given that of the others."
        blanks.notes.append(note)


def _contaminated(values: np.ndarray, scale: float, records: np.ndarray) -> np.ndarray:
    """Whether each blank rises away from the quietest, or as far as a culture of its plate."""
    smooth = smoothed(values)
    rise = rise_of(smooth)[0]
    is_culture = records["on_plate"] & ~records["is_flat"] & (rise > LARGE * scale)
    return is_culture | (rise_of(smooth - smooth[rise.argmin()])[0] > NOTABLE * scale)


class _Blanks:
    """Curves from which blanks are being subtracted, a group at a time."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.y, self.records = curves, np.array(curves.y), np.zeros(len(curves), RECORD)
        self.notes: list[str] = []

    def subtract(self, rows: np.ndarray, used: np.ndarray, times: np.ndarray, values: np.ndarray, source: int) -> None:
        """`values` is (used, times). What the caller named is averaged; of what was only found, the median is safer."""
        group, course = self.curves.take(rows), (np.mean if source == NAMED else np.median)(values, axis=0)
        self.y[self._points(rows)] -= np.interp(group.flat_times, times, course)
        first = np.full(len(rows), np.nan)
        np.fmin.at(first, np.repeat(np.arange(len(rows)), group.lengths), group.flat_times)
        self.records["level"][rows], self.records["source"][rows] = np.interp(first, times, course), source
        self.records["doubt"][rows] = 1.5 * np.median(np.abs(values[:, 0] - course[0]))
        self.records["is_used"][used] = True

    def subtract_levels(self, rows: np.ndarray, levels: np.ndarray, source: int) -> None:
        self.records["level"][rows], self.records["source"][rows] = levels, source
        points = slice(None) if len(rows) == len(self.curves) else self._points(rows)
        self.y[points] -= np.repeat(self.records["level"][rows], self.curves.lengths[rows])

    def _points(self, rows: np.ndarray) -> np.ndarray:
        lengths = self.curves.lengths[rows]
        return np.repeat(self.curves.offsets[rows] - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())


def _readings(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times in order, and the mean value at each."""
    seen = np.isfinite(t) & np.isfinite(y)
    times, which = np.unique(t[seen], return_inverse=True)
    return times, np.bincount(which, y[seen]) / np.bincount(which)


def _files(curves: Curves) -> Iterator[np.ndarray]:
    rows = np.arange(len(curves))
    return iter([rows]) if curves.sources is None else _grouped(rows, curves.sources)


def _media(curves: Curves, rows: np.ndarray) -> Iterator[np.ndarray]:
    media = next((values for name, values in curves.descriptors.items() if name.casefold() == "medium"), None)
    return iter([rows]) if media is None else _grouped(rows, media[rows].astype(str))


def _grouped(rows: np.ndarray, keys: np.ndarray) -> Iterator[np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return iter(np.split(rows[order], np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1))


def names_series(blank: Any) -> bool:
    is_list = isinstance(blank, list | tuple | set) or np.ndim(blank) == 1
    return isinstance(blank, str) or (is_list and len(blank) > 0 and all(isinstance(name, str) for name in blank))


def blank_rows(curves: Curves, blank: Any) -> np.ndarray:
    """The curves named by each entry: a series, a well in any spelling, or `column=value` of a describing column."""
    from growthbench.io.words import well  # which needs polars, as a fit of arrays must not

    chosen, names = np.zeros(len(curves), bool), curves.names
    within_file = curves.descriptors.get("name", names) if "file" in curves.descriptors else names
    for entry in _entries(blank, names) if isinstance(blank, str) else blank:
        found = (names == entry) | (within_file == entry)
        column, _, value = (part.strip() for part in entry.partition("="))
        if not found.any() and column in curves.descriptors:
            found = _equals(curves.descriptors[column], value)
            require(found.any(), f"No series has {column} = {value!r}, so there is no such blank.")
        if not found.any() and well(entry):
            found = np.array([well(str(name)) == well(entry) for name in within_file])
        if not found.any():
            raise unknown("blank series", entry, map(str, names[:10_000]))
        chosen |= found
    return np.flatnonzero(chosen)


def _entries(text: str, names: np.ndarray) -> list[str]:
    return [text] if text in names else [entry.strip() for entry in text.split(",")]


def _equals(values: np.ndarray, text: str) -> np.ndarray:
    if values.dtype.kind not in "fiu":
        return values.astype(str) == text
    try:
        return values == float(text)
    except ValueError:
        return np.zeros(len(values), bool)

"""Blanks: what the medium alone reads. They belong to a file and, within it, to a medium."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.core.curves import Curves, as_numbers
from growthbench.core.errors import require, unknown
from growthbench.prepare import plate

RECORD = np.dtype(
    [
        ("level", float),  # what was subtracted at the curve's first time
        ("is_known", bool),  # whether a blank was given or found, so that what is left is the culture
        ("is_used", bool),  # whether the curve served as a blank
        ("is_flat", bool),  # whether it is a sterile or stopped well, which the blanked values no longer show
    ]
)


def without_blank(curves: Curves, blank: Any, seek: bool = False) -> Curves:
    """Subtracts a number, a number for each curve, or the mean at each time of the series that `blank` names.

    With `seek`, a blank of None is looked for among the wells of each plate.
    """
    if names_series(blank):
        return _less_named(curves, blank_rows(curves, blank))
    if blank is None and seek and curves.sources is not None:
        return _less_found(curves)
    level = as_numbers(0 if blank is None else blank, "blank")
    require(
        level.shape in ((), (len(curves),)) and np.isfinite(level).all(),
        f"blank must be the names of series, one finite number, or one for each of the {len(curves):,} curves.",
    )
    if not level.any():
        record = np.array((0, blank is not None, False, False), RECORD)
        return replace(curves, blanks=np.broadcast_to(record, len(curves)))
    records = np.zeros(len(curves), RECORD)
    records["level"], records["is_known"], records["is_flat"] = level, True, plate.flat_wells(curves)
    return replace(curves, y=curves.y - np.repeat(records["level"], curves.lengths), blanks=records)


def _less_named(curves: Curves, named: np.ndarray) -> Curves:
    """A medium without a blank of its own takes those of its file, and a file without any takes them all."""
    blanks = _Blanks(curves)
    is_named = np.zeros(len(curves), bool)
    is_named[named] = [np.isfinite(np.add(*curves.curve(row))).any() for row in named]
    require(is_named.any(), "The blank series hold no values. Name others, or give the blank as a number.")
    borrowing = 0
    for file in _files(curves):
        for rows in _media(curves, file):
            own = next(found for group in (rows, file, np.arange(len(curves))) if len(found := group[is_named[group]]))
            borrowing += 0 if is_named[rows].any() else len(rows)
            blanks.subtract(rows, own, [_readings(*curves.curve(row)) for row in own])
    blanks.records["is_flat"] = plate.flat_wells(curves)
    note = f"{borrowing:,} series have no blank in their own file and medium, and were given that of the others."
    return blanks.result(*[note] * (borrowing > 0))


def _less_found(curves: Curves) -> Curves:
    assert curves.sources is not None
    blanks = _Blanks(curves)
    for file in _files(curves):
        if curves.sources[file[0]] < 0 or len(file) > plate.MOST_WELLS:
            continue
        if (table := plate.as_table(curves.take(file))) is None:
            continue
        times, values = table
        for rows in _media(curves, file):
            wells = plate.Wells(times, values[np.searchsorted(file, rows)])
            for members, own in wells.blanks():
                blanks.records["is_flat"][rows] = wells.is_flat
                if len(own):
                    blanks.subtract(rows[members], rows[own], [(times, np.median(wells.smooth[own], axis=0))])
    return blanks.result()


class _Blanks:
    """Curves from which blanks are being subtracted, a group at a time."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.records = curves, np.zeros(len(curves), RECORD)
        self._y: np.ndarray | None = None

    def subtract(self, rows: np.ndarray, used: np.ndarray, readings: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """The mean of the `readings`, each of which is (times, values) and is interpolated between them."""
        group = self.curves.take(rows)
        level = np.mean([np.interp(group.t, *points) for points in readings], axis=0)
        level = np.tile(level, len(rows)) if group.shared_times else level
        owners = np.repeat(rows, group.lengths)
        self._y = self.curves.y.copy() if self._y is None else self._y
        self._y[np.arange(len(level)) + self.curves.offsets[owners] - np.repeat(group.offsets[:-1], group.lengths)] -= (
            level
        )
        first = np.full(len(self.curves), np.nan)
        np.fmin.at(first, owners, group.flat_times)
        self.records["level"][rows] = np.mean([np.interp(first[rows], *points) for points in readings], axis=0)
        self.records["is_known"][rows], self.records["is_used"][used] = True, True

    def result(self, *notes: str) -> Curves:
        y = self.curves.y if self._y is None else self._y
        return replace(self.curves, y=y, blanks=self.records, notes=(*self.curves.notes, *notes))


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
    for entry in [blank] if isinstance(blank, str) else blank:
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


def _equals(values: np.ndarray, text: str) -> np.ndarray:
    if values.dtype.kind not in "fiu":
        return values.astype(str) == text
    try:
        return values == float(text)
    except ValueError:
        return np.zeros(len(values), bool)

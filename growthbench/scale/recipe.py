"""How to turn any rows of a long table into curves, with everything that needs a view of the whole settled first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.curves import Curves
from growthbench.errors import require
from growthbench.io import limits, naming
from growthbench.io.calendars import steps_within
from growthbench.io.cells import BadCell, clean, decimal_mark, factorise, parse_numbers
from growthbench.io.combine import in_unit
from growthbench.io.keys import grouped_order
from growthbench.io.sources import as_text
from growthbench.io.table import Table
from growthbench.io.times import Times, count_on, may_count_on, parse_times
from growthbench.scale.slices import Slice, Unstreamable

TEXT, WHOLE, REAL, GAPS, EMPTY, VARIES = "text", "whole", "real", "gaps", "empty", "varies"  # what a trait holds
_FEW_CHUNKS = 64


class Points(NamedTuple):
    """Rows that have been read. Names are kept once for each run of rows, which is what makes a sorted file cheap."""

    runs: pl.DataFrame  # name, rows, and the text of each trait under its number
    values: pl.DataFrame  # t, y and perhaps sigma

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        return cls(pl.concat([part.runs for part in parts]), pl.concat([part.values for part in parts]))

    def spelled_out(self) -> pl.DataFrame:
        each = np.repeat(np.arange(self.runs.height), self.runs["rows"].to_numpy())
        return self.runs.drop("rows")[each].hstack(self.values)

    def by_series(self, codes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The lengths of the series and their values end to end, given each run's series."""
        rows = self.runs["rows"].to_numpy()
        order = slice(None) if (codes[1:] >= codes[:-1]).all() else grouped_order(np.repeat(codes, rows))
        return np.bincount(codes, rows).astype(np.int64), [column.to_numpy()[order] for column in self.values]

    @classmethod
    def of_rows(cls, frame: pl.DataFrame) -> "Points":
        numbers = pl.selectors.float()
        return cls(frame.select(~numbers, rows=pl.lit(1, pl.Int64)), frame.select(numbers))


@dataclass(frozen=True, eq=False)
class Recipe:
    """Columns go by name, as they may come in another order in each file."""

    keys: tuple[str, ...]
    time: str
    value: str
    sigma: str | None
    traits: tuple[str, ...]  # columns that may describe the series
    wells: bool  # the keys are a row letter and a column number
    named: bool  # the keys are certain, so that no trait can turn out to be another
    mark: str | None  # the decimal mark; None while no number has shown one
    date_order: str | None
    time_unit: str | None  # to convert to
    clock: Times  # the unit and origin of all times
    witnesses: pl.Series  # times that are read along with every piece, so that all are read in the same way
    counts_on: bool  # times go on where a clock or a calendar starts again
    apart: bool = False  # each file has series of its own
    kinds: Mapping[str, str] = field(default_factory=dict)  # of the traits that become columns

    def points(self, part: Slice, start: int = 0, stop: int | None = None) -> Points:
        numbers = [self.value] if self.sigma is None else [self.value, self.sigma]
        table = part.table([*self.keys, *self.traits, self.time, *numbers], start, stop)
        return self.points_of(table, part.file.name)

    def points_of(self, table: Table, file: str) -> Points:
        times = self.times(table)
        if (times.unit, times.origin) != (self.clock.unit, self.clock.origin):
            raise Unstreamable(f"{table.where(0, _find(table, self.time))}: from here on times are written otherwise.")
        values = pl.DataFrame({"t": times.values, "y": self._numbers(table, self.value)})
        if self.sigma is not None:
            values = values.with_columns(sigma=self._numbers(table, self.sigma))
        if (timeless := np.isnan(times.values)).any():
            table, values = table.keep(~timeless), values.filter(~timeless)
        return Points(self.runs(table, file, self.traits), values)

    def runs(self, table: Table, file: str, traits: Sequence[str] = ()) -> pl.DataFrame:
        """A row for each run of rows that agree in their keys and `traits`."""
        cells = {name: table.columns[_find(table, name)] for name in (*self.keys, *traits)}
        changes = reduce(np.logical_or, map(_changes, cells.values()))
        starts = np.flatnonzero(changes)
        texts = {name: _text(column.gather(starts)) for name, column in cells.items()}
        names = naming.joined([texts[key] for key in self.keys], self.wells)
        runs = pl.DataFrame({"name": names, "rows": np.diff(starts, append=len(changes))})
        runs = runs.with_columns(texts[name].alias(str(at)) for at, name in enumerate(traits))
        if self.apart:
            own = pl.col("name")
            full = pl.when(own != "").then(pl.lit(file + naming.JOINT) + own).otherwise(own)
            runs = runs.with_columns(name=full, file=pl.lit(file), own=own)
        return runs

    def times(self, table: Table) -> Times:
        at = _find(table, self.time)
        cells, count = table.columns[at], len(table.rows)
        if cells.dtype.is_numeric() and not self.clock.origin:
            return self.clock._replace(values=parse_times(cells).values)
        witnesses = self.witnesses
        if witnesses.dtype != cells.dtype:
            cells, witnesses = as_text(cells), as_text(witnesses)
        with table.blame([at]):
            try:
                both = pl.concat([cells.alias(""), witnesses.alias("")])
                times = parse_times(both, self.time, self.mark or ".", self.date_order, not table.origin.delimiter)
            except BadCell as error:
                raise BadCell(error.position if error.position < count else 0, error.reason) from None
        return times._replace(values=times.values[:count])

    def _numbers(self, table: Table, name: str) -> np.ndarray:
        at = _find(table, name)
        cells, delimiter = table.columns[at], table.origin.delimiter
        require(not cells.dtype.is_temporal(), f"{table.where(0, at)} holds times, not measurements.")
        with table.blame([at]):
            mark = self.mark or (decimal_mark(cells, delimiter) if cells.dtype == pl.String else ".")
            return parse_numbers(cells, mark, not delimiter)[0]

    def curves(self, points: Points) -> Curves:
        """The series of `points`, in order of appearance."""
        require(
            points.runs.height, f"A long stretch of rows has no times in {self.time!r}. Fill them in or delete them."
        )
        codes, names = factorise(points.runs["name"])
        lengths, (t, y, *sigma) = points.by_series(codes)
        heads = points.runs[_a_run_of_each(codes)]
        described = {name: _typed(heads[str(self.traits.index(name))], kind) for name, kind in self.kinds.items()}
        if self.apart:
            described = {"file": _typed(heads["file"], TEXT), "name": _typed(heads["own"], TEXT), **described}
        curves = Curves.from_flat(
            count_on(self.clock._replace(values=t), lengths)[0] if self.counts_on else t,
            y,
            lengths,
            sigma=sigma[0] if sigma else None,
            labels=naming.as_array(names, "The input", fixed_width=False),
            time_unit=self.clock.unit,
            time_origin=self.clock.origin,
            descriptors=described,
        )
        return curves if self.time_unit is None else in_unit(curves, self.time_unit)

    def would_count_on(self, points: Points) -> bool | None:
        """Whether the reader would count the times of these whole series on. None if they show nothing either way."""
        if points.runs.is_empty():
            return None
        lengths, (t, *_) = points.by_series(factorise(points.runs["name"])[0])
        times = self.clock._replace(values=t)
        if count_on(times, lengths)[0] is not t:
            return True
        return None if may_count_on(times) and (steps_within(t, lengths) >= 0).all() else False

    def inspect(self, points: Points) -> list[str]:
        """What each trait holds among `points`, whose series are whole."""
        codes = factorise(points.runs["name"])[0]
        chosen = _a_run_of_each(codes)
        columns = (points.runs[str(at)] for at in range(len(self.traits)))
        return [
            _kind(text.gather(chosen)) if (text == text.gather(chosen[codes])).all() else VARIES for text in columns
        ]


def overall(kinds: set[str]) -> str:
    """What a trait holds over the whole table, from what it holds in each piece."""
    for kind in (VARIES, TEXT, REAL):
        if kind in kinds:
            return kind
    if WHOLE in kinds:
        return WHOLE if len(kinds) == 1 else REAL
    return TEXT if GAPS in kinds else EMPTY


def _changes(cells: pl.Series) -> np.ndarray:
    """Whether each cell differs from the one before. The first does."""
    changes = np.ones(len(cells), bool)
    if cells.dtype.is_integer() and not cells.has_nulls() and cells.n_chunks() <= _FEW_CHUNKS:
        first, last = 0, None
        for numbers in (chunk.to_numpy() for chunk in cells.get_chunks() if len(chunk)):  # each without a copy
            changes[first] = numbers[0] != last
            np.not_equal(numbers[1:], numbers[:-1], out=changes[first + 1 : first + len(numbers)])
            first, last = first + len(numbers), numbers[-1]
    else:
        changes[1:] = cells[1:].ne_missing(cells[:-1]).to_numpy()
    return changes


def _text(cells: pl.Series) -> pl.Series:
    return (cells.cast(pl.String) if cells.dtype.is_integer() else clean(as_text(cells))).fill_null("")


def _kind(text: pl.Series) -> str:
    if (text == "").all():
        return EMPTY
    found = {"i": WHOLE, "f": REAL}.get(naming.descriptor(text, "The input").dtype.kind)
    # Words for a missing value are text by themselves, but not beside a number.
    return found or (GAPS if naming.descriptor(text.extend_constant("0.5", 1), "").dtype.kind == "f" else TEXT)


def _typed(text: pl.Series, kind: str) -> np.ndarray:
    if kind == TEXT:
        return naming.as_array(text.str.slice(0, limits.NAME_CHARACTERS), "The input")
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return (numbers.cast(pl.Int64) if kind == WHOLE else numbers).to_numpy()


def _a_run_of_each(codes: np.ndarray) -> np.ndarray:
    chosen = np.zeros(codes.max(initial=-1) + 1, np.int64)
    chosen[codes] = np.arange(len(codes))
    return chosen


def _find(table: Table, name: str) -> int:
    if name not in table.names:
        raise Unstreamable(f"{table.origin} has no column {name!r}, as the first file has.")
    return table.names.index(name)

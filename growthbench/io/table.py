"""The two forms between a file and its curves: a grid of cells, and a table found in one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import InputError
from growthbench.io import limits
from growthbench.io.cells import BadCell, Kind, as_text, classify, clean, prevailing
from growthbench.io.doubt import Doubt

_SAMPLED_CELLS = 500
_FEW_PARTS = 4  # which are not worth copying into one


@dataclass(frozen=True)
class Origin:
    """Where cells came from."""

    name: str
    sheet: str = ""
    delimiter: str = ""  # "" where numbers were stored as numbers, and not as text
    notes: tuple[str, ...] = ()
    lines: np.ndarray | None = field(default=None, compare=False)  # where each row was, if blank ones were dropped

    def line(self, row: int) -> int:
        """The number by which the user finds a row."""
        return int(row if self.lines is None else self.lines[row]) + 1

    def __str__(self) -> str:
        return f"{self.name}, sheet {self.sheet!r}" if self.sheet else self.name


@dataclass(frozen=True, eq=False)
class Grid:
    """All cells of a sheet or text file. Turning it is free, so each rule is written for times that run down."""

    origin: Origin
    cells: pl.Series  # text; the first is null, and stands for every cell that the file does not have
    index: np.ndarray  # (rows, columns) positions in `cells`
    kinds: np.ndarray  # (rows, columns)
    turned: bool = False

    @classmethod
    def of(cls, origin: Origin, cells: pl.Series, index: np.ndarray) -> "Grid":
        """`index` counts `cells` from 1, and is 0 where there is no cell."""
        cells = pl.concat([pl.Series([None], dtype=pl.String), clean(cells).alias("")], rechunk=True)
        return cls(origin, cells, index, classify(cells)[index])

    @classmethod
    def of_columns(cls, origin: Origin, cells: pl.Series, width: int, left: int = 0) -> "Grid":
        """From columns laid end to end, after `left` empty ones."""
        index = np.arange(1, len(cells) + 1, dtype=np.int32).reshape(width, -1).T
        return cls.of(origin, cells, np.pad(index, ((0, 0), (left, 0))))

    def turn(self) -> "Grid":
        return replace(self, index=self.index.T, kinds=self.kinds.T, turned=not self.turned)

    def place(self, row: int) -> str:
        return f"column {row + 1}" if self.turned else f"row {self.origin.line(row)}"

    def take(self, positions: np.ndarray) -> pl.Series:
        return self.cells.gather(positions.ravel())

    def text(self, row: int, column: int) -> str:
        return self.cells[int(self.index[row, column])] or ""

    def row(self, row: int, columns: slice | np.ndarray = slice(None)) -> list[str]:
        return [text or "" for text in self.take(self.index[row, columns]).to_list()]

    def columns(self, rows: np.ndarray, columns: np.ndarray) -> list[pl.Series]:
        flat = self.take(self.index[np.ix_(rows, columns)].T)
        return [flat.slice(at * len(rows), len(rows)) for at in range(len(columns))]


class Export(NamedTuple):
    """What a fixed format says of one of its tables."""

    format: str = ""
    is_instruments: bool = False
    plate: str = ""  # its name, if the file has several
    traits: Mapping[str, str] = {}  # of that plate
    is_whole_channel: bool = False  # the format gave its extent, so no other table goes on from it
    series: tuple[str, ...] = ()  # these stand in for the options
    value: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns in which times run down. Text is still as it was written."""

    origin: Origin
    names: list[str]
    columns: list[pl.Series]
    kinds: np.ndarray  # the prevailing Kind of each column
    rows: np.ndarray  # each row's place in the file, from 0
    places: Sequence[int] | np.ndarray  # each column's
    turned: bool = False  # in the file, rows are columns
    axis: int | None = None  # the column of times, where it was found by something other than its name
    labels: list[tuple[str, list[str]]] = field(default_factory=list)  # further header rows, each with its own name
    corner: str = ""  # what the header calls the names
    title: str = ""
    notes: tuple[str, ...] = ()
    settled: bool = False  # the user chose the names, so the header rows are not to add to them
    blocks: bool = False  # in the file, each row is a plate-shaped block
    export: Export = field(default_factory=Export)

    @classmethod
    def of_frame(cls, origin: Origin, names: list[str], columns: list[pl.Series], first_row: int) -> "Table":
        end = first_row + len(columns[0])
        rows = np.arange(first_row, end, dtype=np.int32 if end < 2**31 else np.int64)
        return cls(origin, names, columns, _kinds_of(columns), rows, range(len(columns)))

    @property
    def size(self) -> int:
        return len(self.rows) * max(int((self.kinds == Kind.NUMBER).sum()), 1)

    def name(self, column: int) -> str:
        place = self.places[column]
        return self.names[column] or (f"row {self.origin.line(place)}" if self.turned else f"column {place + 1}")

    def where(self, row: int, column: int) -> str:
        down, across = self.rows[row], self.places[column]
        down, across = (down + 1, self.origin.line(across)) if self.turned else (self.origin.line(down), across + 1)
        name = self.names[column][:60]
        if self.blocks:
            return f"{self.origin}, {name} in the block from row {down}"
        if self.turned:
            return f"{self.origin}, row {across}{f' ({name!r})' if name else ''}, column {down}"
        return f"{self.origin}, row {down}, column {repr(name) if name else across}"

    @contextmanager
    def blame(self, columns: Sequence[int]) -> Iterator[None]:
        """Names the place of a bad cell among `columns`, laid end to end."""
        try:
            yield
        except BadCell as error:
            at, row = divmod(error.position, len(self.rows))
            cell = str(self.columns[columns[at]][row])[:60]
            cause = f"{self.where(row, columns[at])}: {cell!r} {error.reason}"
            raise (Doubt(cause, error.advice, error.choices) if error.choices else InputError(cause)) from None

    def flat(self, columns: Sequence[int]) -> pl.Series:
        """The columns end to end."""
        return _end_to_end([self.columns[at] for at in columns])

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[cells.gather(rows) for cells in self.columns], rows=self.rows[rows])

    def over(self, *others: "Table") -> "Table":
        """With further rows of the same file."""
        columns = [_end_to_end(cells) for cells in zip(*(table.columns for table in (self, *others)), strict=True)]
        return replace(self, columns=columns, rows=np.concatenate([table.rows for table in (self, *others)]))

    def judged(self) -> "Table":
        """With the kinds of the rows that it has now."""
        return replace(self, kinds=_kinds_of(self.columns))

    def grid(self) -> Grid:
        limits.check_shape(self.origin.name, len(self.rows), len(self.columns))
        headers = pl.Series(self.names, dtype=pl.String)
        parts = [part for at, cells in enumerate(self.columns) for part in (headers.slice(at, 1), as_text(cells))]
        return Grid.of_columns(self.origin, pl.concat(parts), len(self.columns))


def _end_to_end(parts: Sequence[pl.Series]) -> pl.Series:
    if len(dtypes := {part.dtype for part in parts}) > 1:
        typed = all(dtype.is_numeric() for dtype in dtypes)
        parts = [part.cast(pl.Float64) if typed else as_text(part) for part in parts]
    return pl.concat(parts, rechunk=len(parts) > _FEW_PARTS)


def _kinds_of(columns: list[pl.Series]) -> np.ndarray:
    """Text is judged by a sample. A bad cell elsewhere is met when its column is read."""
    kinds = np.full(len(columns), Kind.NUMBER, np.uint8)
    samples = {}
    for at, cells in enumerate(columns):
        if cells.null_count() == len(cells):
            kinds[at] = Kind.EMPTY
        elif (dtype := cells.dtype) == pl.String:
            few = len(cells) <= _SAMPLED_CELLS
            filled = cells.drop_nulls() if cells.has_nulls() and not few else cells
            samples[at] = cells if few else filled.gather(np.linspace(0, len(filled) - 1, _SAMPLED_CELLS).astype(int))
        elif dtype.is_temporal():
            kinds[at] = Kind.DURATION if dtype in (pl.Duration, pl.Time) else Kind.DATE
    if samples:
        sampled = classify(clean(pl.concat(samples.values(), rechunk=True)))
        kinds[list(samples)] = prevailing(sampled.reshape(len(samples), -1).T)
    return kinds

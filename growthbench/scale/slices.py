"""A file as slices of rows, each of which any worker can read without the others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from growthbench.core.errors import InputError
from growthbench.io import text
from growthbench.io.frames import frame_table, in_reading_order, parquet_errors, scan_parquet
from growthbench.io.infer.locate import ends_in_total
from growthbench.io.sources import PARQUET
from growthbench.io.table import Origin, Table
from growthbench.scale.files import File

_MOST_CELLS = 2**22  # in a slice
_MOST_BYTES = 2**29


class Unstreamable(InputError):
    """An input that can be understood only as a whole."""


@dataclass(frozen=True)
class Slice:
    """Rows of a Parquet file."""

    file: File
    first: int
    rows: int

    def table(self, start: int = 0, stop: int | None = None) -> Table:
        return self._read(_scan(self.file), start, self.rows if stop is None else min(stop, self.rows))

    def columns(self, places: tuple[int, ...]) -> list[pl.Series]:
        scan = _scan(self.file)
        names = in_reading_order(scan.collect_schema().names())
        return self._read(scan.select(pl.selectors.by_name([names[at] for at in sorted(places)])), 0, self.rows).columns

    def _read(self, scan: pl.LazyFrame, start: int, stop: int) -> Table:
        with self.file.reading(), parquet_errors(self.file.shown):
            frame = scan.slice(self.first + start, stop - start).collect()
        return frame_table(frame, Origin(self.file.shown), self.first + start)


@dataclass(frozen=True)
class TextSlice(Slice):
    """Lines of delimited text."""

    span: tuple[int, int]  # in bytes
    lines: int  # of which the last may be no row
    header: bytes
    origin: Origin
    encoding: str

    def table(self, start: int = 0, stop: int | None = None) -> Table:
        stop = self.rows if stop is None else min(stop, self.rows)
        with self.file.reading(), open(self.file.path, "rb") as stream:
            stream.seek(self.span[0])
            data = stream.read(self.span[1] - self.span[0])
        if (start, stop) != (0, self.lines):
            edges = np.concatenate([[0], _line_ends(data, 0), [len(data)]])
            data = data[edges[start] : edges[stop]]
        table = text.plain_table(text.to_utf8(self.header + data, self.file.shown, self.encoding)[0], self.origin)
        rows = np.arange(start, stop) + (self.first + 1)
        if table is None or len(table.rows) != len(rows):
            raise Unstreamable(
                f"{self.file.shown}, rows {rows[0] + 1:,} to {rows[-1] + 1:,}: not a plain table under the header in "
                "row 1. Look for a preamble, a stray quote, a row with too many cells or a last row cut short."
            )
        return replace(table, rows=rows)

    def columns(self, places: tuple[int, ...]) -> list[pl.Series]:
        columns = self.table().columns
        return [columns[at] for at in sorted(places)]


def slice_file(file: File, rows: int, encoding: str | None) -> list[Slice]:
    """Slices of `rows` rows, or fewer if the table has many columns."""
    head = next(file.blocks())
    if not head.startswith(PARQUET):
        return list(_text_slices(file, head, rows, encoding))
    with file.reading(), parquet_errors(file.shown):
        count, width = _scan(file).select(pl.len()).collect().item(), len(_scan(file).collect_schema())
    rows = max(1, min(rows, _MOST_CELLS // max(width, 1)))
    return [Slice(file, first, min(rows, count - first)) for first in range(0, count, rows)]


def without_total(slices: list[Slice]) -> list[Slice]:
    """Less a last row of totals, which the reader leaves out of a whole file too."""
    *earlier, last = slices
    if not (ends_in_total(last.table(last.rows - 1)) and ends_in_total(Table.over(*(x.table() for x in slices[-2:])))):
        return slices
    return [*earlier, replace(last, rows=last.rows - 1)] if last.rows > 1 else earlier


@lru_cache(maxsize=16)
def _scan(file: File) -> pl.LazyFrame:
    """Kept, because the footer of a large file takes longer to read than a slice."""
    return scan_parquet(file.path)


def _text_slices(file: File, head: bytes, rows: int, encoding: str | None) -> Iterator[Slice]:
    ends = _line_ends(head, 0)
    if b"\0" in head or len(ends) == 0:
        raise Unstreamable(f"{file.shown} is neither Parquet nor plain lines of text in an encoding such as UTF-8.")
    telling = next((block for block in file.blocks() if not block.isascii()), head)
    found = encoding or text.find_encoding(telling[: telling.rfind(b"\n")])
    header, (sample, notes) = head[: ends[0]], text.to_utf8(head[: ends[-1]], file.shown, encoding, found)
    origin = Origin(file.shown, delimiter=text.find_delimiter(sample), notes=notes)
    rows, first, start = max(1, min(rows, _MOST_CELLS // (header.count(origin.delimiter.encode()) + 1))), 0, len(header)
    for count, end in _cuts(file, start, rows):
        if end - start > _MOST_BYTES:
            raise Unstreamable(f"{file.shown} has very long rows, or an unclosed quote, after row {first + 1:,}.")
        yield TextSlice(file, first, count, (start, end), count, header, origin, found)
        first, start = first + count, end


def _cuts(file: File, position: int, rows: int) -> Iterator[tuple[int, int]]:
    """The number of rows in each slice of the text from `position` on, and the byte at which it ends."""
    waiting, quotes, last = 0, 0, position
    for block in file.blocks(position):
        ends = position + _line_ends(block, quotes)
        yield from ((rows, int(end)) for end in ends[rows - waiting - 1 :: rows])
        waiting, position, last = (waiting + len(ends)) % rows, position + len(block), ends.max(initial=last)
        quotes += block.count(b'"') if b'"' in block else 0
    if waiting := waiting + int(last < position):  # a last line may have no end
        yield waiting, position


def _line_ends(data: bytes, quotes: int) -> np.ndarray:
    """The byte after each line end that is not inside a quoted cell, given the number of `quotes` before `data`."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if quotes % 2 or b'"' in data:
        ends = ends[(quotes + np.searchsorted(np.flatnonzero(codes == ord('"')), ends)) % 2 == 0]
    return ends + 1

"""A file as slices of rows, each of which any worker can read without the others."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from growthbench.errors import InputError
from growthbench.io import text, words
from growthbench.io.options import Options
from growthbench.io.sources import as_text, open_source
from growthbench.io.table import Origin, Table
from growthbench.scale.files import File

_MOST_CELLS = 2**22  # in a slice
_MOST_BYTES = 2**29
_BLOCK_BYTES = 2**22
_HEAD_BYTES = 2**17


class Unstreamable(InputError):
    """An input that can be understood only as a whole."""


@dataclass(frozen=True)
class Slice:
    """Rows of a Parquet file."""

    file: File
    first: int
    rows: int

    def table(self, names: Sequence[str] | None = None, start: int = 0, stop: int | None = None) -> Table:
        """Rows `start` to `stop` of the slice, with at least the columns `names` that the file has."""
        stop = self.rows if stop is None else min(stop, self.rows)
        with self.file.reading(), _parquet_errors(self.file):
            scan, stored = _scan(self.file)
            if names is not None and set(names) <= stored:
                scan = scan.select(pl.selectors.by_name(list(dict.fromkeys(names))))
            frame = scan.slice(self.first + start, stop - start).collect()
        table = open_source(frame, Options()).plain
        assert table is not None
        return replace(table, origin=Origin(self.file.shown), rows=range(self.first + start, self.first + stop))

    def without_last_row(self) -> "Slice":
        return replace(self, rows=self.rows - 1)


@dataclass(frozen=True)
class TextSlice(Slice):
    """Lines of delimited text."""

    span: tuple[int, int]  # in bytes
    header: bytes
    delimiter: str
    encoding: str | None

    def table(self, names: Sequence[str] | None = None, start: int = 0, stop: int | None = None) -> Table:
        stop = self.rows if stop is None else min(stop, self.rows)
        data = self._bytes()
        if (start, stop) != (0, self.rows):
            edges = np.concatenate([[0], _line_ends(data, 0), [len(data)]])
            data = data[edges[start] : edges[stop]]
        data, notes = text.to_utf8(self.header + data, self.file.shown, self.encoding)
        table = text.plain_table(data, Origin(self.file.shown, delimiter=self.delimiter, notes=notes))
        rows = range(self.first + start + 1, self.first + stop + 1)
        if table is None or len(table.rows) != len(rows):
            raise Unstreamable(
                f"{self.file.shown}, rows {rows[0] + 1:,} to {rows[-1] + 1:,}: not a plain table under the header in "
                "row 1. Look for a preamble, a stray quote, a row with too many cells or a last row cut short."
            )
        return replace(table, rows=rows)

    def without_last_row(self) -> Slice:
        edges = np.append(0, _line_ends(self._bytes(), 0))
        return replace(self, rows=self.rows - 1, span=(self.span[0], self.span[0] + int(edges[self.rows - 1])))

    def _bytes(self) -> bytes:
        with self.file.reading(), open(self.file.path, "rb") as stream:
            stream.seek(self.span[0])
            return stream.read(self.span[1] - self.span[0])


def slice_file(file: File, rows: int, encoding: str | None) -> list[Slice]:
    """Slices of `rows` rows, or fewer if the table has many columns."""
    head = file.head(_HEAD_BYTES)
    if not head.startswith(b"PAR1"):
        return list(_text_slices(file, head, rows, encoding))
    with file.reading(), _parquet_errors(file):
        scan, stored = _scan(file)
        count = scan.select(pl.len()).collect().item()
    rows = _slice_rows(rows, len(stored))
    return [Slice(file, first, min(rows, count - first)) for first in range(0, count, rows)]


def without_total(parts: list[Slice]) -> list[Slice]:
    """A file's slices, less the last row if it alone is called Total or the like. The reader leaves that out too."""
    *earlier, last = parts
    with suppress(Unstreamable):  # a fault is reported when its slice is read
        for at, cells in enumerate(last.table(start=last.rows - 1).columns[:3]):
            name = as_text(cells)[0] or ""
            if words.is_summary(name) and sum((as_text(x.table().columns[at]) == name).sum() for x in parts[-2:]) == 1:
                return [*earlier, last.without_last_row()] if last.rows > 1 else earlier
    return parts


def _slice_rows(rows: int, columns: int) -> int:
    return max(1, min(rows, _MOST_CELLS // max(columns, 1)))


@lru_cache(maxsize=16)
def _scan(file: File) -> tuple[pl.LazyFrame, frozenset[str]]:
    """Kept, because the footer of a large file takes longer to read than a slice."""
    scan = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
    return scan, frozenset(scan.collect_schema().names())


@contextmanager
def _parquet_errors(file: File) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file.shown} is a truncated or damaged Parquet file ({cause}). Copy it again.") from None


def _text_slices(file: File, head: bytes, rows: int, encoding: str | None) -> Iterator[Slice]:
    ends = _line_ends(head, 0)
    if b"\0" in head or len(ends) == 0:
        raise Unstreamable(f"{file.shown} is neither Parquet nor plain lines of text in an encoding such as UTF-8.")
    header = head[: ends[0]]
    delimiter = text.find_delimiter(text.to_utf8(head[: ends[-1]], file.shown, encoding)[0])
    first, start = 0, len(header)
    for count, end in _cuts(file, start, _slice_rows(rows, header.count(delimiter.encode()) + 1)):
        if end - start > _MOST_BYTES:
            raise Unstreamable(f"{file.shown} has very long rows, or an unclosed quote, after row {first + 1:,}.")
        yield TextSlice(file, first, count, (start, end), header, delimiter, encoding)
        first, start = first + count, end


def _cuts(file: File, position: int, rows: int) -> Iterator[tuple[int, int]]:
    """The number of rows in each slice of the text from `position` on, and the byte at which it ends."""
    waiting, quotes, last = 0, 0, position
    with file.reading(), open(file.path, "rb") as stream:
        stream.seek(position)
        while block := stream.read(_BLOCK_BYTES):
            ends = position + _line_ends(block, quotes)
            yield from ((rows, int(end)) for end in ends[rows - waiting - 1 :: rows])
            waiting, position, last = (waiting + len(ends)) % rows, position + len(block), ends.max(initial=last)
            quotes += block.count(b'"') if b'"' in block else 0
    waiting += int(last < position)  # a last line without an end
    if waiting:
        yield waiting, position


def _line_ends(data: bytes, quotes: int) -> np.ndarray:
    """The byte after each line end that is not inside a quoted cell, given the number of `quotes` before `data`."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if quotes % 2 or b'"' in data:
        ends = ends[(quotes + np.searchsorted(np.flatnonzero(codes == ord('"')), ends)) % 2 == 0]
    return ends + 1

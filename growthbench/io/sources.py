"""Opening a path, a stream or a frame. A file's format is told from its first bytes, never from its name."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl
from xopen import xopen

from growthbench.core.errors import InputError, require
from growthbench.io import is_frame, limits, text
from growthbench.io.frames import frame_table, parquet_errors, scan_parquet
from growthbench.io.options import Options
from growthbench.io.table import Grid, Origin, Table

PARQUET, WORKBOOKS = b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how they begin
BLOCK_BYTES = 2**22


class Opened(NamedTuple):
    plain: Table | None  # the source as one table under its first row, if it can be one
    grids: Callable[[], list[Grid]]  # its cells, for when the table has to be looked for


def open_source(source: Any, options: Options, name: str) -> Opened:
    data = b"" if is_frame(source) else _bytes(source, name)
    if data.startswith(WORKBOOKS):
        from growthbench.io.workbook import sheet_grids

        return Opened(None, lambda: sheet_grids(data, name, options.sheet))
    require(
        options.sheet is None, f"{name} is not a workbook, so it has no sheet {options.sheet!r}. Leave out --sheet."
    )
    if data.startswith(PARQUET):
        with parquet_errors(name):
            scan = scan_parquet(data)
            rows = scan.select(pl.len()).collect().item()
            limits.check_shape(name, rows, len(scan.collect_schema()), limits.PLAIN_CELLS)
            source = scan.collect()
    if is_frame(source):
        table = frame_table(source, Origin(name))
        return Opened(table, lambda: [table.grid()])
    data, notes = text.to_utf8(data, name, options.encoding)
    origin = Origin(name, delimiter=text.find_delimiter(data), notes=notes)
    return Opened(text.plain_table(data, origin), lambda: [text.text_grid(data, origin)])


def source_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if str(source) == "-" else str(source)
    return "the frame" if is_frame(source) else str(getattr(source, "name", "the stream"))


def paths_of(sources: list[Any]) -> tuple[str, ...]:
    """The files behind `sources`, wherever the working folder may be later."""
    names = [getattr(source, "name", None) if hasattr(type(source), "read") else source for source in sources]
    paths = [os.fspath(name) for name in names if isinstance(name, str | os.PathLike)]
    return tuple("/dev/stdin" if x in ("-", "<stdin>") else os.path.abspath(os.path.expanduser(x)) for x in paths)


@contextmanager
def file_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder. Name the files in it, as in {Path(name) / '*.csv'}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name[:200]}: {getattr(error, 'strerror', None) or error}.") from None


@contextmanager
def unpacking(stream: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    """What `stream` holds, packed or not. It must have no `name`, or xopen would go by that."""
    try:
        with xopen(stream, "rb", threads=0) as content:
            yield content
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each of the codecs has errors of its own
        raise InputError(f"{name} is truncated or damaged ({error}). Copy it again.") from None


def _bytes(source: Any, name: str) -> bytes:
    with unpacking(stored := BytesIO(_stored(source, name)), name) as content:
        return stored.getvalue() if content is stored else _drain(content, name, "its unpacked size")


def _stored(source: Any, name: str) -> bytes:
    if isinstance(source, str | os.PathLike) and str(source) == "-":
        require(sys.stdin is not None, "There is no standard input to read.")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        return _drain(source, name)
    require(
        isinstance(source, str | os.PathLike),
        f"Cannot read a {type(source).__name__}. Pass a path, an open file, or a pandas or polars DataFrame.",
    )
    with file_errors(name), open(os.path.expanduser(source), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        limits.check_bytes(name, size, limits.TEXT_BYTES, "its size")
        return file.read() if size else _drain(file, name)


def _drain(stream: Any, name: str, what: str = "the length of the stream") -> bytes:
    content = BytesIO()
    while chunk := stream.read(BLOCK_BYTES):
        content.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        limits.check_bytes(name, content.tell(), limits.UNPACKED_TEXT_BYTES, what)
    return content.getvalue()

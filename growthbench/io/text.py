"""Delimited text: its encoding, its delimiter and its cells."""

import csv
import re
from dataclasses import replace
from functools import lru_cache
from io import StringIO
from itertools import chain, islice

import numpy as np
import polars as pl

from growthbench.core.errors import InputError, require
from growthbench.io import limits
from growthbench.io.aligned import with_tabs
from growthbench.io.cells import clean
from growthbench.io.table import Grid, Origin, Table

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1", "gb18030")
_DELIMITERS = "\t;|, "  # a space stands for any run of them
_SAMPLE_BYTES = 2**16
_SAMPLE_LINES, _SAMPLE_WIDTH = 15, 60
_QUOTED = re.compile(rb'"(?<![^\t\n;,| ]")[^"]{0,400}"')
_CONTROLS = bytes([*range(9), *range(14, 27), *range(28, 32)])
_PLAIN_COLUMNS = 2_000
_FIGURE = re.compile(r"(?!.*(?:,\d{0,2}[.,]|\.\d{0,2},))\s*[-+−]?[\d.,][\d.,:/ \xa0\u202f'eE+-]*[a-z%]{0,3}\s*")


def find_encoding(data: bytes) -> str:
    """chardet is shown the words that are not ASCII, once each: figures and repeats drown what it knows of languages.

    Text in units of two or four bytes has no such words, and is shown as it begins.
    """
    import chardet

    first = len(data) if data.isascii() else int((np.frombuffer(data, np.uint8) > 127).argmax())
    near = data[max(first - 64, 0) : data.find(b"\n", first + _SAMPLE_BYTES // 8) + 1 or len(data)]
    words = dict.fromkeys(word for word in re.findall(rb"[0-9@-\xff]+", near) if not word.isascii())
    sample = data[:2_000] if b"\0" in data[:200] else b" ".join(words)
    return chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"] or "latin-1"


def to_utf8(data: bytes, name: str, given: str | None, found: str = "") -> tuple[bytes, tuple[str, ...]]:
    """The text as UTF-8 with plain line ends, and a note if its encoding was a guess."""
    encoding = given or found or find_encoding(data)
    note = f"The text is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding."
    try:
        data = data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples are utf-8, cp1251 and shift_jis.") from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is cut short, damaged or not {encoding} text: {error}. Copy it again, or pass --encoding."
        ) from None
    head = data[:_SAMPLE_BYTES].rstrip(b"\0\x1a")
    controls = len(head) - len(head.translate(None, _CONTROLS))
    require(controls <= 2 + len(head) / 20, f"{name} is binary, not a table. Save it as CSV, xlsx or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\0\x1a")
    require(data and not data.isspace(), f"{name} is empty.")
    require(
        not re.match(rb"(?i)\s*(<\?xml|<!doctype|<html|<table|%PDF|\{\s*\"|\[\s*\{)", head),
        f"{name} holds HTML, XML, JSON or PDF, not delimited text. Save it as CSV, xlsx or Parquet.",
    )
    return data, () if given or data.isascii() or encoding.startswith("utf") else (note,)


def find_delimiter(data: bytes) -> str:
    """CleverCSV is shown the shape of some lines, each word as a and each number as 1. Many files share a shape."""
    if stated := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t]*\n', data):  # Excel's way to say it
        return stated[1].decode().replace('"', ",")
    head, middle = (_QUOTED.sub(b"1", data[at : at + _SAMPLE_BYTES]).split(b"\n") for at in (0, len(data) // 2))
    lines = head[:_SAMPLE_LINES] + middle[1:-1][:_SAMPLE_LINES]  # a preamble of prose is not to have the only say
    shape = re.sub(rb"[-+0-9]+", b"1", b"\n".join(line[: 5 * _SAMPLE_WIDTH] for line in lines))
    return _sniffed(b"\n".join(line[:_SAMPLE_WIDTH] for line in shape.split(b"\n")))


@lru_cache(maxsize=64)
def _sniffed(shape: bytes) -> str:
    import clevercsv  # slow to import, and needed for text alone

    lines = re.sub(rb"[^\t\n;,| .:1][^\t\n;,| ]*", b"a", shape).decode().split("\n")
    header = next((at for at, line in enumerate(lines) if "1" in line), 0) - 1
    lines = [line for at, line in enumerate(lines) if "1" in line or at == header]
    # Commas and spaces are common inside cells too, so a delimiter has to be on more lines than the rarer ones.
    counts = [sum(delimiter in line for line in lines) for delimiter in _DELIMITERS]
    offered = [delimiter for at, delimiter in enumerate(_DELIMITERS) if counts[at] > max(counts[:at], default=0)]
    dialect = clevercsv.Sniffer().sniff("\n".join(lines), delimiters=offered)
    return (dialect and dialect.delimiter) or (offered or [","])[-1]


def plain_table(data: bytes, origin: Origin) -> Table | None:
    """The file as one table under a header in its first line, read at full speed. None if it is less regular."""
    delimiter = origin.delimiter.encode()
    header, last = data[: max(data.find(b"\n"), 0)], data[data.rfind(b"\n") + 1 :]
    if delimiter == b" " or not 0 < header.count(delimiter) < _PLAIN_COLUMNS:
        return None
    if last and last.count(delimiter) < header.count(delimiter):
        return None
    limits.check_shape(origin.name, data.count(b"\n"), header.count(delimiter) + 1, limits.PLAIN_CELLS)
    if b'"' in data and (b' "' in data or data.count(b'"') % 2):
        return None
    try:
        frame = pl.read_csv(data, has_header=False, separator=origin.delimiter, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    names = [name or "" for name in clean(pl.Series(frame.row(0), dtype=pl.String))]
    return Table.of_frame(origin, names, frame.slice(1).get_columns(), 1) if frame.height > 1 else None


def text_grid(data: bytes, origin: Origin) -> Grid:
    _check_extent(data, origin)
    text = data.decode().replace("\0", "")
    if origin.delimiter == " ":
        text, origin = with_tabs(text), replace(origin, delimiter="\t")
    elif origin.delimiter == "|":
        text = re.sub(r"(?m)^[|: -]*-[|: -]*$", "", text)  # the rule under a Markdown header
    cells, lengths = _split(text, origin)
    limits.check_shape(origin.name, len(lengths), int(lengths.max()))
    if not text.endswith("\n") and len(lengths) > 2 and lengths[-1] < lengths[-2] == lengths[-3]:
        last, above = cells[-int(lengths[-1])], cells[-int(lengths[-1] + lengths[-2])]
        require(
            not (last and (_FIGURE.fullmatch(last) or above.startswith(last) or _FIGURE.fullmatch(cells[-1]))),
            f"{origin}, row {len(lengths)}: the file ends after {lengths[-1]} of the row's {lengths[-2]} cells, so it "
            "seems to be truncated. Copy it again, or complete or delete that row.",
        )
    index = np.zeros((len(lengths), lengths.max()), np.int32)
    index[np.arange(lengths.max()) < lengths[:, None]] = np.arange(1, len(cells) + 1)
    if _has_row_names(text, cells, lengths):
        index[0] = np.roll(index[0], 1)
    written = (lengths > 1) | (cells.gather(np.maximum(index[:, 0] - 1, 0)) != "").to_numpy() & (lengths > 0)
    if written.sum() > 2 and not (written[1:] & written[:-1]).any():  # every line end was doubled
        origin, index = replace(origin, lines=np.flatnonzero(written)), index[written]
    return Grid.of(origin, cells, index)


def _check_extent(data: bytes, origin: Origin) -> None:
    """Counts without splitting, so that a huge file costs no more than its bytes."""
    lines = data.count(b"\n") + 1
    cells = lines if origin.delimiter == " " else data.count(origin.delimiter.encode()) + lines
    limits.check_shape(origin.name, lines, cells // lines)


def _split(text: str, origin: Origin) -> tuple[pl.Series, np.ndarray]:
    """All cells end to end, and how many each row has."""
    if '"' not in text:
        rows = pl.Series([text.removesuffix("\n")]).str.split("\n").explode().str.split(origin.delimiter)
        return rows.explode(), rows.list.len().to_numpy().astype(np.int64)
    # A line of its own at the end is swallowed only by a quote that was never closed.
    reader = csv.reader(chain(StringIO(text), ["\n", "end"]), delimiter=origin.delimiter, skipinitialspace=True)
    parts: list[pl.Series] = []
    lengths: list[int] = []
    try:
        while batch := list(islice(reader, 20_000)):
            lengths += map(len, batch)
            parts.append(pl.Series(list(chain.from_iterable(batch)), dtype=pl.String))
    except csv.Error:
        raise InputError(
            f"{origin}, line {reader.line_num}: a cell is over {csv.field_size_limit():,} characters long. "
            "Look for a quote that is never closed."
        ) from None
    cells = pl.concat(parts)
    require(
        cells[-1] == "end",
        f"{origin}, row {len(lengths)}: a quote is never closed. The file may be truncated; if not, remove the quote.",
    )
    return cells.head(-1), np.array(lengths[:-2])


def _has_row_names(text: str, cells: pl.Series, lengths: np.ndarray) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    body = lengths[1:][lengths[1:] > 0]
    if len(body) == 0 or lengths[0] == 0 or (body != lengths[0] + 1).any():
        return False
    rows = cells.slice(int(lengths[0]))
    first, last = rows.gather_every(int(body[0])), rows.gather_every(int(body[0]), int(lengths[0]))
    if not first.is_unique().all() or (last.str.strip_chars() == "").all():
        return False
    counted = first.to_list() == [str(row) for row in range(1, len(first) + 1)]
    return text.partition("\n")[2].startswith('"') or (counted and "," not in text)

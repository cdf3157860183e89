"""The sheets of a workbook as grids of text, with nothing lost on the way."""

import re
import zipfile
import zlib
from dataclasses import replace
from io import BytesIO
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from growthbench.core.errors import InputError, require
from growthbench.io import limits
from growthbench.io.options import pick
from growthbench.io.table import Grid, Origin

_LONGEST_DURATION_MS = 366 * 86_400_000  # a time cell with a larger value is a date
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]{0,80}?\br=["\']([A-Z]{1,3})([0-9]{1,9})["\'][^>]{0,80}(?<!/)>')


def sheet_grids(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """The sheets that hold anything, the visible ones first; or the one that is asked for."""
    try:
        if data.startswith(b"PK"):
            _check_archive(data, name)
        book = fastexcel.read_excel(data)
        sheets = book.sheet_names if sheet is None else [book.sheet_names[pick("sheet", sheet, book.sheet_names)]]
        loaded = [(title, _load(book, title, "string")) for title in sheets]
        loaded.sort(key=lambda pair: pair[1].visible != "visible")
        grids = [_grid(book, text, Origin(name, title)) for title, text in loaded if text.width and text.height]
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic of the Rust reader is not an Exception
        expected = (
            fastexcel.FastExcelError,
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            RuntimeError,
            ValueError,
            OSError,
        )
        if not isinstance(error, expected) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{name} cannot be opened as a workbook ({cause}). It may be truncated, damaged or locked with a password; "
            "save or copy it again."
        ) from None
    require(grids, f"{name} is empty." if sheet is None else f"{name}: sheet {sheet!r} is empty.")
    return grids


def _load(book: fastexcel.ExcelReader, title: str, dtype: Any) -> fastexcel.ExcelSheet:
    return book.load_sheet(title, header_row=None, skip_rows=0, dtypes=dtype)


def _flat(sheet: fastexcel.ExcelSheet) -> pl.Series:
    return pl.concat([cells.alias("") for cells in sheet.to_polars()], rechunk=True)


def _grid(book: fastexcel.ExcelReader, sheet: fastexcel.ExcelSheet, origin: Origin) -> Grid:
    """As text, numbers are rounded and durations are dates of 1900. So the sheet is read as each type in turn."""
    limits.check_shape(str(origin), sheet.height, sheet.width)
    text = _flat(sheet)
    number = _flat(_load(book, origin.sheet, "float"))
    # Text such as 007 converts to a number too, but only a true number converts to a date.
    rounded = (
        number.is_not_null() & text.str.contains(r"^-?(0$|[0-9]+\.)").fill_null(False) & (number != number.round())
    )
    if rounded.any():
        rounded &= _flat(_load(book, origin.sheet, "datetime")).is_not_null() | (text.str.len_bytes() > 10)
        text = number.cast(pl.String).zip_with(rounded, text)
    if not rounded.any() and text.str.contains(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$").any():
        origin = replace(origin, delimiter=";")  # 1.234 was typed as text, and is as doubtful as in such a text file
    if text.str.contains(r"^(1899|190[045])-").any():
        ms = _flat(_load(book, origin.sheet, "duration")).dt.total_milliseconds()
        elapsed = (ms.abs() < _LONGEST_DURATION_MS).fill_null(False)
        text = text.scatter(np.flatnonzero(elapsed.to_numpy()), [_clock(value) for value in ms.filter(elapsed)])
    return Grid.of_columns(origin, text, sheet.width, sheet.selected_columns[0].absolute_index)


def _clock(ms: int) -> str:
    minutes, rest = divmod(abs(ms), 60_000)
    return f"{'-' * (ms < 0)}{minutes // 60}:{minutes % 60:02}:{rest / 1000:06.3f}".removesuffix(".000")


def _check_archive(data: bytes, name: str) -> None:
    """The reader holds a sheet as one rectangle, so two far-apart cells in a tiny file could fill the memory."""
    with zipfile.ZipFile(BytesIO(data)) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        limits.check_bytes(name, size, limits.UNPACKED_WORKBOOK_BYTES, "the unpacked size of the workbook")
        require(
            any(member.filename in ("[Content_Types].xml", "content.xml") for member in members),
            f"{name} is a zip archive, not a workbook. Unpack it, and name the files in it.",
        )
        for member in members:
            if not member.filename.lower().endswith(".xml"):
                continue
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as file:
                while chunk := file.read(2**22):
                    if found := _FILLED_CELL.findall(tail + chunk):
                        letters, numbers = map(set, zip(*found, strict=True))
                        rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
                        limits.check_shape(name, rows, columns)
                    tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))

"""Writing tables: whole or not at all, never over an input, and with text that stays text in a spreadsheet."""

import errno
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path

import polars as pl
import polars.selectors as cs

from growthbench.core.errors import InputError, require
from growthbench.io.words import FORMULA

PathLike = str | os.PathLike[str]

_FAILED_WRITE = "os error|transport error"  # how polars words it
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767
_NARROWEST, _WIDEST = 12, 254  # a column, in characters; with its margin, Excel allows 255


def write_table(frame: pl.DataFrame, path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Writes `frame` in the format that the ending of `path` names."""
    check_destination(path, inputs)
    with atomic(path) as temporary:
        _WRITERS[Path(path).suffix.lower()](frame.with_columns(cs.float().fill_nan(None)), temporary)


def check_destination(path: PathLike, inputs: Iterable[PathLike] = (), *, endings: Iterable[str] | None = None) -> None:
    """Raises if `path` cannot take a result. `endings` are those of tables, unless others are given."""
    path, allowed = Path(path).expanduser(), list(_WRITERS if endings is None else endings)
    for source in inputs:
        with suppress(OSError):
            require(
                not path.samefile(os.path.expanduser(source)),
                f"{path} is an input, and is never written over. Choose another name.",
            )
    require(not os.path.isdir(path), f"{path} is a folder. Name a file in it.")
    require(path.suffix.lower() in allowed, f"Cannot tell what to write to {path}. End it in {', '.join(allowed)}.")
    require(os.path.isdir(path.parent), f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    require(os.access(path.parent, os.W_OK), f"Cannot write {path}: no permission to write in {path.parent}.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yields a hidden path beside `path`. What is written there becomes `path` only if the block succeeds."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    # Its ending is not the target's, so that a pattern such as *.parquet never matches half a file.
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except (OSError, pl.exceptions.ComputeError) as error:
        if isinstance(error, BrokenPipeError) or not (
            isinstance(error, OSError) or re.search(_FAILED_WRITE, str(error))
        ):
            raise
        raise InputError(f"Cannot write {path}: {_cause(error, target)}. Nothing was changed.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def for_csv(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` with NaN and empty text as null, and an apostrophe before text that a spreadsheet would run."""

    def guard(text: pl.Expr) -> pl.Expr:
        return text.str.replace(f"(?s)^({FORMULA})", "'${1}")

    text = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String).replace("", None)
    names = pl.DataFrame({"name": frame.columns}, {"name": pl.String}).select(guard(pl.col("name")))["name"]
    return frame.with_columns(guard(text), cs.float().fill_nan(None)).rename(
        dict(zip(frame.columns, names, strict=True))
    )


def _cause(error: Exception, target: Path) -> str:
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT)):
        return "the disk is full (no space left on device)"
    if "transport error" in str(error):
        return "the disk is full or failing"
    if not os.path.isdir(target.parent):
        return f"there is no folder {target.parent}"
    return getattr(error, "strerror", None) or str(error)


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, one too few to give every float back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _write_workbook(frame: pl.DataFrame, path: Path) -> None:
    import xlsxwriter

    require(
        frame.height <= _SHEET_ROWS and frame.width <= _SHEET_COLUMNS,
        f"A table of {frame.height:,} rows and {frame.width:,} columns does not fit a sheet. Write .parquet or .csv.",
    )
    packed = BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        sheet.freeze_panes(1, 1)
        for column, values in enumerate(frame):
            sheet.write_string(0, column, values.name, bold)
            sheet.set_column(column, column, min(max(_NARROWEST, len(values.name) + 2), _WIDEST))
            for row, value in enumerate(values, start=1):
                if isinstance(value, bool):
                    sheet.write_boolean(row, column, value)
                elif isinstance(value, int | float) and abs(value) != float("inf"):
                    sheet.write_number(row, column, _Exact(value))
                elif value is not None and value != "":
                    sheet.write_string(row, column, str(value)[:_CELL_CHARACTERS])
    path.write_bytes(packed.getbuffer())


_WRITERS: dict[str, Callable[[pl.DataFrame, Path], object]] = {
    ".csv": lambda frame, path: for_csv(frame).write_csv(path),
    ".tsv": lambda frame, path: for_csv(frame).write_csv(path, separator="\t"),
    ".parquet": lambda frame, path: frame.write_parquet(path),
    ".xlsx": _write_workbook,
    # Given a path, polars does not report that the last of the JSON could not be written.
    ".json": lambda frame, path: path.write_bytes(frame.write_json().encode()),
}

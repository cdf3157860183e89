"""Data frames and Parquet files as tables."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import Any

import numpy as np
import polars as pl

from growthbench.core.errors import InputError, require
from growthbench.io.cells import clean
from growthbench.io.table import Origin, Table

# pandas writes zones such as +05:30, on which polars would panic. Instants are stored in UTC whatever their zone.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
_PERIODS = {"M": "M", "Q": "3M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms"}
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]


@contextmanager
def parquet_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} is a truncated or damaged Parquet file ({cause}). Copy it again.") from None


def scan_parquet(source: Any) -> pl.LazyFrame:
    """With the index of evenly spaced whole numbers, such as years, that pandas stores only as a description."""
    scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    with suppress(ValueError, LookupError, TypeError):
        with open(source, "rb") if isinstance(source, str) else BytesIO(source) as stream:
            index = json.loads(pl.read_parquet_metadata(stream)["pandas"])["index_columns"][0]
        name = index["name"] or "__index_level_0__"
        if (index["name"] or index["start"] or index["step"] != 1) and name not in scan.collect_schema():
            numbers = index["start"] + index["step"] * pl.nth(0).cast(pl.Int64)
            return scan.with_row_index(name).with_columns(numbers.alias(name))
    return scan


def frame_table(frame: Any, origin: Origin, first_row: int = 0) -> Table:
    names, columns = (
        _polars_columns(frame) if isinstance(frame, pl.DataFrame | pl.LazyFrame) else _pandas_columns(frame)
    )
    require(columns and len(columns[0]), f"{origin} is empty.")
    names = [re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", name) for name in names]
    names = clean(pl.Series(names)).fill_null("").to_list()
    columns = [_simple(cells, name, origin) for name, cells in zip(names, columns, strict=True)]
    return Table.of_frame(origin, names, columns, first_row)


def as_polars(frame: Any) -> pl.LazyFrame:
    """A pandas or polars frame, with its columns as they are."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    return pl.LazyFrame(dict(zip(*_pandas_columns(frame), strict=True)))


def in_reading_order(names: list[str]) -> list[str]:
    """pandas stores its index last, and a table is read with it first."""
    return sorted(names, key=lambda name: not name.startswith("__index_level_"))


def _polars_columns(frame: pl.DataFrame | pl.LazyFrame) -> tuple[list[str], list[pl.Series]]:
    frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    order = in_reading_order(frame.columns)
    return order, [frame[name] for name in order]


def _pandas_columns(frame: Any) -> tuple[list[str], list[pl.Series]]:
    names = [" / ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [_from_pandas(frame.iloc[:, at]) for at in range(len(names))]
    index = frame.index
    if index.names == [None] and index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index))):
        numbered = list(frame.columns) == list(range(len(names)))  # by pandas, for a table that had no header
        return [""] * len(names) if numbered else names, columns
    levels = [_from_pandas(index.get_level_values(level).to_series()) for level in range(index.nlevels)]
    return ["" if name is None else str(name) for name in index.names] + names, levels + columns


def _from_pandas(values: Any) -> pl.Series:
    """Through NumPy, which needs no pyarrow."""
    if getattr(values.dtype, "tz", None) is not None:
        return _from_pandas(values.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if values.dtype.name.startswith("period["):
        return _periods(pl.Series(values.array.asi8).scatter(np.flatnonzero(values.isna()), None), values.array.freqstr)
    if values.dtype.kind in "mM":
        return pl.Series(values.to_numpy(dtype=f"{values.dtype.kind}8[us]"))
    if values.dtype.kind in "iu":  # not as floats, in which long ids would coincide
        numbers = pl.Series(values.fillna(0).to_numpy(dtype=f"{values.dtype.kind}8"))
        return numbers.scatter(np.flatnonzero(values.isna()), None)
    if values.dtype.kind == "f":
        return pl.Series(values.to_numpy(dtype=np.float64, na_value=np.nan), nan_to_null=True)
    codes, distinct = values.astype(str).where(values.notna()).factorize()
    return pl.Series([*map(str, distinct), None], dtype=pl.String).gather(codes)


def _periods(counts: pl.Series, frequency: str) -> pl.Series:
    """The start of each of pandas' periods, which it counts from 1970. Years stay numbers."""
    unit, _, anchor = frequency.lstrip("0123456789").partition("-")
    if unit in ("Y", "A"):
        return counts + 1970
    if unit == "W":  # of weeks that end on a Sunday, the first began on 29 December 1969
        return (7 * counts - 10 + _WEEKDAYS.index(anchor or "SUN")).cast(pl.Date)
    require(unit in _PERIODS, f"Periods of {frequency!r} cannot be read. Convert them with to_timestamp.")
    starts = counts.fill_null(0).to_numpy().astype(f"M8[{_PERIODS[unit]}]").astype("M8[us]")
    return pl.Series(starts).zip_with(counts.is_not_null(), pl.Series([None], dtype=pl.Datetime("us")))


def _simple(cells: pl.Series, name: str, origin: Origin) -> pl.Series:
    """The column as numbers, times or text."""
    if isinstance(dtype := cells.dtype, pl.BaseExtension):
        cells = cells.ext.storage()
        if dtype.ext_name() == "pandas.period":
            return _periods(cells, json.loads(dtype.ext_metadata() or "")["freq"])
        if dtype.ext_name() == "pandas.interval":
            return cells.struct.json_encode()
    require(not cells.dtype.is_nested(), f"{origin}: column {name!r} holds lists. Explode it to one row per point.")
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return cells.to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return cells
    if cells.dtype in (pl.Object, pl.Binary):
        return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
    return cells.cast(pl.String)

"""A table of fits from wherever it is kept, and its columns by the names that people give them."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from growthbench.core.errors import InputError, require, unknown
from growthbench.core.status import Status
from growthbench.io import is_frame
from growthbench.io.frames import as_polars
from growthbench.io.sources import file_errors
from growthbench.io.words import FORMULA

STATUSES = [status.name.lower() for status in Status]


def load(source: Any) -> pl.LazyFrame:
    """From `Fits`, a frame, or the path of a table or of a folder of parts."""
    if isinstance(source, str | os.PathLike):
        with file_errors(str(source)):
            table = _stored(Path(source).expanduser())
    elif is_frame(source):
        table = as_polars(source)
    else:
        require(hasattr(source, "to_polars"), f"table must be fits, a data frame or a path, not {source!r:.60}.")
        table = source.to_polars().lazy()
    require(
        "status" in table.collect_schema(),
        "The table has no column status, so it is no table of fits. If it holds readings, pass them to gb.fit first.",
    )
    return table


def holds_fits(path: Path) -> bool:
    """Rather than readings, which may have a status too. A pipe can be read only once, and is taken for readings."""
    if path.is_dir():
        return True
    with suppress(InputError, pl.exceptions.PolarsError):
        if path.is_file() and {"mu_max", "K", "r", "rss"} & {*(table := load(path)).collect_schema()}:
            return table.select(pl.col("status").is_in(STATUSES).all()).collect().item()
    return False


def column(table: pl.LazyFrame, name: Any, carried: bool = True) -> str:
    """The column that the user means. One carried over from the input may have been given a prefix."""
    require(isinstance(name, str), f"A column is given by its name, not as {name!r:.60}.")
    names, spellings = table.collect_schema().names(), [f"input_{name}", name] if carried else [name]
    folded = {each.casefold(): each for each in names}
    found = [spelling for spelling in spellings if spelling in names]
    found += [folded[spelling.casefold()] for spelling in spellings if spelling.casefold() in folded]
    if found:
        return found[0]
    if not carried:
        raise unknown("column", name, names)
    raise InputError(f"{unknown('column', name, names[::-1])} A plate map adds columns that describe the wells.")


def columns(table: pl.LazyFrame, names: str | Sequence[str] | None) -> list[str]:
    several = names if isinstance(names, list | tuple) else [] if names is None else [names]
    return list(dict.fromkeys(column(table, name) for name in several))


def beside(keys: pl.DataFrame, figures: pl.DataFrame) -> pl.DataFrame:
    """The columns that name each row, and then its results."""
    keys = keys.rename({name: f"input_{name}" for name in keys.columns if name in figures})
    return pl.DataFrame([*keys, *figures.with_columns(cs.float().fill_nan(None))])


def _stored(path: Path) -> pl.LazyFrame:
    if path.is_dir():
        return _parts(path)
    ending = path.suffix.lower()
    path.stat()
    try:
        if ending == ".parquet":
            return pl.read_parquet(path, glob=False).lazy()
        if ending == ".json":
            return pl.read_json(path, infer_schema_length=None).lazy()
        if ending == ".xlsx":
            return pl.read_excel(path, infer_schema_length=None).lazy()
        text = pl.read_csv(path, separator="\t" if ending == ".tsv" else ",", infer_schema=False, glob=False)
    except Exception as error:  # each format's library has errors of its own
        raise InputError(f"Cannot read {path} as a table of fits: {str(error).partition(chr(10))[0]}") from None
    return pl.DataFrame(map(_typed, text)).lazy()


def _typed(text: pl.Series) -> pl.Series:
    """As it was before it was written. A name such as 007 stays text."""
    for kind in () if text.str.contains(r"^0\d").any() else (pl.Int64, pl.Float64):
        if (numbers := text.cast(kind, strict=False)).null_count() == text.null_count():
            return numbers
    return text.str.replace(f"(?s)^'({FORMULA})", "${1}")


def _parts(folder: Path) -> pl.LazyFrame:
    manifest, parts = folder / "_manifest.json", sorted(folder.glob("part-*.parquet"))
    require(manifest.is_file(), f"{folder} is a folder, but not one that growthbench has written fits to.")
    is_whole = json.loads(manifest.read_bytes()).get("parts") == len(parts)
    require(is_whole, f"{folder} is unfinished. Repeat the command that began it.")
    return pl.scan_parquet(parts, glob=False, hive_partitioning=False)

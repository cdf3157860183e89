"""Reading curves as people and instruments save them, and writing tables. Nothing here needs JAX."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from growthbench.core.curves import Curves

__all__ = ["is_source", "read"]


def read(
    source: Any,
    *,
    time: str | int | None = None,
    value: str | int | Sequence[str | int] | None = None,
    series: str | int | Sequence[str | int] | None = None,
    sigma: str | int | None = None,
    sheet: str | int | None = None,
    channel: str | int | None = None,
    time_unit: str | None = None,
    interval: Any = None,
    plate_map: Any = None,
    pool: str | Sequence[str] | None = None,
    layout: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "Curves":
    """Reads curves from a path, "-" (standard input), an open file, a pandas or polars frame, or a list of these.

    The layout is found from the table's structure, and `notes` of the result says what was understood. A table that
    can be read in two ways raises `InputError`, which names the keyword that settles it. Columns, sheets and channels
    are given by name, or by number counting from 1.

    Args:
        time: The column of times.
        value: The column of measurements, or several.
        series: The column that names each series, or several that do so together.
        sigma: The column that holds each point's standard deviation.
        sheet: The sheet of a workbook.
        channel: The channel or table to read where there are several. The default is the first.
        time_unit: Converts times to "s", "min", "h", "d", "weeks" or "years".
        interval: The time between readings, such as "10min", for a file that has no times or only counts them.
        plate_map: A file or frame that describes each series, as a table or as plate-shaped grids; or several.
        pool: Joins the series that agree in these describing columns into one series each.
        layout: "long", "columns" (a column per series), "rows" (a row per series) or "plates" (a block per reading).
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        encoding: The encoding of a text file.
    """
    keywords = dict(locals())
    from growthbench.io.options import Options
    from growthbench.io.reader import read_all

    del keywords["source"]
    return read_all(list(source) if isinstance(source, list | tuple) else [source], Options.of(**keywords))


def is_source(obj: object) -> bool:
    """Whether `obj` is something for `read`, and not an array."""
    if isinstance(obj, list | tuple):
        return len(obj) > 0 and all(is_source(item) for item in obj)
    return isinstance(obj, str | os.PathLike) or is_frame(obj) or (hasattr(type(obj), "read") and hasattr(obj, "seek"))


def is_frame(obj: object) -> bool:
    return any(
        kind.__name__ in ("DataFrame", "LazyFrame") and kind.__module__.partition(".")[0] in ("pandas", "polars")
        for kind in type(obj).__mro__
    )

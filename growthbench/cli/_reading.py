"""The flags of every command that reads curves."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from growthbench.core.errors import InputError, printable

if TYPE_CHECKING:
    from growthbench.core.curves import Curves

# The type of a command's FILE... argument; "-" is standard input.
Files = Annotated[list[Path], Parameter(allow_leading_hyphen=True)]


@Parameter(name="*", group=Group("Reading"))
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the input. Most files need none of this.

    Parameters
    ----------
    time
        The column of times, by name or number.
    value
        The column of measurements. Repeat it to take several.
    series
        The column that names each series. Repeat it if several do so together.
    sigma
        The column that holds each point's standard deviation.
    sheet
        The sheet of a workbook, by name or number.
    channel
        The channel or table to read where there are several, by name or number.
    time_unit
        Convert times to this unit: s, min, h, d, weeks or years.
    interval
        The time between readings, such as 10min, for a file that has no times or only counts its readings.
    plate_map
        A table or plate-shaped grid that describes each series; its columns are carried into the results. Repeat it
        to add columns, or to give one for each file in turn.
    pool
        Join the series that agree in this column into one. Repeat it for several columns.
    layout
        One row per point (long), one column per series, one row per series, or a block per reading.
    date_order
        The order of day, month and year in dates such as 01/02/03.
    decimal
        The decimal mark, for numbers such as 1,234.
    encoding
        The encoding of a text file, such as shift_jis or cp1251.
    """

    time: str | None = None
    value: list[str] | None = None
    series: list[str] | None = None
    sigma: str | None = None
    sheet: str | None = None
    channel: str | None = None
    time_unit: str | None = None
    interval: str | None = None
    plate_map: list[Path] | None = None
    pool: list[str] | None = None
    layout: Literal["long", "columns", "rows", "plates"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    def load(self, files: Sequence[str | Path]) -> "Curves":
        """Reads `files`, and says on standard error what was understood."""
        from growthbench.io import read

        for name in map(str, files):  # letting "-" through as a file lets mistyped flags through too
            if name.startswith("-") and name != "-" and not Path(name).exists():
                raise InputError(f"Unknown option {name}. See --help for the options.")
        curves = read(list(files), **vars(self))
        for note in curves.notes:
            print(printable(note), file=sys.stderr)
        return curves

    def inputs(self, files: Sequence[str | Path]) -> tuple[str, ...]:
        """Every file that `load` reads, and that no output may replace."""
        from growthbench.io.sources import paths_of

        return paths_of([*files, *(self.plate_map or ())])

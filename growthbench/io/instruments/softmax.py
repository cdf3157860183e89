"""SoftMax Pro: a section for each plate, with a column for each well or a grid for each reading."""

from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io.infer.axes import PLATE_ROWS
from growthbench.io.infer.blocks import tables_of, timed_blocks
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Grid, Table
from growthbench.io.times import parse_times

NAME = "SoftMax Pro"
MARK = r"(?:plate|cuvette[^\t]*):\t.*\tkinetic"
_HEIGHTS = PLATE_ROWS | {3: 2}  # elsewhere two rows under 1, 2, 3 are too little to show a plate
_CLOCK = "Time (hh:mm:ss)"  # it leaves out the hours until there are some, and does not always say so


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    def find(grid: Grid) -> list[Table]:
        is_free = sheet.options.layout in (None, "plates") and not sheet.options.time
        blocks = [*timed_blocks(grid, _HEIGHTS)] if is_free else []
        return [_with_times(table) for table in (blocks and tables_of(blocks, False)) or sheet.guess(grid)]

    ends = [*sorted({*sheet.rows("~end"), *rows}), len(sheet.grid.kinds)]
    stops = [next(end for end in ends if end > row) for row in rows]
    return replace(sheet, guess=find).plates([row + 1 for row in rows], stops, [sheet.said(row)[1] for row in rows])


def _with_times(table: Table) -> Table:
    """In hours, or in seconds if the readings are under a minute apart."""
    if (at := table.axis) is None or table.names[at] not in ("", "time"):
        return table
    with table.blame([at]):
        times = parse_times(table.columns[at], _CLOCK)
    names, columns, seconds = [*table.names], [*table.columns], np.round(3600 * times.values, 6)
    names[at] = _CLOCK
    if times.clock and len(seconds) > 1 and 0 < np.median(np.diff(seconds)) < 60:
        names[at], columns[at] = "Time (s)", pl.Series(seconds)
    return replace(table, names=names, columns=columns)

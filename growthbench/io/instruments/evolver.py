"""eVOLVER: a file for each vial, with a title and then pairs of time and value."""

import re

import numpy as np

from growthbench.io.cells import Kind
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Export, Table

NAME = "eVOLVER"
MARK = r"(?:experiment|run):.*vial [0-9]+[\t,]"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    grid, kinds = sheet.grid, np.full(2, Kind.NUMBER)
    body = rows[0] + 1 + np.flatnonzero(grid.kinds[rows[0] + 1 :].any(axis=1))
    columns = np.flatnonzero(grid.kinds[body].any(axis=0))
    if len(rows) > 1 or len(columns) != 2 or grid.kinds[body[0], columns[1]] == Kind.TEXT:  # a header
        return []
    names = ["time", re.findall("(?i)vial [0-9]+", " ".join(sheet.said(rows[0])))[-1]]
    export = Export(is_whole_channel=True)
    return [Table(grid.origin, names, grid.columns(body, columns), kinds, body, columns, axis=0, export=export)]

"""BioLector II and Pro: a protocol, and then rows of several types, of which M are the measurements."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io.cells import Kind
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "BioLector"
MARK = r".*(?:filterset\t.*amp.?1|amp.?1\t.*filterset)"
_SETTING = r"\[([0-9]+)_(name|well)\] (.+)"  # of a filter set or a well, by its number


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    header, at = rows[0], sheet.places(rows[0])
    if not {"type", "well", "filterset", "time", "amp 1"} <= at.keys():
        return []
    points = sheet.grouped(at["type"], range(header + 1, len(sheet.grid.kinds))).get("M", [])
    settings = (re.match(_SETTING, " ".join(sheet.said(row)), re.IGNORECASE) for row in sheet.rows(_SETTING))
    names = {(x[2], x[1].lstrip("0")): x[3] for x in settings if x}
    tables = []
    for number, own in sheet.grouped(at["filterset"], points).items():
        title = names.get(("name", number.lstrip("0")), number)
        table = sheet.points(header, own, at["time"], at["amp 1"], [at["well"]], [], title)
        tables.append(_with_protocol(table, table.columns[at["well"]].str.strip_chars_start("0").to_list(), names))
    return tables


def _with_protocol(table: Table, numbers: list[str], names: dict[tuple[str, str], str]) -> Table:
    """Only the protocol says where each well lies, and that the times are still the instrument's own seconds."""
    positions = [names.get(("well", number)) for number in numbers]
    if not all(positions):
        return table
    return replace(
        table,
        names=[*("Time (s)" if at == table.axis else name for at, name in enumerate(table.names)), "position"],
        columns=[*table.columns, pl.Series(positions)],
        kinds=np.append(table.kinds, Kind.TEXT),
        places=range(len(table.names) + 1),
    )

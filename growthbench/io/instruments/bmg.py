"""BMG's table with wells in rows. Times stand inside the header's cells, in a second row, or in both."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io.cells import SPAN, Kind
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "BMG"
MARK = r"(?:well|well\srow\twell\scol)\tcontent\t(?:[^\t]*\t){0,2}[^\t]*(?:raw data|corrected)"
_CAPTION = re.compile(rf"(?is)(.*?)(?:\s[0-9]+)?(?:\s-\s+({SPAN}))?")  # a channel, its cycle and its time


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    header, grid, at = rows[0], sheet.grid, sheet.places(rows[0])
    wells = [row for row in sheet.rows(r"[a-z]{1,2}\t?[0-9]{1,2}\t") if row > header]
    if len(rows) > 1 or not wells:
        return []
    names = grid.row(header)
    parts = [_CAPTION.fullmatch(name[:200]) or ("", "", "") for name in names]
    below = next((row for row in range(header + 1, wells[0]) if (grid.kinds[row] >= Kind.NUMBER).any()), header)
    stamps, stated = [x[2] or "" for x in parts], grid.row(below)
    unit = next(filter(None, stated[: at["content"] + 2] if below > header else ()), "")
    is_below = below > header and (unit.casefold().startswith("time") or not any(stamps))
    times = np.where(grid.kinds[below] >= Kind.NUMBER, stated, "").tolist() if is_below else stamps
    channels: dict[tuple[str, int], list[int]] = {}
    runs = Counter[str]()
    for column in (column for column, time in enumerate(times) if time):
        title = " ".join(parts[column][1].split())
        runs[title] += times[column] == times[channels.get((title, runs[title]), [column])[0]]
        channels.setdefault((title, runs[title]), []).append(column)
    first = min((own[0] for own in channels.values()), default=0)
    labels = [(names[column], ["", *sheet.column(column, wells)]) for column in range(first) if names[column]]
    place = labels[: 1 + ("well row" in at)]
    series = [unit if is_below and unit.casefold().startswith("time") else "time"]
    series += ["".join(cells) for cells in zip(*(texts[1:] for _, texts in place), strict=True)]
    tables = []
    for (title, _), own in channels.items():
        table = sheet.across(below if is_below else header, own, wells, series, title)
        columns = [pl.Series([times[column] for column in own]), *table.columns[1:]]
        table.kinds[0] = Kind.NUMBER
        tables.append(replace(table, columns=columns, labels=labels[len(place) % 2 :], corner="Well"))
    return tables

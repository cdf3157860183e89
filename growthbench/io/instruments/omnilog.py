"""Biolog OmniLog: for each plate some lines of settings, and a table of hours and wells."""

from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io import naming
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "OmniLog"
MARK = r"hour\t[a-p][0-9]+(?:\t|$)"
_NAMING = "plate type", "strain name", "strain number", "sample number", "position"  # in this order, as far as needed


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    settings: list[dict[str, str]] = [{} for _ in rows]
    for row in sheet.rows(rf"(?:{'|'.join(_NAMING)})\t[^\t]"):
        if row < rows[-1]:
            key, value, *_ = sheet.said(row)
            settings[np.searchsorted(rows, row)][key.casefold()] = value
    if not all(settings):
        return []
    parts: list[pl.Series] = []
    for key in _NAMING:
        texts = pl.Series([own.get(key, "") for own in settings])
        if naming.joined([*parts, texts]).n_unique() > (naming.joined(parts).n_unique() if parts else 1):
            parts.append(texts)
    names = naming.distinct(naming.joined(parts or [pl.Series(["plate"] * len(rows))])).to_list()
    traits = dict(zip(names, settings, strict=True))
    tables = sheet.plates(rows, [*rows[1:], len(sheet.grid.kinds)], names)
    return [replace(x, export=x.export._replace(traits=traits.get(x.export.plate, {}))) for x in tables]

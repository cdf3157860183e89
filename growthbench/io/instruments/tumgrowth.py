"""TumGrowth: a row for each animal, under a row of days and one that says what each column measures."""

from dataclasses import replace

import numpy as np

from growthbench.io import naming
from growthbench.io.cells import Kind
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "TumGrowth"
MARK = r"use\tgrp\tid\t"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    header, kinds, at = rows[0], sheet.grid.kinds, sheet.places(rows[0])
    days = np.flatnonzero(kinds[header] >= Kind.NUMBER).tolist()
    body = [row for row in range(header + 1, len(kinds)) if kinds[row].any()]
    animals = [row for row in body if (kinds[row, days] == Kind.NUMBER).any()]
    if not animals:
        return []
    labels = [
        (sheet.grid.text(header, at[name]), ["", *sheet.column(at[name], animals)]) for name in ("grp", "id", "use")
    ]
    names = ["", *map(naming.JOINT.join, zip(labels[0][1][1:], labels[1][1][1:], strict=True))]
    measures = sheet.grid.row(body[0], np.array(days)) if body[0] < animals[0] else [""] * len(days)
    return [
        replace(
            sheet.across(header, np.compress(np.equal(measures, title), days).tolist(), animals, names, title),
            labels=labels,
        )
        for title in dict.fromkeys(measures)
    ]

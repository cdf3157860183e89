"""BioTek Gen5: for each plate a preamble with its number, and then tables in any of the usual layouts."""

from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "Gen5"
MARK = r"plate number:?\t[^\t]+\t*$"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    if not sheet.rows("reader type|software version|procedure details"):
        return []
    return sheet.plates([0, *rows[1:]], [*rows[1:], len(sheet.grid.kinds)], [sheet.said(row)[1] for row in rows])

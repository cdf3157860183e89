"""Bioscreen C: numbered wells, after a column Blank that is the instrument's own correction."""

from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "Bioscreen"
MARK = r"[^\t]*\tblank(?:\t(?:well ?)?[0-9]+)+\t*$|time\twell ?[12]?0?1\twell ?[12]?0?2(?:\t|$)"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    return sheet.without("blank") if len(rows) == 1 else []

"""oCelloScope: a column for each well, after one that counts the scans."""

from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "oCelloScope"
MARK = r"time[^\t]*\trepetition\t[a-p][0-9]"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    scans = sheet.column(sheet.places(rows[0])["repetition"], range(rows[0] + 1, len(sheet.grid.kinds)))
    is_count = [*filter(None, scans)][:3] in (["0", "1", "2"], ["1", "2", "3"])  # and not the number of a replicate
    return sheet.without("repetition") if is_count else []

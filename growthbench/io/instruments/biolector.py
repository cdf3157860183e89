"""BioLector I: a row for each well, cycle and filter set, among rows of references (R) and comments (K)."""

from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "BioLector"
MARK = r".*(?:wellnum\t.*amplitude|amplitude\t.*wellnum)"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    header, at = rows[0], sheet.places(rows[0])
    if not {"reading", "wellnum", "time h", "amplitude", "filterset"} <= at.keys():
        return []
    names = dict(sheet.said(row)[:2] for row in sheet.rows(r"[0-9]+\t[^\t]") if row < header)
    traits = [at[name] for name in ("content", "description") if name in at]
    kinds = sheet.grouped(at["reading"], range(header + 1, len(sheet.grid.kinds)))
    points = sorted(row for kind, own in kinds.items() if kind.startswith("C") for row in own)
    return [
        sheet.points(header, own, at["time h"], at["amplitude"], [at["wellnum"]], traits, names.get(number, number))
        for number, own in sheet.grouped(at["filterset"], points).items()
    ]

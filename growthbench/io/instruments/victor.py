"""Victor: a row for each well and repeat, with a time and a value for each label. Views of the plate follow."""

from growthbench.io.instruments.sheet import Sheet
from growthbench.io.table import Table

NAME = "Victor"
MARK = r"plate\trepeat\twell\ttype\ttime\t"


def read(sheet: Sheet, rows: list[int]) -> list[Table]:
    header, at, names = rows[0], sheet.places(rows[0]), sheet.grid.row(rows[0])
    points = sheet.rows(r"[0-9]+\t[0-9]+\t[a-z]{1,2}[0-9]+\t")
    series = [at["plate"]] * (len(sheet.grouped(at["plate"], points)) > 1) + [at["well"]]
    times = [column for column, name in enumerate(names[:-1]) if name.casefold() == "time"] if points else []
    asked = [time for time in times if names[time + 1].casefold() in map(str.casefold, sheet.options.value)]
    return [sheet.points(header, points, time, time + 1, series, [], names[time + 1]) for time in asked or times]

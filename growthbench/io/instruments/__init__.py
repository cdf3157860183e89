"""Exports with a fixed format. Each has a module here, which is tried before any layout is guessed.

A module gives its `NAME`, a `MARK` by which a line of its files begins, and `read(sheet, rows)`, where `rows` are the
lines so marked. That returns the tables, or none if the file is not of its kind after all.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from growthbench.io.instruments import (
    biolector,
    biolector_pro,
    bioscreen,
    bmg,
    evolver,
    gen5,
    omnilog,
    softmax,
    tumgrowth,
    victor,
)
from growthbench.io.instruments.sheet import Sheet
from growthbench.io.options import Options
from growthbench.io.table import Grid, Table

_FORMATS = biolector, biolector_pro, bioscreen, bmg, evolver, gen5, omnilog, softmax, tumgrowth, victor
_ANY_MARK = "|".join(f"(?:{known.MARK})" for known in _FORMATS)


def is_marked(header: Sequence[str]) -> bool:
    return re.match(_ANY_MARK, "\t".join(header).lstrip("\t").lower()) is not None


def exported_tables(grid: Grid, options: Options, guess: Callable[[Grid], list[Table]]) -> list[Table]:
    """None if the format is not known, or if --time or --layout ask for another reading than its own."""
    sheet = Sheet(grid, options, guess)
    for known in _FORMATS if sheet.rows(_ANY_MARK) else ():
        if (rows := sheet.rows(known.MARK)) and (tables := known.read(sheet, rows)) and _suits(tables[0], options):
            said = {"format": known.NAME, "is_instruments": known is not tumgrowth}
            return [replace(table, export=table.export._replace(**said)) for table in tables]
    return []


def _suits(table: Table, options: Options) -> bool:
    if not table.export.is_whole_channel:
        return True  # it was guessed, and so by the options
    layout = "rows" if table.turned else "long" if table.export.series else "columns"
    name, number = table.names[table.axis or 0].casefold(), str(table.places[table.axis or 0] + 1)
    return options.layout in (None, layout) and all(x == number or name.startswith(x.casefold()) for x in options.time)

"""The header rows and the title of a table whose data has been found."""

import numpy as np

from growthbench.core.errors import InputError
from growthbench.io import words
from growthbench.io.cells import Kind, prevailing
from growthbench.io.infer.axes import HEADER_ROWS, Axis
from growthbench.io.infer.body import Body
from growthbench.io.table import Grid, Table
from growthbench.io.words import Rank

LABEL_COLUMNS = 40  # the most that may stand before a row of times


def headed_table(grid: Grid, axis: Axis, columns: np.ndarray, body: Body, top: int) -> Table:
    """`top` is the first row that no earlier table has taken."""
    kinds = prevailing(grid.kinds[np.ix_(body.rows, columns)])
    at = int(np.searchsorted(columns, axis.column))
    values = columns[(kinds == Kind.NUMBER) & (columns != axis.column)]
    above = _label_columns(grid, axis, values, top) if grid.turned else _header_rows(grid, axis, values, top)
    heads = sorted([*above, *body.labels, *([axis.header] if axis.named else [])])
    main = _main_header(grid, axis, heads, values)
    names = [""] * len(columns) if main is None else grid.row(main, columns)
    corner = names[at] if grid.turned and main != axis.header else ""
    if main is not None and grid.origin.delimiter == "," and not grid.turned:
        _check_width(grid, main, body.rows, values)
    if axis.named:
        own = grid.row(axis.header, columns)
        if not grid.turned:  # only the series take their names from another row
            names = [
                name if kind == Kind.NUMBER else first or name
                for kind, first, name in zip(kinds, own, names, strict=True)
            ]
        names[at] = own[at]
    elif grid.turned:
        names[at] = ""
    labels = [(_label(grid, row, columns[: at + 1]), grid.row(row, columns)) for row in heads if row != main]
    unit = next((cells[at] for _, cells in labels if words.is_unit(cells[at]) and not grid.turned), None)
    if unit and not words.header_unit(names[at]):
        names[at] = f"{names[at]} ({unit.strip('()[]')})".strip()
    # A table for each well has the well's name over its cycle numbers.
    well = names[0] if grid.turned and at > 0 and words.well(names[0]) else ""
    title = body.title or well or _title(grid, min([*heads, axis.start]), top, axis, columns)
    return Table(
        grid.origin,
        names,
        grid.columns(body.rows, columns),
        kinds,
        body.rows,
        columns,
        turned=grid.turned,
        axis=None if axis.named and not grid.turned else at,
        labels=labels,
        corner=corner,
        title=title,
        notes=body.notes,
    )


def _header_rows(grid: Grid, axis: Axis, values: np.ndarray, top: int) -> list[int]:
    """The rows above that say something of most columns or, where names repeat, of groups of them."""
    repeats = axis.named and len(set(grid.row(axis.header, values))) < len(values)
    further = 2 if repeats else max(2, len(values) / 2)
    heads: list[int] = []
    for row in range(axis.header - 1, max(top, axis.header - HEADER_ROWS) - 1, -1):
        needed = further if heads or axis.named else max(1, len(values) / 2)
        wider = np.count_nonzero(grid.kinds[row]) > np.count_nonzero(grid.kinds[row + 1 : axis.start + 1].any(axis=0))
        preamble = heads and wider and grid.text(row, axis.column).endswith(":")
        if np.count_nonzero(grid.kinds[row, values]) < needed or preamble:
            break
        heads.append(row)
    return heads


def _label_columns(grid: Grid, axis: Axis, values: np.ndarray, top: int) -> list[int]:
    """What stands left of a row of times. Any of it may be blank for most series, as a province is."""
    heads: list[int] = []
    for row in range(axis.header - 1, max(top, axis.header - LABEL_COLUMNS) - 1, -1):
        if grid.kinds[row, values].any():
            heads.append(row)
        elif heads and grid.kinds[row, axis.column] == Kind.EMPTY:
            break
    return heads


def _main_header(grid: Grid, axis: Axis, heads: list[int], values: np.ndarray) -> int | None:
    """The header row that best tells the columns apart."""
    if axis.named and (len(heads) == 1 or not len(values)):
        return axis.header

    def merit(row: int) -> tuple[int, ...]:
        cells = grid.take(grid.index[row, values]).drop_nulls()
        distinct, identity = cells.n_unique(), words.identity_rank(grid.text(row, axis.column))
        worded = bool((grid.kinds[row, values] == Kind.TEXT).any())
        own = axis.named and row == axis.header and distinct > 0 and (worded or not grid.turned)
        unique = distinct == len(values) and (worded or identity >= words.NAME or own)
        wells = unique and len(values) > 1 and words.are_wells([x for x in cells.head(50) if not words.is_aside(x)])
        naming = unique and identity == words.NAME and worded and grid.turned
        return (
            identity == words.SERIES and unique,
            wells,
            naming,
            unique,
            own,
            worded,
            distinct,
            identity,
            -row if grid.turned else row,
        )

    return max(heads, key=merit, default=None)


def _label(grid: Grid, row: int, columns: np.ndarray) -> str:
    """What a header row calls itself, above the times or to their left."""
    cells = reversed(grid.row(row, columns))
    return next((text for text in cells if text and words.time_rank(text) < Rank.UNIT), "")


def _check_width(grid: Grid, header: int, rows: np.ndarray, values: np.ndarray) -> None:
    for column in values[grid.index[header, values] == 0][:1]:
        if grid.kinds[header, column - 1] != Kind.EMPTY:
            row = rows[(grid.kinds[rows, column] != Kind.EMPTY).argmax()]
            raise InputError(
                f"{grid.origin}, {grid.place(row)} has more cells than the header. If numbers hold commas, put them "
                "in quotes or separate the cells by semicolons; otherwise give every column a name."
            )


def _title(grid: Grid, header: int, top: int, axis: Axis, columns: np.ndarray) -> str:
    """The short line just above the table, as the file has it, which is where a channel is named."""
    if grid.turned:
        across = np.arange(header, min(axis.start + 3, len(grid.kinds)))
        grid, header, top, columns = grid.turn(), int(columns[0]), 0, across
    columns = np.arange(columns[0] - (columns[0] == 1), columns[-1] + 1)
    for row in range(header - 1, max(top, header - 3) - 1, -1):
        if filled := np.count_nonzero(grid.kinds[row, columns]):
            return " ".join(filter(None, grid.row(row, columns))) if filled <= 2 else ""
    return ""

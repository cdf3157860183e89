"""Which tables a source holds. Surer signs of time are tried before weaker ones."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import InputError, unknown
from growthbench.io import words
from growthbench.io.cells import LABELLED, Kind, classify, clean, kind_of, matches, prevailing
from growthbench.io.doubt import Doubt
from growthbench.io.infer import axes
from growthbench.io.infer.axes import Axis
from growthbench.io.infer.blocks import block_tables, lettered_blocks
from growthbench.io.infer.extent import tables_at
from growthbench.io.infer.stamps import stamped_tables
from growthbench.io.options import Options
from growthbench.io.table import Grid, Table
from growthbench.io.times import NOT_A_TIME
from growthbench.io.words import Rank

_SURE, _WEAK = range(Rank.PART, Rank.TIME + 1), range(Rank.STEP, Rank.PART)
_DWARFS = 10  # a sheet with so many times the numbers of another is the data, and the other a summary or settings
_OUTWEIGHS = 5  # a weaker sign of time must account for so many times the numbers to displace a surer one
_FEWEST_ACROSS = 5  # rising numbers in a header that may be times, although the corner names the column below
_PREAMBLE = 200  # rows and columns in which a header called time is sought
_LONG_TABLE = 100_000  # rows, past which a missing time is a gap, and no sign of a second table
_SUGGESTED = 40  # columns that are looked at for one to suggest
_INTERVAL, _SOME_STEP = "If they were taken at even steps, give the step, as in", {"interval": "10min"}
_CLOSE = 1.2  # two unproven readings whose merits are within this ratio are a toss-up


class Found(NamedTuple):
    tables: list[Table]
    guessed: bool = False  # nothing but their rise says that these are times
    is_weak: bool = False  # only a name such as x or cycle does

    @property
    def size(self) -> int:
        return sum(table.size for table in self.tables)


def find_tables(
    grids: list[Grid], options: Options, known: Callable[[Grid], list[Table]] = lambda _: []
) -> list[Table]:
    """The tables of the first sheet that has any of weight. `known` gives those of a fixed format."""
    sheets, errors = [], []
    for grid in grids:
        try:
            sheets.append(Found(tables) if (tables := known(grid)) else _search(grid, options))
        except InputError as error:
            errors.append((int((grid.kinds == Kind.NUMBER).sum()), error))
    blocks = options.layout in (None, "plates") and not (options.time or any(x.tables[0].export.format for x in sheets))
    largest = max((found.size for found in sheets), default=0)
    headed = sum(x.size for found in sheets for x in found.tables if not found.guessed and all(x.names[1:3]))
    loose = 2 * headed < sum(int((grid.kinds == Kind.NUMBER).sum()) for grid in grids)
    plates = Found(block_tables(grids, loose, options.interval is not None) if blocks else [])
    if 2 * plates.size > largest or (plates.tables and all(found.guessed for found in sheets)):
        return plates.tables
    if blocks and all(found.guessed for found in sheets) and 2 * Found(block_tables(grids, loose, True)).size > largest:
        raise Doubt(f"{grids[0].origin.name} has a block for each reading, but no times.", _INTERVAL, [_SOME_STEP])
    # A small table elsewhere does not make up for the large one that could not be read.
    if errors and max(size for size, _ in errors) >= _DWARFS * largest:
        raise max(errors, key=lambda pair: pair[0])[1]
    weighty = [found for found in sheets if _DWARFS * found.size >= largest]
    chosen = min(weighty, key=lambda found: found.guessed)
    others = [found.tables[0].origin.sheet for found in sheets if found is not chosen]
    note = [f"Not read: sheet {words.listing(others)}, with curves too. Choose with --sheet."] if others else []
    return [replace(table, notes=(*table.notes, *note)) for table in chosen.tables]


def is_plain(table: Table, options: Options) -> bool:
    """Whether searching the grid would find just this table."""
    if options.layout in ("rows", "plates") or not all(table.names[1:]):
        return False
    if options.time:
        times = [at for at, name in enumerate(table.names) if name.casefold() == options.time[0].casefold()]
    else:
        times = [at for at, name in enumerate(table.names) if words.time_rank(name) >= Rank.PART]
        if sum(kind_of(name) >= Kind.NUMBER for name in table.names[1:]) >= 3:
            return False
    times = [at for at in times if table.kinds[at] >= Kind.NUMBER]
    if not times or max(Counter(words.time_stem(table.names[at]) for at in times).values()) > 1:
        return False
    if ends_in_total(table) or all(cells[-1] is None for at, cells in enumerate(table.columns) if at not in times):
        return False  # the last row is no data
    cells = table.columns[max(times, key=lambda at: words.time_rank(table.names[at]))]
    if cells.dtype != pl.String or not cells.cast(pl.Float64, strict=False).has_nulls():
        return True
    distinct = cells.drop_nulls().unique() if len(cells) > _LONG_TABLE else cells.unique()
    return bool((classify(clean(distinct)) >= Kind.NUMBER).all())


def ends_in_total(table: Table) -> bool:
    """Whether the last row alone is called Total or the like."""
    named = [cells for cells in table.columns[:3] if words.is_summary(str(cells[-1]))]
    return any(cells.index_of(cells[-1]) == len(cells) - 1 for cells in named)


def _search(grid: Grid, options: Options) -> Found:
    if options.layout == "plates":
        raise InputError(f"{grid.origin} has no blocks with a time above each. Leave out --layout.")
    numbers, best = int((grid.kinds == Kind.NUMBER).sum()), Found([])
    for found in _attempts(grid, options):
        if found.size > _OUTWEIGHS * best.size:
            best = found
        if _OUTWEIGHS * best.size >= max(numbers, 1):
            break
    if not best.tables or best.guessed:
        _check_named_times(grid, options, best)
    if not best.tables:
        raise _no_table(grid, options)
    if (best.guessed or best.is_weak) and options.layout is None:
        _check_other_way(grid, best)
    return best


def _check_other_way(grid: Grid, found: Found) -> None:
    """Unproven times that recur down a column may only number the rows, under a header that rises throughout."""
    table, turned = found.tables[0], grid.turn()
    if not table.turned and not table.columns[_time_column(table)].is_unique().all():
        other = Found(tables_at(turned, axes.rising_axes(turned, False)))
        if _cross(found, other) and _CLOSE * other.size > found.size:
            raise axes.in_doubt(grid, _corner(found, other))


def _attempts(grid: Grid, options: Options) -> Iterator[Found]:
    ways = {None: [grid, grid.turn()], "rows": [grid.turn()]}.get(options.layout, [grid])
    if options.time:
        yield _better(ways, [axes.named_axes(way, _SURE, options.time[0]) for way in ways], options)
        if options.time[0].isdecimal() and 0 < int(options.time[0][:9]) <= ways[0].kinds.shape[1]:
            yield Found(tables_at(ways[0], _numbered(ways[0], int(options.time[0]) - 1)))
        return
    yield _better(ways, [axes.named_axes(way, _SURE) for way in ways], options)
    yield _better(ways, [axes.spelled_axes(way) for way in ways], options)
    yield _better(ways, [axes.named_axes(way, _WEAK) for way in ways], options)._replace(is_weak=True)
    yield from (Found(stamped_tables(way)) for way in ways[::-1])
    rising = [axes.rising_axes(way, options.layout is not None) for way in ways]
    if options.interval:  # only a count of the readings will do
        rising = [
            [x for x in own if axes.counts_up(axes.run_values(way, x))] for way, own in zip(ways, rising, strict=True)
        ]
    yield _better(ways, rising, options)._replace(guessed=True)
    labelled = (grid.kinds == Kind.TEXT) & matches(grid.cells, LABELLED)[grid.index]
    if labelled.any():
        hopeful = replace(grid, kinds=np.where(labelled, Kind.DURATION, grid.kinds).astype(np.uint8))
        if options.layout != "rows":
            yield Found(tables_at(hopeful, axes.named_axes(hopeful, _SURE)))
        if options.layout in (None, "rows"):
            turned = hopeful.turn()
            rows = [axis for axis in axes.spelled_axes(turned) if (np.diff(axes.run_values(turned, axis)) > 0).all()]
            yield Found(tables_at(turned, rows), guessed=True)
    if options.interval:
        yield Found(_counted(grid, options.layout), guessed=True)


def _counted(grid: Grid, layout: str | None) -> list[Table]:
    """The largest table of numbers, with a column that counts its readings: each name's, where names recur."""
    figures = (grid.kinds == Kind.NUMBER).sum(axis=1)
    rows = max(axes.runs(figures > 0, 2), key=lambda rows: figures[rows].sum(), default=None)
    if rows is None:
        return []
    rows = rows[int(2 * figures[rows[0]] < np.median(figures[rows])) :]  # a line of the preamble
    columns = np.flatnonzero(grid.kinds[rows].any(axis=0))
    header = grid.row(rows.start - 1, columns) if rows.start else [""] * len(columns)
    cells, kinds = grid.columns(np.array(rows), columns), prevailing(grid.kinds[rows][:, columns])
    if (kinds == Kind.NUMBER).sum() > 2 * np.count_nonzero(header):  # a title
        header = [""] * len(columns)
    named = pl.DataFrame(
        {str(at): cells[at] for at in np.flatnonzero(kinds == Kind.TEXT) if not words.is_remark(header[at])}
    )
    across = kinds[0] == Kind.TEXT and cells[0].n_unique() == len(rows) and not words.are_wells(header[1:])
    if not grid.turned and (layout == "rows" or (across and layout is None)):
        return _counted(replace(grid, index=grid.index[rows], kinds=grid.kinds[rows]).turn(), "columns")
    count = pl.int_range(pl.len())
    recur = 0 < 2 * named.n_unique() <= len(rows) if named.width else False
    counts = named.select(count.over(named.columns)).to_series() if recur else pl.Series(np.arange(len(rows)))
    columns, kinds = np.append(columns, columns[-1] + 1), np.append(kinds, Kind.NUMBER)
    return [
        Table(grid.origin, [*header, "reading"], [*cells, counts], kinds, np.array(rows), columns, axis=len(header))
    ]


def _numbered(grid: Grid, column: int) -> list[Axis]:
    timed = np.flatnonzero((grid.kinds[:-1, column] >= Kind.NUMBER) & (grid.kinds[1:, column] >= Kind.NUMBER))
    return [Axis(row, column, row) for row in timed[:1].tolist()]


def _better(ways: list[Grid], found: list[list[Axis]], options: Options) -> Found:
    """The tables with times down or those with times across, whichever the grid bears out."""
    if len(ways) == 2 and all(found):
        down, across = found[0][0], found[1][0]
        if (down.start - 1, down.column) == (across.column, across.start - 1):
            turned = _runs_across(ways[0], down, across)
            ways, found = [ways[turned]], [found[turned]]
    readings = [Found(tables_at(way, some)) for way, some in zip(ways, found, strict=True)]
    readings = [Found([table for table in reading.tables if _has_values(table)]) for reading in readings]

    def merit(reading: Found) -> tuple[float, ...]:
        first = reading.tables[0] if reading.tables else None
        if first is None:
            return (0,)
        weight = reading.size * (1 if first.turned else 1.5) * (3 if any(first.names) else 1)
        return (weight, len(first.rows)) if any(first.names) else (weight * len(first.rows) ** 0.5,)

    best, *others = sorted(readings, key=merit, reverse=True)
    for other in others:
        if _cross(best, other) and not any(best.tables[0].names) and _CLOSE * merit(other)[0] > merit(best)[0]:
            raise axes.in_doubt(ways[0], _corner(best, other))
    return best


def _cross(one: Found, other: Found) -> bool:
    """Whether the two read the same cells, one down and the other across."""
    if not (one.tables and other.tables):
        return False
    a, b = one.tables[0], other.tables[0]
    return bool(a.turned != b.turned and np.isin(a.rows, b.places).any() and np.isin(a.places, b.rows).any())


def _corner(*readings: Found) -> tuple[int, int]:
    """The row and the column in which they have their times."""
    down, across = sorted((found.tables[0] for found in readings), key=lambda table: table.turned)
    return int(across.places[across.axis or 0]), int(down.places[_time_column(down)])


def _time_column(table: Table) -> int:
    return int(np.argmax([*map(words.time_rank, table.names)])) if table.axis is None else table.axis


def _has_values(table: Table) -> bool:
    return len(table.columns) > 1


def _runs_across(grid: Grid, down: Axis, across: Axis) -> bool:
    """For a corner with numbers both below and beside it. One side names the series: wells, say, or doses."""
    corner = (down.start - 1, down.column)
    name = grid.text(*corner)
    below, beside = axes.run_values(grid, down), axes.run_values(grid.turn(), across)
    if not (np.diff(beside) > 0).all():
        return False
    if not down.named and words.identity_rank(name):
        return True
    numbered = axes.counts_up(below) and below[0] > 0 and grid.kinds[down.start, down.column] == Kind.NUMBER
    if down.named:
        if numbered and len(beside) >= _FEWEST_ACROSS and (beside[0] == 0 or not axes.counts_up(beside)):
            raise axes.in_doubt(grid, corner)
        return False
    if name:
        return False
    if axes.counts_up(below) == axes.counts_up(beside):
        raise axes.in_doubt(grid, corner)
    return axes.counts_up(below)


def _check_named_times(grid: Grid, options: Options, found: Found) -> None:
    """A column that is called time but holds none is the fault to report, before another is taken for it."""
    for row in np.flatnonzero((grid.kinds[:_PREAMBLE] == Kind.TEXT).sum(axis=1) > 1).tolist():
        if row + 1 == len(grid.kinds) or not (grid.kinds[row + 1] == Kind.NUMBER).any():
            continue
        for column, name in enumerate(grid.row(row, slice(_PREAMBLE))):
            wanted = (
                name.casefold() == options.time[0].casefold() if options.time else words.time_rank(name) >= Rank.DATE
            )
            mine = not found.tables or (not found.tables[0].turned and column in found.tables[0].places)
            if wanted and mine and (grid.kinds[row + 1 : row + 3, column] <= Kind.TEXT).all():
                cell = grid.text(row + 1, column)[:60]
                raise InputError(f"{grid.origin}, {grid.place(row + 1)}, column {name!r}: {cell!r} {NOT_A_TIME}")


def _no_table(grid: Grid, options: Options) -> InputError:
    filled = (grid.kinds != Kind.EMPTY).sum(axis=1)
    if not filled.any():
        return InputError(f"{grid.origin} is empty.")
    header = [name for name in grid.row(int((2 * filled > filled.max()).argmax()), slice(_PREAMBLE)) if name]
    if not (grid.kinds == Kind.NUMBER).any() or np.count_nonzero(filled) == 1:
        return InputError(f"{grid.origin} has no rows of numbers; it starts with {words.listing(header)}.")
    if options.time:
        return InputError(f"{grid.origin}: {unknown('time column', options.time[0], header)}")
    cause = f"{grid.origin}: found no column of times among {words.listing(header)}."
    if lettered_blocks(grid):
        return InputError(f"{cause} It holds too few readings of a plate to make curves. Export the whole run.")
    starts = [Axis(row, at, row) for at, row in enumerate((grid.kinds[:, :_SUGGESTED] >= Kind.NUMBER).argmax(axis=0))]
    even = [axis for axis in starts if axes.is_even(axes.run_values(grid, axis))]
    if not even:
        return Doubt(f"{cause} The readings have none.", _INTERVAL, [_SOME_STEP])
    names = [(grid.text(row - 1, at) if row else "") or str(at + 1) for row, at, _ in even]
    return Doubt(cause, "If one of these holds them, pass", [{"time": name} for name in names])

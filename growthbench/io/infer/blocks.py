"""Blocks of cells that each hold one reading of many wells, or one trait in a plate map."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.io.cells import Kind, matches
from growthbench.io.infer.axes import PLATE_ROWS, runs
from growthbench.io.infer.stamps import FEWEST_READINGS, by_channel, times_in
from growthbench.io.table import Grid, Table

_CAPTION_ROWS = 8
_LISTED_NUMBERS = 3  # the most beside a well in a list; more are a row of readings
_LETTERS = [*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]


class PlateBlock(NamedTuple):
    grid: Grid
    rows: range
    columns: range
    wells: tuple[str, ...]  # row by row
    captions: list[str]  # the text in its corner and above it, nearest first

    @property
    def cells(self) -> pl.Series:
        index = self.grid.index[self.rows.start : self.rows.stop, self.columns]
        return self.grid.take(np.pad(index, ((0, len(self.rows) - len(index)), (0, 0))))  # empty rows may end the file

    @property
    def is_measured(self) -> bool:
        kinds = self.grid.kinds[self.rows.start : self.rows.stop, self.columns]
        return bool((kinds == Kind.NUMBER).sum() > (kinds == Kind.TEXT).sum())


def block_tables(grids: list[Grid], loose: bool, counted: bool) -> list[Table]:
    """A table for each channel of a run that is saved as a block per reading, on one sheet or on a sheet each.

    `loose`: most numbers stand in no table with a header, so that lists and bare rectangles may be blocks.
    `counted`: blocks whose captions give no time are numbered.
    """
    finders: list[Callable[[Grid], Iterable[PlateBlock]]]
    finders = [lettered_blocks, timed_blocks, *[_listed_blocks, _bare_blocks] * loose]
    sheets = [next(filter(None, (list(find(grid)) for find in finders)), []) for grid in grids]
    together = [[block for sheet in sheets for block in sheet]] if len(sheets) > 1 else []
    return next(filter(None, (tables_of(found, counted) for found in [*sheets, *together] if found)), [])


def tables_of(found: list[PlateBlock], counted: bool) -> list[Table]:
    usual = Counter(block.wells for block in found).most_common(1)[0][0]
    blocks = [block for block in found if block.wells == usual]
    name, times = times_in([[*block.captions, block.grid.origin.sheet] for block in blocks])
    for at in range(1, len(blocks)):  # one caption may serve a block of names and one for each channel
        times[at] = times[at] or times[at - 1]
    times = times if name or not counted else [str(at) for at in range(len(blocks))]
    kept = [at for at, block in enumerate(blocks) if block.is_measured and times[at]]
    channels = by_channel(["".join(blocks[at].captions[:1]) for at in kept], [times[at] for at in kept])
    strays = sum(block.is_measured for block in blocks) - sum(map(len, channels.values()))
    notes = (f"Not read: {words.count(strays, 'block')} of numbers without a time of its own.",) if strays else ()
    tables = []
    for title, members in channels.items():
        own = [(blocks[kept[at]], times[kept[at]] if name else str(turn)) for turn, at in enumerate(members)]
        tables.append(replace(_table(own, name or "reading"), title=title if len(channels) > 1 else "", notes=notes))
    return tables


def lettered_blocks(grid: Grid) -> list[PlateBlock]:
    """Those with row letters to their left and column numbers above."""
    if min(grid.kinds.shape) < 3:
        return []
    letter = matches(grid.cells, "^[A-P]$")[grid.index]
    corners = ~letter[:-2, :-1] & letter[1:-1, :-1] & letter[2:, :-1] & (grid.kinds[:-2, 1:] == Kind.NUMBER)
    blocks: list[PlateBlock] = []
    for top, left in np.argwhere(corners).tolist():
        letters = grid.turn().row(left, slice(top + 1, top + 1 + len(_LETTERS)))
        numbers = _counting(grid.row(top, slice(left + 1, left + 49)))
        expected = _LETTERS[_LETTERS.index(letters[0]) :]
        height = next(at for at, (a, b) in enumerate(zip([*letters, ""], [*expected, "?"], strict=False)) if a != b)
        if height > 1 and len(numbers) > 2:
            rows, columns = range(top + 1, top + 1 + height), range(left + 1, left + 1 + len(numbers))
            corner = " | ".join(filter(None, grid.row(top, slice(max(left - 1, 0), left + 1))))
            captions = [corner] * bool(corner) + _above(grid, top, slice(max(left - 1, 0), columns.stop), blocks)
            blocks.append(PlateBlock(grid, rows, columns, _wells(letters[:height], numbers), captions))
    return blocks


def timed_blocks(grid: Grid, heights: dict[int, int] = PLATE_ROWS) -> Iterator[PlateBlock]:
    """Blocks without letters under one row of column numbers, each with its time beside its first measured row."""
    spelled = (grid.kinds[:, :3] > Kind.NUMBER) & (grid.kinds == Kind.NUMBER).any(axis=1, keepdims=True)
    column = int(spelled.sum(axis=0).argmax())
    starts = np.flatnonzero(spelled[:, column])
    if len(starts) < FEWEST_READINGS or np.diff(starts).min() < min(heights.values()):
        return
    top = int(np.flatnonzero(grid.kinds[: starts[0]].any(axis=1)).max(initial=0))
    header, skipped = grid.row(top, slice(500)), int(starts[0]) - top - 1  # rows of wells that were not read
    for left in (at for at, cell in enumerate(header) if cell == "1"):
        numbers = _counting(header[left:])
        if 0 <= skipped < (height := heights.get(len(numbers), 0)) <= np.diff(starts).min():
            columns, wells = range(left, left + len(numbers)), _wells(_LETTERS[skipped:height], numbers)
            for start in starts.tolist():
                yield PlateBlock(
                    grid, range(start, start + height - skipped), columns, wells, [grid.text(start, column)]
                )


def _listed_blocks(grid: Grid) -> list[PlateBlock]:
    """Lists of wells, each with a number beside it; or a row of wells over one row of numbers."""
    wells = matches(grid.cells, r"^(?i)(well ?)?[A-P][0-9]{1,2}:?$")[grid.index]
    numeric, blocks = (grid.kinds == Kind.NUMBER) | (grid.kinds == Kind.MISSING), list[PlateBlock]()
    if wells.sum() < 2 * FEWEST_READINGS:
        return []
    left = int(wells.sum(axis=0).argmax())
    for rows in runs(wells[:, left], 2):
        header = grid.row(rows.start - 1) if rows.start else [""] * wells.shape[1]
        columns = left + 1 + np.flatnonzero(numeric[rows.start : rows.stop, left + 1 :].mean(axis=0) > 0.5)
        if len(columns) > _LISTED_NUMBERS or any(words.time_rank(header[at]) >= words.Rank.PART for at in columns):
            return []
        names = tuple(name.rstrip(":") for name in grid.turn().row(left, slice(rows.start, rows.stop)))
        captions, several = _above(grid, rows.start, slice(None), blocks), len(columns) > 1
        for at in sorted(columns.tolist(), key=lambda at: not words.is_value(header[at])):
            blocks.append(PlateBlock(grid, rows, range(at, at + 1), names, [header[at]] * several + captions))
    for row in () if blocks else np.flatnonzero((wells[:-1].sum(axis=1) > 1) & numeric[1:].any(axis=1)).tolist():
        span = runs(wells[row], 1)[0]
        if row + 2 < len(wells) and numeric[row + 2, span].sum() > 1:
            return []
        captions = _above(grid, row, slice(None), blocks)
        blocks.append(PlateBlock(grid, range(row + 1, row + 2), span, tuple(grid.row(row, np.array(span))), captions))
    return blocks


def _bare_blocks(grid: Grid) -> list[PlateBlock]:
    """Rectangles of numbers without a header. Only in the shape of a whole plate do they show which wells they are."""
    numeric, blocks = (grid.kinds == Kind.NUMBER) | (grid.kinds == Kind.MISSING), list[PlateBlock]()
    counts = numeric.sum(axis=1)
    for rows in runs(counts > max(counts.max() / 2, 2), 2):
        used = np.flatnonzero(numeric[rows.start : rows.stop].mean(axis=0) > 0.5)
        columns = range(used.min(initial=numeric.shape[1]), used.max(initial=0) + 1)
        numbered = len(_counting(grid.row(rows.start, used))) == len(used)
        if rows.start and not numbered and 2 * np.count_nonzero(grid.kinds[rows.start - 1, used]) > max(len(used), 4):
            continue  # a table
        corner = grid.row(rows.start, slice(columns.start))
        captions, rows = [*filter(None, corner), *_above(grid, rows.start, slice(None), blocks)], rows[numbered:]
        whole = PLATE_ROWS.get(len(columns)) == len(rows)
        letters = _LETTERS[: len(rows)] if whole else [f"row {at + 1}, column " for at in range(len(rows))]
        blocks.append(PlateBlock(grid, rows, columns, _wells(letters, range(1, len(columns) + 1)), captions))
    return blocks


def _above(grid: Grid, top: int, span: slice, earlier: list[PlateBlock]) -> list[str]:
    """The lines between a block and the one before it, nearest first."""
    floor = max((block.rows.stop for block in earlier[-30:] if block.rows.stop <= top), default=0)
    rows = np.arange(max(floor, top - _CAPTION_ROWS), top)
    return [" | ".join(filter(None, grid.row(row, span))) for row in rows[grid.kinds[rows, span].any(axis=1)][::-1]]


def _wells(letters: list[str], numbers: list[int] | range) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for letter in letters for number in numbers)


def _counting(cells: list[str]) -> list[int]:
    numbers: list[int] = []
    for cell in cells:
        if not re.fullmatch("[0-9]{1,2}", cell) or (numbers and int(cell) != numbers[-1] + 1):
            break
        numbers.append(int(cell))
    return numbers


def _table(timed: list[tuple[PlateBlock, str]], name: str) -> Table:
    (first, _), rows = timed[0], np.array([block.rows.start for block, _ in timed])
    flat, count = pl.concat([block.cells for block, _ in timed], rechunk=True), len(first.wells)
    flat = flat.gather(np.arange(len(flat)).reshape(-1, count).T.ravel())
    columns = [pl.Series([time for _, time in timed]), *(flat.slice(at * len(rows), len(rows)) for at in range(count))]
    kinds = np.array([Kind.NUMBER, *(Kind.NUMBER if cells.count() else Kind.EMPTY for cells in columns[1:])])
    places = [0, *np.tile(first.columns, len(first.rows))]
    return Table(first.grid.origin, [name, *first.wells], columns, kinds, rows, places, axis=0, blocks=True)

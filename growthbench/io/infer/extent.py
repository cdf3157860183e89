"""How far the table around a run of times reaches to either side, and where tables side by side divide."""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from growthbench.core.errors import require
from growthbench.io import limits, words
from growthbench.io.cells import Kind, prevailing
from growthbench.io.infer.axes import Axis, run_length
from growthbench.io.infer.body import find_bodies
from growthbench.io.infer.header import LABEL_COLUMNS, headed_table
from growthbench.io.table import Grid, Table


def tables_at(grid: Grid, axes: list[Axis]) -> list[Table]:
    """A table for each axis, or for each group of axes that share one, in reading order."""
    require(
        len(axes) <= limits.TABLES,
        f"{grid.origin} holds {len(axes):,} runs of times; the limit is {limits.TABLES:,}. Save it as one table.",
    )
    bottoms, below = {}, dict[int, int]()
    for axis in sorted(axes, reverse=True):
        bottoms[axis] = below.get(axis.column, len(grid.kinds))
        below[axis.column] = axis.header
    tables = []
    claimed = np.zeros(grid.kinds.shape[1], np.int64)  # the first row of each column that no table has taken
    for _, band in groupby(sorted(axes), key=lambda axis: axis.header):
        for axis, bounds in _divide(grid, [axis for axis in band if claimed[axis.column] <= axis.header]):
            columns, notes = _columns(grid, axis, bounds)
            top = int(claimed[axis.column])
            for body in find_bodies(grid, axis, columns, bottoms[axis]):
                tables.append(headed_table(grid, axis, columns, body._replace(notes=(*body.notes, *notes)), top))
                claimed[columns] = body.rows[-1] + 1
    return sorted(tables, key=lambda table: table.places[0]) if grid.turned else tables


def _stretch(grid: Grid, axis: Axis, columns: range) -> np.ndarray:
    """The kinds in the first unbroken stretch of rows, which is enough to tell the columns by."""
    return grid.kinds[axis.start : axis.start + max(run_length(grid, axis), 1), columns.start : columns.stop]


def _divide(grid: Grid, band: list[Axis]) -> Iterator[tuple[Axis, range]]:
    """Several times in one header row may start tables side by side, or be one table's date and hour."""
    if not band:
        return
    width = grid.kinds.shape[1]
    longest = max(band, key=lambda axis: run_length(grid, axis))
    stretch = _stretch(grid, longest, range(width))
    blank = (stretch == Kind.EMPTY).all(axis=0) & (grid.turned | (grid.kinds[longest.header] == Kind.EMPTY))
    numeric = (stretch == Kind.NUMBER).any(axis=0)
    numeric[[axis.column for axis in band]] = False
    left = int(np.flatnonzero(blank[: band[0].column]).max(initial=-1)) + 1
    used = int(np.flatnonzero(~blank)[-1]) + 1 - left
    names = {axis: grid.text(axis.header, axis.column) if axis.named else "" for axis in band}
    groups, cuts = [[band[0]]], [0]
    for axis in band[1:]:
        first, last = groups[-1][0], groups[-1][-1]
        gaps = np.flatnonzero(blank[last.column : axis.column]) + last.column
        cut = int(gaps[-1]) if len(gaps) else axis.column - min(band[0].column - left, LABEL_COLUMNS)
        kindred = words.time_stem(names[first]) == words.time_stem(names[axis])
        apart = len(gaps) or names[first] == names[axis] or (kindred and used % (axis.column - first.column) == 0)
        if apart and cut > last.column and numeric[cuts[-1] : cut].any() and numeric[cut:].any():
            groups.append([])
            cuts.append(cut)
        groups[-1].append(axis)
    for group, bounds in zip(groups, pairwise([*cuts, width]), strict=True):
        yield max(group, key=lambda axis: (run_length(grid, axis), words.time_rank(names[axis]))), range(*bounds)


def _columns(grid: Grid, axis: Axis, bounds: range) -> tuple[np.ndarray, list[str]]:
    """The axis, its neighbours, and what lies past a blank column if that looks like more of the same."""
    stretch, places = _stretch(grid, axis, bounds), np.arange(bounds.start, bounds.stop)
    filled = stretch != Kind.EMPTY
    header = max(axis.header - (not axis.named), 0)
    headed = grid.kinds[header, places] != Kind.EMPTY
    used = np.flatnonzero(filled.any(axis=0) | headed)
    live = int(filled[:, places != axis.column].any(axis=1).sum())
    kept: list[np.ndarray] = []
    passed: list[int] = []
    for group in np.split(used, np.flatnonzero(np.diff(used) > 1) + 1):
        full = group[filled[:, group].any(axis=0)]
        if len(full) == 0:
            continue
        titled = grid.turned and full[0] > group[0]
        if grid.turned:  # without a title before the first series, or a footer after the last
            group = group[(group >= full[0]) & (group <= full[-1])]
        if axis.column in places[group]:
            kept.append(group)
        elif grid.turned and not kept:
            continue  # the preamble
        elif (
            headed[full].all() and not titled and not (grid.turned and passed) and _fits(grid, axis, places[full], live)
        ):
            kept.append(group)
        else:
            passed += places[full[prevailing(stretch[:, full]) == Kind.NUMBER]].tolist()
    names = [name for name in grid.row(header, np.array(passed, int)) if name]
    notes = [f"Not read, as they stand apart from the table: {words.listing(names)}."] if names else []
    return places[np.concatenate(kept)], notes


def _fits(grid: Grid, axis: Axis, columns: np.ndarray, live: int) -> bool:
    """Columns of the same table are about as long as its `live` rows, and no longer."""
    end = axis.start + max(run_length(grid, axis), 1)
    if end < len(grid.kinds) and grid.kinds[end, axis.column] == Kind.EMPTY and grid.kinds[end, columns].any():
        return False
    kinds = grid.kinds[axis.start : end, columns]
    if (prevailing(kinds) == Kind.TEXT).any():
        return len(columns) == 1 and bool(kinds.all())
    return bool(np.count_nonzero(kinds, axis=0).max() >= 0.8 * live)

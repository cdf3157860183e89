"""Which rows under a header are data, and what the rows without a time among and after them are."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from growthbench.io import words
from growthbench.io.cells import Kind, prevailing
from growthbench.io.infer.axes import Axis, read_loosely, run_length
from growthbench.io.table import Grid


class Body(NamedTuple):
    rows: np.ndarray
    labels: list[int]  # rows that describe the columns
    title: str
    notes: tuple[str, ...]


class Odd(Enum):
    """What a row without a time is."""

    DATA = auto()  # whose time is missing or mistyped, which is for the reader of times to say
    LABEL = auto()
    ASIDE = auto()  # a total or a comment
    TITLE = auto()  # of a further table under the same header
    END = auto()


class _Rows:
    """The rows from a header down to the next one, counted from the header."""

    def __init__(self, grid: Grid, axis: Axis, columns: np.ndarray, bottom: int) -> None:
        self.grid, self.axis, self.columns = grid, axis, columns
        self.first = axis.header + axis.named
        self.start = axis.start - self.first
        self.kinds = grid.kinds[self.first : max(bottom, axis.start + 1), columns]
        self.times = self.kinds[:, columns == axis.column][:, 0]
        self.timed = self.times >= Kind.NUMBER
        self.total = self._total()
        self.timed[self.total :] = False
        self.filled = np.count_nonzero(self.kinds, axis=1)
        others = self.kinds[:, columns != axis.column]
        usual = prevailing(others[self.start : self.start + max(run_length(grid, axis), 1)])
        values = others[:, np.isin(usual, (Kind.NUMBER, Kind.MISSING))]
        numbers = (values == Kind.NUMBER).sum(axis=1)
        self.measured = (numbers > 0) & (numbers >= (values == Kind.TEXT).sum(axis=1))
        self.own = self.timed.copy()  # rows found so far to belong to the table
        self.places = np.flatnonzero(self.timed)

    def _total(self) -> int:
        """The last timed row if it alone is called Total, which may add up a long table's times too; else the end."""
        for row in np.flatnonzero(self.timed)[-1:].tolist():
            for column in self.columns[:3]:
                name = self.grid.text(self.first + row, column)
                above = self.grid.index[self.first : self.first + row, column]
                if words.is_summary(name) and not (self.grid.take(above) == name).any():
                    return row
        return len(self.timed)

    def text(self, row: int) -> str:
        return self.grid.text(self.first + row, self.axis.column)

    def line(self, row: int) -> str:
        return " ".join(filter(None, self.grid.row(self.first + row, self.columns)))

    def judge(self, row: int) -> Odd:
        text, leading = self.text(row), row < self.start
        joined, inside = leading or self.own[row - 1], bool(self.timed[row + 1 : row + 2].any())
        if row == self.total or (not leading and (joined or inside) and words.is_summary(text)):
            return Odd.ASIDE
        if self.measured[row] and self.times[row] <= Kind.MISSING and (joined or inside):
            return Odd.DATA
        if self.measured[row] and joined and _is_mistyped(text, leading, inside):
            return Odd.DATA
        if leading or (self.grid.turned and joined and not inside and text):
            return Odd.LABEL
        after = int(np.searchsorted(self.places, row))
        if after == len(self.places) or self.places[after] > row + 3 or self.filled[self.places[after]] < 2:
            return Odd.END
        cells = self.grid.take(self.grid.index[self.first + self.places[[after - 1, after]], self.axis.column])
        goes_on = np.diff(read_loosely(cells))[0] >= 0
        if self.filled[row] == 1:
            return Odd.ASIDE if goes_on else Odd.TITLE
        again = cells[1] == self.text(self.start)
        return Odd.ASIDE if joined and inside and (goes_on or again) and not self.measured[row] else Odd.END


def find_bodies(grid: Grid, axis: Axis, columns: np.ndarray, bottom: int) -> Iterator[Body]:
    rows = _Rows(grid, axis, columns, bottom)
    odd: dict[Odd, list[int]] = {kind: [] for kind in Odd}
    for row in np.flatnonzero(~rows.timed & (rows.filled > 0)).tolist():
        odd[rows.judge(row)].append(row)
        if odd[Odd.END]:
            break
        rows.own[row] = True
    end = next(iter(odd[Odd.END]), len(rows.kinds))
    taken = rows.timed.copy()
    taken[odd[Odd.DATA]] = True
    notes = [f"Left out {grid.place(rows.first + row)}: {rows.line(row)[:40]!r}." for row in odd[Odd.ASIDE][:5]]
    if bottom == len(grid.kinds) and (rows.kinds[end:] == Kind.NUMBER).any():
        notes.append(f"The table ends before {grid.place(rows.first + end)}; numbers from there on were not read.")
    labels = [rows.first + row for row in odd[Odd.LABEL]]
    lone = [row for row in odd[Odd.LABEL] if rows.filled[row] == 1 and not words.is_unit(rows.text(row))]
    titles = ["" if grid.turned or not lone else rows.line(lone[0]), *map(rows.line, odd[Odd.TITLE])]
    for title, (begin, stop) in zip(titles, pairwise([0, *odd[Odd.TITLE], end]), strict=True):
        data = np.flatnonzero(taken[begin:stop]) + begin
        valued = np.flatnonzero(rows.filled[data] > 1)  # an instrument pads its table with bare times
        if len(valued):
            yield Body(rows.first + data[: valued[-1] + 1], labels, title, tuple(notes))


def _is_mistyped(text: str, leading: bool, inside: bool) -> bool:
    """Whether text among the times is a slip, and not the name of a row of doses or a footer."""
    if leading:
        return not (words.identity_rank(text) or words.is_aside(text) or words.is_channel(text) or words.is_unit(text))
    return inside or any(character.isdigit() for character in text)

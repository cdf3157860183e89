"""What the readers of fixed formats have in common."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from growthbench.core.errors import InputError
from growthbench.io import naming, words
from growthbench.io.cells import Kind, matches, prevailing
from growthbench.io.options import Options
from growthbench.io.table import Export, Grid, Table

_MARKED_CELLS = 16  # at the start of a row, in which marks are sought


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    options: Options
    guess: Callable[[Grid], list[Table]]  # for a format that only wraps the usual layouts

    @cached_property
    def _starts(self) -> pl.Series:
        columns = [self.grid.take(cells).fill_null("") for cells in self.grid.index[:, :_MARKED_CELLS].T]
        line = (
            pl.concat_str(pl.all().str.replace_all("\t", " "), separator="\t")
            .str.strip_chars_start("\t")
            .str.to_lowercase()
        )
        return pl.DataFrame({str(at): cells for at, cells in enumerate(columns)}).select(line).to_series()

    def rows(self, pattern: str) -> list[int]:
        """Those that begin so, in lower case and with tabs between their cells. Leading blanks do not count."""
        return np.flatnonzero(matches(self._starts, f"^(?:{pattern})")).tolist()

    def said(self, row: int) -> list[str]:
        """The cells of a row that hold anything."""
        return [*filter(None, self.grid.row(row))]

    def part(self, start: int, stop: int) -> Grid:
        grid, rows = self.grid, np.arange(start, stop)
        origin = replace(grid.origin, lines=rows if grid.origin.lines is None else grid.origin.lines[rows])
        return replace(grid, origin=origin, index=grid.index[start:stop], kinds=grid.kinds[start:stop])

    def plates(self, starts: Sequence[int], stops: Sequence[int], names: Sequence[str]) -> list[Table]:
        """The tables in these stretches of rows, each of which is a plate."""
        found: list[tuple[str, list[Table]]] = []
        notes: list[str] = []
        for start, stop, name in zip(starts, stops, naming.distinct(pl.Series(names)), strict=True):
            try:
                found.append((name, self.guess(self.part(start, stop))))
            except InputError as error:
                if len(notes) == len(names) - 1:
                    raise
                notes.append(f"Not read: plate {name!r}. {error}")
        return [
            replace(table, export=Export(plate=name if len(names) > 1 else ""), notes=(*table.notes, *notes))
            for name, tables in found
            for table in tables
        ]

    def without(self, name: str) -> list[Table]:
        """The tables as guessed, in which a column of the instrument's own is no series unless it is asked for."""

        def is_own(table: Table) -> np.ndarray:
            return np.array([header.casefold() == name for header in table.names])

        return [
            replace(x, kinds=np.where(is_own(x), Kind.SET_ASIDE, x.kinds.astype(int))) for x in self.guess(self.grid)
        ]

    def points(
        self,
        header: int,
        rows: Iterable[int],
        time: int,
        value: int,
        series: Sequence[int],
        traits: Iterable[int],
        title: str,
    ) -> Table:
        """One channel of a list with a row for each point."""
        rows, names = np.fromiter(rows, int), self.grid.row(header)
        columns = np.arange(len(names))
        kinds = prevailing(self.grid.kinds[rows]).astype(int)
        kinds[~np.isin(columns, [time, value, *series, *traits]) & (kinds != Kind.EMPTY)] = Kind.SET_ASIDE
        export = Export(is_whole_channel=True, series=tuple(str(at + 1) for at in series), value=(str(value + 1),))
        cells = self.grid.columns(rows, columns)
        return Table(self.grid.origin, names, cells, kinds, rows, columns, axis=time, title=title, export=export)

    def across(
        self, times: int, columns: Sequence[int], rows: Sequence[int], names: list[str], title: str = ""
    ) -> Table:
        """A row for each series, under a row of times."""
        turned, readings, places = self.grid.turn(), np.array(columns), np.array([times, *rows])
        kinds = prevailing(turned.kinds[np.ix_(readings, places)])
        table = Table(self.grid.origin, names, turned.columns(readings, places), kinds, readings, places, turned=True)
        return replace(table, axis=0, title=title, export=Export(is_whole_channel=True))

    def column(self, column: int, rows: Sequence[int]) -> list[str]:
        return self.grid.turn().row(column, np.array(rows, int))

    def places(self, header: int) -> dict[str, int]:
        """Of the columns, by the words of their names."""
        return {" ".join(words.tokens(name)): at for at, name in reversed([*enumerate(self.grid.row(header))])}

    def grouped(self, column: int, rows: Sequence[int]) -> dict[str, list[int]]:
        """The rows by their text in a column."""
        groups: dict[str, list[int]] = {}
        for row, text in zip(rows, self.column(column, rows), strict=True):
            groups.setdefault(text, []).append(row)
        return groups

"""The pass over each file that comes before fitting. A small file is read whole; a large one gets a plan.

The plan comes from a sample. Rows that would have led to another plan join the sample, and the run plans again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.core.errors import InputError
from growthbench.io import limits, words
from growthbench.io.cells import Kind, as_text
from growthbench.io.infer.planning import infer
from growthbench.io.keys import Factors
from growthbench.io.options import Options
from growthbench.io.plan import Contradiction, Plan, apply, timed_rows
from growthbench.io.platemap import PlateMaps
from growthbench.io.reader import in_time_unit, is_plain_table, read_file
from growthbench.io.several import Outline, spans
from growthbench.io.sources import PARQUET
from growthbench.io.table import Table
from growthbench.io.times import Times, may_count_on
from growthbench.scale.files import File
from growthbench.scale.partition import Group, partition, read
from growthbench.scale.shelf import shelve
from growthbench.scale.slices import Slice, Unstreamable, slice_file, without_total
from growthbench.scale.workers import IN_TURN, Workers

WHOLE_BYTES = 2**26  # of an input that may be read whole if it cannot be read in pieces
_WHOLE_POINTS = 2**25  # of a file with so few series that it may be a plate
_SAMPLE_ROWS = 2**16
_FOLLOWED_ROWS = 500  # whose series are followed through a file that is not sorted by series
_MOST_PLANS = 8


class Chunk(NamedTuple):
    """Whole series of one file."""

    curves: Callable[[], Curves]
    outline: Outline
    rows: int = 0  # of the file, where this is the first chunk of a large one


def too_large(error: InputError) -> InputError:
    return InputError(
        f"{error} An input of over {WHOLE_BYTES // 2**20} MB is fitted in pieces, and must be a plain table with a "
        "row per point. Otherwise give -o a file name, to fit it in memory."
    )


@dataclass(frozen=True)
class Survey:
    options: Options
    maps: PlateMaps
    size: int  # rows in a piece
    scratch: Path

    def chunks(
        self, number: int, file: File, workers: Workers = IN_TURN, try_out: Callable[[Curves], None] | None = None
    ) -> list[Chunk]:
        """`try_out` is given the sample's curves."""
        file = file.unpacked(self.scratch / f"unpacked-{number}")
        try:
            tiny = file.size <= limits.SMALL_POINTS and not next(file.blocks(), b"").startswith(PARQUET)
            if not tiny and (found := self._streamed(number, file, workers, try_out)) is not None:
                return found
        except InputError as error:  # the whole may settle what its pieces leave in doubt
            if file.size > WHOLE_BYTES:
                raise too_large(error) if isinstance(error, Unstreamable | Contradiction) else error from None
        with file.reading():
            curves = read_file(file.path, file.shown, self.options, self.maps, number)
        stored, series = shelve(self.scratch, [curves, spans(curves)])
        return [Chunk(stored, Outline.of(curves, number, series))]

    def _streamed(
        self, number: int, file: File, workers: Workers, try_out: Callable[[Curves], None] | None
    ) -> list[Chunk] | None:
        """None if the file is small enough to hold plates, whose blanks need it whole."""
        if self.options.sheet is not None:
            raise Unstreamable("Only a workbook has sheets, and it is read whole.")
        every = slice_file(file, self.size, self.options.encoding)
        rows = sum(part.rows for part in every)
        if not every and len(self.maps.files) > 1:
            return []  # programs that write a table in parts leave some empty
        if not every or (rows <= limits.SMALL_POINTS and file.size <= WHOLE_BYTES):
            return None
        if self.options.plate_map:
            raise Unstreamable("A plate map needs all the series at once.")
        slices = without_total(every)
        sample = _sample(slices)
        for _ in range(_MOST_PLANS):
            plan, curves = _plan(sample, self.options)
            if try_out:
                try_out(curves)
            groups, count = partition(slices, plan, self.size, workers, self.scratch)
            if limits.is_small(count, rows) and rows <= _WHOLE_POINTS:
                return None
            outlines = [Outline.of(curves, number, pl.DataFrame)] * len(groups)
            if len(self.maps.files) > 1 or curves.descriptors or not _is_certain(plan, file):
                outlines = []
                for found in workers.map("Checking the plan", partial(self._checked, plan, number, count), groups):
                    if isinstance(found, Table):
                        sample = _together(sample, found)
                        break
                    outlines.append(found)
            if len(outlines) == len(groups):
                break
        else:
            raise Unstreamable(f"{file.shown} changes its layout again and again. Pass --series, --time and --value.")
        unit = curves.time_unit or "no stated unit"
        notes = [f"Found {count:,} series in {rows:,} rows of {file.shown}: {curves.notes[0]}, in {unit}."]
        notes += [f"In a sample of the rows: {note}" for note in curves.notes[1:]]
        if slices != every:
            notes.append("Left out the row of totals at the end.")
        if count <= limits.PLATE_SERIES:
            notes.append("The file is too large to read whole, so no blanks are sought in it.")
        chunks = [Chunk(partial(_curves, plan, x), y._replace(notes=())) for x, y in zip(groups, outlines, strict=True)]
        chunks[0] = Chunk(chunks[0].curves, outlines[0]._replace(notes=tuple(notes)), sum(x.rows for x in slices))
        return chunks

    def _checked(self, plan: Plan, number: int, count: int, group: Group) -> Outline | Table:
        """The outline of a group that bears the plan out, or else as few of its rows as show that it is wrong."""
        table, options = read(group), self.options

        def contradicts(rows: Table) -> bool:
            return infer(_together(plan.sample, rows), options)[0] != plan

        if not contradicts(table):
            curves = in_time_unit(apply(plan, table), options)
            return Outline.of(
                curves, number, *shelve(self.scratch, [spans(curves, count) if len(self.maps.files) > 1 else None])
            )
        while len(table.rows) > _FOLLOWED_ROWS and (series := Factors(table).groups(plan.keys)).any():
            halves = (table.take(np.flatnonzero((2 * series > series.max()) == late)) for late in (False, True))
            if (half := next(filter(contradicts, halves), None)) is None:
                break
            table = half
        return table


def _curves(plan: Plan, group: Group) -> Curves:
    return in_time_unit(apply(plan, read(group)), plan.options)


def _plan(sample: Table, options: Options) -> tuple[Plan, Curves]:
    if not is_plain_table(sample, options):
        if any(words.time_rank(name) >= words.Rank.DATE for name in sample.names):
            timed_rows(sample, options)  # a mistyped time is the better message
        raise Unstreamable(f"{sample.origin} does not begin with a header and rows of times. Name them with --time.")
    plan, curves = infer(sample, options)
    if not plan.keys or len(plan.values) > 1 or plan.filled:
        raise Unstreamable(
            f"{sample.origin} does not show one value and a whole name in each row. Fill in merged cells, or name "
            "the columns with --series and --value."
        )
    return replace(plan, options=options), in_time_unit(curves, options)


def _is_certain(plan: Plan, file: File) -> bool:
    """Whether no further rows could change the plan, short of being wrong. A small file is checked all the same."""
    table, notation = plan.sample, plan.notation
    spare = len(table.names) - len(notation.time + plan.keys + plan.values + plan.sigma)
    cyclic = plan.counts_on or may_count_on(Times(plan.sample_times, notation.unit, clock=notation.clock))
    spelled = any(table.columns[at].dtype == pl.String for at in notation.time + plan.values)
    return not (spare or cyclic or notation.dated or (spelled and file.size <= WHOLE_BYTES))


def _together(sample: Table, more: Table) -> Table:
    """Each row once, in the file's order."""
    both = sample.over(more)
    return both.take(np.unique(both.rows, return_index=True)[1]).judged()


def _sample(slices: Sequence[Slice]) -> Table:
    """The first rows. If these hardly show a series twice, as when sorted by time, a few series are followed up."""
    table = read([partial(part.table, 0, _SAMPLE_ROWS - part.first) for part in slices if part.first < _SAMPLE_ROWS])
    filled = np.logical_or.reduce([cells.is_not_null().to_numpy() for cells in table.columns])
    table = (table.take(np.flatnonzero(filled)) if filled.any() else table).judged()
    once = any(words.time_rank(name) and x.n_unique() < 3 for name, x in zip(table.names, table.columns, strict=True))

    def may_name(at: int, name: str) -> bool:
        numbered = once and not words.time_rank(name) and as_text(table.columns[at]).str.contains("^[0-9]+$").all()
        worded = table.kinds[at] == Kind.TEXT and not words.is_remark(name)
        return worded or bool((numbered or words.identity_rank(name)) and not words.is_value(name))

    naming = {str(at): table.columns[at] for at, name in enumerate(table.names) if may_name(at, name)}
    if not naming or len(table.rows) >= 3 * pl.DataFrame(naming).n_unique():
        return table
    column = int(max(naming, key=lambda at: (words.is_series(table.names[int(at)]), naming[at].n_unique())))
    followed, parts = table.columns[column].head(_FOLLOWED_ROWS).implode(), list[Table]()
    for more in (part.table() for part in slices if sum(len(x.rows) for x in parts) < 8 * _FOLLOWED_ROWS):
        parts.append(more.take(np.flatnonzero(more.columns[column].is_in(followed).fill_null(False).to_numpy())))
    return Table.over(*parts).judged()

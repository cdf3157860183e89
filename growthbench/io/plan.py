"""A table's plan, and the curves that it gives for the whole table or for any piece of whole series."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.curves import MAX_POINTS, Curves
from growthbench.core.errors import InputError, require
from growthbench.io import naming, words
from growthbench.io.calendars import steps_within
from growthbench.io.cells import Kind, decimal_mark, parse_numbers, refuse_thousands
from growthbench.io.keys import Factors, by_group
from growthbench.io.options import Options
from growthbench.io.subheaders import with_subheaders
from growthbench.io.table import Table
from growthbench.io.times import Times, count_on
from growthbench.io.timing import find_times


class Contradiction(InputError):
    """Rows that cannot be read by the plan that others gave."""


class Notation(NamedTuple):
    """How numbers and times are written."""

    mark: str
    time: tuple[int, ...]  # the columns that make the time
    unit: str
    dated: bool
    clock: bool


@dataclass(frozen=True)
class Plan:
    """Columns go by their positions."""

    notation: Notation
    keys: tuple[int, ...]  # they name the series
    values: tuple[int, ...]
    sigma: tuple[int, ...]  # one or none
    traits: tuple[int, ...]  # they describe the series
    filled: tuple[int, ...]  # keys and traits with merged cells
    channel: tuple[int, str] | None  # a column, and its text in the rows that are read
    counts_on: bool  # times go on where a clock or a calendar starts again
    options: Options = field(compare=False)
    # The rows that the plan came from. Times have too many spellings to name, so a piece is read beside these.
    sample: Table = field(compare=False)
    sample_times: np.ndarray = field(compare=False)


def timed_rows(table: Table, options: Options) -> tuple[Table, Times, Notation]:
    """The rows that have a time, those times, and how they are written."""
    mark = options.decimal or _decimal_mark(table)
    times, columns = find_times(table, options, mark)
    if not (timeless := np.isnan(times.values)).any():
        return table, times, Notation(mark, tuple(columns), times.unit, bool(times.origin), times.clock)
    if timeless[0] and (headed := with_subheaders(table, columns[0], int(timeless.argmin()))) is not table:
        return timed_rows(headed, options)
    first = table.where(int(timeless.argmax()), columns[0])
    require(
        2 * timeless.sum() < len(timeless),
        f"{first}: no time, as in {timeless.sum():,} of {len(timeless):,} rows. Fill them in, or delete those rows.",
    )
    note = f"Left out {words.count(int(timeless.sum()), 'row')} without a time, the first at {first}."
    return timed_rows(replace(table.take(np.flatnonzero(~timeless)), notes=(*table.notes, note)), options)


def in_channel(table: Table, column: int, level: str) -> Table:
    factor = Factors(table)[column]
    table = table.take(np.flatnonzero(factor.codes == factor.levels.index_of(level)))
    columns = [*table.columns]
    columns[column] = pl.repeat(level, len(table.rows), eager=True)
    return replace(table, columns=columns, title=level)


def apply(plan: Plan, piece: Table) -> Curves:
    """The series of some rows of the table. Raises `Contradiction` if these are written in another way."""
    piece = piece if plan.channel is None else in_channel(piece, *plan.channel)
    both, times, notation = timed_rows(plan.sample.over(piece), plan.options)
    known = len(plan.sample_times)
    shift = times.values[0] - plan.sample_times[0] if notation.dated else 0  # the piece may hold an earlier date
    if notation != plan.notation or not np.allclose(times.values[:known] - shift, plan.sample_times, 1e-12, 1e-9):
        raise Contradiction(
            f"{piece.where(0, notation.time[0])}: from here on, times or numbers are written in another way than "
            "before. Write them all alike, or split the file there."
        )
    require(len(both.rows) > known, f"{both.origin}: a long stretch of rows has no times. Fill them in or delete it.")
    own = replace(both, columns=[cells[known:] for cells in both.columns], rows=both.rows[known:])
    return assemble(plan, Factors(own, plan.filled), times._replace(values=times.values[known:]))


def assemble(plan: Plan, factors: Factors, times: Times) -> Curves:
    """The descriptors are still text, since only all the input can show which of them are numbers."""
    table, mark = factors.table, plan.notation.mark
    groups = factors.groups(plan.keys)
    order, lengths = by_group(groups)
    require(
        lengths.max() <= MAX_POINTS,
        f"{table.origin}: a series has {lengths.max():,} points; the limit is {MAX_POINTS:,}. Thin or split it.",
    )
    t = written = times.values[order]
    if plan.counts_on:
        t = count_on(times._replace(values=written), lengths)[0]
        if t is written and (steps_within(t, lengths) < 0).any():
            raise Contradiction(f"{table.origin}: times start again in some series, but not in others. Give dates.")
    y, missing = _numbers(table, plan.values, mark)
    gaps, spelled = int(np.isnan(y).sum()), f" (blank, or written {words.listing(missing)})" if missing else ""
    firsts = np.cumsum(lengths) - lengths
    names, traits = _describe(plan, factors, firsts if isinstance(order, slice) else order[firsts], lengths)
    return Curves.from_flat(
        np.tile(t, len(y)) if len(y) > 1 else t,
        y[:, order].ravel(),
        np.tile(lengths, len(y)),
        sigma=_numbers(table, plan.sigma, mark)[0][0, order] if plan.sigma else None,
        labels=naming.as_array(names, table.origin),
        time_unit=times.unit,
        time_origin=times.origin,
        is_plate=table.blocks or table.export.is_instruments,
        descriptors={name: naming.as_trait(text) for name, text in traits.items()},
        notes=(f"{words.count(gaps, 'value')} {'is' if gaps == 1 else 'are'} missing{spelled}.",) if gaps else (),
    )


def _decimal_mark(table: Table) -> str:
    """One mark for the whole table. Names and doses have no say: they are typed by hand, and not read as values."""
    texts = [at for at, cells in enumerate(table.columns) if cells.dtype == pl.String]
    numeric, spans = ([at for at in texts if table.kinds[at] == kind] for kind in (Kind.NUMBER, Kind.DURATION))
    numeric = [at for at in numeric if not words.is_bare(table.names[at])] or numeric
    if not numeric:
        return "."
    with table.blame([*numeric, *spans]):
        mark = decimal_mark(table.flat(numeric), delimiter := table.origin.delimiter)
        if mark == "," or delimiter not in ("", ","):  # where commas part the cells, points are decimal
            refuse_thousands(table.flat([*numeric, *spans]), mark, len(table.rows))
    return mark


def _numbers(table: Table, columns: tuple[int, ...], mark: str) -> tuple[np.ndarray, list[str]]:
    for at in (at for at in columns if table.kinds[at] > Kind.NUMBER):
        require(not table.columns[at].dtype.is_temporal(), f"{table.where(0, at)} holds times, not measurements.")
    with table.blame(columns):
        values, missing = parse_numbers(table.flat(columns), mark, not table.origin.delimiter)
    return values.reshape(len(columns), -1), missing


def _describe(
    plan: Plan, factors: Factors, firsts: np.ndarray, lengths: np.ndarray
) -> tuple[pl.Series, dict[str, pl.Series]]:
    """The name and the traits of each series: every group of the first value column, then of the next."""
    table, keys = factors.table, list(plan.keys)
    rows = np.tile(firsts, len(plan.values))
    texts = {at: factors[at].at(rows) for at in sorted(plan.keys + plan.traits)}
    traits = {table.name(at): text for at, text in texts.items()}
    if not keys and len(plan.values) == 1:  # one series, which a column of one text may name
        named = [at for at in plan.traits if words.identity_rank(table.names[at]) >= words.NAME and not table.turned]
        keys = (named or [at for at in plan.traits if table.kinds[at] == Kind.TEXT and words.is_bare(table.names[at])])[
            :1
        ]
    parts = [texts[at] for at in keys]
    if len(plan.values) > 1 or not keys:
        headers, said = naming.header_names(table, plan.values)
        column = np.repeat(np.arange(len(plan.values)), len(firsts))
        parts = [*parts, headers.gather(column)] if len(firsts) > 1 else [headers]
        traits |= {label: cells.gather(column) for label, cells in said.items()}
    names = naming.joined(
        parts, wells=bool(keys) and {"row", "column"} & {*words.tokens(table.names[keys[0]])} == {"row"}
    )
    if (blank := names.index_of("")) is not None:
        place = table.where(int(rows[blank]), keys[0])
        require(lengths[blank % len(lengths)] > 2, f"{place}: the series has no name. Fill it in.")
        names = names.replace("", "(blank)")
    traits.pop(next((name for name in traits if words.is_series(name) and len(parts) == 1), ""), None)
    return naming.distinct(names), traits

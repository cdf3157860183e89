"""Several tables in one sheet: the parts of one are joined, and of the rest one is chosen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.io import combine, naming, words
from growthbench.io.cells import Kind, factorise
from growthbench.io.infer.planning import infer
from growthbench.io.options import Options, pick_all, pick_channel
from growthbench.io.table import Table


@dataclass
class Channel:
    tables: list[Table]
    apart: bool = False  # each table is a series of its own

    @cached_property
    def title(self) -> str:
        first = self.tables[0]
        return first.title or f"the table at row {(first.places if first.turned else first.rows)[0] + 1}"


def one_channel(tables: list[Table], options: Options) -> Curves:
    channels = [Channel([x]) for x in tables] if tables[0].export.is_whole_channel else _gather(tables, options)
    if len(channels) == 1:
        wanted, title = (options.channel or "").casefold(), channels[0].title.casefold()
        if wanted == title or (wanted in title and len(wanted) > 1):  # else it names a channel within the table
            options = replace(options, channel=None)
        return _read(channels[0], options)
    titles = [channel.title for channel in channels]
    sizes = [sum(table.size for table in channel.tables) for channel in channels]
    at = next(at for at, size in enumerate(sizes) if 10 * size >= max(sizes))  # past a schedule in the preamble
    at, note = pick_channel(titles, options.channel, at)
    curves = _read(channels[at], replace(options, channel=None))
    return replace(curves, notes=(curves.notes[0], note, *curves.notes[1:]))


def to_curves(table: Table, options: Options) -> Curves:
    """Applies --series and --channel first where they mean header rows, as beside a row of times."""
    measured = table.kinds == Kind.NUMBER
    measured[table.axis or 0] = False
    for label, cells in table.labels:
        levels = list(dict.fromkeys(cell for cell, kept in zip(cells, measured, strict=True) if kept and cell))
        if words.is_channel(label) and len(levels) > 1:
            at, note = pick_channel(levels, options.channel)
            kept = np.flatnonzero(~measured | (np.array(cells) == levels[at])).tolist()
            table = replace(
                table,
                names=[table.names[at] for at in kept],
                columns=[table.columns[at] for at in kept],
                places=[table.places[at] for at in kept],
                kinds=table.kinds[kept],
                labels=[(name, [row[at] for at in kept]) for name, row in table.labels],
            )
            return to_curves(replace(table, notes=(note, *table.notes)), replace(options, channel=None))
    if options.series and table.turned:
        rows = [(table.corner, table.names), *table.labels]
        chosen = pick_all("series column", options.series, [label for label, _ in rows])
        joined = naming.joined([pl.Series(rows[at][1]) for at in chosen]).to_list()
        measured[0] &= not words.time_rank(table.names[0])
        names = [new if kept else old for old, new, kept in zip(table.names, joined, measured, strict=True)]
        table = replace(table, names=names, labels=[row for row in rows if row[0]], corner="", settled=True)
        options = replace(options, series=())
    fixed = table.export
    return infer(table, replace(options, series=options.series or fixed.series, value=options.value or fixed.value))[1]


def _series(table: Table) -> list[str]:
    """The names over the columns that may be series."""
    names = [
        name
        for at, name in enumerate(table.names)
        if table.kinds[at] in (Kind.NUMBER, Kind.MISSING)
        and at != table.axis
        and not (words.is_aside(name) or words.time_rank(name))
        and not (table.turned and at == 0)
    ]
    return names[:1] if words.leads_with_mean(names) else names


def _is_long(table: Table) -> bool:
    named = (kind == Kind.TEXT or words.is_bare(name) for name, kind in zip(table.names, table.kinds, strict=True))
    return not table.turned and any(named)


def _gather(tables: list[Table], options: Options) -> list[Channel]:
    channels = [Channel([tables[0]])]
    for table in tables[1:]:
        last = channels[-1]
        first = last.tables[0]
        lone = len(_series(first)) == len(_series(table)) == 1 and not _is_long(first) and not _is_long(table)
        beside = first.turned == table.turned and first.rows[0] == table.rows[0] and not table.title
        if (
            lone
            and (table.names == first.names or beside or first.rows[0] == table.rows[0])
            and (table.title or beside)
        ):
            last.tables.append(table)
            last.apart = True
            continue
        # Without a title a table can only go on from the one before it.
        alike = [channel for channel in channels if channel.title == table.title] if table.title else [last]
        if table.title and not alike and (_is_long(table) or words.are_wells(_series(table))):
            alike = [last]
        if alike and _continues(alike[-1], table, options):
            alike[-1].tables.append(table)
        else:
            channels.append(Channel([table]))
    return channels


def _continues(channel: Channel, table: Table, options: Options) -> bool:
    """Whether `table` has further wells of the same plate, or the same columns for other series or later times."""
    if channel.apart or table.blocks:
        return False
    names, first = _series(table), _series(channel.tables[0])
    if (
        words.are_wells(names)
        and words.are_wells(first)
        and all(set(names).isdisjoint(part.names) for part in channel.tables)
    ):
        return table.title in ("", channel.tables[0].title)
    shared_names = {*map(str.casefold, table.names)} & {*map(str.casefold, channel.tables[-1].names)}
    has_values = _is_long(table) and options.value and shared_names.issuperset(map(str.casefold, options.value))
    if table.names != channel.tables[-1].names and not has_values:
        return False
    plain = replace(options, channel=None)
    before, after = (to_curves(part, plain) for part in (channel.tables[-1], table))
    both = _together([before, after], table, options)
    rows = {name: at for at, name in enumerate(before.names)}
    shared = [(rows[name], len(before) + at) for at, name in enumerate(after.names) if name in rows]
    if shared and table.title not in ("", channel.tables[0].title):
        return False
    return all(both.curve(early)[0].max() < both.curve(late)[0].min() for early, late in shared)


def _together(batches: list[Curves], table: Table, options: Options) -> Curves:
    labelled = [replace(batch, time_unit=batch.time_unit or options.time_unit or "") for batch in batches]
    return combine.concatenate(labelled, f"One table in {table.origin}")


def _read(channel: Channel, options: Options) -> Curves:
    batches = [to_curves(table, options) for table in channel.tables]
    if len(batches) == 1:
        return batches[0]
    curves = _together(batches, channel.tables[0], options)
    names = pl.Series(curves.names)
    if channel.apart:
        titles = pl.Series(np.repeat([table.title for table in channel.tables], [len(batch) for batch in batches]))
        if not names.is_unique().all():
            names = titles.zip_with(titles != "", names)
        curves = replace(curves, labels=naming.as_array(naming.distinct(names), channel.tables[0].origin))
    elif not names.is_unique().all():
        curves = combine.merge(curves, factorise(names)[0])
    notes = dict.fromkeys(note for batch in batches for note in batch.notes[1:])
    return replace(curves, notes=(f"{len(batches)} tables, the first with {curves.notes[0]}", *notes))

"""From sources to one batch of curves, and the lines that say what was understood."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io import combine, limits, naming, words
from growthbench.io.doubt import with_tried_advice
from growthbench.io.infer.channels import one_channel
from growthbench.io.infer.locate import find_tables, is_plain
from growthbench.io.instruments import exported_tables, is_marked
from growthbench.io.options import Options
from growthbench.io.platemap import PlateMaps
from growthbench.io.several import Outline, arrange, gather, spans
from growthbench.io.sources import Opened, open_source, paths_of, source_name
from growthbench.io.table import Export, Origin, Table


def read_all(sources: list[Any], options: Options, shown: Sequence[str] = ()) -> Curves:
    require(sources, "Name at least one file to read.")
    shown = shown or [source_name(source) for source in sources]
    names = file_names(shown)
    maps = PlateMaps.open(options, names)
    batches = [read_file(source, shown[at], options, maps, at) for at, source in enumerate(sources)]
    outlines = [Outline.of(batch, at, partial(spans, batch)) for at, batch in enumerate(batches)]
    maps.check_used([outline.notes for outline in outlines])
    arrangement = arrange(outlines, names)
    curves, notes = gather([arrangement.settle(at, batch) for at, batch in enumerate(batches)]), arrangement.notes
    if options.pool:
        count, curves = len(curves), combine.pool(curves, options.pool)
        notes = (*notes, f"Pooled the {count:,} series into {len(curves):,} by {words.listing(options.pool)}.")
    return replace(curves, notes=notes, files=paths_of([*sources, *options.plate_map]))


def read_file(source: Any, shown: str, options: Options, maps: PlateMaps, number: int) -> Curves:
    """One file's curves, before they are arranged with the others'."""
    opened = open_source(source, options, shown)
    origin, curves = with_tried_advice(partial(_understood, opened._replace(grids=cache(opened.grids))), options)
    fewest, most = curves.lengths.min(), curves.lengths.max()
    points = words.count(most, "point") if fewest == most else f"{fewest:,} to {most:,} points"
    span = f"{curves.t.min():.6g} to {curves.t.max():.6g} {curves.time_unit or '(no unit given)'}"
    since = f" since {curves.time_origin}" if curves.time_origin else ""
    how = f"Read {len(curves):,} series of {points} from {origin}: {curves.notes[0]} from {span}{since}."
    small = limits.is_small(len(curves), len(curves.y))
    plates = naming.plates(curves.names, curves.descriptors) if small else np.zeros(len(curves), np.int64)
    # Notes go into reports, which people pass on, so they keep the file's folder to themselves.
    notes = tuple(note.replace(shown, maps.files[number]) for note in (how, *curves.notes[1:]))
    return maps.describe(replace(curves, notes=notes, sources=plates), number)


def is_plain_table(table: Table, options: Options) -> bool:
    """Whether its grid would give just this table."""
    return not is_marked(table.names) and is_plain(table, options)


def _understood(opened: Opened, options: Options) -> tuple[Origin, Curves]:
    if opened.plain is not None and is_plain_table(opened.plain, options):
        tables = [opened.plain]
    else:
        known = partial(exported_tables, options=options, guess=lambda part: find_tables([part], options))
        tables = find_tables(opened.grids(), options, known)
    plates = {name: [*own] for name, own in groupby(tables, key=lambda table: table.export.plate)}
    batches = [in_time_unit(one_channel(own, options), options) for own in plates.values()]
    if "" in plates:
        return tables[0].origin, batches[0]
    batches = [_on_plate(batch, own[0].export) for batch, own in zip(batches, plates.values(), strict=True)]
    notes = dict.fromkeys(note for batch in batches for note in batch.notes[1:])
    how = f"{words.count(len(plates), 'plate')} ({words.listing([*plates], 3)}) in {batches[0].notes[0]}"
    return tables[0].origin, replace(
        combine.concatenate(batches, f"One plate in {tables[0].origin}"), notes=(how, *notes)
    )


def _on_plate(curves: Curves, export: Export) -> Curves:
    said = {name: np.full(len(curves), text) for name, text in {"plate": export.plate, **export.traits}.items()}
    names = export.plate + naming.JOINT + curves.names
    return replace(curves, labels=names, descriptors={**said, "well": curves.names, **curves.descriptors})


def in_time_unit(curves: Curves, options: Options) -> Curves:
    if options.time_unit is None:
        return curves
    if not curves.time_unit:
        curves = replace(
            curves, notes=(*curves.notes, f"The times name no unit, and were taken to be {options.time_unit}.")
        )
    return combine.on_clock(curves, (options.time_unit, curves.time_origin))


def file_names(shown: Sequence[str]) -> list[str]:
    """What series call their files: by name or, if two share one, by their paths from the folder that holds all."""
    names = [os.path.basename(path) for path in shown]
    if len(set(names)) < len(names):
        paths = [os.path.abspath(os.path.expanduser(path)) for path in shown]
        root = os.path.commonpath([os.path.dirname(path) for path in paths])
        names = [os.path.relpath(path, root).replace(os.sep, "/") for path in paths]
    return naming.distinct(pl.Series(names)).to_list()

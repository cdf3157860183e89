"""From sources to one batch of curves, and the lines that say what was understood."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io import combine, limits, naming, words
from growthbench.io.infer.channels import one_channel
from growthbench.io.infer.locate import find_tables
from growthbench.io.options import Options
from growthbench.io.platemap import PlateMaps
from growthbench.io.several import Outline, arrange, gather, spans
from growthbench.io.sources import open_source, paths_of, source_name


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
    tables = find_tables(open_source(source, options, shown), options)
    curves = in_time_unit(one_channel(tables, options), options)
    fewest, most = curves.lengths.min(), curves.lengths.max()
    points = words.count(most, "point") if fewest == most else f"{fewest:,} to {most:,} points"
    span = f"{curves.t.min():.6g} to {curves.t.max():.6g} {curves.time_unit or '(no unit given)'}"
    since = f" since {curves.time_origin}" if curves.time_origin else ""
    how = f"Read {len(curves):,} series of {points} from {tables[0].origin}: {curves.notes[0]} from {span}{since}."
    small = limits.is_small(len(curves), len(curves.y))
    plates = naming.plates(curves.names, curves.descriptors) if small else np.zeros(len(curves), np.int64)
    # Notes go into reports, which people pass on, so they keep the file's folder to themselves.
    notes = tuple(note.replace(shown, maps.files[number]) for note in (how, *curves.notes[1:]))
    return maps.describe(replace(curves, notes=notes, sources=plates), number)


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

"""From sources to one batch of curves, and the line that says what was understood."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from growthbench.curves import Curves
from growthbench.errors import require
from growthbench.io import combine, naming, words
from growthbench.io.channels import one_channel
from growthbench.io.locate import find_tables
from growthbench.io.options import Options
from growthbench.io.platemap import describe
from growthbench.io.sources import open_source
from growthbench.io.table import Origin
from growthbench.io.times import unit_named


def read_all(
    sources: list[Any], options: Options, time_unit: str | None, plate_map: Any, pool: Sequence[str]
) -> Curves:
    require(sources, "Name at least one file to read.")
    unit = None if time_unit is None else unit_named(time_unit)
    origins, batches = zip(*(_read_one(source, options, unit) for source in sources), strict=True)
    if len(batches) == 1:
        curves, how = batches[0], f"{origins[0]}: {batches[0].notes[0]}"
        curves = replace(curves, notes=curves.notes[1:])
    else:
        curves, how = _together(origins, batches), f"{len(batches):,} files, with times"
    curves = replace(curves, sources=np.repeat(np.arange(len(batches)), [len(batch) for batch in batches]))
    if plate_map is not None:
        curves = describe(curves, plate_map, options)
    notes = [_headline(curves, how), *curves.notes]
    if pool:
        count, curves = len(curves), combine.pool(curves, pool)
        notes.append(f"Pooled the {count:,} series into {len(curves):,} by {words.listing(pool)}.")
    return replace(curves, notes=tuple(notes))


def _read_one(source: Any, options: Options, unit: str | None) -> tuple[Origin, Curves]:
    tables = find_tables(open_source(source, options), options)
    curves = one_channel(tables, options)
    if unit is not None:
        if not curves.time_unit:
            curves = replace(curves, notes=(*curves.notes, f"The times name no unit, and were taken to be {unit}."))
        curves = combine.in_unit(curves, unit)
    return tables[0].origin, curves


def _together(origins: Sequence[Origin], batches: Sequence[Curves]) -> Curves:
    """Each series keeps its name, after its file's if two files use the same one."""
    files = pl.Series([PurePath(origin.name).name for origin in origins])
    files = naming.distinct(files if files.is_unique().all() else pl.Series([origin.name for origin in origins]))
    curves = combine.concatenate(batches)
    owners, names = (
        files.gather(np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])),
        pl.Series(curves.names),
    )
    added = {"file": naming.as_array(owners, "the files")}
    if not names.is_unique().all():
        added["name"] = curves.names
        curves = replace(curves, labels=naming.as_array(naming.distinct(naming.joined([owners, names])), "the files"))
    notes = []
    for origin, batch in zip(origins, batches, strict=True):
        notes += [_headline(batch, f"{origin}: {batch.notes[0]}"), *(f"  {note}" for note in batch.notes[1:])]
    return replace(curves, descriptors={**added, **curves.descriptors}, notes=tuple(notes))


def _headline(curves: Curves, how: str) -> str:
    fewest, most = curves.lengths.min(), curves.lengths.max()
    points = words.count(most, "point") if fewest == most else f"{fewest:,} to {most:,} points"
    span = f"{curves.t.min():.6g} to {curves.t.max():.6g} {curves.time_unit or '(no unit given)'}"
    since = f" since {curves.time_origin}" if curves.time_origin else ""
    return f"Read {len(curves):,} series of {points} from {how} from {span}{since}."

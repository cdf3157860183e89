"""Putting batches of curves together, and pooling the replicates in one."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io import naming
from growthbench.io.cells import as_text, factorise
from growthbench.io.keys import crossed, grouped_order
from growthbench.io.options import pick_all
from growthbench.io.times import convert

Clock = tuple[str, str]  # a unit, and the date of time 0


def common_clock(clocks: Sequence[Clock], names: Sequence[str]) -> Clock:
    """The first's unit and the earliest date."""
    units, origins = zip(*clocks, strict=True)
    for found, what, advice in (
        (origins, "has dates", "Read them apart."),
        (units, "names its unit of time", "Pass --time-unit to say what the unnamed one is."),
    ):
        if any(found) and not all(found):
            has, lacks = names[[*map(bool, found)].index(True)], names[found.index("")]
            require(False, f"{has} {what}, and {lacks} does not. {advice}")
    return units[0], min(origins, key=lambda origin: origin.removesuffix("Z"))


def shifted(t: Any, own: Clock, clock: Clock) -> Any:
    """Times on another clock. Those without a unit are taken to be in its unit already."""
    t = convert(t, own[0] or clock[0], clock[0])
    if own[1] == clock[1]:
        return t
    start, zero = (datetime.fromisoformat(origin.removesuffix("Z")) for origin in (own[1], clock[1]))
    return t + convert((start - zero) / timedelta(days=1), "days", clock[0])


def on_clock(curves: Curves, clock: Clock) -> Curves:
    t = shifted(curves.t, (curves.time_unit, curves.time_origin), clock)
    return replace(curves, t=t, time_unit=clock[0], time_origin=clock[1])


def concatenate(batches: Sequence[Curves], name: str = "One table") -> Curves:
    """All series of all batches, on one clock. The notes are the first's."""
    if len(batches) == 1:
        return batches[0]
    clock = common_clock(
        [(batch.time_unit, batch.time_origin) for batch in batches], [name] + ["another"] * len(batches)
    )
    batches = [on_clock(batch, clock) for batch in batches]

    def stacked(field: str) -> Any:
        parts = [getattr(batch, field) for batch in batches]
        return None if parts[0] is None else np.concatenate(parts)

    return Curves.from_flat(
        *map(stacked, ("flat_times", "y", "lengths")),
        **{field: stacked(field) for field in ("sigma", "labels", "sources", "blanks")},
        time_unit=clock[0],
        time_origin=clock[1],
        descriptors={
            name: np.concatenate([batch.descriptors.get(name, np.full(len(batch), "")) for batch in batches])
            for name in dict.fromkeys(name for batch in batches for name in batch.descriptors)
        },
        notes=batches[0].notes,
        is_plate=all(batch.is_plate for batch in batches),
    )


def merge(curves: Curves, groups: np.ndarray) -> Curves:
    """One series for each code in `groups`, under its first member's name, with the descriptors that they share."""
    members, sizes = curves.take(np.arange(len(curves))[grouped_order(groups)]), np.bincount(groups)
    firsts = np.cumsum(sizes) - sizes
    heads = members.take(firsts)

    def agrees(values: np.ndarray) -> np.ndarray:
        first = np.repeat(values[firsts], sizes)
        return np.logical_and.reduceat((values == first) | ((values != values) & (first != first)), firsts)

    joined = Curves.from_flat(members.flat_times, members.y, np.add.reduceat(members.lengths, firsts))
    return replace(
        heads,
        **{field: getattr(joined, field) for field in ("t", "y", "offsets", "shared_times")},
        sigma=members.sigma,
        descriptors={name: values[firsts] for name, values in members.descriptors.items() if agrees(values).all()},
        sources=None if members.sources is None else np.where(agrees(members.sources), members.sources[firsts], -1),
    )


def pool(curves: Curves, by: Sequence[str]) -> Curves:
    """Series that agree in the descriptors `by` become one. A series that they say nothing of stays as it is."""
    known = list(curves.descriptors)
    require(known, "Nothing describes the series, so they cannot be pooled. Add columns that do, or a --plate-map.")
    chosen = [curves.descriptors[known[at]] for at in pick_all("column to pool by", by, known)]
    columns = [as_text(pl.Series(values)).fill_null("") for values in chosen]
    names = naming.joined(columns)
    groups = np.where((names == "").to_numpy(), np.arange(len(curves)) + 1, 0)
    for column in columns:
        groups = crossed(groups, factorise(column)[0])
    names = names.zip_with(names != "", pl.Series(curves.names)).gather(np.unique(groups, return_index=True)[1])
    pooled = replace(merge(curves, groups), labels=naming.as_array(naming.distinct(names), "pooling"))
    return replace(pooled, descriptors={"replicates": np.bincount(groups), **pooled.descriptors})

"""A large file's rows in groups of whole series. Sorted rows are read in place; scattered ones are dealt out first.

Series are told apart here by a hash of their names. Two that share one only land in the same group.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.curves import MAX_POINTS
from growthbench.core.errors import require
from growthbench.io.cells import run_starts
from growthbench.io.keys import grouped_order, names_of
from growthbench.io.plan import Plan
from growthbench.io.table import Table
from growthbench.scale.shelf import Shelved, shelve
from growthbench.scale.slices import Slice, Unstreamable
from growthbench.scale.workers import Workers

Group = list[Callable[[], Table]]  # each reads some of its rows


class SeriesRuns(NamedTuple):
    """Of rows with one name. Those without a name are left out."""

    hashes: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, keys: list[pl.Series]) -> "SeriesRuns":
        starts = run_starts(keys)
        heads = [cells.gather(starts) for cells in keys]
        names = pl.DataFrame(
            {str(at): x if x.dtype.is_integer() else names_of(x).replace("", None) for at, x in enumerate(heads)}
        )
        named = names.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
        return cls(names.hash_rows().to_numpy()[named], starts[named], np.diff(starts, append=len(keys[0]))[named])

    def rows(self, chosen: np.ndarray | slice) -> np.ndarray:
        """Those of the chosen runs."""
        lengths = self.lengths[chosen]
        return np.repeat(self.starts[chosen] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def read(group: Group) -> Table:
    first, *others = (part() for part in group)
    return first.over(*others) if others else first


def partition(
    slices: Sequence[Slice], plan: Plan, size: int, workers: Workers, scratch: Path
) -> tuple[list[Group], int]:
    """Groups of about `size` rows, with the series in order of appearance, and the number of series."""
    runs = partial(_runs, plan.keys, plan.notation.time)
    if found := _in_place(zip(slices, workers.map("Finding series", runs, slices), strict=True), size):
        return found
    hashes, numbers = _routes(workers.map("Finding scattered series", runs, slices), size)
    (routes,) = shelve(scratch, [(hashes, numbers)])
    dealt = list(workers.map("Gathering rows", partial(_deal, plan.keys, routes, scratch), slices))
    return [[shares[number] for shares in dealt if number in shares] for number in np.unique(numbers)], len(hashes)


def _runs(keys: tuple[int, ...], time: tuple[int, ...], part: Slice) -> SeriesRuns:
    runs = SeriesRuns.of(part.columns(keys))
    if runs.lengths.sum() < part.rows:  # a row without a name must have no time either, as an empty line has none
        table, nameless = part.table(), np.setdiff1d(np.arange(part.rows), runs.rows(slice(None)))
        for row in nameless[(names_of(table.columns[time[0]].gather(nameless)) != "").to_numpy()][:1]:
            raise Unstreamable(f"{table.where(row, keys[0])}: the series has no name. Fill it in.")
    return runs


def _in_place(found: Iterable[tuple[Slice, SeriesRuns]], size: int) -> tuple[list[Group], int] | None:
    """None as soon as a series turns out to be scattered."""
    groups: list[Group] = [[]]
    seen: list[np.ndarray] = []
    last, waiting, count, checked = np.zeros(1, np.uint64), 0, 0, 0
    for part, runs in found:
        new = np.diff(runs.hashes, prepend=last) != 0  # a blank line does not part a series, nor does a slice
        seen.append(runs.hashes[new])
        count, cut, last = count + len(seen[-1]), 0, runs.hashes[-1:] if len(new) else last
        if count > 2 * checked and (checked := count) and _repeats(seen):
            return None
        if new.any() and 2 * waiting > size:
            cut, waiting = int(runs.starts[new.argmax()]), 0
            groups[-1] += [partial(part.table, 0, cut)] if cut else []
            groups.append([])
        groups[-1].append(partial(part.table, cut))
        waiting += int(runs.lengths.sum()) - cut
        _check_size(waiting - 2 * size)
    return None if _repeats(seen) else (groups, count)


def _repeats(hashes: list[np.ndarray]) -> bool:
    together = np.concatenate(hashes)
    together.sort()
    return bool((together[1:] == together[:-1]).any())


def _check_size(points: int) -> None:
    require(points <= MAX_POINTS, f"A series has over {MAX_POINTS:,} points, the limit. Thin it, or pass --series.")


def _routes(found: Iterable[SeriesRuns], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The hashes of all series, sorted, and the number of each one's group."""
    hashes, ranks, rows = np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0, np.int64)
    for runs in found:
        order = np.argsort(runs.hashes)  # searching in order is several times quicker
        own = runs.hashes[order]
        new = hashes.take(np.searchsorted(hashes, own), mode="clip") != own if len(hashes) else np.ones(len(own), bool)
        if new.any():  # ranks count the series in order of appearance
            fresh = pl.Series(runs.hashes[np.sort(order[new])]).unique(maintain_order=True).to_numpy()
            ranked = np.argsort(fresh)
            places = np.searchsorted(hashes, fresh[ranked])
            hashes, ranks = np.insert(hashes, places, fresh[ranked]), np.insert(ranks, places, len(ranks) + ranked)
            rows = np.append(rows, np.zeros(len(fresh), np.int64))
        np.add.at(rows, ranks[np.searchsorted(hashes, own)], runs.lengths[order])
    _check_size(rows.max())
    return hashes, ((np.cumsum(rows) - rows) // size).astype(np.int32)[ranks]


def _deal(keys: tuple[int, ...], routes: Shelved, scratch: Path, part: Slice) -> dict[int, Shelved]:
    """The slice's share of each group."""
    table, (hashes, numbers) = part.table(), routes()
    runs = SeriesRuns.of([table.columns[at] for at in sorted(keys)])
    order, own = np.argsort(runs.hashes), np.empty(len(runs.hashes), np.int32)
    own[order] = numbers[np.searchsorted(hashes, runs.hashes[order])]
    counts = np.bincount(own)
    present = np.flatnonzero(counts)
    chosen = np.split(np.arange(len(own))[grouped_order(own)], np.cumsum(counts[present]))[:-1]
    return dict(zip(present.tolist(), shelve(scratch, (table.take(runs.rows(x)) for x in chosen)), strict=True))

"""What all the input decides together: one clock, the descriptors' types, and which names cross files.

A name whose times go on from file to file is one series. Where its times overlap, or it is a well, each file has its
own. The decisions are made from outlines, so that they are the same whether or not the points are in memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.io import combine, naming, words

_WAITING_ROWS = 2**20  # of outlines, before those of one name are added up
_NOTED_FILES, _MOST_NOTES = 4, 40
_SAME_TIME = 1e-12  # relative: what putting two files on one clock may leave between equal times


class Outline(NamedTuple):
    """Of a file's curves, or of some whole series of a large one."""

    file: int
    size: int  # series
    plates: int
    is_plate: bool
    clock: combine.Clock
    start: float
    traits: dict[str, pl.Series]  # the distinct texts of each descriptor
    notes: tuple[str, ...]
    series: Callable[[], pl.DataFrame]  # gives `spans`, which may be kept on disk

    @classmethod
    def of(cls, curves: Curves, file: int, series: Callable[[], pl.DataFrame]) -> "Outline":
        traits = {name: pl.Series(texts, dtype=pl.String).unique() for name, texts in curves.descriptors.items()}
        plates = 0 if curves.sources is None else int(curves.sources.max()) + 1
        clock = curves.time_unit, curves.time_origin
        return cls(file, len(curves), plates, curves.is_plate, clock, curves.t.min(), traits, curves.notes, series)


def spans(curves: Curves, count: int = 0) -> pl.DataFrame:
    """For each series the hash of its name, its length, its first and last time, and hashes of its descriptors.

    `count` is the number of series in the file, if these are only some of them.
    """
    t, starts = curves.flat_times, curves.offsets[:-1]
    wells = naming.are_wells(curves.names, curves.descriptors, count or len(curves))
    columns = {"key": _hashed(curves.names), "length": curves.lengths, "apart": np.full(len(curves), wells)}
    columns |= {"first": np.minimum.reduceat(t, starts), "last": np.maximum.reduceat(t, starts)}
    return pl.DataFrame(columns | {f" {name}": _hashed(texts) for name, texts in curves.descriptors.items()})


@dataclass(frozen=True)
class Arrangement:
    """Outlines go by their number. A series' place counts the series of all the outlines in turn."""

    files: list[str]  # the name of each outline's file
    places: list[int]  # of each outline's first series, and then their number
    sources: list[int]  # of each outline's first plate
    is_plate: bool
    clock: combine.Clock
    types: dict[str, Any]  # of the descriptors that are kept
    several: bool  # files
    clash: bool  # two files have series of their own under one name, so names begin with the file's
    joins: pl.DataFrame  # key, first place and whole length of the names that cross files, sorted by key
    notes: tuple[str, ...]

    def place(self, number: int, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the series with these hashes belong, and each one's length in all files, or 0 if it is in one."""
        own = self.places[number] + np.arange(len(keys))
        if self.joins.is_empty():
            return own, np.zeros(len(keys), np.int64)
        known, places, lengths = (column.to_numpy() for column in self.joins)
        rows = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return np.where(known[rows] == keys, places[rows], own), np.where(known[rows] == keys, lengths[rows], 0)

    def settle(self, number: int, curves: Curves) -> tuple[Curves, np.ndarray]:
        """The curves of an outline as part of the whole, and their places."""
        keys = _hashed(curves.names) if self.joins.height else np.empty(len(curves))
        places, lengths = self.place(number, keys)
        names, file, blank = curves.names, self.files[number], np.full(len(curves), "")
        traits = {name: naming.typed(curves.descriptors.get(name, blank), kind) for name, kind in self.types.items()}
        if self.clash:
            traits = {"file": np.where(lengths, "", file), "name": names} | traits
            names = np.where(lengths, names, file + naming.JOINT + names)
        elif self.several and self.joins.is_empty():
            traits = {"file": np.full(len(curves), file)} | traits
        sources = np.full(len(curves), -1)
        if curves.sources is not None and not lengths.any():
            sources = curves.sources + self.sources[number]
        curves = combine.on_clock(curves, self.clock)
        return replace(curves, labels=names, descriptors=traits, sources=sources, is_plate=self.is_plate), places


def arrange(outlines: Sequence[Outline], names: Sequence[str]) -> Arrangement:
    """`names` are those of the files."""
    files = [names[outline.file] for outline in outlines]
    clock = combine.common_clock([outline.clock for outline in outlines], files)
    places, sources = ([0, *accumulate(counts)] for counts in zip(*((x.size, x.plates) for x in outlines), strict=True))
    traits = list(dict.fromkeys(name for outline in outlines for name in outline.traits))
    notes, joins, clashes, varying = list(outlines[0].notes), pl.DataFrame(), 0, []
    if len(names) > 1:
        shared = _by_name(outlines, places, clock, traits).filter(pl.col("files") > 1)
        joins, clashes = shared.filter(~pl.col("apart")), int(shared["apart"].sum())
        varying = [name for name in traits if joins[f" {name}"].has_nulls()]
        notes = _notes(outlines, names, places[-1] - int((joins["files"] - 1).sum()), clock)
        if joins.height:
            notes.append(f"Joined {joins.height:,} series whose names recur and whose times go on from file to file.")
        if clashes:
            notes.append(
                f"Each file has series of its own under {words.count(clashes, 'name')} found in several, as they are "
                "wells or their times overlap. They are called FILE / NAME."
            )
        notes += [f"Left out, as it differs from file to file within a series: {name!r}." for name in varying]
        joins = joins.select("key", "place", "length").sort("key").rechunk()
    blank = pl.Series([""])
    types = {
        name: naming.type_of(pl.concat([outline.traits.get(name, blank) for outline in outlines]).unique())
        for name in traits
        if name not in varying
    }
    is_plate = all(outline.is_plate for outline in outlines)
    return Arrangement(files, places, sources, is_plate, clock, types, len(names) > 1, clashes > 0, joins, tuple(notes))


def gather(shares: Sequence[tuple[Curves, np.ndarray]]) -> Curves:
    """Settled curves as one batch, in the order of their places. Those of one place are joined in order of time."""
    curves, places = combine.concatenate([curves for curves, _ in shares]), np.concatenate([x for _, x in shares])
    if (np.diff(places) > 0).all():
        return curves
    order = np.lexsort((curves.flat_times[curves.offsets[:-1]], places))
    return combine.merge(curves.take(order), np.unique(places[order], return_inverse=True)[1])


def _hashed(texts: np.ndarray) -> np.ndarray:
    return pl.Series(texts, dtype=pl.String).hash().to_numpy()


def _by_name(outlines: Sequence[Outline], places: list[int], clock: combine.Clock, traits: list[str]) -> pl.DataFrame:
    """`spans` added up by name, with the first `place` and the number of `files`. A trait that varies is null."""
    hashes, blank = [pl.col(f" {name}") for name in traits], _hashed(np.array([""]))[0]
    reached = pl.col("last").shift()
    overlaps = (pl.col("key") == pl.col("key").shift()) & (pl.col("first") <= reached + _SAME_TIME * reached.abs())
    frames: list[pl.DataFrame] = []
    waiting = 0
    order = sorted(range(len(outlines)), key=lambda at: combine.shifted(outlines[at].start, outlines[at].clock, clock))
    for at in order:  # from the earliest, so that what has been added up lies before what is to come
        frame, own = outlines[at].series(), outlines[at].clock
        columns = {name: combine.shifted(frame[name].to_numpy(), own, clock) for name in ("first", "last")}
        columns |= {"place": places[at] + np.arange(frame.height), "files": np.ones(frame.height, np.int64)}
        columns |= {f" {name}": np.full(frame.height, blank) for name in traits if f" {name}" not in frame}
        frames.append(pl.DataFrame(dict(sorted((frame.to_dict() | columns).items()))))
        waiting += frame.height
        if waiting > _WAITING_ROWS or at == order[-1]:
            rows = (
                pl.concat(frames).lazy().sort("key", "first").with_columns(pl.col("apart") | overlaps.fill_null(False))
            )
            alike = [pl.when(column.n_unique() == 1).then(column.first()) for column in hashes]
            sums = pl.min("first", "place"), pl.max("last", "apart"), pl.sum("length", "files")
            frames, waiting = [rows.group_by("key").agg(*sums, *alike).select(frames[0].columns).collect()], 0
    return frames[0]


def _notes(outlines: Sequence[Outline], names: Sequence[str], count: int, clock: combine.Clock) -> list[str]:
    """How the first few files were read, and then only what has not been said of another."""
    since = f" since {clock[1]}" if clock[1] else ""
    notes = [f"Read {count:,} series from {len(names):,} files, with times in {clock[0] or 'no stated unit'}{since}."]
    said: set[str] = set()
    for outline in (outline for outline in outlines if outline.notes):
        news = [note for note in outline.notes[1:] if note not in said or outline.file < _NOTED_FILES]
        said.update(news)
        notes += [outline.notes[0], *(f"  {note}" for note in news)] if news or outline.file < _NOTED_FILES else []
    more = len(notes) - _MOST_NOTES
    return (
        [*notes[:_MOST_NOTES], f"... and {more:,} more such lines. Read a file alone to see its own."]
        if more > 0
        else notes
    )

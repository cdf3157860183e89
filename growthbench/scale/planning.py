"""From files to pieces: the passes that come before fitting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from growthbench.curves import Curves
from growthbench.errors import InputError, require
from growthbench.io import read, words
from growthbench.io.options import Options, names
from growthbench.io.times import unit_named
from growthbench.scale.files import File
from growthbench.scale.fitter import Fitter
from growthbench.scale.pieces import Hand, Stretch, deal, stretches, take_census, write_routes
from growthbench.scale.recipe import EMPTY, VARIES, Recipe, overall
from growthbench.scale.settle import settle
from growthbench.scale.slices import Slice, Unstreamable, slice_file, without_total
from growthbench.scale.workers import Workers

Piece = Callable[[], Curves]  # reads a piece, wherever it is called

WHOLE_BYTES = 2**26  # of an input that may be read whole if it cannot be read in pieces
_TRIED_CURVES = 8
_COLUMN_OPTIONS = ("time", "value", "series", "sigma")


@dataclass(frozen=True)
class Planner:
    files: Sequence[File]
    reading: Mapping[str, Any]  # the keywords of `read`
    fitter: Fitter
    size: int  # rows in a piece
    workers: Workers
    scratch: Path

    def pieces(self) -> tuple[list[Piece], int]:
        """The pieces, and the rows that they span."""
        files = [file.unpacked(self.scratch / f"unpacked-{at}") for at, file in enumerate(self.files)]
        try:
            if self.reading.get("plate_map") is not None or self.reading.get("pool"):
                raise Unstreamable("A plate map and pooling need all the series at once.")
            if self.reading.get("sheet") is not None:
                raise Unstreamable("Only a workbook has sheets, and it is read whole.")
            cut = partial(slice_file, rows=self.size, encoding=self.reading.get("encoding"))
            slices = [part for found in self.workers.map("Indexing", cut, files) for part in found]
            require(slices, f"{files[0].shown} has no rows.")
            return self._whole() if len(slices) == len(files) == 1 else self._streamed(self._without_totals(slices))
        except Unstreamable as error:
            if sum(file.size for file in files) <= WHOLE_BYTES:
                return self._whole()
            raise InputError(
                f"{error} An input of over {WHOLE_BYTES // 2**20} MB is fitted in pieces, and must be a plain table "
                "with a row per point. Otherwise give -o a file name, to fit it in memory."
            ) from None

    def _whole(self) -> tuple[list[Piece], int]:
        curves = read([file.shown for file in self.files], **self.reading)
        curves = self.fitter.without_blank(curves, whole=True)
        self.workers.display.say(*curves.notes)
        if len(self.files) > 1:
            self.workers.display.say("The files had to be read whole, so each file's series are kept apart.")
        cuts = np.flatnonzero(np.diff(curves.offsets[:-1] // self.size)) + 1
        return [partial(_itself, curves.take(rows)) for rows in np.split(np.arange(len(curves)), cuts)], len(curves.y)

    def _without_totals(self, slices: list[Slice]) -> list[Slice]:
        files = [list(parts) for _, parts in groupby(slices, key=lambda part: part.file)]
        kept = list(self.workers.map("Checking last rows", without_total, files))
        if cut := [before[0].file.shown for before, after in zip(files, kept, strict=True) if before != after]:
            self.workers.display.say(f"Left out the row of totals at the end of {words.listing(cut)}.")
        return [part for parts in kept for part in parts] or slices

    def _streamed(self, slices: list[Slice]) -> tuple[list[Piece], int]:
        try:
            recipe, sample = settle(slices, self._options())
        except InputError as error:  # the whole may settle what a sample leaves in doubt
            raise Unstreamable(str(error)) from None
        # A few curves show a bad option at once, and are compiled for while the input is being looked through.
        few = np.arange(np.clip(len(sample) - 1, 1, _TRIED_CURVES))  # the last may be cut short
        self.workers.try_out(self.fitter.table, self.fitter.without_blank(sample, whole=False).take(few))
        if (unit := self.reading.get("time_unit")) is not None:
            recipe = replace(recipe, time_unit=unit_named(unit))
        recipe = self._told_apart(self._dated(recipe, slices), slices)
        sources, count = self._grouped(recipe, slices)
        recipe = self._counted(self._described(recipe, sources), sources)
        origin = self.files[0].shown if len(self.files) == 1 else f"{len(self.files):,} files"
        rows = sum(part.rows for part in slices)
        since = f" since {recipe.clock.origin}" if recipe.clock.origin else ""
        self.workers.display.say(
            f"Found {count:,} series in {rows:,} rows of {origin}: {sample.notes[0]}, "
            f"in {recipe.time_unit or recipe.clock.unit or 'no stated unit'}{since}.",
            *(f"In the first rows: {note}" for note in sample.notes[1:]),
        )
        return [partial(_curves, self.fitter, recipe, source) for source in sources], rows

    def _options(self) -> Options:
        given = {field.name: self.reading.get(field.name) for field in fields(Options)}
        parsed: dict[str, Any] = {key: names(x) if key in _COLUMN_OPTIONS else x and str(x) for key, x in given.items()}
        return Options(**parsed)

    def _dated(self, recipe: Recipe, slices: list[Slice]) -> Recipe:
        """Dates count from the earliest of all, which therefore joins the witnesses."""
        if not recipe.clock.origin:
            return recipe
        found = self.workers.map("Finding the first date", partial(_earliest, recipe), slices)
        origin, cell = min(found, key=lambda first: first[0].removesuffix("Z"))
        witnesses = pl.concat([recipe.witnesses, cell.cast(recipe.witnesses.dtype).alias(recipe.witnesses.name)])
        return replace(recipe, clock=recipe.clock._replace(origin=origin), witnesses=witnesses)

    def _told_apart(self, recipe: Recipe, slices: list[Slice]) -> Recipe:
        """Files are parts of one table, unless two begin with the same series at the same time, as plates do."""
        if len(self.files) == 1:
            return recipe
        heads = [part for part in slices if part.first == 0]
        openings = [found for found in self.workers.map("Comparing files", partial(_opening, recipe), heads) if found]
        apart = len(set(openings)) < len(openings)
        self.workers.display.say(
            "Files begin with the same series at the same time, so each file's series are kept apart."
            if apart
            else "The files are taken as one table: rows with the same name are one series, in whichever file."
        )
        return replace(recipe, apart=apart)

    def _grouped(self, recipe: Recipe, slices: list[Slice]) -> tuple[Sequence[Stretch | Hand], int]:
        count = partial(take_census, recipe)
        if found := stretches(zip(slices, self.workers.map("Finding series", count, slices), strict=True), self.size):
            return found
        pieces, series = write_routes(
            self.workers.map("Finding scattered series", count, slices), self.size, self.scratch
        )
        for _ in self.workers.map(
            "Gathering rows", partial(deal, recipe, self.scratch, pieces), range(len(slices)), slices
        ):
            pass
        return [Hand(self.scratch, len(slices), number) for number in range(pieces)], series

    def _counted(self, recipe: Recipe, sources: Sequence[Stretch | Hand]) -> Recipe:
        """All pieces count their times on, or none does."""
        if not recipe.counts_on:
            return recipe
        found = set(self.workers.map("Checking times", partial(_would_count_on, recipe), sources))
        if found >= {True, False}:
            raise Unstreamable(
                f"The times in {recipe.time!r} start again as a clock or a calendar does in some series, but not in "
                "others. Give full dates."
            )
        if True in found:
            self.workers.display.say(f"The times in {recipe.time!r} start again within series, and were counted on.")
        return replace(recipe, counts_on=True in found)

    def _described(self, recipe: Recipe, sources: Sequence[Stretch | Hand]) -> Recipe:
        """Every part needs the same columns with the same types, so the whole of each column decides."""
        if not recipe.traits:
            return recipe
        found = self.workers.map("Checking columns", partial(_inspect, recipe), sources)
        kinds = {name: overall(set(each)) for name, each in zip(recipe.traits, zip(*found, strict=True), strict=True)}
        if varying := [name for name, kind in kinds.items() if kind == VARIES]:
            if not recipe.named or set(varying) & set(recipe.keys):
                raise Unstreamable(
                    f"Rows with the same {words.listing(recipe.keys)} differ in {words.listing(varying)}. "
                    "Pass --series for each column that is part of a series' name."
                )
            self.workers.display.say(f"Left out, as it varies within a series: {words.listing(varying)}.")
        return replace(recipe, kinds={name: kind for name, kind in kinds.items() if kind not in (VARIES, EMPTY)})


def _itself(curves: Curves) -> Curves:
    return curves


def _curves(fitter: Fitter, recipe: Recipe, source: Stretch | Hand) -> Curves:
    return fitter.without_blank(recipe.curves(source.points(recipe)), whole=False)


def _inspect(recipe: Recipe, source: Stretch | Hand) -> list[str]:
    return recipe.inspect(source.points(recipe))


def _would_count_on(recipe: Recipe, source: Stretch | Hand) -> bool | None:
    return recipe.would_count_on(source.points(recipe))


def _earliest(recipe: Recipe, part: Slice) -> tuple[str, pl.Series]:
    """The origin that this slice and the witnesses give, and the slice's own first time as it is written."""
    table = part.table([recipe.time])
    times = recipe.times(table)
    first = int(np.nan_to_num(times.values, nan=np.inf).argmin())
    return times.origin, table.columns[table.names.index(recipe.time)].gather([first])


def _opening(recipe: Recipe, part: Slice) -> tuple[str, float] | None:
    points = recipe.points(part, 0, 10)
    return (points.runs["name"][0], points.values["t"][0]) if points.runs.height else None

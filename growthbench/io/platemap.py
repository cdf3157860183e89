"""A plate map: what each well, or each series of any other name, holds."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io import naming, words
from growthbench.io.cells import Kind
from growthbench.io.infer.blocks import lettered_blocks
from growthbench.io.options import Options
from growthbench.io.sources import open_source, source_name
from growthbench.io.table import Grid

Map = tuple[list[str], dict[str, list[str]]]  # the names, and each trait's text for each of them
_SEARCHED_COLUMNS = 30
_MOST_DOSES = 3  # columns of numbers in a map without a header
_GIVES = "The plate map gives"
_FILE = (("file",), ("filename",), ("file", "name"))


class PlateMaps(NamedTuple):
    maps: list[list[Grid]]
    files: list[str]  # the names of the files to describe

    @classmethod
    def open(cls, options: Options, files: list[str]) -> "PlateMaps":
        plain = Options(encoding=options.encoding)
        return cls([open_source(source, plain, source_name(source)).grids() for source in options.plate_map], files)

    def describe(self, curves: Curves, number: int) -> Curves:
        """The curves of one file, with the maps' columns among their descriptors.

        Maps add to each other. But as many maps as files, with the same columns, are one for each file in turn.
        """
        if not self.maps:
            return curves
        file, maps = self.files[number], self.maps
        if len(maps) == len(self.files) > 1:
            own, other = (_look_up(maps[at], curves, file) for at in (number, number - 1))
            maps = [maps[number]] if own.keys() & other.keys() else maps
        added: dict[str, np.ndarray] = {}
        for grids in maps:
            for name, texts in _look_up(grids, curves, file).items():
                before = added.get(name, texts)
                clashes = curves.names[(before != texts) & (before != "") & (texts != "")].tolist()
                require(
                    not clashes,
                    f"{grids[0].origin.name} and another plate map give {words.listing(clashes)} of {file} a different "
                    f"{name!r}. Give one map for each file, in the same order, or a column 'file' in each map.",
                )
                added[name] = np.where(texts != "", texts, before)
        found = np.any([np.zeros(len(curves)), *(texts != "" for texts in added.values())], axis=0)
        notes = [f"{_GIVES} {words.listing(list(added))} for {found.sum():,} of {len(curves):,} series."] * bool(added)
        if not found.all():
            notes.append(f"Not in the plate map: {words.listing(curves.names[~found].tolist())}.")
        if replaced := [name for name in added if name in curves.descriptors]:
            notes.append(f"The plate map replaces the table's own {words.listing(replaced)}.")
        curves = replace(curves, descriptors={**curves.descriptors, **added}, notes=(*curves.notes, *notes))
        return replace(curves, is_plate=True) if added else curves

    def check_used(self, notes: Sequence[Sequence[str]]) -> None:
        """From the notes that `describe` left on each file."""
        require(
            not self.maps or any(note.startswith(_GIVES) for own in notes for note in own),
            f"{self.maps and self.maps[0][0].origin.name} describes none of the series of {words.listing(self.files)}. "
            "A plate map has a column of their names, or rows A, B, ... under columns 1, 2, ...",
        )


def _look_up(grids: list[Grid], curves: Curves, file: str) -> dict[str, np.ndarray]:
    """Each trait's text for each series; nothing if the map names none of them."""
    named = [texts for label, texts in curves.descriptors.items() if words.identity_rank(label) >= words.NAME]
    # Wells may be part of longer names, and the map may give these with their file.
    for spelling in (curves.names, *named, file + naming.JOINT + curves.names):
        own = [_key(name) for name in spelling.tolist()]
        for read in (_as_table, _as_plates, _as_headless):
            found = [found for found in read(grids, set(own)) if not set(found[0]).isdisjoint(own)]
            if found:
                return _joined(own, *max(found, key=lambda x: len(set(x[0]) & set(own))), file, grids[0].origin.name)
    return {}


def _key(name: str) -> str:
    return words.well(name) or name


def _as_table(grids: list[Grid], own: set[str], headed: bool = True) -> Iterator[Map]:
    """The column with the most names of series, and its neighbours under the header above the first."""
    for grid in grids:
        columns = [grid.turn().row(at) for at in range(min(grid.kinds.shape[1], _SEARCHED_COLUMNS))]
        keys: dict[tuple[int, ...], list[str]] = {
            (at,): [_key(cell) for cell in cells] for at, cells in enumerate(columns)
        }
        for at, pair in enumerate(pairwise(columns)):  # a row letter and a column number, side by side
            keys[at, at + 1] = [words.well(a + b) or "" if len(a) == 1 else "" for a, b in zip(*pair, strict=True)]
        used = max(keys, key=lambda used: len(own.intersection(keys[used])))
        hits, filled = [row for row, key in enumerate(keys[used]) if key in own], grid.kinds[:, used[0]] != Kind.EMPTY
        top = hits[0] if hits else 0
        while top > 0 and filled[top - 1] and np.count_nonzero(grid.kinds[top - 1]) > 1:
            top -= 1
            if words.is_bare(columns[used[0]][top]):
                break
        header, rows = grid.row(top), top + headed + np.flatnonzero(filled[top + headed :])
        others = [
            at for at, name in enumerate(header) if at not in used and (name if headed else grid.kinds[rows, at].any())
        ]
        numbers = (grid.kinds[top, others] == Kind.NUMBER).sum() > max(len(others) / 2, 0 if headed else _MOST_DOSES)
        timed = any(words.time_rank(name) == words.Rank.TIME for name in header) and len(hits) > len(own)
        is_header = keys[used][top] not in own and not words.well(keys[used][top])
        if others and is_header == headed and not numbers and not timed:  # these are the measurements themselves
            labels = [header[at] if headed else "content" for at in others]
            texts = [grid.turn().row(at, rows) for at in others]
            yield [keys[used][row] for row in rows], dict(zip(naming.distinct(pl.Series(labels)), texts, strict=True))


def _as_headless(grids: list[Grid], own: set[str]) -> Iterator[Map]:
    return _as_table(grids, own, headed=False)


def _as_plates(grids: list[Grid], _: set[str]) -> Iterator[Map]:
    """A plate-shaped grid for each trait, named in its corner, above it, or by its sheet."""
    blocks = [block for grid in grids for block in lettered_blocks(grid)]
    names = list(dict.fromkeys(well for block in blocks for well in block.wells))
    traits: dict[str, list[str]] = {}
    for block in blocks:
        captions = [caption for caption in block.captions[:2] if any(map(str.isalpha, caption))]
        sheet = block.grid.origin.sheet if len(grids) > 1 else ""
        cells = dict(zip(block.wells, block.cells, strict=True))
        traits[naming.unused(captions[0] if captions else sheet or "content", traits)] = [
            cells.get(x) or "" for x in names
        ]
    yield names, traits


def _joined(
    own: list[str], names: list[str], traits: dict[str, list[str]], file: str, origin: str
) -> dict[str, np.ndarray]:
    def stem(path: str) -> str:
        return os.path.basename(path.replace("\\", "/")).casefold()

    label = next((label for label in traits if words.tokens(label) in _FILE), None)
    files = [""] * len(names) if label is None else traits.pop(label)
    spellings = "", stem(file), *(stem(file).rsplit(".", endings)[0] for endings in (1, 2))
    rows: dict[str, tuple[str, ...]] = dict.fromkeys(own, ())
    for name, meant, *texts in zip(names, files, *traits.values(), strict=True):
        exact = "/" in file and "/" in meant  # files of one name are told apart by their folders
        if name in rows and (f"/{meant}".endswith(f"/{file}") if exact else stem(meant) in spellings):
            require(
                rows[name] in ((), tuple(texts)),
                f"{origin} describes {name!r} in two ways. Keep one row for each, or add a column 'file'.",
            )
            rows[name] = tuple(texts)
    table = [rows[name] or ("",) * len(traits) for name in own]
    return dict(zip(traits, map(np.array, zip(*table, strict=True)), strict=True)) if any(rows.values()) else {}

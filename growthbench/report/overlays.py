"""The readings of each condition in one small panel: replicates overlaid, and the panels in order of dose."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.report import svg
from growthbench.report.svg import Scale, Tick
from growthbench.report.text import condition

WIDTH, HEIGHT = 420, 260
_MOST_PANELS, _MOST_LINES, _MOST_POINTS = 192, 24, 200  # on a page, in a panel, and in a line
_MARGIN = 8
_PLACES = frozenset({"file", "well", "row", "col", "column", "block", "day"})

Readings = Callable[[int], tuple[np.ndarray, np.ndarray]]  # the times and values of the curve in a row


class Panel(NamedTuple):
    title: str
    count: int  # type: ignore[assignment]  # of curves; it hides tuple.count
    lines: list[tuple[str, str, bool]]  # a series, its path, and whether it grew


class Overlays(NamedTuple):
    panels: list[Panel]
    total: int
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    size: tuple[int, int] = WIDTH, HEIGHT


def conditions(table: pl.DataFrame, descriptors: Sequence[str]) -> list[str]:
    """The describing columns that say how a curve was treated, rather than which replicate it is or where it lay."""

    def is_condition(name: str) -> bool:
        rank, kinds = words.identity_rank(name), table[name].n_unique()
        is_shared = kinds < table.height or (rank == words.TRAIT and table[name].dtype.is_numeric())
        return kinds > 1 and is_shared and rank != words.REPEAT and not _PLACES.intersection(words.tokens(name))

    return sorted(filter(is_condition, descriptors), key=lambda name: table[name].dtype.is_numeric())


def overlays(table: pl.DataFrame, names: Sequence[str], readings: Readings) -> Overlays | None:
    """Words keep the order of the table, and numbers rise. All panels share their axes."""
    if not names:
        return None
    keys = table.select(pl.col(name).alias(f"key{at}") for at, name in enumerate(names))
    order = [pl.col(x.name) if x.dtype.is_numeric() else pl.min("index").over(x.name) for x in keys]
    groups = keys.with_row_index().sort(order, nulls_last=True, maintain_order=True)
    groups = groups.group_by(keys.columns, maintain_order=True).agg("index")
    shown: list[Any] = groups.head(_MOST_PANELS).rows()
    drawn = {row: _in_order(*readings(row)) for *_, rows in shown for row in rows[:_MOST_LINES]}
    across = Scale.around(np.concatenate([t for t, _ in drawn.values()]), _MARGIN, WIDTH - _MARGIN)
    up = Scale.around(np.concatenate([y for _, y in drawn.values()]), HEIGHT - _MARGIN, _MARGIN)

    def line(row: int) -> tuple[str, str, bool]:
        t, y = drawn[row]
        return table["series"][row], svg.line(across(t), up(y)), table["status"][row] != "no_growth"

    panels = [Panel(condition(names, key), len(rows), [*map(line, rows[:_MOST_LINES])]) for *key, rows in shown]
    return Overlays(panels, groups.height, across.ticks(5), up.ticks(5))


def _in_order(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seen = np.flatnonzero(np.isfinite(t) & np.isfinite(y))
    kept = seen[np.argsort(t[seen], kind="stable")][:: len(seen) // _MOST_POINTS + 1]
    return t[kept], y[kept]

"""Rows under the header of a wide table that have no time, and give each series' replicate, dose or the like."""

from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.io.cells import Kind, as_text, clean, loose_numbers
from growthbench.io.table import Table

_MOST_ROWS = 6
_STEPS, _REACH = 3, 3  # a reading lies within so many times the largest of the first steps from the next one
_MOST_UNLIKE = 0.25  # of the columns, in a row of readings


def with_subheaders(table: Table, time: int, count: int) -> Table:
    """The first `count` rows have no time. Those that are no readings either become `labels`."""
    series = [at for at in np.flatnonzero(table.kinds == Kind.NUMBER).tolist() if at != time]
    is_long = (table.kinds == Kind.TEXT).any() or any(words.is_bare(table.names[at]) for at in series)
    if count > _MOST_ROWS or len(series) < 2 or (is_long and len({*table.names}) == len(table.names)):
        return table
    head = table.take(np.arange(min(count + _STEPS + 1, len(table.rows))))
    cells = clean(pl.concat([as_text(column) for column in head.columns], rechunk=True))
    texts = cells.fill_null("").to_numpy().reshape(len(table.columns), -1).T
    numbers = loose_numbers(cells).reshape(texts.T.shape)[series].T
    reach = _REACH * np.nan_to_num(np.abs(np.diff(numbers[count:], axis=0))).max(axis=0, initial=0)
    share_names = len({table.names[at] for at in series}) < len(series)

    def describes(row: int) -> bool:
        is_unlike = np.mean(~(np.abs(numbers[row] - numbers[count]) <= reach)) > _MOST_UNLIKE
        is_filled = 2 * np.count_nonzero(texts[row, series]) >= len(series)
        return bool(is_filled and (is_unlike or (share_names and (numbers[row] % 1 == 0).all())))

    rows = [row for row in range(count) if describes(row)]
    labels = [(label, texts[row].tolist()) for label, row in zip(_labels(numbers[rows]), rows, strict=True)]
    return (
        replace(table.take(np.delete(np.arange(len(table.rows)), rows)), labels=[*table.labels, *labels])
        if rows
        else table
    )


def _labels(rows: np.ndarray) -> list[str]:
    """QurvE's layout does not name them: replicates numbered from 1, and doses below them."""
    levels = np.unique(rows[:1][np.isfinite(rows[:1])])
    if len(rows) == 2 and len(levels) and np.array_equal(levels, np.arange(len(levels)) + 1):
        return ["replicate", "dose" if np.isfinite(rows[1]).any() else ""]
    return [""] * len(rows)

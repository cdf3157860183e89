"""Which columns of a long table name its series: the fewest that leave each series one row per time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.io.cells import Kind, as_text, clean, factorise, matches
from growthbench.io.table import Table

_CANDIDATES = 60
_STRAY_REPEATS = 0.01  # the share of rows that may repeat a time within a series, as slips
_TEMPERATURE = r"^([0-9]+([.,][0-9]+)? ?[^0-9 ]{0,3}[CF])?$"


class Factor(NamedTuple):
    """A column as codes for its distinct texts, counted in order of appearance. A blank is ""."""

    codes: np.ndarray
    levels: pl.Series
    filled: bool = False  # blanks were taken for merged cells

    @classmethod
    def of(cls, cells: pl.Series, fill: bool = False) -> "Factor":
        codes, distinct = factorise(cells)
        levels = names_of(distinct)
        if not cells.dtype.is_integer() and levels.n_unique() < len(levels):
            merged, levels = factorise(levels)
            codes = merged[codes]
        factor = cls(codes, levels)
        return factor._filled_down() if fill else factor

    def _filled_down(self) -> "Factor":
        """Merged cells leave a name on the first of its rows only."""
        blank = self.levels.index_of("")
        if blank is None or blank == 0:
            return self
        named = self.codes != blank
        if 2 * named.sum() > len(named) or (named[1:] & (self.codes[1:] == self.codes[:-1])).any():
            return self
        codes = self.codes[np.maximum.accumulate(np.where(named, np.arange(len(named)), 0))]
        return Factor(codes - (codes > blank), self.levels.filter(self.levels != ""), True)

    def at(self, rows: np.ndarray) -> pl.Series:
        return self.levels.gather(self.codes[rows])


class Factors(dict[int, Factor]):
    """The columns of a table as factors, each made when first asked for."""

    def __init__(self, table: Table, filled: Sequence[int] | None = None) -> None:
        """`filled` are the columns with merged cells, if these are known."""
        self.table, self._filled = table, filled

    def __missing__(self, column: int) -> Factor:
        name = self.table.names[column]
        fill = words.is_bare(name) or (self.table.kinds[column] == Kind.TEXT and not words.is_remark(name))
        self[column] = Factor.of(self.table.columns[column], fill if self._filled is None else column in self._filled)
        return self[column]

    def groups(self, columns: Sequence[int]) -> np.ndarray:
        """A code for each row's combination of `columns`."""
        codes = self[columns[0]].codes if columns else np.zeros(len(self.table.rows), np.int64)
        for column in columns[1:]:
            codes = crossed(codes, self[column].codes)
        return codes


def names_of(cells: pl.Series) -> pl.Series:
    names = as_text(cells) if cells.dtype.is_integer() else clean(as_text(cells))
    return names.fill_null("") if names.has_nulls() else names


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return factorise(pl.Series(first * (int(second.max()) + 1) + second))[0]


def grouped_order(groups: np.ndarray) -> np.ndarray | slice:
    """The rows group by group, each group's in their own order."""
    if (groups[1:] >= groups[:-1]).all():
        return slice(None)
    if groups.max() < 2**16:  # NumPy sorts numbers as short as these in linear time
        return np.argsort(groups.astype(np.uint16), kind="stable")
    return pl.DataFrame({"group": groups}).select(pl.arg_sort_by("group", maintain_order=True)).to_series().to_numpy()


def by_group(groups: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray]:
    """`grouped_order`, and the size of each group."""
    order = grouped_order(groups)
    ordered = groups[order]
    return order, np.diff(np.searchsorted(ordered, np.arange(ordered[-1] + 2)))


def disorder(groups: np.ndarray, t: np.ndarray) -> tuple[int, int]:
    """How often a group repeats a time, and how often its time goes back."""
    order = grouped_order(groups)
    groups, t = groups[order], t[order]
    same = groups[1:] == groups[:-1]
    falls = int((same & (t[1:] < t[:-1])).sum())
    if not falls:
        return int((same & (t[1:] == t[:-1])).sum()), 0
    return len(t) - pl.DataFrame({"group": groups, "t": t}).n_unique(), falls


def find_keys(factors: Factors, t: np.ndarray, free: list[int]) -> list[int]:
    table = factors.table
    keys: list[int] = []
    groups = factors.groups([])
    state = None
    sure = 0
    for column in _candidates(table, free):
        name, numeric = table.names[column], table.kinds[column] == Kind.NUMBER
        rank = words.identity_rank(name)
        if rank == words.SERIES:
            keys, groups, sure = [column], factors[column].codes, 1
            continue
        state = state or disorder(groups, t)
        declared = (rank >= words.REPEAT and (words.is_bare(name) or not numeric)) or _is_channel(table, column)
        settled = state == (0, 0) or (state[0] == 0 and keys and words.is_series(table.names[keys[0]]))
        if settled and (numeric or keys) and (not declared or (keys and words.is_series(table.names[keys[0]]))):
            continue
        factor = factors[column]
        if not _can_group(factor, t, numeric, declared, rank):
            continue
        finer = crossed(groups, factor.codes)
        if finer.max() == groups.max():
            continue
        after = disorder(finer, t)
        interleaved = np.count_nonzero(np.diff(factor.codes)) >= 2 * len(factor.levels)
        first_text = not keys and not numeric and (rank > 0 or interleaved)
        # A temperature that is written with its unit goes with each reading, unless readings share their times.
        if first_text and state[0] == 0 and matches(factor.levels, _TEMPERATURE).all():
            first_text = not (table.turned or matches(factor.levels, "[.,]").any())
        if declared or first_text or after[0] < state[0] or (state[1] > 0 and after[1] == 0):
            keys, groups, state = [*keys, column], finer, after
            sure = len(keys) if rank or not numeric else sure
    if state and state[0] > _STRAY_REPEATS * len(t):  # a nameless number is believed only if it settles the matter
        keys = keys[:sure]
    return _needed(factors, keys)


def _candidates(table: Table, free: list[int]) -> list[int]:
    def precedence(column: int) -> int:
        rank, numeric = words.identity_rank(table.names[column]), table.kinds[column] == Kind.NUMBER
        if table.kinds[column] > Kind.NUMBER and words.time_rank(table.names[column]):
            return 10  # dates and clocks come last
        if rank >= words.NAME:
            return 2 * (words.SERIES - rank) + numeric
        return 7 if rank == words.REPEAT else (5 if rank else 8) + (not rank) if numeric else 4

    def possible(column: int) -> bool:
        name, kind = table.names[column], table.kinds[column]
        if words.is_series(name):
            return True
        measured = kind == Kind.NUMBER and (words.is_value(name) or words.well(name) or words.is_spread(name))
        measured = measured and not words.is_bare(name) and not _is_channel(table, column)
        return (
            kind > (Kind.EMPTY if words.is_bare(name) else Kind.MISSING) and not measured and not words.is_remark(name)
        )

    # Times as headers leave room for a row of channel names, but not for rows of numbers that name series.
    free = [column for column in free if table.kinds[column] != Kind.NUMBER] if table.turned else free
    return sorted(filter(possible, free[: 50 * _CANDIDATES]), key=precedence)[:_CANDIDATES]


def _is_channel(table: Table, column: int) -> bool:
    name = table.names[column]
    numbered = words.tokens(name)[:1] in (("channel",), ("wavelength",)) and not any(map(str.isdigit, name))
    return words.is_channel(name) and (table.kinds[column] != Kind.NUMBER or numbered)


def channel_key(factors: Factors, keys: list[int], wells: bool) -> int | None:
    """The key that tells channels apart, not series. Beside a column per well, any text that names no plate does."""
    table = factors.table
    for column in (key for key in keys if len(factors[key].levels) > 1):
        unnamed = table.kinds[column] == Kind.TEXT and (table.turned or not words.identity_rank(table.names[column]))
        if (_is_channel(table, column) and (wells or len(keys) > 1)) or (wells and unnamed):
            return column
    return None


def _can_group(factor: Factor, t: np.ndarray, numeric: bool, declared: bool, rank: int) -> bool:
    levels, rows = len(factor.levels), len(t)
    blank = factor.levels.index_of("")
    if not numeric:
        snapshot = rows > 1 and not np.ptp(t)  # one file of many, each with one time
        return (levels < rows or snapshot) and (blank is None or rank > 0 or 2 * (factor.codes == blank).sum() < rows)
    if 2 * levels > rows or (blank is not None and not rank):
        return False
    if declared:
        return True
    # Measurements repeat too. A name meets most of the times, or heads a run of rows in which time goes on.
    within = factor.codes[1:] == factor.codes[:-1]
    if 2 * (within & (t[1:] != t[:-1])).sum() >= rows:
        return True
    pairs = pl.DataFrame({"level": factor.codes, "t": t})
    return 2 * pairs.n_unique() > levels * pairs["t"].n_unique()


def _needed(factors: Factors, keys: list[int]) -> list[int]:
    """Without those that the others imply, as a well implies its strain. But a dose alone is no name."""
    table, count = factors.table, factors.groups(keys).max()
    for key in reversed(keys):
        rest = [other for other in keys if other != key]
        doses = all(
            table.kinds[at] == Kind.NUMBER and words.identity_rank(table.names[at]) == words.TRAIT for at in rest
        )
        if rest and not (doses and table.kinds[key] == Kind.TEXT) and factors.groups(rest).max() == count:
            keys = rest
    return sorted(keys)

"""Finding runs of times in a grid: under a header that says so, by their spelling, or by their steady rise."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import InputError
from growthbench.io import words
from growthbench.io.cells import BadCell, Kind, factorise, matches
from growthbench.io.doubt import Doubt
from growthbench.io.table import Grid
from growthbench.io.times import parse_times
from growthbench.io.words import Rank

HEADER_ROWS = 6  # the most that may lie between a header and its first time
PLATE_ROWS = {4: 3, 6: 4, 8: 6, 12: 8, 24: 16, 48: 32}  # by number of columns
MOST_DENSITY = 4  # uneven fractions that stay below this are optical densities rather than times
_ALIKE = 0.3  # of their range: how far two growth curves of one plate commonly lie apart
_MOST_DISTINCT = 0.6  # of its rows: a long table has at least two series, which may differ in a few times
_JITTER, _MOSTLY = 0.05, 0.75  # times are even if that share of their steps lie so near to the usual one
_SEARCHED = 40  # columns, and runs in each, that are tried as unnamed times


class Axis(NamedTuple):
    """Times that run down `column` from row `start`."""

    header: int  # the row of their name; `start` if they have none
    column: int
    start: int

    @property
    def named(self) -> bool:
        return self.header < self.start


def named_axes(grid: Grid, ranks: range, name: str | None = None) -> list[Axis]:
    """Those under a header of one of `ranks`, or under `name`."""
    timed = grid.kinds >= Kind.NUMBER
    if grid.turned:  # `Date: 1/2/2024` in a preamble is no table
        timed = timed & _shifted(timed, 1) & (_shifted(timed, 2) | _shifted(timed, 3))
    ahead = np.logical_or.reduce([_shifted(timed, step) for step in range(1, HEADER_ROWS + 1)])
    rows, columns = np.nonzero((grid.kinds == Kind.TEXT) & ahead)
    codes, distinct = factorise(grid.take(grid.index[rows, columns]))
    if name is not None:
        wanted = (distinct.str.to_lowercase() == name.strip().lower()).to_numpy()
    else:
        wanted = matches(distinct, words.TIME_HINT) if len(distinct) > 1000 else np.ones(len(distinct), bool)
        wanted = np.array(
            [hinted and words.time_rank(text) in ranks for hinted, text in zip(wanted, distinct, strict=True)]
        )
    axes: dict[tuple[int, int], Axis] = {}
    for row, column in zip(*(part[wanted[codes].astype(bool)].tolist() for part in (rows, columns)), strict=True):
        axis = Axis(row, column, row + 1 + int(timed[row + 1 : row + 1 + HEADER_ROWS, column].argmax()))
        # Of two headers over one run the nearer counts, unless it is the unit of the other.
        above = axes.get((axis.start, column))
        unit = above is not None and above.header == row - 1 and words.is_unit(grid.text(row, column))
        if not unit and _heads_a_table(grid, axis) and (name is not None or _is_credible(grid, axis)):
            axes[axis.start, column] = axis
    return sorted(axes.values())


def spelled_axes(grid: Grid) -> list[Axis]:
    """Unnamed runs of dates or durations that are in order, or that come round again for each series."""
    spelled = grid.kinds > Kind.NUMBER
    above = _shifted(spelled, -1) | _shifted(spelled, -2)
    rows, columns = np.nonzero(spelled & ~above & _shifted(spelled, 1))
    axes = []
    for row, column in zip(rows[:500].tolist(), columns[:500].tolist(), strict=True):
        row -= row > 0 and grid.text(row - 1, column) == "0"
        axis = Axis(row, column, row)
        if grid.kinds[row, column] == Kind.DATE and _is_trait(grid, axis, row - 1):
            continue
        t = run_values(grid, axis)
        if _rises(t) or _rises(-t) or _comes_round(t) or not _has_numbers_before(grid, axis):
            axes.append(axis)
    return axes


def rising_axes(grid: Grid, sure: bool) -> list[Axis]:
    """The first column of a block of numbers, if it rises as times do. `sure`: the user has said which way they run."""
    timed = grid.kinds >= Kind.NUMBER
    starts = timed & ~_shifted(timed, -1) & _shifted(timed, 1) & _shifted(timed, 2)
    found = []
    for column in np.flatnonzero(starts.any(axis=0))[:_SEARCHED].tolist():
        for row in np.flatnonzero(starts[:, column])[:_SEARCHED].tolist():
            axis = _from_first_time(grid, Axis(row, column, row))
            if not _has_numbers_before(grid, axis) and (sure or _passes_for_time(grid, axis)):
                found.append(axis)
    if not found:
        return []
    first = max(found, key=lambda axis: run_length(grid, axis) * int(timed[axis.start + 1].sum()))
    return [first, *_twins(grid, first)]


def run_length(grid: Grid, axis: Axis, most: int = 2000) -> int:
    timed = grid.kinds[axis.start : axis.start + most, axis.column] >= Kind.NUMBER
    return len(timed) if timed.all() else int(timed.argmin())


def run_values(grid: Grid, axis: Axis) -> np.ndarray:
    return read_loosely(grid.take(grid.index[axis.start : axis.start + run_length(grid, axis), axis.column]))


def read_loosely(cells: pl.Series) -> np.ndarray:
    """Times of which only the order is asked about; NaN if they cannot be read."""
    mark = "," if cells.str.contains(r"^[^.]*,[^.]*$").any() else "."
    for order in (None, "mdy", "dmy"):
        try:
            return parse_times(cells, mark=mark, order=order).values
        except BadCell:
            continue
    return np.full(len(cells), np.nan)


def runs(mask: np.ndarray, shortest: int) -> list[range]:
    """The unbroken stretches of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [range(start, stop) for start, stop in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()]


def counts_up(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) == 1).all())


def in_doubt(grid: Grid, corner: tuple[int, int]) -> InputError:
    cause = f"{grid.origin}: times could run down column {corner[1] + 1} or along {grid.place(corner[0])}."
    return Doubt(cause, "Say what each series is, with", [{"layout": "columns"}, {"layout": "rows"}])


def _shifted(mask: np.ndarray, rows: int) -> np.ndarray:
    """Each cell's neighbour `rows` further down."""
    shifted = np.zeros_like(mask)
    if rows > 0:
        shifted[:-rows] = mask[rows:]
    else:
        shifted[-rows:] = mask[:rows]
    return shifted


def _rises(t: np.ndarray) -> bool:
    return len(t) > 1 and bool((np.diff(t) > 0).all())


def _comes_round(t: np.ndarray) -> bool:
    """As in a long table: few distinct times, met in order."""
    steps = np.diff(t)
    return 3 <= len(np.unique(t)) <= _MOST_DISTINCT * len(t) and (steps > 0).sum() >= 2 * (steps < 0).sum()


def is_even(t: np.ndarray) -> bool:
    steps = np.diff(np.unique(t))
    enough = len(steps) > (1 if _is_round(t) or t[0] == 0 else 2)  # three readings may be even by chance
    return enough and bool(np.mean(np.abs(steps - np.median(steps)) <= _JITTER * np.median(steps)) >= _MOSTLY)


def _near(axis: Axis) -> slice:
    return slice(max(axis.column - 200, 0), axis.column + 200)


def _heads_a_table(grid: Grid, axis: Axis) -> bool:
    """A title such as `Time course` names no column: the numbers beside its run have no header in its row."""
    if axis.start == axis.header + 1 or grid.turned:
        return True
    between = grid.kinds[axis.header + 1 : axis.start, _near(axis)]
    written = (between == Kind.TEXT).sum(axis=1) > 1
    if (written[1:] & ~between[:-1].any(axis=1)).any():  # a line of the preamble, a blank, and the true header
        return False
    for row in np.flatnonzero(written).tolist():
        cells = grid.row(axis.header + 1 + row, _near(axis))
        if any(words.time_rank(cell) >= Rank.DATE and not words.is_unit(cell) for cell in cells):
            return False
    numeric = grid.kinds[axis.start, _near(axis)] >= Kind.NUMBER
    headed = grid.kinds[axis.header, _near(axis)][numeric] != Kind.EMPTY
    preamble = grid.text(axis.header, axis.column).endswith(":") and written.any()
    return bool(2 * headed.sum() > len(headed)) and not preamble


def _is_credible(grid: Grid, axis: Axis) -> bool:
    """Not a series that happens to be called T, nor a trait such as age beside a header of times."""
    name = grid.text(axis.header, axis.column)
    rank = words.time_rank(name)
    if grid.turned:
        apart = (grid.kinds[axis.header + 1 : axis.start, axis.column] != Kind.EMPTY).any()
        if rank in (Rank.TIME, Rank.UNIT) and not apart:
            return True
        t = run_values(grid, axis)
        return not (apart or _has_numbers_before(grid, axis)) and (_rises(t) or _comes_round(t))
    if _is_among_values(grid, axis):
        return False
    wording = [
        re.sub("[0-9.,]+", "0", text) for text in grid.row(axis.header, slice(max(axis.column - 1, 0), axis.column + 2))
    ]
    if "0" in (own := re.sub("[0-9.,]+", "0", name)) and wording.count(own) > 1:
        return False  # one of a row of times, each inside its words
    if rank == Rank.STEP and name[-1].isdigit():  # t1 may head a pair of columns, or be the second of t0, t1, t2
        beside = grid.row(axis.header, slice(max(axis.column - 1, 0), axis.column + 2))
        return sum(words.time_rank(text) > 0 for text in beside) == 1 and _rises(run_values(grid, axis))
    return grid.kinds[axis.start, axis.column] == Kind.DURATION or not _is_trait(grid, axis, axis.header)


def _is_among_values(grid: Grid, axis: Axis) -> bool:
    """Whether the header is a row of numbers like the one above it, and what follows is only a name such as 007."""
    above = range(max(axis.header - 2, 0), axis.header)
    return (
        _numbers_near(grid, axis, axis.header) >= 3
        and any(_numbers_near(grid, axis, row) >= 3 for row in above)
        and run_length(grid, axis) < 3
    )


def _numbers_near(grid: Grid, axis: Axis, row: int) -> int:
    return int((grid.kinds[row, _near(axis)] >= Kind.NUMBER).sum())


def _is_trait(grid: Grid, axis: Axis, header: int) -> bool:
    """Whether `header` is a row of times, over rows that each have a name of their own."""
    if grid.turned or header < 0 or _numbers_near(grid, axis, header) < 3:
        return False
    rows = slice(axis.start, axis.start + run_length(grid, axis))
    texts = [at for at in range(axis.column) if grid.kinds[axis.start, at] == Kind.TEXT]
    return any(grid.take(grid.index[rows, at]).is_unique().all() for at in texts[:5])


def _has_numbers_before(grid: Grid, axis: Axis) -> bool:
    """Whether the run is inside a block of numbers, rather than at its edge."""
    if axis.column == 0:
        return False
    before = grid.kinds[axis.start : axis.start + run_length(grid, axis), axis.column - 1]
    label = grid.text(axis.start - 1, axis.column - 1) if axis.start else ""
    named = not grid.turned and words.is_bare(label)
    return not named and 2 * ((before >= Kind.NUMBER) | (before == Kind.MISSING)).sum() > len(before)


def _from_first_time(grid: Grid, axis: Axis) -> Axis:
    """Blank and missing cells do not start a new run."""
    above = grid.kinds[max(axis.start - 2, 0) : axis.start, axis.column]
    if len(above) == 2 and above[0] >= Kind.NUMBER and above[1] <= Kind.MISSING:
        timed = grid.kinds[: axis.start - 1, axis.column] >= Kind.NUMBER
        start = 0 if timed.all() else len(timed) - int(timed[::-1].argmin())
        if axis.start - start <= 3 and _numbers_near(grid, axis, start) > 1:
            return Axis(start, axis.column, start)
    return axis


def _passes_for_time(grid: Grid, axis: Axis) -> bool:
    """A growth curve rises too, so more is asked: no name of a series, and a start at 0 or even steps."""
    t, row, column = run_values(grid, axis), axis.start, axis.column
    name = grid.text(row - 1, column) if row else ""
    if grid.turned:
        headed = column > 0 and (grid.kinds[row : row + len(t), column - 1] == Kind.TEXT).all()
        timelike = _rises(t) and (t[0] <= 0 or is_even(t) or _is_round(t)) and not _is_like_the_next(grid, axis, t)
        return timelike and not headed and not _is_plate(grid, axis, t)
    if not (_rises(t) or _comes_round(t)) or words.well(name) or words.is_value(name) or words.is_bare(name):
        return False
    if _is_trait(grid, axis, row) or _is_like_the_next(grid, axis, t):
        return False
    if row and column + 1 < grid.kinds.shape[1] and grid.kinds[row - 1, column + 1] == Kind.TEXT:
        sibling = grid.text(row - 1, column + 1)
        stem = next((at for at, (a, b) in enumerate(zip(name, sibling, strict=False)) if a != b), len(name))
        if name and (stem >= 3 or stem == len(name) - 1 == len(sibling) - 1) and not is_even(t):
            return False
        following = run_values(grid, Axis(row, column + 1, row))
        if len(following) > 3 and is_even(following) and (_rises(following) or _comes_round(following)):
            return False
    return bool(t[0] == 0 or is_even(t) or (not name and (t[-1] > MOST_DENSITY or _is_round(t))))


def _is_like_the_next(grid: Grid, axis: Axis, t: np.ndarray) -> bool:
    """Whether uneven numbers keep so close to those beside them that both are readings."""
    if is_even(t) or axis.column + 1 == grid.kinds.shape[1]:
        return False
    beside = run_values(grid, axis._replace(column=axis.column + 1))
    return len(beside) == len(t) and bool((np.abs(beside - t) <= _ALIKE * np.ptp(t)).all())


def _is_round(t: np.ndarray) -> bool:
    return bool((4 * t == np.round(4 * t)).all())


def _is_plate(grid: Grid, axis: Axis, t: np.ndarray) -> bool:
    """Columns 1 to 12 over rows A to H are a plate's, and not times."""
    if not (counts_up(t) and t[0] == 1 and len(t) in PLATE_ROWS and axis.start):
        return False
    letters = grid.row(axis.start - 1, slice(axis.column + 1, axis.column + 1 + min(PLATE_ROWS[len(t)], 8)))
    return letters == list("ABCDEFGH"[: PLATE_ROWS[len(t)]])


def _twins(grid: Grid, axis: Axis) -> list[Axis]:
    """Later columns that repeat the axis and its name, each of which starts another table."""
    if axis.start == 0:
        return []
    same = pl.Series(np.arange(grid.index.shape[1]) > axis.column)
    for row in range(axis.start - 1, axis.start + 2):
        same &= grid.take(grid.index[row]).fill_null("") == grid.text(row, axis.column)
    return [axis._replace(column=column) for column in same.arg_true()]

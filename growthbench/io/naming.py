"""Names and descriptors of series, from the columns of a long table or the header rows of a wide one."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from growthbench.errors import require
from growthbench.io import limits, words
from growthbench.io.cells import MISSING, matches
from growthbench.io.table import Table

JOINT = " / "
_PLAIN_NUMBER = r"^-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?(e-[0-9]+)?$"


def joined(parts: Sequence[pl.Series], wells: bool = False) -> pl.Series:
    """One name from several, of which some may be blank. A row letter and a column number make a well."""
    if len(parts) == 1:
        return parts[0]
    if wells and len(parts) == 2 and matches(parts[0], "^[A-P]$").all() and matches(parts[1], "^[0-9]{1,2}$").all():
        return parts[0] + parts[1]
    frame = pl.DataFrame({str(at): part.replace("", None) for at, part in enumerate(parts)})
    return frame.select(pl.concat_str(pl.all(), separator=JOINT, ignore_nulls=True)).to_series()


def distinct(names: pl.Series) -> pl.Series:
    """Repeated names numbered from their second use: `WT`, `WT (2)`."""
    if names.is_unique().all():
        return names
    taken, uses, result = set(names), Counter[str](), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    return pl.Series(result)


def near_twins(names: pl.Series, lengths: np.ndarray) -> list[str]:
    """A warning for a very short series whose name is another's but for its case or a full stop."""
    if len(names) != len(lengths) or lengths.min() > 2 or lengths.max() <= 2:
        return []
    folded = names.str.normalize("NFKC").str.to_lowercase().str.strip_chars(" .")
    twins = names.filter(folded.is_duplicated()).to_list()
    return [f"These names differ only in spelling, and were kept apart: {words.listing(twins)}."] if twins else []


def as_array(text: pl.Series, source: object, fixed_width: bool = True) -> np.ndarray:
    longest = int(text.str.len_chars().to_numpy().max(initial=1))
    require(
        longest <= limits.NAME_CHARACTERS,
        f"{source}: a name has {longest:,} characters; the limit is {limits.NAME_CHARACTERS:,}. Shorten it.",
    )
    # A fixed width would give every name the room of the longest.
    fixed_width &= longest * len(text) <= 50_000_000
    return text.to_numpy().astype(f"U{max(longest, 1)}") if fixed_width else text.to_numpy()


def descriptor(text: pl.Series, source: object) -> np.ndarray:
    """Numbers, if every entry is plainly one. 007 and 1E5 are names."""
    text = text.fill_null("")
    plain = matches(text, _PLAIN_NUMBER)
    doubtful = matches(text, r"^-?[1-9][0-9]{0,2},[0-9]{3}$").any()
    if not plain.any() or doubtful or not (plain | (text == "").to_numpy() | matches(text, MISSING)).all():
        return as_array(text.str.slice(0, limits.NAME_CHARACTERS), source)
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if numbers.filter(plain).n_unique() < text.filter(plain).n_unique():  # 1.1 and 1.10 are two clones
        return as_array(text, source)
    return (numbers.cast(pl.Int64) if matches(text, "^-?[0-9]+$").all() else numbers).to_numpy()


def header_names(table: Table, values: list[int]) -> tuple[pl.Series, dict[str, pl.Series]]:
    """A name for each value column, and what the header rows say of each."""
    names = pl.Series([table.names[at] for at in values], dtype=pl.String)
    if not table.turned and names[0] and 2 * (names == "").sum() >= len(names):
        names = _spread(names)
    rows: dict[str, pl.Series] = {}
    for label, cells in table.labels:
        said = pl.Series([cells[at] for at in values], dtype=pl.String)
        if not table.turned and not names.is_unique().all():
            said = _spread(said)
        nameless = not label or words.time_rank(label) or label in words.UNITS
        idle = said.n_unique() == 1 or (table.turned and matches(said, "^[0-9]+$").all())  # units, or row numbers
        if (said != "").any() and not (nameless and idle):
            rows[unused("group" if nameless else label, rows)] = said
    place = [] if table.settled else _well_rows({table.corner: names} | rows)
    parts = place or ([names] if table.settled else _telling(names, rows))
    if table.corner and (len(parts) > 1 or place):
        rows = {table.corner: names} | rows
    full = joined(parts, wells=bool(place))
    full = full.zip_with(full != "", pl.Series([table.name(at) if not table.names[at] else "" for at in values]))
    if not full.is_unique().all():
        rows[unused("name", rows)] = full
    return distinct(full), rows


def _spread(cells: pl.Series) -> pl.Series:
    """A merged header cell stands for the blanks that follow it."""
    return cells.replace("", None).forward_fill().fill_null("")


def unused(name: str, taken: dict[str, pl.Series]) -> str:
    return next(new for new in (name, *(f"{name} {at}" for at in range(2, len(taken) + 3))) if new not in taken)


def _well_rows(rows: dict[str, pl.Series]) -> list[pl.Series]:
    """The row and the column of each well, where they are given apart."""
    letters = [cells for label, cells in rows.items() if "row" in words.tokens(label)]
    numbers = [cells for label, cells in rows.items() if {"col", "column"} & set(words.tokens(label))]
    parts = [*letters[:1], *numbers[:1]]
    return (
        parts
        if len(parts) == 2 and words.are_wells((wells := joined(parts, True)).to_list()) and wells.is_unique().all()
        else []
    )


def _telling(names: pl.Series, rows: dict[str, pl.Series]) -> list[pl.Series]:
    """`names`, and as many of the other rows as it takes to tell the series apart; words before numbers."""
    parts = [names]
    for label in sorted(rows, key=lambda label: bool(matches(rows[label], _PLAIN_NUMBER).any())):
        count = joined(parts).n_unique()
        if count < len(names) and not words.is_aside(label) and joined([*parts, rows[label]]).n_unique() > count:
            parts.append(rows[label])
    return parts

"""Names and descriptors of series, from the columns of a long table or the header rows of a wide one."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from growthbench.core.errors import require
from growthbench.io import limits, words
from growthbench.io.cells import MISSING, Kind, factorise, kind_of, matches
from growthbench.io.table import Table

JOINT = " / "
_FIXED_WIDTH_NAMES = 10_000  # more would be slow to convert, and each would take the room of the longest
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
    if names.n_unique() == len(names):
        return names
    taken, uses, result = set(names), Counter[str](), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    return pl.Series(result)


def near_twins(names: np.ndarray, lengths: np.ndarray) -> list[str]:
    """A warning for a very short series whose name is another's but for its case or a full stop."""
    if len(names) != len(lengths) or lengths.min() > 2 or lengths.max() <= 2:
        return []
    folded = pl.Series(names).str.normalize("NFKC").str.to_lowercase().str.strip_chars(" .")
    twins = names[folded.is_duplicated().to_numpy()].tolist()
    return [f"These names differ only in spelling, and were kept apart: {words.listing(twins)}."] if twins else []


def are_wells(names: np.ndarray, traits: Mapping[str, np.ndarray], count: int) -> bool:
    """By their column or their spelling. S1, S2, ... are samples, unless there is an A1 or the like."""
    if any({"well", "wells"} & {*words.tokens(label)} and (texts == names).all() for label, texts in traits.items()):
        return True
    if count > limits.PLATE_SERIES:
        return False
    spelled = [re.sub(r"(?i)^well[ _]?[0-9]+$", "A1", name) for name in names.tolist()]
    return words.are_wells(spelled) and any("A" <= (words.well(name) or "") < "I" for name in spelled)


def plates(names: np.ndarray, traits: Mapping[str, np.ndarray]) -> np.ndarray:
    """The number of each series' plate within its file: by a column that says so, or by what tells twin wells apart."""
    for label, texts in traits.items():
        if "plate" in words.tokens(label) and 1 < len(set(texts)) < len(texts) and not words.are_wells(texts.tolist()):
            return factorise(pl.Series(texts))[0]
    if not any(JOINT in name or name.endswith(")") for name in names[-limits.PLATE_SERIES :].tolist()):
        return np.zeros(len(names), np.int64)
    parts = [re.split(rf"{JOINT}| (?=\([0-9]+\)$)", name) for name in names.tolist()]
    rest = pl.Series([JOINT.join(part for part in name if not words.well(part)) for name in parts])
    twins = all(any(map(words.well, name)) for name in parts) and 2 * rest.n_unique() <= len(names)
    return factorise(rest)[0] if twins else np.zeros(len(names), np.int64)


def as_array(text: pl.Series, source: object) -> np.ndarray:
    longest = int(text.str.len_chars().to_numpy().max(initial=1))
    require(
        longest <= limits.NAME_CHARACTERS,
        f"{source}: a name has {longest:,} characters; the limit is {limits.NAME_CHARACTERS:,}. Shorten it.",
    )
    return text.to_numpy().astype(f"U{max(longest, 1)}") if len(text) <= _FIXED_WIDTH_NAMES else text.to_numpy()


def as_trait(text: pl.Series) -> np.ndarray:
    return as_array(text.fill_null("").str.slice(0, limits.NAME_CHARACTERS), "")


def type_of(distinct: pl.Series) -> Any:
    """Of a descriptor with these texts: numbers, if every one is plainly a number. 007 and 1E5 are names."""
    plain = matches(distinct, _PLAIN_NUMBER)
    if not plain.any() or matches(distinct, r"^-?[1-9][0-9]{0,2},[0-9]{3}$").any():
        return pl.String
    merged = len(np.unique(typed(distinct.to_numpy()[plain], pl.Float64))) < plain.sum()  # 1.1 and 1.10 are two clones
    if merged or not (plain | matches(distinct, f"{MISSING}|^$")).all():
        return pl.String
    return pl.Int64 if matches(distinct, "^-?[0-9]+$").all() else pl.Float64


def typed(texts: np.ndarray, dtype: Any) -> np.ndarray:
    if dtype == pl.String:
        return texts
    return pl.Series(texts, dtype=pl.String).str.replace(",", ".", literal=True).cast(dtype, strict=False).to_numpy()


def header_names(table: Table, values: Sequence[int]) -> tuple[pl.Series, dict[str, pl.Series]]:
    """A name for each value column, and what the header rows say of each."""
    names = pl.Series([table.names[at] for at in values], dtype=pl.String)
    if not table.turned and names[0] and 2 * (names == "").sum() >= len(names):
        names = _spread(names)
    rows: dict[str, pl.Series] = {}
    for label, cells in table.labels:
        said = pl.Series([cells[at] for at in values], dtype=pl.String)
        if not table.turned and not names.is_unique().all():
            said = _spread(said)
        nameless = kind_of(label) <= Kind.MISSING or words.time_rank(label) or label in words.UNITS
        idle = said.n_unique() == 1 or (table.turned and matches(said, "^[0-9]+$").all())  # units, or row numbers
        if (said != "").any() and not (nameless and idle):
            rows[unused("group" if nameless else label, rows)] = said
    if not rows and names.n_unique() == len(names) and "" not in names:
        return names, rows
    place = [] if table.settled else _well_rows({table.corner: names} | rows)
    parts = place or ([names] if table.settled else _distinguishing(names, rows))
    if len(parts) > 1 and (table.corner or not place):
        rows = {table.corner or unused("name", rows): names} | rows
    full = joined(parts, wells=bool(place))
    full = full.zip_with(full != "", pl.Series([table.name(at) if not table.names[at] else "" for at in values]))
    if not full.is_unique().all():
        rows[unused("name", rows)] = full
    return distinct(full), rows


def _spread(cells: pl.Series) -> pl.Series:
    """A merged header cell stands for the blanks that follow it."""
    return cells.replace("", None).forward_fill().fill_null("")


def unused(name: str, taken: Mapping[str, Any]) -> str:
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


def _distinguishing(names: pl.Series, rows: dict[str, pl.Series]) -> list[pl.Series]:
    """`names`, and as many of the other rows as it takes to tell the series apart; words before numbers."""
    parts = [names]
    for label in sorted(rows, key=lambda label: bool(matches(rows[label], _PLAIN_NUMBER).any())):
        count = joined(parts).n_unique()
        if count < len(names) and not words.is_aside(label) and joined([*parts, rows[label]]).n_unique() > count:
            parts.append(rows[label])
    return parts

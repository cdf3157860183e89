"""Times inside other text, as in the caption of a block or in a header cell such as `Raw Data (595) 2 - 0 h 30 min`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.io import words
from growthbench.io.cells import CLOCK, DAY, SPAN, Kind, kind_of
from growthbench.io.infer.axes import Axis, counts_up, read_loosely
from growthbench.io.infer.extent import tables_at
from growthbench.io.table import Grid, Table
from growthbench.io.times import DAWN
from growthbench.io.words import Rank

FEWEST_READINGS = 3
_SEARCHED_LINES = 100  # rows or columns that may hold times inside their cells
_MOLAR = r"(?-i:(?<![0-9 ]M))"  # 2 M is no time
_STAMP = re.compile(rf"(?i)(?<![^\W_])(?<![.:,][0-9])({DAY}(?:[t ,|]+{CLOCK})?|{CLOCK}|{SPAN}(?<![\s,]){_MOLAR}(?!\w))")
_NAMED_NUMBER = re.compile(r"((?:(?<![^\W\d])[^\W\d][^\d:=|,]*))[:=|\s]*([0-9]+(?:[.,][0-9]+)?)(?![0-9:/])")


def times_in(captions: Sequence[Sequence[str]]) -> tuple[str, list[str]]:
    """What to call the time that the captions of each reading give, and each one's; "" where they give none."""
    found = [_stamps(own) for own in captions]
    columns = {name: [own.get(name, "") for own in found] for name in {name: 0 for own in found for name in own}}

    def values(name: str) -> np.ndarray:
        return read_loosely(pl.Series(list(dict.fromkeys(filter(None, columns[name])))))

    def is_clock(name: str) -> bool:
        first = next(filter(None, columns[name]))
        return kind_of(first) == Kind.DATE or (":" in first and values(name)[0] >= DAWN)

    def merit(name: str) -> tuple[int, ...]:
        """Elapsed time comes before a clock, and that before a count."""
        texts = [text for text in columns[name] if text]
        if len(set(texts)) < FEWEST_READINGS:
            return (0,)
        counted = not name.endswith(" time") and words.time_rank(name) < Rank.PART
        if counted and not (words.time_rank(name) or (counts_up(values(name)) and words.counts_readings(name))):
            return (0,)
        return 1, 2 * len(texts) > most, not counted, not is_clock(name), len(texts), words.time_rank(name)

    most = max((len(texts) - texts.count("") for texts in columns.values()), default=0)
    name = max(columns, key=merit, default="")
    if not name or not merit(name)[0]:
        return "", [""] * len(captions)
    texts = columns[name]
    for days in columns.values():  # a date on a line of its own
        dated = all(re.fullmatch(f"(?i){DAY}", day) for day, text in zip(days, texts, strict=True) if text)
        if dated and len(set(days) - {""}) > 1 and re.fullmatch(f"(?i){CLOCK}", max(texts)) and is_clock(name):
            texts = [text and f"{day} {text}" for day, text in zip(days, texts, strict=True)]
    return "time" if name.endswith(" time") else name, texts


def by_channel(captions: Sequence[str], times: Sequence[str]) -> dict[str, list[int]]:
    """Readings whose captions are worded alike, and whose time has not been met yet, under the first one's caption."""
    wordings = [re.sub(r"[\W\d_]+", " ", _STAMP.sub("", caption)).strip() for caption in captions]
    uses, seen = Counter(wordings), Counter[tuple[str, str]]()
    channels: dict[tuple[str, int], list[int]] = {}
    for at, (wording, time) in enumerate(zip(wordings, times, strict=True)):
        wording = wording if uses[wording] >= FEWEST_READINGS else uses.most_common(1)[0][0]
        channels.setdefault((wording, seen[wording, time]), []).append(at)
        seen[wording, time] += 1
    kept = [members for members in channels.values() if len(members) >= FEWEST_READINGS]
    titles = [" ".join(_STAMP.sub("", captions[members[0]]).split()).strip(" -|") for members in kept]
    return {f"{title} ({at})" if titles.count(title) > 1 else title: kept[at - 1] for at, title in enumerate(titles, 1)}


def stamped_tables(grid: Grid) -> list[Table]:
    """Those whose times run down a column inside cells of text, with a table for each channel."""
    before_numbers = np.logical_or.accumulate((grid.kinds == Kind.NUMBER)[:, ::-1], axis=1)[:, ::-1]
    heads = (grid.kinds == Kind.TEXT) & before_numbers
    for column in np.flatnonzero(heads.sum(axis=0) >= FEWEST_READINGS)[:_SEARCHED_LINES].tolist():
        rows = np.flatnonzero(heads[:, column])
        captions = grid.turn().row(column, rows)
        if len({*captions[:1000]}) < min(len(captions), 1000) / 2:
            continue
        name, times = times_in([[caption] for caption in captions])
        timed = np.flatnonzero(times)
        if 2 * len(timed) <= len(rows) or not (name == "time" or words.time_rank(name)):
            continue
        unit = "" if name == "time" else words.header_unit(name)
        rows, captions, times = (
            rows[timed],
            [captions[at] for at in timed],
            [f"{times[at]} {unit}".strip() for at in timed],
        )
        channels = by_channel(captions, times)
        steps = [np.diff(read_loosely(pl.Series(times).gather(members))) for members in channels.values()]
        if not steps or not all((own > 0).all() or (own < 0).all() for own in steps):
            continue
        index, kinds = grid.index.copy(), grid.kinds.copy()
        index[rows, column], kinds[rows, column] = len(grid.cells) + np.arange(len(rows)), Kind.DURATION
        stamped = replace(grid, cells=pl.concat([grid.cells, pl.Series(times)]), index=index, kinds=kinds)
        return [
            replace(table.take(own), title=title)
            for table in tables_at(stamped, [Axis(int(rows[0]), column, int(rows[0]))])
            for title, members in channels.items()
            if len(own := np.flatnonzero(np.isin(table.rows, rows[members])))
        ]
    return []


def _stamps(captions: Sequence[str]) -> dict[str, str]:
    """Everything in the captions that could be the time, by the words that stand before it."""
    stamps: dict[str, str] = {}
    for caption in (caption[:300] for caption in captions):
        for found in _STAMP.finditer(caption):
            said = [word for word in re.findall(r"[^\W\d_]+", caption[: found.start()])[-2:] if words.time_rank(word)]
            name = " ".join([*said, str(kind_of(stamp := found[1].replace(" | ", " "))), "time"])
            stamps.setdefault(name, stamp)
        for name, number in _NAMED_NUMBER.findall(_STAMP.sub("|", caption)):
            stamps.setdefault(re.sub(r".*[(_] *(?=t *$)", "", name).strip(" -"), number)
    return stamps

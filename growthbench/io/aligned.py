"""Columns that spaces divide, where a cell may hold spaces too."""

import re
from itertools import groupby, pairwise

import numpy as np

_NUMBER = r"[-+−]?[0-9][-+0-9.,:/eE]*"  # or a time
_FIGURE = r"[-+−]?[0-9][-+0-9.,eE]*(?<![-+,])"
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+(?: [(\[][^()\[\]]*[)\]])?')  # with its unit
_TWO_NUMBERS = re.compile(rf"(?<!\S){_FIGURE} +{_FIGURE}(?!\S)")


def with_tabs(text: str) -> str:
    """Each run of spaces becomes a tab, except within the cells of a table that lines up."""
    lines = text.replace("\xa0", " ").expandtabs().split("\n")
    rows = [_WORD.findall(line) for line in lines]
    table = _table(rows) if "  " in text else []
    own = [lines[at] for at in table]
    # A header without padding may only happen to stand over the wrong cells.
    if table and ("  " in own[0].strip() or len({len(rows[at]) for at in table}) > 1):
        for cells in (_by_position(own), [re.split(" {2,}", line.strip()) for line in own]):
            whole = not any(_TWO_NUMBERS.search(cell) for row in cells[1:] for cell in row)
            if whole and len(set(map(len, cells))) == 1 and len(cells[0]) > 1:
                rows = [*map(dict(zip(table, cells, strict=True)).get, range(len(rows)), rows)]
                break
    return "\n".join(map("\t".join, rows))


def _table(rows: list[list[str]]) -> list[int]:
    """The longest run of lines with two numbers or more, after the line above them. Blank lines and rules pass."""
    written = [at for at, row in enumerate(rows) if "".join(row).strip("-=")]
    figured = groupby(written, lambda at: sum(bool(re.fullmatch(_NUMBER, word)) for word in rows[at][:20]) > 1)
    body = max((list(run) for has_figures, run in figured if has_figures), key=len, default=[])
    return body and [at for at in written if at < body[0]][-1:] + body


def _by_position(lines: list[str]) -> list[list[str]]:
    """Cut where all lines are blank. A stretch that lacks a header, or has nothing else, joins its nearer neighbour."""
    width = max(map(len, lines))
    header, body = np.zeros((2, width + 2), bool)
    for at, line in enumerate(lines):
        (body if at else header)[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    starts, stops = np.flatnonzero(np.diff(header | body)).reshape(-1, 2).T
    gaps = np.r_[np.inf, starts[1:] - stops[:-1], np.inf]
    begins = np.ones(len(starts), bool)
    for at, (start, stop) in enumerate(zip(starts + 1, stops + 1, strict=True)):
        if not (body[start:stop].any() and (header[start:stop].any() or at == 0)) and len(starts) > 1:
            begins[at + (gaps[at + 1] < gaps[at])] = False
    cuts = [0, *starts[begins][1:], width]
    return [[line[start:stop].strip() for start, stop in pairwise(cuts)] for line in lines]

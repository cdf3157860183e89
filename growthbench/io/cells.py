"""What single cells hold, and numbers in any spelling. Everything works on whole columns at once."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import polars as pl

from growthbench.io.words import FORMULA, UNITS


class Kind:
    """Plain numbers, since NumPy is slow to compare an array with the member of an enum."""

    SET_ASIDE = -1  # a column that its format says is neither a series nor a trait
    EMPTY = 0
    MISSING = 1
    TEXT = 2
    NUMBER = 3  # this and those below can be times
    DURATION = 4
    DATE = 5


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows where the cells came from turns this into an InputError."""

    def __init__(self, position: int, reason: str, advice: str = "", choices: Sequence[dict[str, str]] = ()) -> None:
        """`advice` and `choices` are those of a `Doubt`."""
        self.position, self.reason, self.advice, self.choices = int(position), reason, advice, choices

    def at(self, position: int) -> "BadCell":
        return BadCell(position, self.reason, self.advice, self.choices)


MISSING = (
    r"(?i)^(?:n\.?/?a\.?|<na>|-?nan|nat|null|none|nil|missing|n\.?/?d\.?|k\.a\.|no ?data|[-–—−.?*#…:/]+|\\n"
    r"|ovrflw|overflow|over|ovfl|under|underflow|sat|saturated|#sat|invalid|masked|undetermined|err|error|range\?"
    r"|bdl|blq|bql|tntc|[<>]\s*l?lo[dq]|[<>≤≥]=?\s*[\d.,]+|\*[-\d.,]+\*|缺失|无"
    r"|#(?:n/?a|nv|div/0!|value!|wert!|ref!|num!|zahl!|name\?|null!))$"
)
_UNIT = "(?:" + "|".join(sorted(UNITS, key=len, reverse=True)) + ")"
AMOUNT = r"[0-9]+(?:[.,][0-9]+)?"
CLOCK = r"[0-9]+:[0-9]{1,2}(?::[0-9]{1,2})?(?:[.,][0-9]+)?(?:\s*[ap]\.?m\.?)?"
SPAN = rf"(?:{AMOUNT}\s*{_UNIT}\.?[\s,]*)+"
_COUNTED = "(?:hour|day|week|month|year|tag|jour|d[ií]a)"
DURATION = (
    rf"(?i)^(?:-?(?:[0-9]+(?:\s*(?:days?|d),?\s*|[.:]))?{CLOCK}(?:\s*h)?|(?:t\s*=\s*)?-?{SPAN}|[0-9]+h[0-5][0-9]"
    rf"|{_COUNTED}[ _.]*{AMOUNT}|(?:t\s*=|cycle|time)[ _]*{AMOUNT}|第[0-9]+[天日周]|p(?:[0-9]+d)?t(?:{AMOUNT}[hms])+"
    r"|(?:x|yr|y|fy)[12][0-9]{3}|[0-9]{4} \[yr[0-9]{4}\])$"
)
# Times inside names, which are only believed when a table has no others: T0, D7, OD_24h.
LABELLED = rf"(?i)^(?:[tdx]_?{AMOUNT}|.*[^0-9.,][ _-]{SPAN}|.*[ _]{_COUNTED}[ _]*{AMOUNT})$"
MONTH = (
    r"(?:jan|feb|fév|mar|mär|mrz|apr|avr|abr|ma[iy]|ju[nli]|aug|aoû|ago|sep|o[ck]t|nov|d[eé][cz]|ene|dic)[a-zéû]*\.?"
)
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th)?"
DAY = (
    r"(?:x?[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|x?[0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{2})"
    rf"|{_DAY}[-./ ]*{MONTH}[-/, ]*[0-9]{{2,4}}|{MONTH}[-/ ]*{_DAY}[-/, ]+[0-9]{{2,4}}|[0-9]{{4}}[- ]{MONTH}[- ]{_DAY}"
    r"|[0-9]{4}年[0-9]{1,2}月[0-9]{1,2}日)"
)
WEEK = r"[- ]?w([0-9]{1,2})(?:-([1-7]))?"  # after its year, and perhaps with its day
DATE = (
    rf"(?i)^(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{DAY}(?:[t ,_]+{CLOCK}\s*(?:z|utc|gmt|[+-][0-9:]{{2,5}})?)?"
    rf"|[12][0-9]{{3}}(?:[-/m][01][0-9]|[- ]?q[1-4]|{WEEK}|年[0-9]{{1,2}}月)"
    rf"|{MONTH}[- ][0-9]{{4}}|[01]?[0-9]/[12][0-9]{{3}})$"
)
_FEW_CELLS = 5_000  # for which a join costs more to start than a loop takes
_GAP = r"[ '’]"
_WHOLE = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{_GAP}[0-9]{{3}})+)"
_NUMBER = r"^[+-]?(?:(?:{plain})(?:[eE][+-]?[0-9]+)?|[1-9][0-9]{{0,2}}{groups})\s?%?$"  # groups take no exponent
_WITH_POINT = _NUMBER.format(plain=rf"{_WHOLE}(?:\.[0-9]*)?|\.[0-9]+", groups=r"(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?")
_WITH_COMMA = _NUMBER.format(plain=rf"{_WHOLE}(?:,[0-9]+)?|,[0-9]+", groups=r"(?:\.[0-9]{3})+(?:,[0-9]+)?")
_NEIGHBOURS = 10  # the most that a time or a count is taken to grow from one row to the next
_SPELLINGS = {"NUMBER": f"{_WITH_POINT}|{_WITH_COMMA}", "MISSING": MISSING, "DATE": DATE, "DURATION": DURATION}
_KINDS = re.compile("(?i)" + "|".join(f"(?P<{kind}>{text.removeprefix('(?i)')})" for kind, text in _SPELLINGS.items()))


def clean(cells: pl.Series) -> pl.Series:
    """Text without padding or invisible characters, in one Unicode form; null where nothing is left."""
    if not cells.str.contains(r"[^ -~]|^['= ]| $|^$").any():
        return cells
    text = pl.first().str.replace_all(r"\x1b\[[0-9;]*m|[\x00\ufeff\u200b]", "").str.normalize("NFC")
    text = text.str.replace_all("[\u00a0\u202f]", " ")
    text = text.str.replace(f"(?s)^'({FORMULA})", "${1}").str.replace(r'^="([^"]*)"$', "${1}")
    return cells.to_frame().select(text.str.strip_chars().replace("", None)).to_series()


def plain(cells: pl.Series) -> pl.Series:
    """Full-width digits, typographic minus signs and fixed spaces as their ASCII equals."""
    return cells.str.normalize("NFKC").str.replace(r"^[−–]([0-9.,])", "-${1}")


def matches(cells: pl.Series, pattern: str) -> np.ndarray:
    return cells.str.contains(pattern).fill_null(False).to_numpy()


def as_text(cells: pl.Series) -> pl.Series:
    if (dtype := cells.dtype) == pl.Duration:
        return cells.dt.to_string("iso")
    if dtype.is_float():
        return cells.cast(pl.Float64).fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells if dtype == pl.String else cells.cast(pl.String)


def loose_numbers(cells: pl.Series) -> np.ndarray:
    """For judging a column before its decimal mark is known. NaN where a cell is no plain number."""
    if cells.dtype == pl.String:
        cells = plain(cells).str.strip_chars().str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False).to_numpy()


def classify(cells: pl.Series) -> np.ndarray:
    """The Kind of each cleaned cell."""
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    kinds = np.full(len(cells), Kind.NUMBER, np.uint8)
    if len(others := np.flatnonzero(np.isnan(numbers))):
        codes, distinct = factorise(cells.gather(others))
        kinds[others] = np.array([kind_of(text) for text in distinct.to_list()])[codes]
    return kinds


@lru_cache(maxsize=2**14)
def kind_of(text: str | None) -> int:
    if not text:
        return Kind.EMPTY
    found = _KINDS.match(re.sub("^[−–](?=[0-9.,])", "-", unicodedata.normalize("NFKC", text[:200])))
    return Kind.TEXT if found is None else getattr(Kind, found.lastgroup or "")


def prevailing(kinds: np.ndarray) -> np.ndarray:
    """The Kind of each column of a matrix of kinds: its commonest, not counting blanks and missing values."""
    order = np.array([Kind.NUMBER, Kind.DURATION, Kind.DATE, Kind.TEXT], np.uint8)
    counts = np.stack([(kinds == kind).sum(axis=0) for kind in order])
    return np.where(counts.any(axis=0), order[counts.argmax(axis=0)], kinds.max(axis=0, initial=0))


def run_starts(columns: list[pl.Series]) -> np.ndarray:
    """The rows that differ from the one before in any column. The first does."""
    differs = np.zeros(len(columns[0]), bool)
    for cells in columns:
        if cells.dtype.is_integer() and not cells.has_nulls():
            numbers = cells.to_numpy()
            differs[1:] |= numbers[1:] != numbers[:-1]
        else:
            differs[1:] |= cells[1:].ne_missing(cells[:-1]).to_numpy()
    differs[:1] = True
    return np.flatnonzero(differs)


def factorise(cells: pl.Series) -> tuple[np.ndarray, pl.Series]:
    """A code for each cell, counting distinct values in order of appearance, and those values."""
    starts = run_starts([cells])  # runs are the rule, and comparing neighbours is cheaper than hashing
    heads, codes = cells.gather(starts), np.arange(len(starts))
    rising = cells.dtype.is_integer() and not heads.has_nulls() and heads.is_sorted()
    if not rising and len(distinct := heads.unique(maintain_order=True)) < len(heads):
        codes, heads = _positions(heads, distinct), distinct
    return np.repeat(codes, np.diff(starts, append=len(cells))), heads


def _positions(cells: pl.Series, distinct: pl.Series) -> np.ndarray:
    if cells.dtype == pl.String and len(cells) < _FEW_CELLS:
        known = {text: at for at, text in enumerate(distinct.to_list())}
        return np.array([known[text] for text in cells.to_list()])
    table = distinct.to_frame("value").with_row_index("code")
    codes = cells.to_frame("value").join(table, on="value", how="left", nulls_equal=True, maintain_order="left")
    return codes["code"].to_numpy().astype(np.int64)


def decimal_mark(cells: pl.Series, delimiter: str) -> str:
    """ "." or ",", from the cells that can be read only one way, else from the file's habits. Raises if in doubt."""
    if delimiter != ";" and not cells.str.contains(r",|\..*\.").any():
        return "."
    text = plain(clean(cells))
    point, comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    doubtful = np.flatnonzero(point & comma & matches(text, "[.,]"))
    if only_point != only_comma or len(doubtful) == 0:
        return "," if only_comma else "."
    if not only_point:
        commas = matches(text.gather(doubtful), ",")
        # Counts pass through the hundreds on their way to the thousands; readings with three decimals do not.
        counts = matches(text, r"^-?[0-9]{3}$").any()
        if not commas.any() and delimiter != ";":
            return "."
        if commas.all() and (delimiter == "," or (counts and delimiter != ";")):
            return "."
        if commas.all() and delimiter == ";" and not counts:
            return ","
    reason = "could hold a decimal mark or a thousands separator."
    raise BadCell(doubtful[0], reason, "Pass", [{"decimal": "."}, {"decimal": ","}])


def refuse_thousands(cells: pl.Series, mark: str, rows: int) -> None:
    """Raises if a column of that many `rows` goes from 900 to 1,800, and never shows `mark` to be a decimal one."""
    unit = r"\s*[^\W\d]*$"
    grouped = rf"^[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}{unit}"
    wholes = np.flatnonzero(matches(cells, f"^[1-9][0-9]{{2}}{unit}"))
    wholes = wholes[(wholes + 1) % rows > 0]
    pairs = wholes[matches(cells.gather(wholes + 1), grouped)]
    before, after = (loose_numbers(cells.gather(at).str.replace_all(r"\D", "")) for at in (pairs, pairs + 1))
    pairs = pairs[after < _NEIGHBOURS * before]
    for column, first in zip(*np.unique(pairs // rows, return_index=True), strict=True):
        own, at = cells.slice(int(column) * rows, rows), int(pairs[first])
        if not (matches(own, f"[{mark}]") & ~matches(own, grouped)).any():
            reason = (
                f"follows {cells[at]!r}, so it may hold a thousands separator. If so, write the numbers without it."
            )
            raise BadCell(at + 1, reason, "If not, pass", [{"decimal": mark}])


def parse_numbers(cells: pl.Series, mark: str, stored: bool = False) -> tuple[np.ndarray, list[str]]:
    """Float64 values with NaN for what is missing, and the words that stood for it.

    With `stored`, plain numbers come from a program and have a decimal point, whatever the mark of typed ones.
    """
    if cells.dtype != pl.String:
        return cells.cast(pl.Float64).to_numpy(), []
    numbers = cells.cast(pl.Float64, strict=False)
    if mark == "." and numbers.null_count() == cells.null_count():
        return numbers.to_numpy(), []
    hard = numbers.is_null() & cells.is_not_null()
    if mark == "," and not stored:
        hard |= cells.str.contains(".", literal=True).fill_null(False)
    if not hard.any():
        return numbers.to_numpy(), []
    values, rows = numbers.to_numpy(writable=True), np.flatnonzero(hard.to_numpy())
    text = plain(clean(cells.gather(rows)))
    point, comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
    comma = comma if mark == "," else comma & ~point
    digits = text.str.replace_all(f"{_GAP}|%", "")
    as_comma = digits.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    read = as_comma.zip_with(pl.Series(comma), digits.str.replace_all(",", "").zip_with(pl.Series(point), text))
    parsed, missing = read.cast(pl.Float64, strict=False), matches(text, MISSING)
    bad = (parsed.is_null() & text.is_not_null()).to_numpy() & ~missing
    if bad.any():
        raise BadCell(rows[bad.argmax()], "is not a number. Correct it, or leave the cell empty.")
    values[rows] = parsed.to_numpy()
    return values, text.filter(missing).unique(maintain_order=True).head(20).to_list()

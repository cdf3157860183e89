"""A table of finished text, and its Markdown and LaTeX. The macro in templates/bench_parts.html makes its HTML."""

import re
from typing import NamedTuple

from growthbench.report.text import printable

_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    # After a row's \\, a bracket or a star would be read as its argument.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "∞": r"$\infty$",
        "†": r"\dag{}",
    }
)


class Cell(NamedTuple):
    text: str
    aside: str = ""  # said more quietly: an interval, a kind
    tone: str = ""  # "best", "bad" or "muted"
    shade: float | None = None  # from 0 to 1, for a heat map
    bar: tuple[float, float, float] | None = None  # a share between the ends of its interval
    is_own: bool = False  # whether it names the user's own method

    @property
    def whole(self) -> str:
        return f"{self.text} ({self.aside})" if self.aside else self.text


class PageTable(NamedTuple):
    header: list[Cell]
    rows: list[list[Cell]]
    words: int = 1  # how many columns at the left hold words; the others hold numbers


def markdown(table: PageTable) -> str:
    def line(cells: list[Cell]) -> str:
        written = [(markdown_text(cell.whole), cell.tone) for cell in cells]
        return "| " + " | ".join(f"**{text}**" if tone == "best" else text for text, tone in written) + " |"

    rule = "|" + " --- |" * table.words + " ---: |" * (len(table.header) - table.words)
    return "\n".join([line(table.header), rule, *map(line, table.rows)])


def latex(table: PageTable, columns: str = "") -> str:
    """A `tabular` in the style of booktabs. `columns` replaces its usual alignments."""

    def line(cells: list[Cell]) -> str:
        written = [(latex_text(cell.whole), cell.tone) for cell in cells]
        return " & ".join(rf"\textbf{{{text}}}" if tone == "best" else text for text, tone in written) + r" \\"

    columns = columns or "l" * table.words + "r" * (len(table.header) - table.words)
    body = [r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", _one_line(text))


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", _one_line(text).translate(_LATEX)).replace("–", "--")


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())

"""The page and the figure file of a dose series or of a comparison with a control."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from matplotlib.figure import Figure

from growthbench.io.write import PathLike, atomic
from growthbench.report import text
from growthbench.report.figures import inline, to_pdf, to_svg
from growthbench.report.overlays import Overlays
from growthbench.report.page import write_page
from growthbench.report.table import Cell, PageTable

_MOST_ROWS = 2000
_MEANINGS = {"mu_max": "growth rate", "K": "yield, K", "doubling_time": "doubling time", "max_slope": "greatest slope"}


class Findings(NamedTuple):
    title: str
    subtitle: str
    table: pl.DataFrame  # its first columns, up to `n`, name the rows
    figure: Figure | None
    caption: str


def axis_label(response: str, time_unit: str) -> str:
    per = f"per {time_unit.removesuffix('s') or time_unit}"
    units = {"mu_max": per, "r": per, "lag": time_unit, "doubling_time": time_unit}
    unit = f" ({units[response]})" if time_unit and response in units else ""
    return text.shortened(_MEANINGS.get(response, response), 40) + unit


def write_figure(path: PathLike, figure: Figure) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(to_pdf(figure) if Path(path).suffix.lower() == ".pdf" else to_svg(figure).encode())


def write_report(
    path: PathLike, findings: Findings, advice: Sequence[str], notes: Sequence[str], overlays: Overlays | None
) -> None:
    title, subtitle, table, figure, caption = findings
    write_page(
        path,
        "experiment.html",
        title=title,
        subtitle=subtitle,
        figure=figure and inline(to_svg(figure), "figure", title),
        inches=figure and figure.get_figwidth(),
        caption=caption,
        table=_page_table(table.head(_MOST_ROWS)),
        total=table.height,
        advice=advice,
        notes=notes,
        overlays=overlays,
    )


def _page_table(table: pl.DataFrame) -> PageTable:
    """The ends of an interval go into the cell of their value."""
    keys = table.columns[: table.columns.index("n")]
    numbers = [name for name in table.columns[len(keys) :] if name != "status" and not name.endswith(("_low", "_high"))]

    def cell(row: dict[str, Any], name: str) -> Cell:
        value = row[name]
        if name not in numbers or name == "mic":
            return Cell(text.MISSING if value is None else f"{value:.10g}" if isinstance(value, float) else str(value))
        low, high = row.get(f"{name}_low"), row.get(f"{name}_high")
        if low is None or high is None:
            return Cell(text.number(value, 2 if name == "p" else 3), "" if low is None else f"above {text.number(low)}")
        value, low, high = text.estimate(value, low, high)
        return Cell(value, f"{low} to {high}" if low else "")

    names = [*keys, "status", *numbers]
    return PageTable(
        [*map(Cell, names)], [[cell(row, x) for x in names] for row in table.iter_rows(named=True)], len(keys) + 1
    )

"""The report of a benchmark run: one page, its figures as files, and the summary as Markdown and LaTeX."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from growthbench.core.errors import InputError, unknown
from growthbench.io.overwrite import OwnFiles
from growthbench.io.write import PathLike, atomic
from growthbench.report import bench_accuracy, bench_headline, bench_speed, bench_summary, bench_tables
from growthbench.report.figures import drawing, inline, to_pdf, to_svg
from growthbench.report.page import write_page, write_text
from growthbench.report.panels import Palette
from growthbench.report.run import MOST_LINES, Row, Run, SuiteKey, featured, grouped, read_run

__all__ = ["write_report"]

_ABREAST = 4  # suites in one figure


class _Plot(NamedTuple):
    file: str
    title: str
    svg: Markup


class _Gallery:
    """Draws figures, and keeps each under a file name of its own."""

    def __init__(self, palette: Palette, as_pdf: bool) -> None:
        self.palette, self.as_pdf = palette, as_pdf
        self.files: dict[str, bytes] = {}

    def add(self, name: str, title: str, draw: Callable[..., None], *data: Any) -> _Plot:
        with drawing(layout=None) as figure:
            draw(figure, self.palette, *data)
        stem = re.sub("[^a-z0-9]+", "-", name.lower())[:60].strip("-")
        file = f"{stem}-{len(self.files)}.svg" if f"{stem}.svg" in self.files else f"{stem}.svg"
        svg = to_svg(figure)
        self.files[file] = svg.encode(errors="replace")
        if self.as_pdf:
            self.files[file.replace(".svg", ".pdf")] = to_pdf(figure)
        return _Plot(file, title, inline(svg, f"f{len(self.files)}", title))


def write_report(folder: PathLike, lines: Collection[str] = (), as_pdf: bool = False) -> None:
    """Writes report.html, figures/*, summary.md and summary.tex from the tables stored in `folder`.

    `lines` are the methods that a figure draws.
    """
    folder = Path(folder)
    run = read_run(folder)
    for method in lines:
        if method not in run.methods:
            raise unknown("method in this run:", method, run.methods)
    gallery = _Gallery(Palette(run.methods, run.own, lines), as_pdf)
    plots = {
        "runtime": _runtime(run, gallery),
        "solved": _solved(run, gallery),
        "trade_off": _trade_off(run, gallery),
        "speed": _speed(run, gallery),
        "closeness": _closeness(run, gallery),
        "profiles": _profiles(run, gallery),
        "recovery": _recovery(run, gallery),
    }
    own = OwnFiles(folder, "bench", "environment.json")
    _write_figures(folder, gallery.files, own)
    write_text(folder / "summary.md", bench_summary.as_markdown(run))
    write_text(folder / "summary.tex", bench_summary.as_latex(run))
    write_page(
        folder / "report.html",
        "bench.html",
        run=run,
        plots=plots,
        lead=bench_headline.lead(run),
        conclusions=bench_headline.conclusions(run),
        tables=bench_tables,
        notes=grouped(run.notes, "kind"),
        sampled=any(row["sampled"] for rows in run.summary.values() for row in rows),
        setting=bench_summary.setting(run),
        most_lines=MOST_LINES,
        series=len(gallery.palette.index),
    )
    own.seal()


def _solved(run: Run, gallery: _Gallery) -> list[_Plot]:
    suites = [(key, rows) for key, rows in run.summary.items() if any(row["scored"] for row in rows)]
    figures = -(-len(suites) // _ABREAST)
    parts = [dict(suites[len(suites) * i // figures : len(suites) * (i + 1) // figures]) for i in range(figures)]
    order = bench_tables.merit_order(run)
    return [gallery.add("solved", "Share solved", bench_accuracy.solved, part, order) for part in parts]


def _trade_off(run: Run, gallery: _Gallery) -> _Plot | None:
    """For the suites timed in the largest batches, since small ones measure latency."""
    timed: dict[SuiteKey, list[Row]] = {}
    for key, rows in run.summary.items():
        if own := [row for row in rows if row["fits_per_second"] and row["scored"]]:
            timed[key] = own
    largest = sorted(timed, key=lambda key: -max(row["timed_batch"] or 0 for row in timed[key]))[:_ABREAST]
    chosen = {key: timed[key] for key in largest}
    title = "Accuracy against throughput"
    return gallery.add(title, title, bench_speed.trade_off, chosen) if chosen else None


def _speed(run: Run, gallery: _Gallery) -> dict[str, tuple[_Plot, _Plot]]:
    return {
        model: (
            gallery.add(f"throughput {model}", f"Throughput by batch size, {model}", bench_speed.throughput, rows),
            gallery.add(f"phases {model}", f"Where the time goes, {model}", bench_speed.phases, rows),
        )
        for model, rows in run.speed.items()
    }


def _closeness(run: Run, gallery: _Gallery) -> dict[SuiteKey, _Plot]:
    return {
        key: gallery.add(f"closeness {key}", f"How close, and at what price, {key}", bench_accuracy.closeness, rows)
        for key, rows in run.summary.items()
        if any(row["median_excess"] is not None for row in rows)
    }


def _lines(run: Run, gallery: _Gallery) -> dict[SuiteKey, list[str]]:
    scored = {key: [row for row in rows if row["scored"]] for key, rows in run.summary.items() if key in run.profiles}
    return {key: methods for key, rows in scored.items() if (methods := featured(rows, gallery.palette.asked))}


def _runtime(run: Run, gallery: _Gallery) -> dict[SuiteKey, _Plot]:
    return {
        key: gallery.add(
            f"runtime {key}", f"Targets reached, {key}", bench_accuracy.runtime, run.profiles[key], methods, key
        )
        for key, methods in _lines(run, gallery).items()
    }


def _profiles(run: Run, gallery: _Gallery) -> dict[SuiteKey, _Plot]:
    plots = {}
    for key, methods in _lines(run, gallery).items():
        data = run.profiles[key], run.convergence.get(key), methods
        plots[key] = gallery.add(f"profiles {key}", f"Profiles, {key}", bench_accuracy.profiles, *data)
    return plots


def _recovery(run: Run, gallery: _Gallery) -> dict[SuiteKey, _Plot]:
    return {
        key: gallery.add(f"recovery {key}", f"Recovery of the truth, {key}", bench_accuracy.recovery, rows)
        for key, rows in run.recovery.items()
        if any(row["factor"] == "all" for row in rows)
    }


def _write_figures(folder: Path, files: dict[str, bytes], own: OwnFiles) -> None:
    """Of what is there, removes only the last report's own figures: other files are the user's."""
    stale = [path for path in folder.glob("figures/*") if path.name not in files and own.holds(f"figures/{path.name}")]
    own.claim([*(f"figures/{file}" for file in files), "summary.md", "summary.tex", "report.html"])
    try:
        (folder / "figures").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder / 'figures'}: {error.strerror}.") from None
    for file, content in files.items():
        with atomic(folder / "figures" / file) as temporary:
            temporary.write_bytes(content)
    for path in stale:
        path.unlink()

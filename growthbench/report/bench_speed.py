"""Figures of speed: throughput and memory against batch size, where the time goes, and speed against accuracy."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growthbench.report import panels
from growthbench.report.figures import Style, line_style
from growthbench.report.panels import Palette
from growthbench.report.run import LEAST_MEMORY, Row, SuiteKey, column, fastest, featured, grouped
from growthbench.report.text import count, shortened

_PHASES = {"compile": "compile_seconds", "transfer": "transfer_seconds", "warm run": "seconds"}
_UNNAMED: Style = {"linestyle": "none", "marker": "o", "markersize": 3, "color": "#b8bdc4", "clip_on": False}


def throughput(figure: Figure, palette: Palette, rows: list[Row]) -> None:
    """A column of panels per dtype, on common scales."""
    in_order = [own[0] for own in grouped(fastest(rows), "method").values()]
    methods = featured(in_order, palette.asked) or featured(in_order)
    rows = [row for row in rows if row["method"] in methods]
    by_dtype = dict(sorted(grouped(rows, "dtype").items(), reverse=True))
    measures = {"correct_fits_per_second": ("Throughput", "Correct fits per second")}
    if (column(rows, "peak_memory_mb") > 0).any():
        measures["peak_memory_mb"] = ("Memory", "Peak above the input (MB)")
    grid = iter(panels.grid(figure, len(measures) * len(by_dtype), palette, methods))
    for measure, (title, label) in measures.items():
        for dtype, own in by_dtype.items():
            axes = next(grid)
            axes.set(title=f"{title}, {dtype}", xlabel="Curves in the batch", ylabel=label)
            panels.decades(axes, "x", column(rows, "batch"))
            panels.decades(axes, "y", np.concatenate(_with_spread(rows, measure)))
            for method, series in grouped(sorted(own, key=lambda row: row["batch"]), "method").items():
                _against_batch(axes, series, measure, palette.style(method))


def phases(figure: Figure, palette: Palette, rows: list[Row]) -> None:
    best = fastest(rows)
    methods, by_dtype = list(grouped(best, "method")), dict(sorted(grouped(best, "dtype").items(), reverse=True))
    styles: dict[str, Style] = {name: line_style(index) | {"linestyle": "none"} for index, name in enumerate(_PHASES)}
    strips = panels.strips(figure, list(map(palette.label, methods)), list(by_dtype))
    for axes, own in zip(strips, by_dtype.values(), strict=True):
        panels.decades(axes, "x", np.concatenate([column(best, measure) for measure in _PHASES.values()]))
        axes.set_xlabel("Seconds")
        at = [methods.index(row["method"]) for row in own]
        for name, measure in _PHASES.items():
            axes.plot(_positive(column(own, measure)), at, **styles[name])
    panels.key(figure, styles)


def trade_off(figure: Figure, palette: Palette, suites: Mapping[SuiteKey, list[Row]]) -> None:
    """Every method is a grey point, and a few are named, from those that give the most correct fits in a second."""
    by_speed = [row for rows in suites.values() for row in rows]
    by_speed.sort(key=lambda row: -(row["fits_per_second"] or 0) * (row["solved_share"] or 0))
    everywhere = [own[0] for own in grouped(by_speed, "method").values()]
    methods = featured(everywhere, palette.asked) or featured(everywhere)
    grid = panels.grid(figure, len(suites), palette, methods, lines=False)
    for axes, (key, rows) in zip(grid, suites.items(), strict=True):
        largest = count(max(row["timed_batch"] or 0 for row in rows))
        axes.set(title=shortened(key, 40), xlabel=f"Fits per second, in batches of up to {largest}")
        axes.set_ylabel("Share solved")
        rates = np.array([column(rows, f"fits_per_second{end}") for end in ("_low", "", "_high")])
        shares = np.array([column(rows, f"solved_{end}") for end in ("low", "share", "high")])
        panels.decades(axes, "x", rates)
        panels.share_axis(axes, "y")
        named = np.array([row["method"] in methods for row in rows])
        axes.plot(rates[1, ~named], shares[1, ~named], **_UNNAMED)
        for place in np.flatnonzero(named):
            (slow, rate, fast), (low, share, high) = rates[:, place], shares[:, place]
            cross = [rate, np.nan, slow, fast, np.nan, rate, rate], [share, np.nan, share, share, np.nan, low, high]
            style: Style = palette.style(rows[place]["method"]) | {"linestyle": "-", "linewidth": 0.6, "markersize": 6}
            axes.plot(*cross, markevery=[0], **style)
        axes.set_ylim(-0.03, 1.1)
        labels = [row["method"] for row in rows if row["method"] in methods]
        panels.name_points(axes, palette, labels, rates[1, named], shares[1, named])


def _against_batch(axes: Axes, series: list[Row], measure: str, style: Style) -> None:
    batch, (low, values, high) = column(series, "batch"), _with_spread(series, measure)
    axes.plot(batch, values, **style)
    if (high > low).any():
        axes.plot(*panels.segments(low, high, batch)[::-1], color=style["color"], gid=style["gid"], linewidth=0.6)


def _with_spread(rows: list[Row], measure: str) -> list[np.ndarray]:
    """The lowest, the median and the highest over the rounds. Memory is measured once."""
    if measure == "peak_memory_mb":
        return [np.maximum(column(rows, measure), LEAST_MEMORY)] * 3
    share = _positive(column(rows, measure)) / _positive(column(rows, "fits_per_second"))
    return [share * column(rows, f"fits_per_second{end}") for end in ("_low", "", "_high")]


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)

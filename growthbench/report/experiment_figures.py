"""The figure of a dose series and that of a comparison, each sized for a journal's column or page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growthbench.report.figures import COLOURS, drawing
from growthbench.report.svg import DoseAxis, Scale
from growthbench.report.text import estimate, number, shortened

_BLUE, _RED, _GREY = COLOURS[0], COLOURS[1], "#737d88"
_ACROSS = 3  # panels
_MARGIN = 0.08  # of the range of the responses
_ROW = 0.17  # inches for a row of a comparison


class DoseSeries(NamedTuple):
    title: str
    result: dict[str, Any]  # its row of the table
    doses: np.ndarray
    values: np.ndarray
    grew: np.ndarray
    grid: np.ndarray  # 0, and then rising doses
    band: np.ndarray  # (3, grid): the curve and its edges, or NaN


def dose_figure(series: Sequence[DoseSeries], dose: str, response: str, unit: str, level: float) -> Figure:
    columns = 2 if len(series) == 4 else min(len(series), _ACROSS)
    rows = -(-len(series) // columns)
    with drawing(*((3.5, 2.7) if len(series) == 1 else (7.0, 0.3 + (2.5 if columns == 2 else 2.0) * rows))) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for place, (axes, each) in enumerate(zip(panels, series, strict=False)):
            _dose_panel(axes, each, unit, level)
            axes.set(xlabel=dose if place + columns >= len(series) else "", ylabel="" if place % columns else response)
        # By the wells alone: the band of one loose fit would flatten every panel.
        up = Scale.around(np.concatenate([[0], *(each.values for each in series)]), 0, 1)
        margin = _MARGIN * (up.high - up.low)
        panels[0].set_ylim(up.low - margin, up.high + margin)
        for axes in panels[len(series) :]:
            axes.remove()
    return figure


def _dose_panel(axes: Axes, series: DoseSeries, unit: str, level: float) -> None:
    axis, result, (curve, low, high) = DoseAxis.of(series.doses), series.result, series.band
    x, grid = axis(series.doses), axis(series.grid[1:])
    axes.fill_between(grid, low[1:], high[1:], color=_BLUE, alpha=0.2, linewidth=0)
    axes.plot(grid, curve[1:], color=_BLUE)
    dots: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": 3.4, "markeredgewidth": 0.7}
    axes.plot(x[series.grew], series.values[series.grew], color="#222222", alpha=0.75, **dots)
    axes.plot(x[~series.grew], series.values[~series.grew], color="#222222", markerfacecolor="white", **dots)
    ticks = axis.ticks()
    axes.set_xticks([at for at, _ in ticks], [label for _, label in ticks])
    axes.set_title(shortened(series.title, 34))
    if (series.doses == 0).any():  # which lies beyond a break in the axis
        gap = axis.zero + 0.45 * (axis.first - axis.zero)
        axes.text(gap, 0, "//", transform=axes.get_xaxis_transform(), ha="center", va="center", color="#555555")
        axes.plot([axis.zero, gap], curve[[0, 0]], color=_BLUE)
        axes.fill_between([axis.zero, gap], low[[0, 0]], high[[0, 0]], color=_BLUE, alpha=0.2, linewidth=0)

    name, lines = "ic50" if result["ic50"] is not None else "ec50", []
    is_step = result["status"] == "rate_not_identified"  # which here means the slope, and not the growth rate
    if result[name] is not None:
        value, least, most = estimate(*(result[name + end] for end in ("", "_low", "_high")))
        lines.append(f"{name[:2].upper()}₅₀ {value if least else number(result[name])}{unit}")
        lines += [f"({least} to {most})" if is_step else f"{100 * level:g}% CI {least} to {most}"] * bool(least)
        height = result["top"] / 2 + (result["bottom"] / 2 if name == "ec50" else 0)
        span = axis(np.array([result[name + end] or result[name] for end in ("_low", "", "_high")]))
        axes.plot(span, [height] * 3, color=_RED, marker="D", markevery=[1], markersize=3, zorder=4)
    elif result["status"] == "midpoint_not_identified" and curve[0] > curve[-1]:
        doses = series.grid[[1, -1]]
        lines += [f"IC₅₀ > {doses[1]:.10g}{unit}"] * bool(low[-1] > curve[0] / 2)
        lines += [f"IC₅₀ < {doses[0]:.10g}{unit}"] * bool(series.values[series.doses > 0].max() < curve[0] / 2)
    lines += [] if result["mic"] is None else [f"MIC {result['mic']:.10g}{unit}"]
    lines += [result["status"].replace("rate_", "slope_").replace("_", " ")] * (result["status"] != "ok")
    # A legend finds the corner that the wells and the curve leave free.
    axes.legend([], [], title="\n".join(lines), title_fontsize=7, borderpad=0, borderaxespad=0.3, loc="best")


def difference_figure(rows: Sequence[str], figures: np.ndarray, label: str) -> Figure:
    """For each row, `figures` holds the difference, the ends of its interval, and p."""
    with drawing(5.0, 0.9 + _ROW * len(rows)) as figure:
        axes, places = figure.subplots(), np.arange(len(rows))
        value, low, high, p = figures.T
        colours = np.where((low > 0) | (high < 0), _BLUE, _GREY).tolist()
        axes.axvline(0, color="#555555", linewidth=0.6)
        axes.hlines(places, low, high, colours)
        axes.scatter(value, places, 16, colours, zorder=3)
        axes.set_yticks(places, [shortened(row, 36) for row in rows])
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=label)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="y")
        for place, each in enumerate(p):
            text = "" if np.isnan(each) else "p < 0.0001" if each < 1e-4 else f"p = {number(each, 2)}"
            axes.text(1.02, place, text, transform=axes.get_yaxis_transform(), va="center")
    return figure

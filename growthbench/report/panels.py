"""Layouts for figures of many methods, measured in inches: automatic layout would draw everything twice."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from growthbench.report.figures import COLOURS, Style, line_style, log_axis, series_id
from growthbench.report.text import OWN_MARK, shortened

WIDTH = 7.0
_OWN_LOOK = 1  # vermilion
_LINE = 0.165  # the height of a line of text
_LETTER = 0.062  # the mean width of a letter
_PANEL_HEIGHT, _PANEL_GAP = 1.75, 0.68


class Palette:
    """The looks of a run's methods. The user's own stand out."""

    def __init__(self, methods: Sequence[str], own: Collection[str] = (), asked: Collection[str] = ()) -> None:
        self.asked = asked  # the lines to draw, if the user has picked them
        self.index, self.own = {method: index for index, method in enumerate(methods)}, own
        self._looks: dict[str, int] = {}
        self._favourites: dict[str, int] = {}
        short = [shortened(method, 40) for method in methods]
        # Names that differ only in what was cut are numbered as in the list of methods.
        self._labels = {
            method: label if short.count(label) == 1 else f"{label} #{index + 1}"
            for index, (method, label) in enumerate(zip(methods, short, strict=True))
        }

    def label(self, method: str) -> str:
        return (OWN_MARK if method in self.own else "") + (self._labels.get(method) or shortened(method, 40))

    def choose(self, methods: Sequence[str]) -> None:
        """Gives the methods of one figure different colours. Each keeps the one that it first had, if that is free."""
        self._looks = {}
        for method in sorted(methods, key=lambda method: (method not in self.own, method not in self._favourites)):
            wishes = [_OWN_LOOK] if method in self.own else []
            wishes += [self._favourites[method]] if method in self._favourites else []
            wishes += sorted(range(len(COLOURS)), key=lambda look: look in self._favourites.values())
            wishes += range(len(COLOURS), len(methods) + 1)  # which differ in dash and marker
            taken = {*self._looks.values(), *([_OWN_LOOK] if self.own and method not in self.own else [])}
            self._looks[method] = next(look for look in wishes if look not in taken)
            self._favourites.setdefault(method, self._looks[method])

    def style(self, method: str) -> Style:
        style = line_style(self._looks[method]) | {"gid": series_id(self.index.setdefault(method, len(self.index)))}
        style |= {"markeredgewidth": 0, "markersize": 4.8, "clip_on": False, "linewidth": 1.1}
        return style | (
            {"linestyle": "-", "linewidth": 2.2, "markersize": 6.5, "zorder": 3} if method in self.own else {}
        )


def grid(figure: Figure, count: int, palette: Palette, methods: Iterable[str], *, lines: bool = True) -> list[Axes]:
    """`count` panels, two abreast, above one legend."""
    columns, rows = min(count, 2), -(-count // 2)
    panel_height, methods = _PANEL_HEIGHT if rows > 1 else 2.2, list(methods)
    palette.choose(methods)
    height = rows * (panel_height + _PANEL_GAP) + _legend(figure, palette, methods, lines) + 0.1
    figure.set_size_inches(WIDTH, height)
    step = WIDTH / columns
    corners = [(0.62 + step * (i % 2), height - 0.26 - (i // 2) * (panel_height + _PANEL_GAP)) for i in range(count)]
    return [_axes(figure, left, top - panel_height, step - 0.8, panel_height) for left, top in corners]


def strips(figure: Figure, labels: Sequence[str], titles: Sequence[str]) -> list[Axes]:
    """A panel per title, side by side, with a labelled row at y = 0, 1, ... and room for a key below."""
    left = 0.2 + _LETTER * max(len(label) * (1.15 if label.startswith(OWN_MARK) else 1) for label in labels)
    title_lines = max(title.count("\n") for title in titles) + 1
    figure.set_size_inches(WIDTH, _LINE * (len(labels) + title_lines) + 0.85)
    step = (WIDTH - left) / len(titles)
    panels = [_axes(figure, left + i * step, 0.7, step - 0.24, _LINE * len(labels)) for i in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set(ylim=(len(labels) - 0.5, -0.5), yticks=[], title=title)
        axes.spines["left"].set_visible(False)
        stripes = np.arange(0, len(labels), 2)
        style: Style = {
            "transform": axes.get_yaxis_transform(),
            "zorder": 0,
            "clip_on": False,
            "solid_capstyle": "butt",
        }
        axes.add_artist(
            Line2D(*segments(stripes * 0, stripes * 0 + 1, stripes), color="#f3f4f6", lw=72 * _LINE, **style)
        )
    for row, label in enumerate(labels):
        own: Style = {"color": COLOURS[_OWN_LOOK], "weight": "bold"} if label.startswith(OWN_MARK) else {}
        up = 0.66 + _LINE * (len(labels) - row - 0.5)
        figure.text(left - 0.1, up, label, ha="right", transform=figure.dpi_scale_trans, **own)
    return panels


def key(figure: Figure, entries: dict[str, Style]) -> None:
    """The legend of `strips`."""
    handles = [Line2D([], [], **style) for style in entries.values()]
    figure.legend(handles, list(entries), loc="lower right", ncols=len(entries), handletextpad=0.3, borderaxespad=0.1)


def name_points(axes: Axes, palette: Palette, methods: Sequence[str], x: np.ndarray, y: np.ndarray) -> None:
    """Names each point, in order, where there is room beside it. The legend serves for the rest."""
    inches = axes.figure.dpi_scale_trans
    points = inches.inverted().transform(axes.transData.transform(np.column_stack([x, y])))
    frame = axes.bbox.transformed(inches.inverted()).padded(0.05)
    taken = [Bbox([point - 0.04, point + 0.04]) for point in points]
    for method, point in zip(methods, points, strict=True):
        half = np.array([0.027 * len(palette.label(method)), 0.045])
        for side in ((1, 1), (-1, 1), (1, -1), (-1, -1)):  # not level or upright: the spreads are there
            across, up = centre = point + (half + 0.05) * side
            box = Bbox([centre - half, centre + half])
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                style = {name: palette.style(method)[name] for name in ("color", "gid")}
                axes.text(
                    across, up, palette.label(method), transform=inches, ha="center", va="center", size=6.5, **style
                )
                taken.append(box)
                break


def segments(start: Any, end: Any, at: Any) -> tuple[np.ndarray, np.ndarray]:
    """Many parallel strokes as one broken line, which is far quicker to draw: (along, across)."""
    gaps = np.full(len(at), np.nan)
    return np.column_stack([start, end, gaps]).ravel(), np.column_stack([at, at, gaps]).ravel()


def share_axis(axes: Axes, which: str, ticks: Sequence[float] = (0, 0.25, 0.5, 0.75, 1)) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(ticks, [f"{tick:.0%}" for tick in ticks])
    axes.set(**{f"{which}lim": (-0.03, 1.03)})


def decades(axes: Axes, which: str, values: Any, ticks: int = 8) -> tuple[float, float]:
    """A logarithmic axis over the positive `values`, with at least two powers of ten on it. Returns its ends."""
    logs = np.log10(np.clip(values[np.isfinite(values) & (values > 0)], 1e-100, 1e100))
    low, high = (logs.min(), logs.max()) if logs.size else (0.0, 1.0)
    if np.floor(high) - np.ceil(low) < 1:
        low, high = np.floor(low), max(np.ceil(high), np.floor(low) + 1)
    margin = 0.03 * (high - low)
    ends = 10.0 ** (low - margin), 10.0 ** (high + margin)
    log_axis(axes, which, ticks)
    axes.set(**{f"{which}lim": ends})
    return ends


def _legend(figure: Figure, palette: Palette, methods: list[str], lines: bool) -> float:
    """Draws it at the foot of the figure, in as few rows as fit, and returns its height."""
    if not methods:
        return 0.0
    sample = 0.34 if lines else 0.08
    entries = [sample + 0.2 + _LETTER * len(palette.label(method)) for method in methods]

    def widths(rows: int) -> list[float]:
        return [max(entries[first : first + rows]) for first in range(0, len(entries), rows)]

    rows = next(rows for rows in range(1, len(methods) + 1) if sum(widths(rows)) <= WIDTH - 0.2)
    lefts = (WIDTH - sum(widths(rows))) / 2 + np.cumsum([0, *widths(rows)])
    inches = figure.dpi_scale_trans
    for position, method in enumerate(methods):
        x, y = lefts[position // rows], (rows - position % rows - 0.4) * _LINE
        style: Style = palette.style(method) | ({} if lines else {"linestyle": "none"})
        figure.add_artist(Line2D(np.linspace(x, x + sample, 3), [y] * 3, transform=inches, markevery=[1], **style))
        figure.text(x + sample + 0.06, y - 0.04, palette.label(method), transform=inches, gid=style["gid"])
    return rows * _LINE


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    tall = figure.get_figheight()
    axes = figure.add_axes((left / WIDTH, bottom / tall, width / WIDTH, height / tall))
    axes.grid(True)
    axes.tick_params(length=0)
    return axes

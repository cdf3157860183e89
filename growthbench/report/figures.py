"""Matplotlib figures as SVG that is the same on every run, whatever the user's matplotlib settings.

```py
with drawing(6.5, 3) as figure:
    figure.subplots().plot(x, y, **line_style(0))
picture = inline(to_svg(figure), "speed", "Speed against batch size")
```
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from typing import Any

import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from growthbench.report.text import power_of_ten, printable

Style = dict[str, Any]  # keywords of `plot`

# Okabe and Ito's colours, with Tol's wine for the yellow that is too pale on white.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#222222", "#56b4e9", "#882255")
# The three lengths share no factor, so any two of colour, dash and marker tell 40 lines apart.
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 2.5)))
_MARKERS = "os^DvPX<>*h"
_FONTS = "Helvetica, Arial, 'Liberation Sans', sans-serif"  # all narrower than DejaVu Sans, which the layout measures
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType, which journals ask for
    "svg.hashsalt": "growthbench",
    "text.parse_math": False,
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
}
_TAG = re.compile(r"<[^>]*>")  # text cannot hold these brackets unescaped, so edits inside tags never touch it
_LOCK = threading.RLock()


@contextmanager
def drawing(width: float = 6.5, height: float = 3.4, *, layout: Any = "constrained") -> Iterator[Figure]:
    """A figure of that many inches, to be drawn inside the block."""
    with _settings():
        yield Figure(figsize=(width, height), layout=layout)


def line_style(index: int) -> Style:
    """For the index-th of many lines."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def series_id(index: int) -> str:
    """A `gid` that any number of artists may share. It becomes the classes `series` and `s<index>`."""
    return f"series-{index}"


def log_axis(axes: Axes, which: str, ticks: int = 8) -> None:
    """Makes the "x" or "y" axis logarithmic. Matplotlib's own labels for it are mathtext, which is switched off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=ticks))

    def label(value: float, _: int) -> str:
        low, high = sorted(axis.get_view_interval())
        return power_of_ten(value, plain=low > 1e-4 and high < 1e4)

    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_locator(NullLocator())


def to_pdf(figure: Figure) -> bytes:
    file = BytesIO()
    _save(figure, file, "pdf", ("CreationDate",))
    return file.getvalue()


def _save(figure: Figure, file: Any, kind: str, left_out: tuple[str, ...]) -> None:
    with _settings():
        for label in figure.findobj(Text):
            label.set(parse_math=False, usetex=False, text=printable(label.get_text()))
        figure.savefig(file, format=kind, metadata=dict.fromkeys(left_out))


def to_svg(figure: Figure) -> str:
    """The text of an SVG file."""
    file = StringIO()
    _save(figure, file, "svg", ("Date", "Creator", "Format", "Type"))
    svg = file.getvalue()
    svg = re.sub(r">\s*\n\s*<", "><", _TAG.sub(_compact, svg[svg.index("<svg") :]))
    return re.sub(r"<g>(<[^>]*/>|<text[^<]*</text>)</g>", r"\1", svg)


def inline(svg: str, name: str, description: str) -> Markup:
    """`svg` for a page. `name`, a plain word of the page's own, keeps its ids apart from those of other figures."""
    classes: dict[str, str] = {}

    def shared(style: re.Match[str]) -> str:
        label = classes.setdefault(style[1], f"{name}-{len(classes)}")
        return f' class="{label}"'

    def scoped(tag: re.Match[str]) -> str:
        return re.sub(r' style="([^"]*)"', shared, re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0]))

    svg = _TAG.sub(scoped, svg)
    # In the place of matplotlib's own rule, whose selector would reach the whole page.
    rules = "".join(f".{label}{{{style}}}" for style, label in classes.items())
    svg = re.sub(r"<style.*?</style>", lambda _: f"<style>{rules}</style>", svg, count=1)
    return Markup(f'<svg class="plot" role="img" aria-label="{escape(description)}"{svg.removeprefix("<svg")}')


def _compact(tag: re.Match[str]) -> str:
    """The same tag in fewer bytes: a full report has thousands of lines."""
    text = re.sub(r' d="([^"]*)"', lambda data: f' d="{_compact_path(data[1])}"', tag[0])
    text = re.sub(r"(\d\.\d\d)\d+(?=[\s\")])", r"\1", " ".join(text.split()))
    text = re.sub(r' id="[\w.]+_\d+"| transform="rotate\(-0 [^"]*"|stroke-dashoffset: 0; ', "", text)
    text = re.sub(r' id="series-(\d+)"', r' class="series s\1"', text)
    return text.replace("'DejaVu Sans'", _FONTS).replace(": ", ":").replace("; ", ";")


def _compact_path(data: str) -> str:
    """To a tenth of a point, with level and upright strokes in their short forms."""
    written, last = [], ["", ""]
    for command, arguments in re.findall(r"([MLCQz])([^MLCQz]*)", data):
        numbers = [f"{round(float(number), 1):g}" for number in arguments.split()]
        if command != "L" or (numbers[0] != last[0] and numbers[1] != last[1]):
            written.append(command + " ".join(numbers))
        elif numbers != last:
            written.append(f"V{numbers[1]}" if numbers[0] == last[0] else f"H{numbers[0]}")
        last = numbers[-2:] or ["", ""]
    return "".join(written)


@contextmanager
def _settings() -> Iterator[None]:
    """Matplotlib reads its settings from one global table, so they are lent for the block and then put back."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with _LOCK, matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # a browser draws
        yield

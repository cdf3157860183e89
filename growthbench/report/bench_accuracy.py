"""Figures of accuracy: shares solved, profiles, convergence, and recovery of the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from growthbench.report import panels
from growthbench.report.figures import COLOURS, Style, line_style
from growthbench.report.panels import Palette
from growthbench.report.run import Row, SuiteKey, column, grouped
from growthbench.report.text import power_of_ten, shortened

_STEPS = 48  # across a profile: about one for each four points of a printed panel
_PROFILES = {
    "performance": ("Performance profile", "Evaluations ÷ the fewest of any method"),
    "data": ("Data profile", "Evaluations ÷ (parameters + 1)"),
    "accuracy": ("Accuracy profile", "Tolerance on the relative excess of rss"),
}
_DOT: Style = {"linestyle": "none", "clip_on": False}
_TIED: Style = _DOT | {"marker": "o", "color": COLOURS[0]}
_BEHIND: Style = _TIED | {"markerfacecolor": "white"}
_FALSE: Style = _DOT | {"marker": "x", "color": COLOURS[1]}
_WITHIN: dict[str, Style] = {
    "within_1e-2": _BEHIND | {"markersize": 7, "markeredgewidth": 0.6},
    "within_1e-4": _TIED | {"markersize": 5.5, "markeredgewidth": 0, "color": COLOURS[6]},
    "solved_share": _TIED | {"markersize": 3, "markeredgewidth": 0},
}
_MEDIAN: Style = _TIED | {"color": COLOURS[5]}
_EXCESS_RANGE = 1e-6, 1e3


def solved(figure: Figure, palette: Palette, suites: Mapping[SuiteKey, list[Row]], order: Sequence[str]) -> None:
    entered = {row["method"] for rows in suites.values() for row in rows}
    sampled = {row["method"] for rows in suites.values() for row in rows if row["sampled"]}
    methods = [method for method in order if method in entered]
    length = 60 // len(suites)
    titles = [f"{shortened(suite, length)}\n{shortened(model, length)}" for suite, model in suites]
    labels = [palette.label(method) + ("†" if method in sampled else "") for method in methods]
    for axes, entries in zip(panels.strips(figure, labels, titles), suites.values(), strict=True):
        rows = [row for row in entries if row["scored"]]
        at = np.array([methods.index(row["method"]) for row in rows])
        share, tied = column(rows, "solved_share"), column(rows, "tied_with_best") == 1
        false = column(rows, "false_success") / column(rows, "scored")
        axes.plot(*panels.segments(column(rows, "solved_low"), column(rows, "solved_high"), at), color=COLOURS[0])
        axes.plot(false[false > 0], at[false > 0], **_FALSE)
        axes.plot(share[tied], at[tied], **_TIED)
        axes.plot(share[~tied], at[~tied], **_BEHIND)
        panels.share_axis(axes, "x", (0, 0.5, 1))
        axes.set_xlabel("Share of runs")
    panels.key(
        figure, {"solved, tied with the best": _TIED, "solved, behind the best": _BEHIND, "false success": _FALSE}
    )


def closeness(figure: Figure, palette: Palette, rows: list[Row]) -> None:
    """How near each method came, and at what price."""
    titles = ["Near the optimum", "Median excess of rss", "Median evaluations"]
    shares, excess, price = panels.strips(figure, [palette.label(row["method"]) for row in rows], titles)
    at = np.arange(len(rows))
    for name, style in _WITHIN.items():
        shares.plot(column(rows, name), at, **style)
    panels.share_axis(shares, "x", (0, 0.5, 1))
    shares.set_xlabel("Share of runs")
    measures = (excess, "median_excess", _EXCESS_RANGE), (price, "median_evaluations", (1, np.inf))
    for axes, name, ends in measures:
        values = column(rows, name).clip(*ends)
        panels.decades(axes, "x", np.append(values, ends[0]), ticks=4)
        axes.plot(values, at, **_MEDIAN)
    excess.set_xlabel("rss ÷ the optimum's − 1")
    price.set_xlabel("For one curve")
    panels.key(
        figure, {label: _WITHIN[name] for label, name in zip(("within 10⁻²", "10⁻⁴", "10⁻⁶"), _WITHIN, strict=True)}
    )


def profiles(
    figure: Figure, palette: Palette, curves: pl.DataFrame, convergence: pl.DataFrame | None, methods: Sequence[str]
) -> None:
    """Performance and data profiles at the tightest tolerance, accuracy, and convergence or the loosest tolerance."""
    curves = curves.filter(pl.col("method").is_in(methods))
    convergence = None if convergence is None else convergence.filter(pl.col("method").is_in(methods))
    convergence = convergence if convergence is not None and convergence["gap"].count() else None
    parts = curves.partition_by("profile", "tolerance", as_dict=True)
    tolerances = curves["tolerance"].drop_nulls().unique().sort().to_list()
    wanted = [*((kind, each) for each in tolerances[:1] for kind in _PROFILES), ("accuracy", None)]
    wanted += [("data", each) for each in tolerances[1:][-1:] if convergence is None]
    shown = [key for key in wanted if key in parts]
    grid = panels.grid(figure, len(shown) + (convergence is not None), palette, methods)
    for axes, (kind, tolerance) in zip(grid, shown, strict=False):
        title, label = _PROFILES[kind]
        title += f", tolerance {power_of_ten(tolerance)}" if tolerance else ""
        axes.set(title=title, xlabel=label, ylabel="Share solved")
        _steps(axes, palette, parts[kind, tolerance], from_zero=kind == "data")
    if convergence is not None:
        _convergence(grid[-1], palette, convergence)


def runtime(figure: Figure, palette: Palette, curves: pl.DataFrame, methods: Sequence[str], suite: SuiteKey) -> None:
    """The runtime distribution. A run of format 1 has none, and shows how close its methods came."""
    has_hits = len(curves.filter(pl.col("method").is_in(methods), profile="runtime")) > 0
    curves = curves.filter(pl.col("method").is_in(methods), profile="runtime" if has_hits else "accuracy")
    (axes,) = panels.grid(figure, 1, palette, [method for method in methods if method in curves["method"]])
    axes.set_title(shortened(suite, 80))
    axes.set_xlabel("Evaluations ÷ parameters" if has_hits else _PROFILES["accuracy"][1])
    axes.set_ylabel("Share of targets reached" if has_hits else "Share solved")
    _steps(axes, palette, curves, from_zero=False)


def recovery(figure: Figure, palette: Palette, rows: list[Row]) -> None:
    overall = [row for row in rows if row["factor"] == "all"]
    methods, parameters = list(grouped(overall, "method")), grouped(overall, "parameter")
    bias, rmse, coverage = panels.strips(figure, list(map(palette.label, methods)), ["Bias", "RMSE", "Coverage"])
    ends = {
        "bias": panels.decades(bias, "x", np.abs(column(overall, "bias")).clip(1e-6, 1e3)),
        "rmse": panels.decades(rmse, "x", column(overall, "rmse").clip(1e-6, 1e3)),
        "coverage": (0.0, 1.0),
    }
    styles: dict[str, Style] = {
        name: line_style(index) | _DOT | {"markeredgewidth": 0} for index, name in enumerate(parameters)
    }
    for offset, (name, own) in zip(np.linspace(-0.2, 0.2, len(parameters)), parameters.items(), strict=True):
        at = np.array([methods.index(row["method"]) for row in own]) + offset
        for axes, measure in zip((bias, rmse, coverage), ends, strict=True):
            axes.plot(np.abs(column(own, measure)).clip(*ends[measure]), at, **styles[name])
    bias.set_xlabel("|Mean relative error|")
    rmse.set_xlabel("Relative error")
    coverage.set_xlabel("Of 95% intervals")
    coverage.axvline(0.95, color="#555555", linewidth=0.7, linestyle="--", zorder=1)
    panels.share_axis(coverage, "x", (0, 0.5, 0.95))
    panels.key(figure, styles)


def _steps(axes: Axes, palette: Palette, curves: pl.DataFrame, *, from_zero: bool) -> None:
    curves = curves.sort("x")
    # Far beyond the last step there is nothing to see.
    last = curves.filter(pl.col("share").diff().over("method").fill_null(1) != 0)["x"].to_numpy().max()
    everywhere = curves["x"].to_numpy()
    _, right = panels.decades(axes, "x", everywhere[everywhere <= 4 * last])
    panels.share_axis(axes, "y")
    left = axes.get_xlim()[0] if from_zero else everywhere[0]
    coarse = np.geomspace(max(left, 1e-100), right, _STEPS)
    for (method,), curve in curves.partition_by("method", as_dict=True).items():
        corners, shares = curve["x"].to_numpy(), np.concatenate([[0], curve["share"].to_numpy()])
        x = np.unique([coarse[0], *corners[corners < right], right]) if len(corners) <= _STEPS else coarse
        y = shares[np.searchsorted(corners, x, side="right")]
        changes = np.flatnonzero(np.diff(y, prepend=-1) != 0)
        x, y = np.append(x[changes], right), np.append(y[changes], y[-1])
        # The marker has a place of its own, so that it shows even where lines coincide.
        mark = coarse[-1 - 7 * palette.index.get(method, 0) % (_STEPS // 2)]
        after = int(np.searchsorted(x, mark, side="right"))
        x, y = np.insert(x, after, mark), np.insert(y, after, y[after - 1])
        path = np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]
        axes.add_artist(_line(axes, *path, palette.style(method) | {"markevery": [2 * after]}))


def _convergence(axes: Axes, palette: Palette, curves: pl.DataFrame) -> None:
    panels.decades(axes, "x", curves["evaluations"].to_numpy())
    ends = panels.decades(axes, "y", curves["gap"].to_numpy().clip(None, 1e6))
    axes.set(title="Convergence", xlabel="Evaluations", ylabel="Median relative excess of rss")
    for (method,), curve in curves.drop_nulls("gap").sort("evaluations").partition_by("method", as_dict=True).items():
        mark = 7 * palette.index.get(method, 0) % curve.height
        x, y = curve["evaluations"].to_numpy(), curve["gap"].to_numpy().clip(*ends)
        axes.add_artist(_line(axes, x, y, palette.style(method) | {"markevery": [mark]}))


def _line(axes: Axes, x: np.ndarray, y: np.ndarray, style: Style) -> Line2D:
    return Line2D(x, y, transform=axes.transData, **style)

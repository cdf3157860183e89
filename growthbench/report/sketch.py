"""One curve's data, fit, band, logarithms and residuals as the paths of a small SVG."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from growthbench.report import svg
from growthbench.report.svg import DoseAxis, Scale, Tick
from growthbench.report.text import number

WIDTH, HEIGHT, LOG_HEIGHT, RESIDUAL_HEIGHT = 640, 330, 250, 100
_DECADES = 3  # that the log axis spans at most
_MARGIN = 12


class Detail(NamedTuple):
    """What is drawn of one curve. Any entry may be NaN."""

    t: np.ndarray  # (points,) observed times
    y: np.ndarray  # (points,) observed values
    fitted: np.ndarray  # (points,) the fitted curve at `t`
    grid: np.ndarray  # (fine,) rising times that span `t`
    curve: np.ndarray  # (fine,) the fitted curve on `grid`
    low: np.ndarray  # (fine,) its confidence band
    high: np.ndarray
    left_out: np.ndarray | None = None  # (points,) whether the fit passed over a point
    tangent: np.ndarray | None = None  # mu_max, the time and size at which it was read, and the level of no culture
    phases: Sequence[Mapping[str, Any]] = ()  # its rows of the table of phases
    of_doses: bool = False


class Logarithms(NamedTuple):
    """The culture on a log axis, with the tangent whose slope is mu_max."""

    points: str
    left_out: str
    curve: str
    tangent: str
    ticks: list[Tick]


class Sketch(NamedTuple):
    """Path data in units of a third of a pixel, so that whole numbers are fine enough."""

    points: str
    left_out: str
    logarithms: Logarithms | None
    curve: str
    band: str
    residuals: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    largest_residual: str
    observed: int
    shown: int
    phases: list[tuple[int, int, Mapping[str, Any]]]  # where each begins, its width, and its row


def sketch(detail: Detail, most_points: int) -> Sketch | None:
    """None if nothing was observed."""
    seen = np.isfinite(detail.t) & np.isfinite(detail.y)
    if not seen.any():
        return None
    if axis := detail.of_doses and DoseAxis.of(detail.t[seen]):
        detail = detail._replace(t=axis(detail.t), grid=axis(detail.grid))
    t, y = detail.t[seen], detail.y[seen]
    across = Scale.around(t, _MARGIN, WIDTH - _MARGIN)
    spans = [across(np.array([phase["t_start"], phase["t_end"]])).round() for phase in detail.phases]
    up = Scale.around(_worth_showing(y, detail), HEIGHT - _MARGIN, _MARGIN)
    x, grid, heights = across(t), across(detail.grid), up(y)
    kept = svg.thin(x, heights, most_points)
    is_out = np.zeros(len(t), bool) if detail.left_out is None else detail.left_out[seen]
    used, passed = kept[~is_out[kept]], kept[is_out[kept]]
    with np.errstate(over="ignore"):
        residuals, largest = _residuals(x, np.where(is_out, np.nan, y - detail.fitted[seen]), most_points)
    return Sketch(
        points=svg.dots(x[used], heights[used]),
        left_out=svg.dots(x[passed], heights[passed]),
        logarithms=_logarithms(detail, across, x, y, used, passed),
        curve=svg.line(grid, up(detail.curve)),
        band=svg.band(grid, up(detail.low), up(detail.high)),
        residuals=residuals,
        x_ticks=[Tick(round(float(across(np.array(at)))), x) for at, x in axis.ticks()] if axis else across.ticks(6),
        y_ticks=up.ticks(6),
        largest_residual=largest,
        observed=len(t),
        shown=len(kept),
        phases=[(int(a), int(b - a), phase) for (a, b), phase in zip(spans, detail.phases, strict=True)],
    )


def _logarithms(
    detail: Detail, across: Scale, x: np.ndarray, y: np.ndarray, used: np.ndarray, passed: np.ndarray
) -> Logarithms | None:
    """None for a curve without a rate."""
    if detail.tangent is None or not np.isfinite(detail.tangent).all():
        return None
    rate, time, size, zero = detail.tangent
    with np.errstate(all="ignore"):
        logs, curve, level = np.log10(y - zero), np.log10(detail.curve - zero), np.log10(size)
    if not np.isfinite(logs).any():
        return None
    top = logs[np.isfinite(logs)].max()
    up = Scale.around(np.append(logs, level).clip(top - _DECADES), LOG_HEIGHT - _MARGIN, _MARGIN)
    heights, ends = up(np.where(logs >= up.low, logs, np.nan)), np.array([up.low, up.high])
    tangent = svg.line(across(time + (ends - level) * np.log(10) / rate), up(ends))
    used, passed = (rows[np.isfinite(heights[rows])] for rows in (used, passed))
    dots = (svg.dots(x[rows], heights[rows]) for rows in (used, passed))
    return Logarithms(next(dots), next(dots), svg.line(across(detail.grid), up(curve)), tangent, up.log_ticks())


def _worth_showing(y: np.ndarray, detail: Detail) -> np.ndarray:
    """The data, and as much of the fit as will not squash them."""
    data = Scale.around(y, 0, 1)
    room = (data.high - data.low) / 4
    fit = np.clip(np.concatenate([detail.curve, detail.low, detail.high]), data.low - room, data.high + room)
    return np.concatenate([[data.low, data.high], fit])


def _residuals(x: np.ndarray, residuals: np.ndarray, most_points: int) -> tuple[str, str]:
    finite = residuals[np.isfinite(residuals)]
    if finite.size == 0:
        return "", ""
    largest = float(np.abs(finite).max())
    heights = Scale.around(np.array([-largest, largest]), RESIDUAL_HEIGHT - _MARGIN, _MARGIN)(residuals)
    kept = svg.thin(x, heights, most_points)
    return svg.dots(x[kept], heights[kept]), number(largest, 2)

"""One curve's data, fit, band and residuals as the paths of a small SVG."""

from typing import NamedTuple

import numpy as np

from growthbench.report import svg
from growthbench.report.svg import Scale, Tick
from growthbench.report.text import number

WIDTH, HEIGHT, RESIDUAL_HEIGHT = 640, 330, 100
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


class Sketch(NamedTuple):
    """Path data in units of a third of a pixel, so that whole numbers are fine enough."""

    points: str
    curve: str
    band: str
    residuals: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    largest_residual: str
    observed: int
    shown: int


def sketch(detail: Detail, most_points: int) -> Sketch | None:
    """None if nothing was observed."""
    seen = np.isfinite(detail.t) & np.isfinite(detail.y)
    if not seen.any():
        return None
    t, y = detail.t[seen], detail.y[seen]
    across = Scale.around(t, _MARGIN, WIDTH - _MARGIN)
    up = Scale.around(_worth_showing(y, detail), HEIGHT - _MARGIN, _MARGIN)
    x, grid, heights = across(t), across(detail.grid), up(y)
    kept = svg.thin(x, heights, most_points)
    with np.errstate(over="ignore"):
        residuals, largest = _residuals(x, y - detail.fitted[seen], most_points)
    return Sketch(
        points=svg.dots(x[kept], heights[kept]),
        curve=svg.line(grid, up(detail.curve)),
        band=svg.band(grid, up(detail.low), up(detail.high)),
        residuals=residuals,
        x_ticks=across.ticks(6),
        y_ticks=up.ticks(6),
        largest_residual=largest,
        observed=len(t),
        shown=len(kept),
    )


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

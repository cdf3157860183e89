"""What a report or a plot draws of each curve."""

from typing import TYPE_CHECKING

import numpy as np

from growthbench.stats.columns import TANGENT
from growthbench.stats.fitted import Fitted
from growthbench.stats.table import FitTable

if TYPE_CHECKING:
    from growthbench.report.sketch import Detail

_DRAWN_TIMES = 128


def details(table: FitTable, rows: np.ndarray) -> list["Detail"]:
    """Curves of like length are taken together, so that padding stays small."""
    found: dict[int, Detail] = {}
    for places, _ in table.whole.take(rows).by_width():
        found |= dict(zip(places.tolist(), _of_like_length(table.take(rows[places])), strict=True))
    return [found[place] for place in range(len(rows))]


def _of_like_length(table: FitTable) -> list["Detail"]:
    from growthbench.report.sketch import Detail

    block = table.curves.rectangle(width := table.curves.lengths.max())
    seen = np.isfinite(block.t) & np.isfinite(block.y)
    t, y = np.where(seen, block.t, np.nan), np.where(seen, block.y, np.nan)
    used = table.gather(lambda fit: fit.is_used(width))
    grid = np.linspace(np.fmin.reduce(t, axis=1), table["t_last"], _DRAWN_TIMES, axis=1)
    if table.parts[0].model.of_doses:  # for a logarithmic axis
        grid[:, 1:] = np.geomspace(np.fmin.reduce(np.where(t > 0, t, np.nan), axis=1), grid[:, -1], _DRAWN_TIMES - 1).T
    fitted, curve = np.hsplit(table.gather(Fitted.as_fitted, np.hstack([t, grid])), [width])
    band = np.moveaxis(table.gather(_band, grid), 2, 0)
    tangents = table.gather(lambda fit: np.column_stack([fit.column(name) for name in ("mu_max", *TANGENT)]))
    return list(map(Detail, t, y, fitted, grid, curve, band[0], band[1], seen & ~used, tangents))


def _band(fit: Fitted, t: np.ndarray) -> np.ndarray:
    if fit.batch.spec.model.uses_all_times:  # at other times it is another curve
        return np.full((*t.shape, 2), np.nan)
    return fit.band(t, False, fit.settings.level)

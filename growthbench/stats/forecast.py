"""The tables of a forecast and of its hold-out check."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import polars as pl

from growthbench.core.status import status_words
from growthbench.estimators.base import Estimator
from growthbench.stats.combination import combine
from growthbench.stats.fitted import Fitted
from growthbench.stats.holdout import SHARES, hold_out
from growthbench.stats.model_fit import ModelFit

_VALUES = ("forecast", "low", "high", "curve_low", "curve_high")


def forecast_table(
    about: dict[str, np.ndarray], fits: Sequence[ModelFit], weights: np.ndarray, t: np.ndarray
) -> pl.DataFrame:
    """A row for each curve and finite time in `t`, led by the curve's entries in `about`.

    `weights` is (models, curves). Models fitted to the same data err together, so their bands are averaged too.
    """
    values = combine(np.array([fit.gather(_extended, t) for fit in fits]), weights[:, :, None, None])
    rows, places = np.nonzero(np.isfinite(t))
    numbers = {"t": t[rows, places], **dict(zip(_VALUES, values[rows, places].T, strict=True))}
    return _frame(about)[rows].hstack(_frame(numbers))


def _extended(fit: Fitted, t: np.ndarray) -> np.ndarray:
    return np.dstack([fit.forecast(t, fit.settings.level), fit.band(t, False, fit.settings.level)])


def holdout_table(
    fits: Sequence[ModelFit], choice: np.ndarray, method: Estimator, parameters: list[str]
) -> pl.DataFrame:
    """A row for each curve and window. A curve keeps the model that was chosen for the whole of it."""
    frames = []
    for number in np.unique(choice):
        chosen = np.flatnonzero(choice == number)
        part = fits[number].take(chosen)
        for (group, whole), share in product(zip(part.groups, part.fits, strict=True), SHARES):
            rows = chosen[group.rows]
            fit, last, rmse = hold_out(whole, method, share)
            columns = {
                "row": rows,
                "series": whole.batch.curves.names,
                "model": np.full(len(rows), whole.batch.spec.model.label),
                "share": np.full(len(rows), share),
                "t_last": last,
                "points": fit.column("points"),
                "status": status_words(fit.outcome.status),
                **{name + end: fit.column(name + end) for name in parameters for end in ("", "_low", "_high")},
                "holdout_rmse": rmse,
            }
            frames.append(_frame(columns))
    return pl.concat(frames).sort("row", "share").drop("row")


def _frame(columns: dict[str, np.ndarray]) -> pl.DataFrame:
    return pl.DataFrame({name: x.tolist() if x.dtype == object else x for name, x in columns.items()}, nan_to_null=True)

"""Fits that were made with the shared values held, and the doubt about those values added to every interval."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import polars as pl
from scipy import special

from growthbench.core.status import status_words
from growthbench.engine.batch import Batch
from growthbench.fits import Fits
from growthbench.groups.shared.doubt import Doubt
from growthbench.stats.bands import Predict
from growthbench.stats.columns import DERIVED, INCOMPLETE, RATES, SPREADS, emptied_by

if TYPE_CHECKING:
    from growthbench.report.sketch import Detail

_NUDGE = 1e-4  # standard errors, over which the curve is as good as straight


class SharedTable:
    """Stands in for the table `held`."""

    def __init__(self, held: Any, shared: tuple[str, ...], batch: Batch, doubt: Doubt, status: np.ndarray) -> None:
        self.held, self.shared, self.batch, self.doubt = held, shared, batch, doubt
        self.status, self.names = status, batch.spec.model.names
        self.scale = np.nan_to_num(doubt.scale, nan=1)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "held"), name)

    def __len__(self) -> int:
        return len(self.held)

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "status":
            return status_words(self.status)
        stem, spread = self._parsed(name)
        if stem not in (*self.held.fitted, *DERIVED):
            return self.held[name]
        with np.errstate(all="ignore"):
            values = self._spread(stem, spread) if spread else self.held[name]
        is_amended = (self.status != self.held.status) | (stem in self.shared)
        if stem in RATES:
            is_amended &= self.held["rate_source"] != "data"
        return np.where(is_amended & np.isin(self.status, emptied_by(stem, bool(spread))), np.nan, values)

    def take(self, rows: np.ndarray) -> "SharedTable":
        doubt = jax.tree.map(lambda values: values[rows], self.doubt)
        return SharedTable(self.held.take(rows), self.shared, self.batch.take(rows), doubt, self.status[rows])

    def to_polars(self) -> pl.DataFrame:
        names = [name for name in self.held.own_columns if self._parsed(name)[0] in (*self.held.fitted, *DERIVED)]
        status = pl.Series("status", self["status"].tolist())
        return self.held.to_polars().with_columns(status, *(pl.Series(x, self[x], nan_to_null=True) for x in names))

    def shifts_of(self, name: str) -> np.ndarray:
        return self.doubt.shifts[:, :, self.names.index(name)] if name in self.names else self.doubt.shifts[:, :, 0] * 0

    def widened(
        self, t: np.ndarray, centre: np.ndarray, edge: np.ndarray, side: int, level: float | None = None
    ) -> np.ndarray:
        """An edge of a band at the times `t`, (curves, times), that was drawn with the shared values held."""
        params, task = self.doubt.params, Predict(t.shape[1])
        shifts = np.nan_to_num(np.moveaxis(self.doubt.shifts, 1, 0))
        at, *moved = (self.batch.map(task, params + _NUDGE * shift, t) for shift in (0, *shifts))
        error = np.sqrt(sum((x - at) ** 2 for x in moved)) / _NUDGE
        reach = np.hypot(edge - centre, self._quantile(level)[:, None] * error)
        return np.where(np.isin(self.status, INCOMPLETE)[:, None], np.nan, centre + side * reach)

    def _parsed(self, name: str) -> tuple[str, str]:
        stem, _, spread = name.rpartition("_")
        return (stem, spread) if spread in SPREADS and name in self.held.own_columns else (name, "")

    def _quantile(self, level: float | None = None) -> np.ndarray:
        return special.stdtrit(self.doubt.dof, (1 + (level or self.held.settings.level)) / 2)

    def _spread(self, name: str, spread: str) -> np.ndarray:
        held, given, side = self.held, self.batch.given, 1 if spread == "high" else -1
        value, edge = held[name], held[f"{name}_{spread}"]
        if name in given.fixed or (name in DERIVED and "r" not in self.names):
            return edge
        if name in DERIVED:  # a rate that was read off the model is as doubtful as its r
            share = np.linalg.norm(self.shifts_of("r"), axis=1) / np.abs(held["r"]) * (held["rate_source"] == "model")
            wider = np.maximum(value + side * np.hypot(edge - value, self._quantile() * share * value), 0)
            return np.where(np.isnan(wider), edge, wider)
        added, is_shared = np.linalg.norm(self.shifts_of(name), axis=1), name in self.shared
        own = 0 if is_shared else held[f"{name}_se"] * np.sqrt(self.scale)
        added = added if is_shared else np.where(own == 0, 0, added)  # a baseline that was not fitted
        if spread == "se":
            return np.hypot(own, added)
        is_log = any(x.name == name and x.is_logarithmic for x in self.batch.spec.model.parameters)
        alone = 0 if is_shared else value * np.log(edge / value) if is_log else edge - value
        reach = np.hypot(
            np.where(np.isfinite(self.doubt.scale), own * self._quantile(), alone), added * self._quantile()
        )
        edge = value * np.exp(side * reach / value) if is_log else value + side * reach
        return np.clip(edge, given.low.get(name, -np.inf), given.high.get(name, np.inf))


class SharedFits(Fits):
    """`Fits`, some of whose parameters are those of a group."""

    _table: Any

    @property
    def covariance(self) -> np.ndarray:
        table = self._table
        shifts = np.dstack([table.shifts_of(name) for name in table.fitted])
        own = table.gather(lambda fit: fit.covariance(table.fitted)) * table.scale[:, None, None]
        whole = own + shifts.transpose(0, 2, 1) @ shifts
        is_known = np.column_stack(
            [np.isfinite(table[f"{x}_se"]) | (x in table.batch.given.fixed) for x in table.fitted]
        )
        return self._stack.arrange(np.where(is_known[:, :, None] & is_known[:, None, :], whole, np.nan))

    def interval(self, t_new: Any, kind: str = "confidence", level: float | None = None) -> tuple[np.ndarray, ...]:
        t, edges = self._times(t_new), super().interval(t_new, kind, level)
        if not (len(self) and t.size):
            return edges
        centre, low, high = (x.reshape(t.shape) for x in (self.predict(t_new), *edges))
        centre = np.clip(centre, low, high)  # a forecast of running totals need not follow the curve
        return tuple(
            self._stack.arrange(self._table.widened(t, centre, x, side, level)) for x, side in ((low, -1), (high, 1))
        )

    def forecast(self, t_new: Any, combine: bool = False) -> pl.DataFrame:
        frame, is_time = super().forecast(t_new, combine), np.isfinite(self._times(t_new))
        if frame.is_empty():
            return frame
        edges = *self.interval(t_new, "prediction"), *self.interval(t_new)
        columns = {
            name: x.reshape(is_time.shape)[is_time]
            for name, x in zip(("low", "high", "curve_low", "curve_high"), edges, strict=True)
        }
        return frame.with_columns(pl.Series(name, x, nan_to_null=True) for name, x in columns.items())

    def _details(self, rows: np.ndarray) -> list["Detail"]:
        table, details = self._table.take(rows), super()._details(rows)
        grid, curve, low, high = np.array([(x.grid, x.curve, x.low, x.high) for x in details]).transpose(1, 0, 2)
        edges = table.widened(grid, curve, low, -1), table.widened(grid, curve, high, 1)
        return [detail._replace(low=a, high=b) for detail, a, b in zip(details, *edges, strict=True)]

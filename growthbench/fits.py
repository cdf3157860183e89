"""The result of `fit`."""

import math
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require, unknown
from growthbench.core.options import check_level
from growthbench.core.status import Status
from growthbench.engine.loop import Outcome
from growthbench.stack import Stack
from growthbench.stats.drawing import details
from growthbench.stats.fitted import Fitted
from growthbench.stats.holdout import forecast_weights
from growthbench.stats.table import FitTable

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from growthbench.report.sketch import Detail

_MOST_PLOTTED = 12


class Fits:
    """The fit of each curve. `fits[name]` is a column as a new NumPy array, and `fits[mask]` selects curves.

    Arrays are arranged as the curves were: from `y` of shape (height, width, points), a column is (height, width).
    Values that the data do not determine are NaN. Columns other than the parameters, `status`, `rss`, `steps` and
    `evaluations` are computed when first asked for.
    """

    def __init__(self, table: FitTable, stack: Stack) -> None:
        self._table, self._stack = table, stack

    def __len__(self) -> int:
        return len(self._stack)

    def __repr__(self) -> str:
        table = self._table
        counts = np.bincount(table.status[: len(self)], minlength=len(Status))
        tally = ", ".join(f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status])
        if len(self) == 1:
            tally = " ".join([table["status"][0], *(f"{name}={table[name][0]:.6g}" for name in table.fitted)])
        models = " or ".join(table.labels)
        return f"<Fits of {len(self):,} curve{'s' * (len(self) != 1)}, {models} by {table.method}: {tally}>"

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...

    @overload
    def __getitem__(self, key: Any) -> "Fits": ...

    def __getitem__(self, key: Any) -> "np.ndarray | Fits":
        if isinstance(key, str):
            return self._stack.arrange(self._table[key])
        rows, stack = self._stack.select(key)
        # A table has at least one curve, from which an empty selection takes its columns.
        return type(self)(self._table.take(rows if len(rows) else np.zeros(1, int)), stack)

    @property
    def columns(self) -> list[str]:
        """The names of all columns, in the order of the table."""
        return self._table.columns

    @property
    def ok(self) -> np.ndarray:
        """Whether each curve's status is "ok"."""
        return self._stack.arrange(self._table.status == Status.OK.value)

    @cached_property
    def raw(self) -> dict[str, np.ndarray]:
        """Where the estimator ended, by parameter name, whatever the status. It has a baseline if any curve does."""
        return {name: self._each(lambda fit, name=name: fit.raw(name)) for name in self._table.fitted}

    @property
    def covariance(self) -> np.ndarray:
        """(curves, parameters, parameters) in the order of `raw`: 0 if not fitted, and NaN if undetermined."""
        return self._each(lambda fit: fit.covariance(self._table.fitted))

    @property
    def residuals(self) -> np.ndarray:
        """(curves, points): the blanked values less the curves of `raw`. NaN for points that a fit did not use."""
        width = int(self._table.curves.lengths.max())
        return self._each(lambda fit: fit.residuals(width))

    @cached_property
    def trace(self) -> dict[str, np.ndarray]:
        """`evaluations`, `rss` and each parameter at the start and after each step: (curves, steps), NaN-padded."""
        return {name: self._stack.arrange(values) for name, values in self._table.trace().items()}

    def predict(self, t_new: Any) -> np.ndarray:
        """The curves of `raw` at times of shape (times,) or (curves, times), as (curves, times)."""
        return self._each(Fitted.predict, self._times(t_new))

    def interval(self, t_new: Any, kind: str = "confidence", level: float | None = None) -> tuple[np.ndarray, ...]:
        """(low, high), each (curves, times): the band for the curve or, if `kind` is "prediction", for a new point.

        It is NaN for a curve whose status leaves a parameter empty, except in a forecast of running totals.
        """
        if kind not in ("confidence", "prediction"):
            raise unknown("kind of interval", kind, ["confidence", "prediction"])
        level = self._table.settings.level if level is None else check_level(level)
        edges = self._each(lambda fit, t: fit.band(t, kind == "prediction", level), self._times(t_new))
        return edges[..., 0], edges[..., 1]

    def forecast(self, t_new: Any, combine: bool = False) -> "pl.DataFrame":
        """A row for each curve and time: `forecast`, the prediction band `low high`, and `curve_low curve_high`.

        They are empty where `interval` is. With `combine`, the models of a list are averaged, each weighted by
        1 / its error on the last fifth of the points when it is fitted without them.
        """
        from growthbench.stats.forecast import forecast_table

        table, t = self._table, self._times(t_new)
        about = {name: table[name] for name in ("series", "model", "status", "warnings")}
        weights = (np.arange(len(table.parts))[:, None] == table.choices).astype(float)
        if combine:
            require(len(table.parts) > 1, "Combining needs several models: give a list of them, or best.")
            weights = forecast_weights(table.parts, table.method)
            about["model"] = np.full(len(table), "+".join(table.labels))
            about |= {f"weight_{label}": weight for label, weight in zip(table.labels, weights, strict=True)}
        return self._unless_empty(forecast_table(about, table.parts, weights, t))

    def holdout(self) -> "pl.DataFrame":
        """Each curve fitted again to its first 50%, 60%, ... of points: its parameters, and its later error."""
        from growthbench.stats.forecast import holdout_table

        table = self._table
        return self._unless_empty(holdout_table(table.parts, table.choices, table.method, table.fitted))

    def phases(self) -> "pl.DataFrame":
        """A row for each rise and each decline of each curve, in order of time; none for a well that stayed flat."""
        from growthbench.phases.table import phase_table

        return self._unless_empty(phase_table(self._table).drop("row"))

    def to_polars(self) -> "pl.DataFrame":
        """The whole table, with a row for each curve. Empty values are null."""
        return self._unless_empty(self._table.to_polars())

    def to_pandas(self) -> "pd.DataFrame":
        """The whole table, with a row for each curve. Empty values are NaN."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_pandas needs pandas and pyarrow: pip install pandas pyarrow") from None
        return pd.DataFrame({name: self._table[name][: len(self)] for name in self.columns}, copy=False)

    def to_xarray(self) -> Any:
        """The whole table as an `xarray.Dataset`, with the dimensions and coordinates of the input."""
        names = self.columns if self._stack.labelled is None else self._table.own_columns
        return self._stack.dataset({name: self._table[name] for name in names})

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the table as .csv, .tsv, .parquet, .xlsx or .json, whole or not at all."""
        from growthbench.io.write import check_destination, write_table

        check_destination(path, self._table.curves.files)
        write_table(self.to_polars(), path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one offline HTML page with the data, fits, bands and residuals, flagged curves first."""
        from growthbench.io.write import check_destination
        from growthbench.report.fits import write_report

        table = self._table
        require(len(self), "No curves are selected.")
        check_destination(path, table.curves.files, endings=[".html", ".htm"])
        about = {"level": table.settings.level, "notes": table.curves.notes, "descriptors": list(table.carried)}
        write_report(path, self.to_polars(), self._with_phases, **about)  # type: ignore[arg-type]

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure of the first twelve curves with their data and bands: in panels, or all on `ax`."""
        from growthbench.report.plot import plot_curves

        require(len(self), "No curves are selected.")
        rows = np.arange(min(len(self), _MOST_PLOTTED))
        shown = self._table.take(rows)
        titles = [f"{series}: {status}" for series, status in zip(shown["series"], shown["status"], strict=True)]
        return plot_curves(self._details(rows), titles, len(self), shown.curves.time_unit, ax)

    @property
    def outcome(self) -> Outcome:
        """The engine's own record, which also says whether the method claimed to have converged."""
        table = self._table
        if len(groups := [group for part in table.parts for group in part.groups]) == 1:
            return groups[0].outcome
        fields = [name for name in Outcome._fields if name not in ("params", "columns", "trace", "doubt")]
        found = {name: table.gather(lambda fit, name=name: getattr(fit.outcome, name).copy()) for name in fields}
        params = np.column_stack([table.gather(lambda fit, name=name: fit.raw(name)) for name in table.fitted])
        return Outcome(params, columns={}, **found)

    def _details(self, rows: np.ndarray) -> list["Detail"]:
        return details(self._table, rows)

    def _with_phases(self, rows: np.ndarray) -> list["Detail"]:
        from growthbench.phases.table import phase_table

        if self._table.parts[0].model.of_doses:
            return [detail._replace(of_doses=True) for detail in self._details(rows)]
        phases = phase_table(self._table.take(rows)).rows_by_key("row", named=True)
        return [detail._replace(phases=phases.get(at, ())) for at, detail in enumerate(self._details(rows))]

    def _each(self, compute: Any, *per_curve: np.ndarray) -> np.ndarray:
        return self._stack.arrange(self._table.gather(compute, *per_curve))

    def _unless_empty(self, frame: "pl.DataFrame") -> "pl.DataFrame":
        return frame if len(self) else frame.clear()

    def _times(self, t_new: Any) -> np.ndarray:
        t, shape = np.atleast_1d(as_numbers(t_new, "t_new")), self._stack.shape
        require(
            t.shape[:-1] in ((), (1,), shape),
            f"t_new has shape {t.shape}; it needs (times,), or {shape} + (times,) for a row for each curve.",
        )
        rows = t.reshape(math.prod(t.shape[:-1]), t.shape[-1])
        return np.broadcast_to(rows if len(rows) else np.nan, (len(self._table), t.shape[-1]))

"""The result of `fit`."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from growthbench.curves import as_numbers
from growthbench.engine.loop import Outcome
from growthbench.errors import InputError, require, unknown
from growthbench.estimators.base import Estimator
from growthbench.stats.choice import choose, parameter_names
from growthbench.stats.columns import DERIVED, LEADING, QUALITY, TESTS, Words, spreads
from growthbench.stats.fitted import Fitted, check_level
from growthbench.stats.holdout import forecast_weights
from growthbench.status import Status, note_words, status_words

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from growthbench.report.fits import Detail

_DRAWN_TIMES = 128


class Fits:
    """A table with a row for each curve, in input order. `fits[name]` is a column as a new NumPy array.

    Values that the data do not determine are NaN. Columns other than the parameters, `status`, `rss`, `steps` and
    `evaluations` are computed when first asked for.
    """

    def __init__(self, parts: Sequence[Fitted], method: Estimator, choice: np.ndarray | None = None) -> None:
        """`parts` has a fit of all the curves for each model, and `choice` says which one each curve takes."""
        self._parts, self._method = parts, method
        self._choice = choose(parts) if choice is None and len(parts) > 1 else choice
        self._curves, self._settings = parts[0].batch.curves, parts[0].settings
        self._parameters = parameter_names([part.batch.form.model for part in parts])

    def __len__(self) -> int:
        return len(self._curves)

    def __repr__(self) -> str:
        counts = np.bincount(self._status, minlength=len(Status))
        tally = ", ".join(f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status])
        if len(self) == 1:
            tally = " ".join([self["status"][0], *(f"{name}={self[name][0]:.6g}" for name in self._parameters)])
        models = " or ".join(self._labels)
        return f"<Fits of {len(self):,} curve{'s' * (len(self) != 1)}, {models} by {self._method}: {tally}>"

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        values = self._column(name)
        return values.spelled() if isinstance(values, Words) else values

    @property
    def columns(self) -> list[str]:
        """The names of all columns, in the order of the table."""
        return [*self._own_columns, *self._carried]

    @property
    def ok(self) -> np.ndarray:
        """Whether each curve's status is "ok"."""
        return self._status == Status.OK.value

    @cached_property
    def raw(self) -> dict[str, np.ndarray]:
        """Where the estimator ended, by parameter name, whatever the status."""
        return {name: self._chosen(Fitted.raw, name) for name in self._parameters}

    @cached_property
    def trace(self) -> dict[str, np.ndarray]:
        """`evaluations`, `rss` and each parameter at the start and after each step: (curves, steps), NaN-padded."""
        require(self._parts[0].outcome.trace is not None, "No steps were recorded. Pass trace=True to fit.")
        traces = [part.trace() for part in self._parts]
        steps = max(trace["rss"].shape[1] for trace in traces)
        merged = {name: np.full((len(self), steps), np.nan) for name in ("evaluations", "rss", *self._parameters)}
        for number, trace in enumerate(traces):
            rows = self._choices == number
            for name, values in trace.items():
                merged[name][rows, : values.shape[1]] = values[rows]
        return merged

    def predict(self, t_new: Any) -> np.ndarray:
        """The curves of `raw` at times of shape (times,) or (curves, times), as (curves, times)."""
        return self._chosen(Fitted.predict, self._times(t_new))

    def interval(self, t_new: Any, kind: str = "confidence", level: float | None = None) -> tuple[np.ndarray, ...]:
        """(low, high), each (curves, times): the band for the curve or, if `kind` is "prediction", for a new point.

        It is NaN for a curve whose status leaves a parameter empty.
        """
        if kind not in ("confidence", "prediction"):
            raise unknown("kind of interval", kind, ["confidence", "prediction"])
        level = self._settings.level if level is None else check_level(level)
        edges = self._chosen(Fitted.band, self._times(t_new), kind == "prediction", level)
        return edges[..., 0], edges[..., 1]

    def forecast(self, t_new: Any, combine: bool = False) -> "pl.DataFrame":
        """A row for each curve and time: `forecast`, the prediction band `low high`, and `curve_low curve_high`.

        These are empty for a curve whose status leaves a parameter empty. With `combine`, the models of a list are
        averaged, each weighted by 1 / its error on the last fifth of the points when it is fitted without them.
        """
        from growthbench.stats.forecast import forecast_table

        t, about = self._times(t_new), {name: self[name] for name in ("series", "model", "status", "warnings")}
        weights = (np.arange(len(self._parts))[:, None] == self._choices).astype(float)
        if combine:
            require(len(self._parts) > 1, "Combining needs several models: give a list of them, or best.")
            weights, labels = forecast_weights(self._parts, self._method), self._labels
            about["model"] = np.full(len(self), "+".join(labels))
            about |= {f"weight_{label}": weight for label, weight in zip(labels, weights, strict=True)}
        return forecast_table(about, self._parts, weights, t)

    def holdout(self) -> "pl.DataFrame":
        """Each curve fitted again to its first 50%, 60%, ... of points: its parameters, and its later error."""
        from growthbench.stats.forecast import holdout_table

        return holdout_table(self._parts, self._choices, self._method, self._parameters)

    def to_polars(self) -> "pl.DataFrame":
        """The whole table. Empty values are null."""
        import polars as pl

        def series(name: str) -> pl.Series:
            if name == "series" and self._curves.labels is None:
                return pl.int_range(len(self), eager=True).cast(pl.String)
            values = self._column(name)
            if isinstance(values, Words):
                return pl.Series(list(values.words), dtype=pl.String).gather(values.codes)
            if values.dtype == object:
                return pl.Series(values.tolist(), dtype=pl.String, strict=False)
            return pl.Series(values, nan_to_null=True)

        return pl.DataFrame({name: series(name) for name in self.columns})

    def to_pandas(self) -> "pd.DataFrame":
        """The whole table. Empty values are NaN."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_pandas needs pandas. Install the extra growthbench[pandas].") from None
        return pd.DataFrame({name: self[name] for name in self.columns}, copy=False)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the table as .csv, .tsv, .parquet, .xlsx or .json, whole or not at all."""
        from growthbench.io.write import check_destination, write_table

        check_destination(path, self._curves.files)
        write_table(self.to_polars(), path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one offline HTML page with the data, fits, bands and residuals, flagged curves first."""
        from growthbench.io.write import check_destination
        from growthbench.report.fits import write_report

        check_destination(path, self._curves.files, endings=[".html", ".htm"])
        noise = self._parts[0].batch.form.noise.name
        notes = [*self._curves.notes, f"The noise is taken to be {noise}."]
        level, descriptors = self._settings.level, list(self._carried)
        write_report(path, self.to_polars(), self._details, level=level, notes=notes, descriptors=descriptors)

    @property
    def _outcome(self) -> Outcome:
        """The engine's own record, which also says whether the method claimed to have converged."""
        (only,) = self._parts
        return only.outcome

    @property
    def _labels(self) -> list[str]:
        return [part.batch.form.model.label for part in self._parts]

    @property
    def _choices(self) -> np.ndarray:
        return np.zeros(len(self), np.int32) if self._choice is None else self._choice

    @cached_property
    def _status(self) -> np.ndarray:
        return self._chosen(lambda part: part.outcome.status)

    @cached_property
    def _own_columns(self) -> list[str]:
        derived = [*DERIVED, *(spreads(DERIVED) if self._settings.derived_intervals else ())]
        added = dict.fromkeys(name for part in self._parts for name in part.outcome.columns)
        return [*LEADING, *self._parameters, *spreads(self._parameters), *QUALITY, *derived, *TESTS, *added]

    @cached_property
    def _carried(self) -> dict[str, np.ndarray]:
        """The input's describing columns. Spreadsheets and databases ignore case, so a clash does too."""
        taken, carried = {name.casefold() for name in self._own_columns}, {}
        for name, values in self._curves.descriptors.items():
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            carried[name] = values
        return carried

    def _column(self, name: str) -> np.ndarray | Words:
        require(isinstance(name, str), f'Index the fits by the name of a column, as in fits["K"], not {name!r}.')
        if name not in self._parameters:
            if name in self._carried:
                return self._carried[name].copy()
            if name not in self._own_columns:
                require(name not in spreads(DERIVED), f"For {name}, pass derived_intervals=True to fit.")
                raise unknown("column", name, self.columns)
            if name in LEADING and name not in ("points", "t0"):
                return self._text(name)
        if name in ("steps", "evaluations") and len(self._parts) > 1:
            return np.sum([part.column(name) for part in self._parts], axis=0)
        return self._chosen(Fitted.column, name)

    def _text(self, name: str) -> np.ndarray | Words:
        if name == "series":
            return self._curves.names.astype(object)
        if name == "model":
            return Words(self._labels, self._choices)
        if name == "status":
            return Words(list(status_words(np.arange(len(Status)))), self._status)
        if name == "warnings":
            kinds = np.unique(notes := self._chosen(Fitted.notes))
            return Words(list(note_words(kinds)), np.searchsorted(kinds, notes))
        return Words(
            [str(self._method) if name == "method" else getattr(self._curves, name)], np.zeros(len(self), np.int32)
        )

    def _chosen(self, compute: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """Each curve's row of what `compute` gives for its own model."""
        if self._choice is None:
            return compute(self._parts[0], *arguments)
        numbers = np.unique(self._choice)
        values = np.stack([compute(self._parts[number], *arguments) for number in numbers])
        return values[np.searchsorted(numbers, self._choice), np.arange(len(self))]

    def _details(self, rows: np.ndarray) -> list["Detail"]:
        """What a report draws. Curves of like length are taken together, so that padding stays small."""
        from growthbench.report.fits import Detail

        found: dict[int, Detail] = {}
        for block in self._curves.take(rows).blocks():
            fits, seen = self._take(rows[block.rows]), np.isfinite(block.t) & np.isfinite(block.y)
            t, y = np.where(seen, block.t, np.nan), np.where(seen, block.y, np.nan)
            grid = np.linspace(np.fmin.reduce(t, axis=1), np.fmax.reduce(t, axis=1), _DRAWN_TIMES, axis=1)
            fitted, curve = np.hsplit(fits.predict(np.hstack([t, grid])), [t.shape[1]])
            found |= zip(block.rows.tolist(), map(Detail, t, y, fitted, grid, curve, *fits.interval(grid)), strict=True)
        return [found[place] for place in range(len(rows))]

    def _take(self, rows: np.ndarray) -> "Fits":
        choice = None if self._choice is None else self._choice[rows]
        return Fits([part.take(rows) for part in self._parts], self._method, choice)

    def _times(self, t_new: Any) -> np.ndarray:
        t = np.atleast_2d(as_numbers(t_new, "t_new"))
        require(
            t.ndim == 2 and len(t) in (1, len(self)),
            f"t_new has shape {t.shape}; it needs (times,), or ({len(self)}, times) for a row for each curve.",
        )
        return np.broadcast_to(t, (len(self), t.shape[1]))

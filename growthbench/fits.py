"""The result of `fit`."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require, unknown
from growthbench.core.options import check_level
from growthbench.core.status import Status, WarningFlag, status_words, warning_words
from growthbench.engine.batch import Batch
from growthbench.engine.loop import Outcome
from growthbench.estimators.auto import Auto
from growthbench.estimators.base import Estimator
from growthbench.models.base import parameter_names
from growthbench.noise import all_noises
from growthbench.noise.robust import Robust
from growthbench.stats.choice import choose
from growthbench.stats.columns import (
    DECIDED,
    DERIVED,
    LEADING,
    OBSERVED,
    QUALITY,
    TANGENT,
    TESTS,
    Words,
    interval_columns,
)
from growthbench.stats.fitted import RATE_SOURCES, Fitted
from growthbench.stats.holdout import forecast_weights
from growthbench.stats.pieces import ModelFit
from growthbench.stats.rates import Observe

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

    def __init__(
        self, whole: Batch, parts: Sequence[ModelFit], method: Estimator, choice: np.ndarray | None = None
    ) -> None:
        """`whole` has the curves before any points were left out of a fit. `parts` has a fit of them all for each
        model, and `choice` says which one each curve takes.
        """
        self._whole, self._parts, self._method = whole, parts, method
        self._choice = choose(parts) if choice is None and len(parts) > 1 else choice
        self._curves, self._settings = whole.curves, parts[0].pieces[0].fit.settings
        self._fitted = parameter_names([fit.batch.spec.model for part in parts for _, fit in part.pieces])
        # Under auto, the table has the same columns whatever was decided.
        self._parameters = list(dict.fromkeys([*self._fitted, *["baseline"] * isinstance(method, Auto)]))

    def __len__(self) -> int:
        return len(self._curves)

    def __repr__(self) -> str:
        counts = np.bincount(self._status, minlength=len(Status))
        tally = ", ".join(f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status])
        if len(self) == 1:
            tally = " ".join([self["status"][0], *(f"{name}={self[name][0]:.6g}" for name in self._fitted)])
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
        """Where the estimator ended, by parameter name, whatever the status. It has a baseline if any curve does."""
        return {name: self._chosen(lambda fit, name=name: fit.raw(name)) for name in self._fitted}

    @cached_property
    def trace(self) -> dict[str, np.ndarray]:
        """`evaluations`, `rss` and each parameter at the start and after each step: (curves, steps), NaN-padded."""
        require(
            self._parts[0].pieces[0].fit.outcome.trace is not None, "No steps were recorded. Pass trace=True to fit."
        )
        traces = []
        for number, part in enumerate(self._parts):
            rows = np.flatnonzero(self._choices == number)
            traces += [(rows[places], fit.trace()) for places, fit in part.take(rows).pieces]
        steps = max(trace["rss"].shape[1] for _, trace in traces)
        merged = {name: np.full((len(self), steps), np.nan) for name in ("evaluations", "rss", *self._fitted)}
        for rows, trace in traces:
            for name, values in trace.items():
                merged[name][rows, : values.shape[1]] = values
        return merged

    def predict(self, t_new: Any) -> np.ndarray:
        """The curves of `raw` at times of shape (times,) or (curves, times), as (curves, times)."""
        return self._chosen(Fitted.predict, self._times(t_new))

    def interval(self, t_new: Any, kind: str = "confidence", level: float | None = None) -> tuple[np.ndarray, ...]:
        """(low, high), each (curves, times): the band for the curve or, if `kind` is "prediction", for a new point.

        It is NaN for a curve whose status leaves a parameter empty, except in a forecast of running totals.
        """
        if kind not in ("confidence", "prediction"):
            raise unknown("kind of interval", kind, ["confidence", "prediction"])
        level = self._settings.level if level is None else check_level(level)
        edges = self._chosen(lambda fit, t: fit.band(t, kind == "prediction", level), self._times(t_new))
        return edges[..., 0], edges[..., 1]

    def forecast(self, t_new: Any, combine: bool = False) -> "pl.DataFrame":
        """A row for each curve and time: `forecast`, the prediction band `low high`, and `curve_low curve_high`.

        They are empty where `interval` is. With `combine`, the models of a list are averaged, each weighted by
        1 / its error on the last fifth of the points when it is fitted without them.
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

        return holdout_table(self._parts, self._choices, self._method, self._fitted)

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
            raise InputError("to_pandas needs pandas and pyarrow: pip install pandas pyarrow") from None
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
        level, notes, descriptors = self._settings.level, self._curves.notes, list(self._carried)
        write_report(path, self.to_polars(), self._details, level=level, notes=notes, descriptors=descriptors)

    @property
    def outcome(self) -> Outcome:
        """The engine's own record, which also says whether the method claimed to have converged."""
        ((_, only),) = (piece for part in self._parts for piece in part.pieces)
        return only.outcome

    @property
    def _labels(self) -> list[str]:
        return [part.model.label for part in self._parts]

    @property
    def _choices(self) -> np.ndarray:
        return np.zeros(len(self), np.int32) if self._choice is None else self._choice

    @cached_property
    def _status(self) -> np.ndarray:
        return self._chosen(lambda fit: fit.outcome.status.copy())

    @cached_property
    def _own_columns(self) -> list[str]:
        derived = [*DERIVED, *(interval_columns(DERIVED) if self._settings.derived_intervals else ())]
        added = (name for part in self._parts for _, fit in part.pieces for name in fit.outcome.columns)
        fitted = [*self._parameters, *interval_columns(self._parameters)]
        return list(dict.fromkeys([*LEADING, *fitted, *QUALITY, *derived, *OBSERVED, *TESTS, *DECIDED, *added]))

    @cached_property
    def _observed(self) -> dict[str, np.ndarray]:
        return self._whole.read(Observe())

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
                require(name not in interval_columns(DERIVED), f"For {name}, pass derived_intervals=True to fit.")
                raise unknown("column", name, self.columns)
            if name in (*LEADING, "noise", "rate_source") and name not in ("points", "t0"):
                return self._text(name)
            if name in OBSERVED:
                return self._observed[name].copy()
            if name == "points_after_peak":
                left_out = self._observed["count"] - self["points"] - self["wild_points"]
                return np.where(self._observed["end"] > self["t_last"], left_out, 0).astype(np.int32)
            if name == "blank":
                return self._blanks["level"].copy()
        if name in ("steps", "evaluations") and len(self._parts) > 1:
            return np.sum([part.column(name) for part in self._parts], axis=0)
        values = self._chosen(lambda fit: fit.column(name))
        return values.astype(np.int32) if name == "wild_points" and name not in self._parameters else values

    @property
    def _blanks(self) -> np.ndarray:
        assert self._curves.blanks is not None
        return self._curves.blanks

    def _text(self, name: str) -> np.ndarray | Words:
        if name == "series":
            return self._curves.names.astype(object)
        if name == "model":
            return Words(self._labels, self._choices)
        if name == "status":
            return Words(list(status_words(np.arange(len(Status)))), self._status)
        if name == "warnings":
            kinds = np.unique(
                notes := self._chosen(Fitted.notes) | self._blanks["is_used"] * WarningFlag.USED_AS_BLANK.value
            )
            return Words(list(warning_words(kinds)), np.searchsorted(kinds, notes))
        if name == "noise":
            return Words([noise.name for noise in all_noises()], self._chosen(_noise_of))
        if name == "rate_source":
            return Words(RATE_SOURCES, self._chosen(lambda fit: fit.rate_source.copy()))
        return Words(
            [str(self._method) if name == "method" else getattr(self._curves, name)], np.zeros(len(self), np.int32)
        )

    def _chosen(self, compute: Callable[..., np.ndarray], *per_curve: np.ndarray) -> np.ndarray:
        """Each curve's row of `compute(its own fit, *per_curve)`."""
        if self._choice is None:
            return self._parts[0].gather(compute, *per_curve)
        numbers = np.unique(self._choice)
        values = np.stack([self._parts[number].gather(compute, *per_curve) for number in numbers])
        return values[np.searchsorted(numbers, self._choice), np.arange(len(self))]

    def _details(self, rows: np.ndarray) -> list["Detail"]:
        """What a report draws. Curves of like length are taken together, so that padding stays small."""
        from growthbench.report.fits import Detail

        found: dict[int, Detail] = {}
        for places, batch in self._whole.take(rows).by_width():
            fits: Fits = self._take(rows[places])
            (block,) = batch.curves.blocks(np.full(len(batch), batch.curves.lengths.max()))
            seen = np.isfinite(block.t) & np.isfinite(block.y)
            t, y = np.where(seen, block.t, np.nan), np.where(seen, block.y, np.nan)
            used = fits._chosen(lambda fit, width=t.shape[1]: _used(fit, width))
            grid = np.linspace(np.fmin.reduce(t, axis=1), fits["t_last"], _DRAWN_TIMES, axis=1)
            fitted, curve = np.hsplit(fits.predict(np.hstack([t, grid])), [t.shape[1]])
            names = "mu_max", *TANGENT
            tangents = np.column_stack([fits._chosen(lambda fit, name=name: fit.column(name)) for name in names])
            details = map(Detail, t, y, fitted, grid, curve, *fits.interval(grid), seen & ~used, tangents)
            found |= zip(places.tolist(), details, strict=True)
        return [found[place] for place in range(len(rows))]

    def _take(self, rows: np.ndarray) -> "Fits":
        choice = None if self._choice is None else self._choice[rows]
        return Fits(self._whole.take(rows), [part.take(rows) for part in self._parts], self._method, choice)

    def _times(self, t_new: Any) -> np.ndarray:
        t = np.atleast_2d(as_numbers(t_new, "t_new"))
        require(
            t.ndim == 2 and len(t) in (1, len(self)),
            f"t_new has shape {t.shape}; it needs (times,), or ({len(self)}, times) for a row for each curve.",
        )
        return np.broadcast_to(t, (len(self), t.shape[1]))


def _noise_of(fit: Fitted) -> np.ndarray:
    """Places in `all_noises`. Least squares without the wild points is a robust fit too."""
    noise = fit.batch.spec.noise
    is_robust = noise.is_least_squares & (fit.column("wild_points") > 0)
    return np.where(is_robust, all_noises().index(Robust()), all_noises().index(noise))


def _used(fit: Fitted, width: int) -> np.ndarray:
    (block,) = fit.batch.curves.blocks(np.full(len(fit.batch), width))
    return np.isfinite(block.y)

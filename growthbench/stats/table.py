"""The table of a fit: a row for each curve, whichever model it belongs to."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from growthbench.core.curves import Curves
from growthbench.core.errors import require, unknown
from growthbench.core.status import Status, WarningFlag, status_words, warning_words
from growthbench.default import blanks
from growthbench.engine.batch import Batch
from growthbench.engine.threads import side_by_side
from growthbench.engine.tiles import DataTask
from growthbench.estimators.base import Estimator
from growthbench.noise import all_noises
from growthbench.stats import rates
from growthbench.stats.choice import choose
from growthbench.stats.columns import (
    DECIDED,
    DERIVED,
    LEADING,
    OBSERVED,
    QUALITY,
    TESTS,
    Words,
    interval_columns,
)
from growthbench.stats.fitted import Fitted
from growthbench.stats.measures import measures_by_column
from growthbench.stats.measures.base import Measure
from growthbench.stats.model_fit import ModelFit

if TYPE_CHECKING:
    import polars as pl


class FitTable:
    def __init__(self, whole: Batch, parts: Sequence[ModelFit], method: Estimator) -> None:
        """`whole` has the curves before any points were left out of a fit. `parts` fit them all, one for each model."""
        self.whole, self.parts, self.method = whole, parts, method
        self._measures: dict[Measure, dict[str, np.ndarray]] = {}
        self._choice = choose(parts) if len(parts) > 1 else None
        self.settings, self.labels = parts[0].settings, [part.model.label for part in parts]
        fits = [fit for part in parts for fit in part.fits]
        self.fitted = sorted(dict.fromkeys(x for fit in fits for x in fit.used_names), key=lambda x: x == "baseline")
        # Under auto, the table has the same columns whatever was decided.
        is_auto = self.settings.automatic is not None
        self._parameters = list(dict.fromkeys([*self.fitted, *["baseline"] * is_auto]))
        derived = [*DERIVED, *(interval_columns(DERIVED) if self.settings.derived_intervals else ())]
        derived += ["mu_max_low", "mu_max_high"] * is_auto
        added = (name for fit in fits for name in fit.outcome.columns)
        fitted = [*self._parameters, *interval_columns(self._parameters)]
        names = [*LEADING, *fitted, *QUALITY, *derived, *OBSERVED, *TESTS, *DECIDED, *measures_by_column(), *added]
        self.own_columns = list(dict.fromkeys(names))

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, name: str) -> np.ndarray:
        values = self._column(name)
        return values.spelled() if isinstance(values, Words) else np.require(values, requirements="O")

    @property
    def curves(self) -> Curves:
        return self.whole.curves

    @property
    def columns(self) -> list[str]:
        return [*self.own_columns, *self.carried]

    def take(self, rows: np.ndarray) -> "FitTable":
        """With the same columns."""
        other = copy.copy(self)
        for cached in ("status", "carried"):
            vars(other).pop(cached, None)
        other.whole, other.parts = self.whole.take(rows), [part.take(rows) for part in self.parts]
        vars(other).update(_choice=None if self._choice is None else self._choice[rows], _measures={})
        return other

    def trace(self) -> dict[str, np.ndarray]:
        """`evaluations`, `rss` and each parameter at the start and after each step: (curves, steps), NaN-padded."""
        require(self.parts[0].fits[0].outcome.trace is not None, "No steps were recorded. Pass trace=True to fit.")
        traces = []
        for number, part in enumerate(self.parts):
            rows = np.flatnonzero(self.choices == number)
            own = part.take(rows)
            traces += [(rows[group.rows], fit.trace()) for group, fit in zip(own.groups, own.fits, strict=True)]
        steps = max(trace["rss"].shape[1] for _, trace in traces)
        merged = {name: np.full((len(self), steps), np.nan) for name in ("evaluations", "rss", *self.fitted)}
        for rows, trace in traces:
            for name in trace.keys() & merged.keys():
                merged[name][rows, : trace[name].shape[1]] = trace[name]
        return merged

    def to_polars(self) -> "pl.DataFrame":
        import polars as pl

        def series(name: str) -> pl.Series | pl.Expr:
            if name == "series" and self.curves.labels is None:
                return pl.int_range(len(self), eager=True).cast(pl.String)
            values = self._column(name)
            if isinstance(values, Words):
                words = pl.Series(list(values.words), dtype=pl.String)
                return pl.lit(words[0], pl.String) if len(words) == 1 else words.gather(values.codes)
            if values.dtype == object:
                return pl.Series(values.tolist(), dtype=pl.String, strict=False)
            return pl.Series(values, nan_to_null=True)

        # Each of these runs a program that many columns share. Those are then mostly copying, for all the cores.
        for shared in (["r2", "auc", "peak"], ["mu_max", f"{self.fitted[0]}_low"]):
            side_by_side(self._column, shared)
        columns = dict(zip(self.columns, side_by_side(series, self.columns), strict=True))
        constants = {name: x for name, x in columns.items() if isinstance(x, pl.Expr)}
        frame = pl.DataFrame({name: x for name, x in columns.items() if name not in constants})
        return frame.with_columns(x.alias(name) for name, x in constants.items())[self.columns]

    @property
    def choices(self) -> np.ndarray:
        return np.zeros(len(self), np.int32) if self._choice is None else self._choice

    @cached_property
    def status(self) -> np.ndarray:
        return self.gather(lambda fit: fit.outcome.status.copy())

    def _measured(self, measure: Measure) -> dict[str, np.ndarray]:
        if measure not in self._measures:
            if isinstance(measure, DataTask):
                self._measures[measure] = self.whole.read(measure)
            else:
                table = self.gather(lambda fit: fit.measured(measure))
                self._measures[measure] = dict(zip(measure.columns, table.T, strict=True))
        return self._measures[measure]

    @cached_property
    def carried(self) -> dict[str, np.ndarray]:
        """The input's describing columns. Spreadsheets and databases ignore case, so a clash does too."""
        taken, carried = {name.casefold() for name in self.own_columns}, {}
        for name, values in self.curves.descriptors.items():
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            carried[name] = values
        return carried

    def _column(self, name: str) -> np.ndarray | Words:
        if name not in self._parameters:
            if name in self.carried:
                return self.carried[name].copy()
            if name not in self.own_columns:
                require(name not in interval_columns(DERIVED), f"For {name}, pass derived_intervals=True to fit.")
                raise unknown("column", name, self.columns)
            if name in (*LEADING, "noise", "rate_source", "blank_source") and name not in ("points", "t0"):
                return self._text(name)
            if measure := measures_by_column().get(name):
                return self._measured(measure)[name].view()
            if name == "blank":
                return self._blanks["level"].copy()
        if name in ("steps", "evaluations") and len(self.parts) > 1:
            return np.sum([part.column(name) for part in self.parts], axis=0)
        return self.gather(lambda fit: fit.column(name))

    @property
    def _blanks(self) -> np.ndarray:
        assert self.curves.blanks is not None
        return self.curves.blanks

    def _text(self, name: str) -> np.ndarray | Words:
        if name == "series":
            return self.curves.names.astype(object)
        if name == "model":
            return Words(self.labels, self.choices)
        if name == "status":
            return Words(list(status_words(np.arange(len(Status)))), self.status)
        if name == "warnings":
            notes = self.gather(Fitted.notes) | self._blanks["is_used"] * WarningFlag.USED_AS_BLANK.value
            notes |= self._blanks["is_contaminated"] * WarningFlag.CONTAMINATED_BLANK.value
            kinds = np.union1d(notes[notes > 0], 0)
            return Words(list(warning_words(kinds)), np.searchsorted(kinds, notes))
        if name == "noise":
            return Words([noise.name for noise in all_noises()], self.gather(Fitted.noise))
        if name == "rate_source":
            return Words(rates.SOURCES, self.gather(Fitted.rate_source))
        if name == "blank_source":
            is_sought = self._blanks["on_plate"] | (self._blanks["source"] != blanks.UNKNOWN)
            return Words([*blanks.SOURCES, ""], np.where(is_sought, self._blanks["source"], len(blanks.SOURCES)))
        return Words(
            [str(self.method) if name == "method" else getattr(self.curves, name)], np.zeros(len(self), np.int32)
        )

    def gather(self, compute: Callable[..., np.ndarray], *per_curve: np.ndarray) -> np.ndarray:
        """Each curve's row of `compute(its own fit, *per_curve)`."""
        if self._choice is None:
            return self.parts[0].gather(compute, *per_curve)
        numbers = np.unique(self._choice)
        values = np.stack([self.parts[number].gather(compute, *per_curve) for number in numbers])
        return values[np.searchsorted(numbers, self._choice), np.arange(len(self))]

"""One model fitted to one batch. Each group of columns is computed when one of them is first asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import jax
import numpy as np

from growthbench.engine.batch import Batch
from growthbench.engine.loop import Outcome
from growthbench.engine.tiles import Task
from growthbench.errors import require
from growthbench.noise import Cumulative, Poisson
from growthbench.stats.bands import Band, Continue, Predict
from growthbench.stats.bootstrap import Bootstrap
from growthbench.stats.columns import DERIVED, INCOMPLETE, SPREADS, emptied_by
from growthbench.stats.derived import Derive, DerivedErrors
from growthbench.stats.summary import Summarise, Summary
from growthbench.stats.uncertainty import student
from growthbench.status import Note, Status

_WIDTHS = (16, 128, 1024)  # new times are padded or split to these, so that few programs serve every call


@dataclass(frozen=True)
class Settings:
    level: float
    absolute_sigma: bool
    bootstrap: int
    derived_intervals: bool
    mu_floor: float


def check_level(level: Any) -> float:
    require(
        isinstance(level, Real) and 0 < float(level) < 1, f"level must lie between 0 and 1, as 0.95 does: {level!r}."
    )
    return float(level)


class Fitted:
    def __init__(self, batch: Batch, outcome: Outcome, settings: Settings) -> None:
        self.batch, self.outcome, self.settings = batch, outcome, settings
        self.names = batch.form.model.names

    def take(self, rows: np.ndarray) -> "Fitted":
        batch = self.batch
        given, outcome = jax.tree.map(lambda values: values[rows], (batch.given, self.outcome))
        return Fitted(
            Batch(batch.curves.take(rows), batch.form, given, batch.seed, batch.placement), outcome, self.settings
        )

    def column(self, name: str) -> np.ndarray:
        """A new array of numbers. It is empty for a name that belongs to another model."""
        outcome = self.outcome
        stem, _, spread = name.rpartition("_")
        if name in self.batch.given.fixed:
            return np.array(self.batch.given.fixed[name])
        if name in self.names:
            return self._emptied(self.raw(name), emptied_by(name))
        if name in ("rss", "steps", "evaluations", "points", "t0"):
            return getattr(outcome, name).copy()
        if name in DERIVED:
            return self._emptied(self._finite(self._derived[DERIVED.index(name)]), emptied_by(name))
        if spread in SPREADS and stem in (*self.names, *DERIVED) and stem not in self.batch.given.fixed:
            return self._emptied(self._finite(self._spread(stem, spread)), emptied_by(stem, spread=True))
        if name in ("r2", "aicc", "correlation", "chi_square"):
            return self._finite(getattr(self._summary, name))
        if name == "rmse":
            return np.sqrt(outcome.rss / np.maximum(outcome.points, 1))
        if name == "chi_square_p":
            from scipy.special import chdtrc

            return chdtrc(outcome.points - 1, self.column("chi_square"))
        return np.array(outcome.columns[name]) if name in outcome.columns else np.full(len(self.batch), np.nan)

    def raw(self, name: str) -> np.ndarray:
        if name not in self.names:
            return np.full(len(self.batch), np.nan)
        return self.outcome.params[:, self.names.index(name)].copy()

    def trace(self) -> dict[str, np.ndarray]:
        """Each stage of a method leaves its unused steps empty. These gaps are closed."""
        unused = np.isnan(self.outcome.trace).all(axis=2)
        order = np.argsort(unused, axis=1, kind="stable")[:, : max((~unused).sum(axis=1).max(), 1)]
        steps = np.take_along_axis(self.outcome.trace, order[:, :, None], axis=1)
        return dict(zip(("evaluations", "rss", *self.names), np.moveaxis(steps, 2, 0), strict=True))

    def notes(self) -> np.ndarray:
        has_shape = self._has_curve & (self.outcome.status != Status.NO_GROWTH)
        return self.outcome.notes | np.where(has_shape, self._summary.notes, 0)

    def predict(self, t: np.ndarray, as_forecast: bool = False) -> np.ndarray:
        """`t` is (curves, times)."""
        task = Continue if as_forecast and isinstance(self.batch.form.noise, Cumulative) else Predict
        values = np.hstack([self._map(task(piece.shape[1]), piece) for piece in _pieces(t)])[:, : t.shape[1]]
        return np.where(self._has_curve[:, None] & np.isfinite(t), values, np.nan)

    def band(self, t: np.ndarray, prediction: bool, level: float) -> np.ndarray:
        """(curves, times, 2): the lower and the upper edge."""
        reach = student(level, self._summary.freedom)
        traits = self.settings.absolute_sigma, self.batch.curves.sigma is not None, prediction
        edges = np.hstack([np.dstack(self._map(Band(x.shape[1], *traits), (x, reach))) for x in _pieces(t)])
        known = ~np.isin(self.outcome.status, INCOMPLETE)
        return np.where((known[:, None] & np.isfinite(t))[..., None], edges[:, : t.shape[1]], np.nan)

    def _spread(self, name: str, spread: str) -> np.ndarray:
        place = (*self.names, *DERIVED).index(name)
        if self.settings.bootstrap:
            return self._resampled[:, SPREADS.index(spread), place]
        error = self._summary.errors[name] if name in self.names else self._derived_errors[:, DERIVED.index(name)]
        if spread == "se":
            return error
        form, given, value = self.batch.form, self.batch.given, self.column(name)
        # The error of a count grows with the count, so an estimate that is too low also looks too sure.
        is_count = name == "K" and isinstance(form.noise, Poisson) and not form.model.keeps_units
        with np.errstate(all="ignore"):
            step = (self._reach if spread == "high" else -self._reach) * error
            end = value * np.exp(step / value) if is_count else value + step
        return np.clip(end, given.low[name], given.high[name]) if name in given.low else end

    def _emptied(self, values: np.ndarray, statuses: tuple[Status, ...]) -> np.ndarray:
        flagged = self._flagged
        if len(flagged):
            empty = np.isin(self.outcome.status[flagged], statuses)
            if Status.RATE_NOT_IDENTIFIED in statuses:
                empty |= (self.outcome.notes[flagged] & Note.RATE_NOT_IDENTIFIED.value) > 0
            values[flagged[empty]] = np.nan
        return values

    def _finite(self, values: np.ndarray) -> np.ndarray:
        """Where there is no fit, a task may have worked on the model's start, and its result means nothing."""
        return np.where(self._has_curve & np.isfinite(values), values, np.nan)

    def _map(self, task: Task, extra: Any = None) -> Any:
        return self._precise.map(task, self.outcome.params, extra)

    def _each(self, value: float) -> np.ndarray:
        return np.broadcast_to(np.float64(value), len(self.batch))

    @cached_property
    def _precise(self) -> Batch:
        """Covariances square a condition number, so they take double precision whatever the fit took."""
        batch, form = self.batch, replace(self.batch.form, dtype="float64", budget=None)
        return batch if form == batch.form else Batch(batch.curves, form, batch.given, batch.seed, batch.placement)

    @cached_property
    def _flagged(self) -> np.ndarray:
        return np.flatnonzero(self.outcome.status != Status.OK.value)

    @cached_property
    def _has_curve(self) -> np.ndarray:
        return np.isfinite(self.outcome.params[:, 0])

    @cached_property
    def _summary(self) -> Summary:
        return self._map(Summarise(self.settings.absolute_sigma))

    @cached_property
    def _reach(self) -> np.ndarray:
        return student(self.settings.level, self._summary.freedom)

    @cached_property
    def _derived(self) -> list[np.ndarray]:
        return self._map(Derive(), self._each(self.settings.mu_floor))

    @cached_property
    def _derived_errors(self) -> np.ndarray:
        return self._map(DerivedErrors(self.settings.absolute_sigma), self._each(self.settings.mu_floor))

    @cached_property
    def _resampled(self) -> np.ndarray:
        settings = self.settings
        results = np.full((len(self.batch), len(SPREADS), len(self.names) + len(DERIVED)), np.nan)
        wanted = self._has_curve & ~np.isin(self.outcome.status, emptied_by("baseline"))
        if wanted.any():
            widening = self._reach / student(settings.level, np.array([np.inf]))
            extra = self._each(settings.level), self._each(settings.mu_floor), widening
            task = Bootstrap(settings.bootstrap, settings.absolute_sigma, settings.derived_intervals)
            found = self._precise.map(task, self.outcome.params, extra, wanted)
            results[wanted, :, : found.shape[2]] = found
        return results


def _pieces(t: np.ndarray) -> list[np.ndarray]:
    count = t.shape[1]
    width = next((width for width in _WIDTHS if count <= 2 * width), _WIDTHS[-1])
    padded = np.pad(t, [(0, 0), (0, -count % width)], mode="edge") if count else np.zeros((len(t), width))
    return np.hsplit(padded, padded.shape[1] // width)

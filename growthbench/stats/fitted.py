"""One model fitted to one batch. Each group of columns is computed when one of them is first asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from growthbench.core.status import Status, WarningFlag
from growthbench.default.examine import Automatic, Findings
from growthbench.engine.batch import Batch
from growthbench.engine.loop import Outcome
from growthbench.engine.tiles import Task
from growthbench.models.base import Role
from growthbench.noise import all_noises, find_noise
from growthbench.stats.bands import AsFitted, Band, Predict
from growthbench.stats.bootstrap import Bootstrap
from growthbench.stats.columns import DERIVED, INCOMPLETE, RATES, SPREADS, TANGENT, emptied_by, interval_columns
from growthbench.stats.derived import Derive, DerivedErrors
from growthbench.stats.measures.base import Measure
from growthbench.stats.rates import Rates
from growthbench.stats.summary import Covariance, Summarise, Summary
from growthbench.stats.totals import Continue
from growthbench.stats.uncertainty import Trust, student

_WIDTHS = (16, 128, 1024)  # new times are padded or split to these, so that few programs serve every call
_BY_POWER = ("gaussian", "poisson", "proportional")


@dataclass(frozen=True)
class Settings:
    level: float
    trust: Trust
    bootstrap: int
    derived_intervals: bool
    mu_floor: float
    automatic: Automatic | None  # None under a named method


class Fitted:
    def __init__(self, batch: Batch, outcome: Outcome, settings: Settings, found: Findings | None = None) -> None:
        self.batch, self.outcome, self.settings, self.found = batch, outcome, settings, found
        self.names = batch.spec.model.names

    def column(self, name: str) -> np.ndarray:
        """A new array of numbers, or a view of one that is kept. It is empty for a name of another model."""
        outcome = self.outcome
        stem, _, spread = name.rpartition("_")
        if name in self.batch.given.fixed:
            return np.array(self.batch.given.fixed[name])
        if name in self.names:
            return self._emptied(self.raw(name), emptied_by(name))
        if name in ("rss", "steps", "evaluations", "points", "t0"):
            return getattr(outcome, name).copy()
        if name in (*RATES, *TANGENT):
            return self._rate(self._of_model(name), name)
        if name in DERIVED:
            return self._of_model(name)
        if spread in SPREADS and stem in (*self.names, *DERIVED) and stem not in self.batch.given.fixed:
            values = self._emptied(self._finite(self._spread(stem, spread)), emptied_by(stem, spread=True))
            return self._rate(values, stem, spread) if stem in RATES else values
        if name in ("r2", "aicc", "correlation", "chi_square"):
            return self._finite(_lent(getattr(self._summary, name)))
        if name == "rmse":
            return np.sqrt(outcome.rss / np.maximum(outcome.points, 1))
        if name == "t_last":
            return np.where(outcome.points > 0, self._summary.t_last, np.nan)
        if name == "chi_square_p":
            return self._chi_square_p()
        if name in outcome.columns:
            return np.array(outcome.columns[name])
        if name in ("wild_points", "points_after_peak"):
            counts = (
                self.batch.curves.points_after_peak if name != "wild_points" else self.found and self.found.wild_points
            )
            return np.zeros(len(self.batch), np.int32) if counts is None else counts.astype(np.int32)
        is_none = name in ("baseline", *interval_columns(["baseline"])) and stem not in self.names
        return np.zeros(len(self.batch)) if is_none else np.full(len(self.batch), np.nan)

    def rate_source(self) -> np.ndarray:
        """For each curve, a place in `rates.SOURCES`."""
        return self._rates.source if self._rates else np.isfinite(self._of_model("mu_max")).astype(np.int32)

    def noise(self) -> np.ndarray:
        """For each curve, a place in `all_noises`. Least squares without the wild points is a robust fit too."""
        places = np.full(len(self.batch), all_noises().index(self.batch.spec.noise))
        if self.found and self.batch.spec.noise.is_least_squares:
            *by_power, robust = (all_noises().index(find_noise(name)) for name in (*_BY_POWER, "robust"))
            places = np.where(
                (self.found.power == 0) & (self.found.wild_points > 0), robust, np.take(by_power, self.found.power)
            )
        return places

    @property
    def used_names(self) -> list[str]:
        """Of the parameters, but for a baseline that was sought and that no curve has."""
        ranges = self.batch.given.found
        return [name for name in self.names if name not in ranges or (ranges[name][0] < ranges[name][1]).any()]

    def measured(self, measure: Measure) -> np.ndarray:
        """(curves, its columns)"""
        found = self._map(measure)
        return self._finite(np.column_stack([found[name] for name in measure.columns]).astype(float))

    def raw(self, name: str) -> np.ndarray:
        if name not in self.names:
            return np.full(len(self.batch), 0.0 if name == "baseline" else np.nan)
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

    @property
    def is_complete(self) -> np.ndarray:
        """Whether the data determine every parameter."""
        return ~np.isin(self.outcome.status, INCOMPLETE)

    def covariance(self, names: list[str]) -> np.ndarray:
        """Of the parameters `names`, among which are those in use."""
        whole, own = np.zeros((len(self.batch), len(names), len(names))), [self.names.index(x) for x in self.used_names]
        places = [names.index(x) for x in self.used_names]
        whole[:, np.c_[places], places] = self._map(Covariance(self.settings.trust))[:, np.c_[own], own]
        known = np.column_stack(
            [np.isfinite(self.column(x if x in self.batch.given.fixed else f"{x}_se")) for x in names]
        )
        return np.where(known[:, :, None] & known[:, None, :], whole, np.nan)

    def residuals(self, width: int) -> np.ndarray:
        block = self.batch.curves.rectangle(width)
        curve = self.predict(block.t) if self.batch.spec.model.needs_every_point else self.as_fitted(block.t)
        return np.where(self.is_used(width), block.y - curve, np.nan)

    def is_used(self, width: int) -> np.ndarray:
        block = self.batch.curves.rectangle(width)
        return np.isfinite(block.y) & (block.sigma is None or np.isfinite(block.sigma))

    def as_fitted(self, t: np.ndarray) -> np.ndarray:
        return self.predict(t, AsFitted if self.batch.spec.model.uses_all_times else Predict)

    def predict(self, t: np.ndarray, task: type[Predict] = Predict) -> np.ndarray:
        """`t` is (curves, times)."""
        values = np.hstack([self._map(task(piece.shape[1]), piece) for piece in self._pieces(t)])[:, : t.shape[1]]
        return np.where(self._has_curve[:, None] & np.isfinite(t), values, np.nan)

    def band(self, t: np.ndarray, prediction: bool, level: float) -> np.ndarray:
        """(curves, times, 2): the lower and the upper edge."""
        if prediction and self.batch.spec.noise.accumulates:
            return self.forecast(t, level)[..., 1:]
        return self._band(t, prediction, level)

    def forecast(self, t: np.ndarray, level: float) -> np.ndarray:
        """(curves, times, 3): the value to expect, and the edges of its prediction band."""
        values = np.dstack([np.where(self._is_foreseen(t), self.predict(t), np.nan), self._band(t, True, level)])
        if not self.batch.spec.noise.accumulates:
            return values
        score = self._each(student(level, np.array([np.inf]))[0])
        describes = (self.outcome.status == Status.OK) & (self.notes() & WarningFlag.LACK_OF_FIT.value == 0)
        later = np.hstack([np.dstack(self._map(Continue(x.shape[1]), (x, score, describes))) for x in self._pieces(t)])
        return np.where((t > self.column("t_last")[:, None])[..., None], later[:, : t.shape[1]], values)

    def _band(self, t: np.ndarray, prediction: bool, level: float) -> np.ndarray:
        t_quantile = student(level, self._summary.dof)
        traits = self.settings.trust, self.batch.curves.sigma is not None, prediction
        edges = np.hstack([np.dstack(self._map(Band(x.shape[1], *traits), (x, t_quantile))) for x in self._pieces(t)])
        return np.where(self._is_foreseen(t)[..., None], edges[:, : t.shape[1]], np.nan)

    def _is_foreseen(self, t: np.ndarray) -> np.ndarray:
        """A curve that was cut at its peak is known not to go on as its model does."""
        is_beyond = (self.column("points_after_peak") > 0)[:, None] & (t > self.column("t_last")[:, None])
        return self.is_complete[:, None] & np.isfinite(t) & ~is_beyond

    def _pieces(self, t: np.ndarray) -> list[np.ndarray]:
        count = t.shape[1]
        if self.batch.spec.model.uses_all_times and count:
            return [t]
        width = next((width for width in _WIDTHS if count <= 2 * width), _WIDTHS[-1])
        padded = np.pad(t, [(0, 0), (0, -count % width)], mode="edge") if count else np.zeros((len(t), width))
        return np.hsplit(padded, padded.shape[1] // width)

    def _of_model(self, name: str) -> np.ndarray:
        return self._emptied(self._finite(_lent(self._derived[name])), emptied_by(name))

    def _rate(self, values: np.ndarray, name: str, spread: str = "") -> np.ndarray:
        return (
            self._rates.merged(np.require(values, requirements="O"), name, spread, self.settings.level)
            if self._rates
            else values
        )

    def _chi_square_p(self) -> np.ndarray:
        from scipy.special import chdtrc

        # Any fit but the likeliest one of the counts leaves the statistic larger than its distribution.
        is_likeliest = (self.noise() == all_noises().index(find_noise("poisson"))) & (self.outcome.converged == 1)
        p, counts = np.full(len(self.batch), np.nan), np.flatnonzero(self._summary.are_counts & is_likeliest)
        p[counts] = chdtrc(self._summary.left[counts], self.column("chi_square")[counts])
        return p

    def _spread(self, name: str, spread: str) -> np.ndarray:
        place = (*self.names, *DERIVED).index(name)
        if self.settings.bootstrap and (name in self.names or self.settings.derived_intervals):
            return self._resampled[:, SPREADS.index(spread), place].copy()
        errors = self._summary.errors
        error = errors[name] if name in errors else self._derived_errors[:, DERIVED.index(name)]
        if spread == "se":
            return _lent(error)
        spec, given = self.batch.spec, self.batch.given
        value = self.outcome.params[:, place] if name in self.names else self._of_model(name)
        # The error of a count grows with the count, so an estimate that is too low also looks too sure.
        is_count = name == spec.model.named(Role.CAPACITY) and spec.noise.is_counted
        is_relative = is_count or any(x.name == name and x.is_logarithmic for x in spec.model.parameters)
        with np.errstate(all="ignore"):
            step, move = self._reach * error, np.add if spread == "high" else np.subtract
            end = value * np.exp(move(0, step / value)) if is_relative else move(value, step, out=step)
        if self._automatic is not None and name in (spec.model.named(Role.RATE), "mu_max"):
            end[end * value < 0] = 0  # a misfit widens the interval, but leaves no doubt which way the curve goes
        low, high = given.ends()
        return np.clip(end, low[name], high[name]) if name in low else end

    def _emptied(self, values: np.ndarray, statuses: tuple[Status, ...]) -> np.ndarray:
        flagged = self._flagged
        if len(flagged):
            empty = np.isin(self.outcome.status[flagged], statuses)
            if Status.RATE_NOT_IDENTIFIED in statuses:
                empty |= (self.outcome.notes[flagged] & WarningFlag.RATE_NOT_IDENTIFIED.value) > 0
            values[flagged[empty]] = np.nan
        return values

    def _finite(self, values: np.ndarray) -> np.ndarray:
        """In place. Where there is no fit, a task may have worked on the model's start, which means nothing."""
        values[np.isinf(values)] = values[self._unfitted] = np.nan
        return values

    def _map(self, task: Task, extra: Any = None) -> Any:
        return self._precise.map(task, self.outcome.params, extra)

    def _each(self, value: float) -> np.ndarray:
        return np.broadcast_to(np.float64(value), len(self.batch))

    @cached_property
    def _precise(self) -> Batch:
        """Covariances square a condition number, so they take double precision whatever the fit took."""
        return self.batch.under(replace(self.batch.spec, dtype="float64", budget=None)).may_draft()

    @cached_property
    def _flagged(self) -> np.ndarray:
        return np.flatnonzero(self.outcome.status != Status.OK.value)

    @cached_property
    def _has_curve(self) -> np.ndarray:
        return np.isfinite(self.outcome.params[:, 0])

    @cached_property
    def _unfitted(self) -> np.ndarray:
        return np.flatnonzero(~self._has_curve)

    @cached_property
    def _summary(self) -> Summary:
        flags, handled = (WarningFlag.UNMODELLED_BASELINE, WarningFlag.OUTLIERS, WarningFlag.DECLINE_AFTER_PEAK), None
        if self._automatic is not None:
            handled = sum(flag for flag, is_automatic in zip(flags, self._automatic, strict=True) if is_automatic)
        return self._map(Summarise(self.settings.trust, handled), self._each(self.settings.mu_floor))

    @property
    def _automatic(self) -> Automatic | None:
        """The default decides nothing for a user's model."""
        return None if self.batch.spec.model.is_users else self.settings.automatic

    @cached_property
    def _reach(self) -> np.ndarray:
        return student(self.settings.level, self._summary.dof)

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        has_closed_form = self.batch.spec.model.nu is not None
        return (has_closed_form and self._summary.derived) or self._map(Derive(), self._each(self.settings.mu_floor))

    @cached_property
    def _rates(self) -> Rates | None:
        if self._automatic is None:
            return None
        assert self._summary.early is not None
        fit = self.outcome.status, self._of_model("mu_max"), self._summary.early, np.nan_to_num(self.raw("baseline"))
        return Rates(self.batch, *fit, self.settings.mu_floor)

    @cached_property
    def _derived_errors(self) -> np.ndarray:
        return self._map(DerivedErrors(self.settings.trust), self._each(self.settings.mu_floor))

    @cached_property
    def _resampled(self) -> np.ndarray:
        settings = self.settings
        results = np.full((len(self.batch), len(SPREADS), len(self.names) + len(DERIVED)), np.nan)
        wanted = self._has_curve & ~np.isin(self.outcome.status, emptied_by("baseline"))
        if wanted.any():
            widening = self._reach / student(settings.level, np.array([np.inf]))
            extra = self._each(settings.level), self._each(settings.mu_floor), widening
            task = Bootstrap(settings.bootstrap, settings.trust, settings.derived_intervals)
            found = self._precise.map(task, self.outcome.params, extra, wanted)
            results[wanted, :, : found.shape[2]] = found
        return results


def _lent(kept: np.ndarray) -> np.ndarray:
    """A view, in which only cells that are never read again get changed. A copy, if it was loaded read-only."""
    return np.require(kept.view(), requirements="W")

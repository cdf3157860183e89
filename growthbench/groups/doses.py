"""From a table of fits to a curve of response against dose for each group, and its IC50, EC50 and MIC."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.core.options import check_level
from growthbench.core.status import Status
from growthbench.groups import tables
from growthbench.groups.responses import grouped, is_rate_or_yield, numbers, responses

ADVICE = {status.name.lower(): status.advice for status in Status} | {
    "too_few_points": "A curve needs five doses, or four if growth stops at the last. Groups share no untreated wells.",
    "no_growth": "Nothing grew at any dose.",
    "rate_not_identified": "The response drops between two doses, which the interval spans: try more doses there.",
    "midpoint_not_identified": "The doses do not reach both plateaus, so ec50 is unknown: widen their range.",
    "poor_fit": "The response is no single fall or rise: look at the figure before using the numbers.",
}
_PARAMETERS = ("top", "bottom", "ec50", "hill")
_WHOLE = ("ok", "poor_fit")  # the statuses under which every parameter is known
_STEP = "rate_not_identified"
_ON_A_PLATEAU = 0.05  # the share of the way to the other one
_LEAST_FREEDOM = 0.01  # of a well through which the curve must pass
_LEAST_DOF = 0.5  # from which a variance is estimated
_RIDGE = 1e-12  # lets a parameter that the doses leave open have a vast error, and the others their own


class DoseResponse:
    """`dose`, `value` and `group` have an entry for each well that is used, in the order of the groups."""

    def __init__(
        self, fit: Callable[..., Any], table: pl.LazyFrame, dose: str, response: str, by: Any, level: float
    ) -> None:
        self.dose_name, self.response = tables.column(table, dose), tables.column(table, response, carried=False)
        self.level, by = check_level(level), tables.columns(table, by)
        require(self.dose_name not in by, f"{self.dose_name} holds the doses, so it cannot also name the groups.")
        require(self.dose_name != self.response, f"{self.dose_name} cannot be both the dose and the response.")
        wells = responses(table, self.response)
        self.keys, group = grouped(table, by, wells.height)
        self.count = int(group.max()) + 1
        wells = wells.with_columns(group=group, dose=_doses(table, self.dose_name, wells["blank"]))
        dosed = wells.filter(pl.col("dose") > pl.when("blank").then(0).otherwise(-1))
        used = dosed.drop_nulls("value").sort("group", "dose")
        require(used.height, f"No well has both a dose in {self.dose_name} and a value of {self.response}.")
        self.dose, self.value, self.group, self.grew = (used[x].to_numpy() for x in ("dose", "value", "group", "grew"))
        self.n = np.bincount(self.group, minlength=self.count)
        self.n_left_out, self.mic = np.bincount(group) - self.n, _mic(dosed, self.count)
        self._fit(fit)

    @cached_property
    def table(self) -> pl.DataFrame:
        top, bottom, _, slope = self.params.T
        has_plateaus = np.isin(self.status, (*_WHOLE, _STEP))
        # Half of an untreated top can be read off a curve whose bottom lies beyond the doses.
        has_top = (self.status == "midpoint_not_identified") & (self._least(self.dose) == 0) & (slope > 0)
        has_top |= has_plateaus
        figures = {"n": self.n, "n_left_out": self.n_left_out, "status": self.status}
        figures |= {"top": np.where(has_top, top, np.nan), "bottom": np.where(has_plateaus, bottom, np.nan)}
        figures |= {"hill": np.where(np.isin(self.status, _WHOLE), slope, np.nan)}
        figures |= self._crossing("ec50", 0.5, has_plateaus) | self._crossing("ic50", 0, has_top & (slope > 0))
        return tables.beside(self.keys, pl.DataFrame(figures | {"mic": self.mic}))

    def band(self, group: int, doses: np.ndarray) -> np.ndarray:
        """(3, doses): the curve and the edges of its confidence band, which a step does not have."""
        groups = np.full(len(doses), group)
        curve, gradient = _hill(doses, self.params[groups])
        reach = self._reach(gradient, groups) if self.status[group] != _STEP else np.nan
        return np.array([curve, curve - reach, curve + reach])

    def _fit(self, fit: Callable[..., Any]) -> None:
        """A rate or a yield ends at 0 if growth stops, and never below it. Otherwise the bottom is fitted too."""
        curves, is_amount = Curves.from_flat(self.dose, self.value, self.n), is_rate_or_yield(self.response)
        self.params, self.status = np.full((self.count, 4), np.nan), np.full(self.count, "too_few_points", object)

        def refit(wanted: np.ndarray, **fixed: float) -> None:
            if len(rows := np.flatnonzero(wanted & (self.n > 0))):
                fits = fit(curves.take(rows), model="hill", fixed=fixed)
                self.params[rows] = np.column_stack([fits.raw[name] for name in _PARAMETERS])
                self.status[rows] = fits["status"]

        stops = np.isfinite(self.mic) & is_amount
        refit(~stops)
        overshoots = np.isin(self.status, (*_WHOLE, _STEP)) & (self.params[:, 1] < 0) & (self._least(self.value) >= 0)
        self.ends_at_zero = stops | (overshoots & is_amount)
        refit(self.ends_at_zero, bottom=0)
        self.status[(self._total(self.grew == 1) == 0) & (self.n > 0)] = "no_growth"
        self.status = self.status.astype(str)

        # A step with no dose on it fits as well anywhere in its gap, so it is put in the middle.
        midpoint, slope = self.params[self.group, 2:].T
        before = -self._least(np.where(self.dose < midpoint, -self.dose, 0))
        after = self._least(np.where(self.dose > midpoint, self.dose, np.inf))
        with np.errstate(all="ignore"):
            is_clear = self._least(np.abs(slope * np.log(self.dose / midpoint))) > special.logit(1 - _ON_A_PLATEAU)
            middle = np.sqrt(before * after)
        is_gap = (self.status == _STEP) & is_clear & (middle > 0) & np.isfinite(middle)
        self.params[is_gap, 2] = middle[is_gap]

    def _crossing(self, name: str, of_bottom: float, is_known: np.ndarray) -> dict[str, np.ndarray]:
        """The dose at which the curve is half of the top plus that share of the bottom, with its interval.

        That is symmetric in the logarithm, but ends at any dose tried whose response is clearly on one side.
        """
        everyone, weights = np.arange(self.count), np.array([0.5, of_bottom, 0, 0])
        top, bottom, midpoint, slope = self.params.T
        goal = top / 2 + of_bottom * bottom
        with np.errstate(all="ignore"):
            dose = midpoint * ((top - goal) / (goal - bottom)) ** (1 / slope)
            gradient = _hill(dose, self.params)[1]
            factor = np.exp(self._reach(gradient - weights, everyone) / np.abs(gradient[:, 2]))
            factor = np.where((self.status == _STEP) | np.isnan(factor), np.inf, factor)
            fitted, gradients = _hill(self.dose, self.params[self.group])
            is_clear = np.abs(fitted - goal[self.group]) > self._reach(gradients - weights, self.group)
            below, above = (is_clear & (sign * self.dose < sign * dose[self.group]) for sign in (1, -1))
            low = np.maximum(dose / factor, -self._least(np.where(below, -self.dose, 0)))
            high = np.minimum(dose * factor, self._least(np.where(above, self.dose, np.inf)))
        least, most = self._least(np.where(self.dose > 0, self.dose, np.inf)), -self._least(-self.dose)
        is_known = is_known & (least <= dose) & (dose <= most)
        found = {name: dose, f"{name}_low": low, f"{name}_high": high}
        return {column: np.where(is_known & np.isfinite(x), x, np.nan) for column, x in found.items()}

    def _reach(self, gradient: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Half the interval of each quantity with that gradient in its group's parameters."""
        inverse, even, uneven, quantile = (x[groups] for x in self._scatter)
        pull = np.einsum("wij,wj->wi", inverse, gradient)
        variances = even * (pull * gradient).sum(axis=1), np.einsum("wi,wij,wj->w", pull, uneven, pull)
        return quantile * np.sqrt(np.abs(np.maximum(*variances)))

    @cached_property
    def _scatter(self) -> tuple[np.ndarray, ...]:
        """For each group: (J'J)^-1, the variance of a well, J' diag(each well's own variance) J, and Student's t.

        Wells often scatter most on the slope, so the larger of the two errors counts. Those that did not grow are
        exactly 0, and so are no evidence that the scatter is small. Replicates share the error of their dilution and
        of the curve's shape, so the variance is at least that of the doses' means: the mean square for lack of fit.
        """
        fitted, jacobian = (np.nan_to_num(x) for x in _hill(self.dose, self.params[self.group]))
        is_free = ~(self.ends_at_zero[:, None] & (np.arange(4) == 1))
        products, are_free = (x[:, :, None] * x[:, None, :] for x in (jacobian, is_free))
        sizes = np.where(np.arange(4) < 2, 1, np.nan_to_num(self.params[:, :1] - self.params[:, 1:2]) ** 2 + 1e-200)
        normal = self._total(products) * are_free
        ridge = _RIDGE * (sizes + np.einsum("gii->gi", normal))
        inverse = np.linalg.inv(normal + ridge[:, :, None] * np.eye(4)) * are_free
        misses, leverage = self.value - fitted, (inverse[self.group] * products).sum(axis=(1, 2))
        left, is_measured = np.maximum(1 - leverage, _LEAST_FREEDOM), (self.grew == 1) | (self.value != 0)
        cell = np.cumsum((np.diff(self.dose, prepend=0) != 0) | (np.diff(self.group, prepend=0) != 0))
        share = 1 / np.bincount(cell)[cell]  # of a well among the replicates of its dose
        dofs = np.array([self._total(x * is_measured) for x in (left, share - leverage)])
        dofs[dofs < _LEAST_DOF] = np.nan
        squares = [self._total(x**2) for x in (misses, np.bincount(cell, misses)[cell] * share)]
        uneven = self._total(products * ((misses / left) ** 2)[:, None, None])  # HC3 (MacKinnon & White 1985)
        return inverse, np.fmax(*(squares / dofs)), uneven, special.stdtrit(dofs[0], (1 + self.level) / 2)

    def _total(self, values: np.ndarray) -> np.ndarray:
        return self._over_groups(np.add, values.astype(float), 0)

    def _least(self, values: np.ndarray) -> np.ndarray:
        return self._over_groups(np.minimum, values, np.nan)

    def _over_groups(self, combine: np.ufunc, values: np.ndarray, if_empty: float) -> np.ndarray:
        results = np.full((self.count, *values.shape[1:]), float(if_empty))
        results[self.n > 0] = combine.reduceat(values, (np.cumsum(self.n) - self.n)[self.n > 0])
        return results


def _hill(dose: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve, and its gradient in top, bottom, ln ec50 and hill."""
    top, bottom, midpoint, slope = params.T
    with np.errstate(all="ignore"):
        distance = np.log(midpoint / dose)
        share = special.expit(slope * distance)
        bend = (top - bottom) * share * (1 - share)
        gradient = np.column_stack([share, 1 - share, bend * slope, np.where(bend == 0, 0, bend * distance)])
        return bottom + (top - bottom) * share, gradient


def _doses(table: pl.LazyFrame, name: str, is_blank: pl.Series) -> pl.Series:
    """In place of a dose, a plate map may well call a blank a blank."""
    cells = table.select(name).collect().to_series()
    is_word = cells.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).is_null()
    doses = numbers(pl.select(pl.when(~(is_blank & is_word)).then(cells)).lazy(), name, "Doses")
    require(doses.is_finite().all(), f"Doses must be finite, but the column {name} holds an infinite one.")
    require((doses >= 0).all(), f"Some doses in {name} are negative. If they are logarithms, undo that.")
    return doses


def _mic(wells: pl.DataFrame, count: int) -> np.ndarray:
    """The least dose above every one at which a well grew. If untreated wells failed too, there is none."""
    dose, wells = pl.col("dose"), wells.drop_nulls("grew")
    found = wells.group_by("group").agg(dose.filter(dose > dose.filter("grew").max().fill_null(-1)).min())
    mic = np.full(count, np.nan)
    mic[found["group"].to_numpy()] = found["dose"].replace(0, None).to_numpy()
    return mic

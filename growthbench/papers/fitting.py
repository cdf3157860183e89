"""The package's estimators on the papers' series. Every batch has the same shape, so that programs are shared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench import datasets
from growthbench.api import fit
from growthbench.core.curves import Curves
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.engine.tiles import Task
from growthbench.estimators.enumeration import Enumeration
from growthbench.estimators.plateau import capacity_range
from growthbench.estimators.series import Series
from growthbench.estimators.three_point import triples
from growthbench.estimators.trial_search import LEAST_LINE
from growthbench.fits import Fits
from growthbench.models.logistic import Logistic
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem

GAUSE = ("gause_I", "gause_II", "gause_III", "gause_IV")
LEAST_SQUARES = "lm(tolerance=0, coarse=False)"
_CAPACITIES = 96  # enough for the widest of Wan & Liang's ranges

Logistics = Sequence[tuple[float, float, float]]  # (K, a, r) of K / (1 + exp(a - r t)), as the papers write it


@cache
def observed(name: str) -> tuple[np.ndarray, np.ndarray]:
    t, y = datasets.papers()[name]
    return t[np.isfinite(y)], y[np.isfinite(y)]


def fit_series(names: Sequence[str], method: Any, **options: Any) -> Fits:
    return fit(_padded(names), method=method, progress=False, **options)


def least_squares(names: Sequence[str], starts: Logistics | None = None) -> Fits:
    """Without `starts`, from the model's own."""
    return fit_series(names, LEAST_SQUARES, start=_by_name(starts or [(np.nan, np.nan, np.nan)]))


def evaluate(names: Sequence[str], curves: Logistics) -> Fits:
    """The given curves as if they had been fitted, with every column of a fit."""
    return fit_series(names, _as_given, start=_by_name(curves))


def paper_form(fits: Fits, row: int = 0) -> dict[str, float]:
    capacity, rate, midpoint = (float(fits.raw[name][row]) for name in ("K", "r", "t_mid"))
    return {"K": capacity, "a": rate * midpoint, "r": rate}


class MethodSurvey(NamedTuple):
    """What the enumeration and three-point estimators see of a series. Grids are (last point of the line, K)."""

    low: Any
    high: Any
    triples: Any
    capacity: Any
    n: Any  # 0 in the rows that are no cell
    a: Any
    r: Any
    rss: Any


def survey(names: Sequence[str], first_capacities: Sequence[float] | None = None) -> list[MethodSurvey]:
    """The cells for K in steps of 1, from the given value or else from the foot of the plateau."""
    firsts = np.full(len(names), np.nan) if first_capacities is None else np.array(first_capacities, dtype=float)
    found = Batch(_padded(names), FitSpec(Logistic()), ParameterConstraints(), 0, place(None)).map(
        _Survey(), extra=firsts
    )
    return [MethodSurvey(*fields) for fields in zip(*found, strict=True)]


def cell(name: str, capacity: float, n: int) -> dict[str, float]:
    """One cell of the enumeration."""
    (grid,) = survey([name], [capacity])
    place = n - LEAST_LINE, 0
    return {"a": grid.a[place], "r": grid.r[place], "RSS": grid.rss[place]}


@dataclass(frozen=True)
class _Survey(Task):
    shares_lengths = False

    def __call__(self, problem: Problem, extra: Any, key: Array) -> MethodSurvey:
        series = Series.of(problem.sample)
        low, high = capacity_range(series)
        capacity = jnp.where(jnp.isnan(extra), low, extra) + jnp.arange(_CAPACITIES)
        line, loss, counted = Enumeration().cells(problem, series, capacity, jnp.ones_like(low))
        _, rate, midpoint = problem.to_natural(line.params(problem, series))
        n, rss = jnp.where(counted, line.points, 0)[:, 0], loss * problem.sample.height**2
        return MethodSurvey(low, high, jnp.sum(triples(series)[1]), capacity, n, rate * midpoint, rate, rss)

    def footprint(self, points: int) -> int:
        return 8 * _CAPACITIES * points


def _as_given(problem: Problem, key: Array) -> Array:
    return problem.start


def _by_name(curves: Logistics) -> dict[str, np.ndarray]:
    capacity, a, rate = np.transpose(curves)
    return {"K": capacity, "r": rate, "t_mid": a / rate}


def _padded(names: Sequence[str]) -> Curves:
    t, y = np.full((2, len(names), len(observed("hunan_30")[0]) + 1), np.nan)
    for row, (times, values) in enumerate(map(observed, names)):
        t[row, : len(times)], y[row, : len(times)] = times, values
    return Curves.from_arrays(t, y)

"""Difference regression (Zhong, Sun, Dai, Zhang & Li 2021), for the logistic and the Richards curve.

Both obey dy/dt = c y^(1 + nu) exp(-r t), with nu = 1 for the logistic. So, with the backward difference for dy/dt,
a regression of ln(dy/dt) on (1, ln y, t) gives c, nu and r. Each point then has its own estimate of

    K^-nu = y^-nu - (nu c / r) exp(-r t)

and their average is taken: of 1/K for the logistic, and of K for Richards, as in the paper.

Departures from the paper: differences are divided by their time step, and those that are not positive are skipped,
as are estimates that do not exist. It takes the mean after removing outliers by a rule that it does not state; the
default here is the median.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.estimators.base import Answer, Direct, check_choice, declined
from growthbench.estimators.series import Series, first_reason, obstacle
from growthbench.models.richards import Richards
from growthbench.numerics.elementary import log
from growthbench.numerics.reduce import shifted, sums
from growthbench.problem import Problem


@dataclass(frozen=True)
class Difference(Direct):
    """A regression on the logarithms of successive differences."""

    name = "difference"
    minimises = False

    average: str = "median"

    def __post_init__(self) -> None:
        check_choice(self, "average", "median", "mean")

    def footprint(self, points: int) -> int:
        return 16 * points

    def estimate(self, problem: Problem, key: Array) -> Answer:
        if why := obstacle(problem, Richards):
            return declined(problem, why)
        series, has_shape = Series.of(problem.sample), isinstance(problem.model, Richards)
        rise = series.values - shifted(series.values, 1, jnp.inf)
        rows = series.positive & (rise > series.rounding * series.values)
        slope = (rise / problem.sample.height).astype(problem.dtype) / (series.t - shifted(series.t, 1, 0))
        log_y = log(series.y)
        log_c, nu, rate = _regress(series.t, log_y, log(slope), rows, has_shape)

        powers = jnp.exp(-nu * log_y) - nu / rate * jnp.exp(log_c - rate * series.t)
        powers = jnp.where(series.positive, powers, jnp.nan)
        average = jnp.nanmedian if self.average == "median" else jnp.nanmean
        capacity = average(jnp.exp(-log(powers) / nu)) if has_shape else 1 / average(powers)
        midpoint = (log_c + nu * jnp.log(capacity) - jnp.log(rate)) / rate
        needed = 3 if has_shape else 2
        notes = first_reason(
            (jnp.sum(series.positive) <= needed, WarningFlag.NEEDS_POSITIVE_VALUES),
            (jnp.sum(rows) < needed, WarningFlag.NEEDS_MORE_POINTS),
            (~((rate > 0) & (capacity > 0) & (nu >= -1)), WarningFlag.NO_SOLUTION),
        )
        return Answer(series.params(problem, capacity, rate, midpoint, *[nu] * has_shape), 0.0, notes=notes)


def _regress(t: Array, log_y: Array, log_slope: Array, rows: Array, has_shape: bool) -> tuple[Array, Array, Array]:
    """ln c, nu and r of log_slope - log_y = ln c + nu log_y - r t, by least squares over `rows`."""
    columns = t, log_y, log_slope - log_y
    mean_t, mean_x, mean_z = means = [jnp.mean(column, where=rows) for column in columns]
    t, x, z = (jnp.where(rows, column - mean, 0) for column, mean in zip(columns, means, strict=True))
    tt, tx, tz = sums([t * t, t * x, t * z])
    nu = jnp.ones_like(tt)
    if has_shape:
        # What t cannot explain of ln y. Normal equations would lose it, as the two are close to collinear.
        rest = x - t * (tx / tt)
        nu = jnp.sum(rest * (z - t * (tz / tt))) / jnp.sum(rest * rest)
    rate = (nu * tx - tz) / tt
    return mean_z - nu * mean_x + rate * mean_t, nu, rate

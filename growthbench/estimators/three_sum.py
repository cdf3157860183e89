"""The three-sum method (Yuan & Nie 2011, Journal of South China Agricultural University, no. 3, 114-118).

1/y = (1 + A exp(-r t)) / K is a constant plus a geometric series. Drop the first n mod 3 points, cut the rest into
three runs of m, and sum 1/y over each. With D1 = S1 - S2 and D2 = S2 - S3, and b the rate per time step:

    b = ln(D1 / D2) / m      K = m / (S1 - D1^2 / (D1 - D2))      A = K D1^2 (1 - e^-b) / ((D1 - D2) (1 - e^-mb))

Departures from the paper: A refers to the first point kept, which the paper forgets when it reports a = ln A; and
times that are not evenly spaced are made so by linear interpolation.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.estimators.base import Answer, Direct, declined
from growthbench.estimators.series import Series, first_reason, obstacle
from growthbench.numerics.reduce import shifted, sums
from growthbench.problem import Problem

_MOST_FILLING = 2  # gaps are filled only if that makes the series at most this many times as long


@dataclass(frozen=True)
class ThreeSum(Direct):
    """A closed form from the sums of 1/y over three equal runs of points."""

    name = "three-sum"
    minimises = False

    def footprint(self, points: int) -> int:
        return 32 * points

    def estimate(self, problem: Problem, key: Array) -> Answer:
        if why := obstacle(problem):
            return declined(problem, why)
        series = Series.of(problem.sample)
        n = _even_length(series)
        m, spacing = jnp.floor(n / 3 + 0.1), 1 / (n - 1)
        dropped, index = n - 3 * m, jnp.arange(_MOST_FILLING * len(series.t), dtype=problem.dtype)
        y, _ = series.interpolate(index * spacing)
        runs = [(index >= dropped + k * m) & (index < dropped + (k + 1) * m) for k in range(3)]
        s1, s2, s3 = sums([jnp.where(run, 1 / y, 0) for run in runs])

        d1, d2 = s1 - s2, s2 - s3
        b, geometric = jnp.log(d1 / d2) / m, d1 * d1 / (d1 - d2)
        capacity, rate = m / (s1 - geometric), b / spacing
        a = jnp.log(capacity * geometric * jnp.expm1(-b) / jnp.expm1(-m * b))
        notes = first_reason(
            (jnp.any((index >= dropped) & (index < n) & (y <= 0)), WarningFlag.NEEDS_POSITIVE_VALUES),
            (~((d1 > d2) & (d2 > series.rounding * s2) & (capacity > 0)), WarningFlag.NO_SOLUTION),
        )
        return Answer(series.params(problem, capacity, rate, dropped * spacing + a / rate), 0.0, notes=notes)


def _even_length(series: Series) -> Array:
    """How many evenly spaced times to use: those of the schedule if some were skipped, else as many as observed."""
    gaps = jnp.where(series.present, series.t - shifted(series.t, 1, -1), 1)
    steps, count = jnp.round(1 / jnp.min(gaps)), series.length.astype(series.t.dtype)
    places = jnp.where(series.present, series.t * steps, 0)
    on_schedule = jnp.all(jnp.abs(places - jnp.round(places)) < 0.05) & (steps < _MOST_FILLING * count)
    return jnp.where(on_schedule, steps + 1, count)

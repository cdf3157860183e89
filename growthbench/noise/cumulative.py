"""Running totals, whose increments are independent counts."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.core.status import WarningFlag
from growthbench.noise.base import Target
from growthbench.noise.poisson import Poisson
from growthbench.numerics.elementary import log
from growthbench.numerics.reduce import maxima, running_sum, shifted, sums
from growthbench.numerics.smoothing import median_of_three
from growthbench.sample import Sample, flag_if

_MOST_FALLS = 0.1  # of the steps: corrections. On a plateau, nearly half of all readings fall
_MOST_FALLS_IF_HIGH = 0.03  # for totals that do not begin near nothing
_LEAST_DISPERSION, _MOST_DISPERSION = 0.15, 2.5  # of the increments; Poisson counts have 1
_ERRATIC = 0.09  # the typical jitter of an increment, as a share of it. That of a population is about 0.02
_LEAST_JITTER = 0.01  # so that one increment in line with its neighbours does not decide a geometric mean
# The fewer the points, the nearer to nothing the totals must begin: (points, the first as a share of the last).
_BEGINNINGS = (8, 0.002), (10, 0.01), (12, 0.05)
_FIRST_FEW = 10  # cases
_MANY = 20  # points, from which the increments can speak for themselves
_UNBROKEN = 40  # points; readings that are erratic hardly ever rise for so long without a fall


@dataclass(frozen=True)
class Cumulative(Poisson):
    name = "cumulative"
    pointwise = False
    accumulates = True
    needs_sorting = True

    def target(self, sample: Sample) -> Target:
        y, present = sample.y, sample.present
        before = shifted(y, 1, 0)
        # A median of three removes a lone dip or spike and leaves rising totals alone. A fall that lasts is either a
        # correction, which takes back the cases counted last, or a gap in the reports: whichever changes less.
        median = median_of_three(before, y, jnp.where(shifted(present, -1, False), shifted(y, -1, 0), y))
        taken_back, bridged = lax.cummin(jnp.where(present, median, jnp.inf), reverse=True), lax.cummax(median)
        is_gap = jnp.sum(jnp.where(present, (median - taken_back) - (bridged - median), 0)) > 0
        totals = lax.cummax(jnp.where(sample.distinct, jnp.where(is_gap, bridged, taken_back), 0))
        # The first total counts all that came before it, unless it is 0: then counting began there.
        counted = sample.distinct & ((jnp.arange(len(y)) > 0) | (totals > 0))
        corrected = flag_if((present & (y < before)).any(), WarningFlag.DOWNWARD_CORRECTION)
        return Target(self.observe(totals), jnp.where(counted, sample.weight, 0), corrected)

    def guide(self, sample: Sample, target: Target) -> Sample:
        """The corrected totals, or a gap in the last reports would suggest a falling curve."""
        return sample._replace(y=jnp.where(sample.present, running_sum(target.y), 0))

    def observe(self, curve: Array) -> Array:
        return curve - shifted(curve, 1, 0)

    def overdispersion_scale(self, sample: Sample, mean: Array) -> Array:
        """Cases per unit of time. Those of the first total came no faster than the next ones."""
        gap = sample.t - shifted(sample.t, 1, 0)
        rate = jnp.where(sample.present & (gap > 0), jnp.maximum(mean, 0) / gap, 0)
        return jnp.where(jnp.arange(len(rate)) > 0, rate, shifted(rate, -1, 0) / 2)

    def is_evident(self, sample: Sample, runs: Array | bool) -> Array:
        """Whole numbers that hardly ever fall, and whose increments scatter as counts do.

        So do an animal's weights. But totals begin near nothing or, over many points, have increments that are
        either Poisson's or far more erratic than those of anything that grows. And their errors add up,
        where those of readings do not. That must show too, as residuals that run or as many erratic steps with never
        a fall, unless there are steps without a case or the counting began with the first few.
        """
        counts = jnp.where(sample.present, sample.values, 0)
        gap, step = sample.t - shifted(sample.t, 1, 0), counts - shifted(counts, 1, 0)
        has_step = sample.present & shifted(sample.present, 1, False) & (gap > 0)
        rate = jnp.where(has_step, jnp.maximum(step, 0) / (gap * (sample.count - 1)), 0)
        inner = shifted(has_step, 1, False) & has_step & shifted(has_step, -1, False)
        around = (shifted(rate, 1, 0) + shifted(rate, -1, 0)) / 2
        level, jitter = jnp.where(inner, (rate + 2 * around) / 3, 0), jnp.where(inner, rate - around, 0)
        falls, ties, squares, votes, logs, total = sums(
            [
                (has_step & (step < 0)).astype(rate.dtype),
                (has_step & (step == 0)).astype(rate.dtype),
                jitter**2 / (1.5 * (level + 1)),
                level / (level + 1),
                level * log(jnp.abs(jitter) / (level + 1) + _LEAST_JITTER),
                level,
            ]
        )
        dispersion, first = squares / votes, counts[0] / maxima([counts])[0]
        is_erratic = jnp.exp(logs / total) > _ERRATIC
        is_telling = (sample.count >= _MANY) & ((dispersion < _MOST_DISPERSION) | is_erratic)
        is_telling &= falls <= _MOST_FALLS_IF_HIGH * sample.count
        for points, share in _BEGINNINGS:
            is_telling |= (sample.count >= points) & (first <= share)
        adds_up = runs | (dispersion < _MOST_DISPERSION) | (is_erratic & (falls == 0) & (sample.count >= _UNBROKEN))
        is_telling &= adds_up | (counts[0] <= _FIRST_FEW) | (ties > falls + 1)
        rises = (falls <= _MOST_FALLS * sample.count) & (sample.distinct_count == sample.count)
        return sample.could_be_counts() & rises & (dispersion > _LEAST_DISPERSION) & is_telling

    def relative_variance(self, sample: Sample, level: Array) -> None:
        return None

    def draw(self, clean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        return super().draw(np.diff(clean, prepend=0), size, rng).cumsum(axis=1)

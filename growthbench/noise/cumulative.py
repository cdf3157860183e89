"""Running totals, whose increments are independent counts."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.core.status import WarningFlag
from growthbench.noise.base import Target
from growthbench.noise.poisson import Poisson
from growthbench.numerics.reduce import running_sum, shifted
from growthbench.numerics.smoothing import median_of_three
from growthbench.sample import Sample, flag_if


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
        # The first total counts all that came before it, unless it is a lone 0: counting may have begun there.
        is_lone_zero = (totals[0] == 0) & (totals.at[1].get(mode="clip") > 0)
        counted = sample.distinct & ((jnp.arange(len(y)) > 0) | ~is_lone_zero)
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

    def draw(self, clean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        return super().draw(np.diff(clean, prepend=0), size, rng).cumsum(axis=1)

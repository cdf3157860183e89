"""The peak and the area of the data themselves."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from growthbench.engine.tiles import DataTask
from growthbench.numerics.reduce import argmin, maxima, sums
from growthbench.numerics.smoothing import running_median
from growthbench.sample import Sample
from growthbench.stats.columns import OBSERVED
from growthbench.stats.measures.base import Measure


@dataclass(frozen=True)
class Observe(Measure, DataTask):
    name = "observed"
    columns = OBSERVED

    def read(self, sample: Sample, extra: Any) -> dict[str, Array]:
        smooth = jnp.where(sample.present, running_median(sample.y, sample.present), -jnp.inf)
        (peak,) = maxima([smooth])
        summit = argmin(jnp.where(smooth == peak, -sample.y, jnp.inf))  # a median has a flat top
        (area,) = sums([sample.widths() * sample.y])
        found = {
            "peak": peak * sample.height,
            "t_peak": sample.times[summit],
            "auc_observed": jnp.where(sample.distinct_count > 1, area * sample.height * sample.span, jnp.nan),
        }
        return {name: jnp.where(sample.count > 0, value, jnp.nan) for name, value in found.items()}

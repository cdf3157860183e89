"""What straight lines say of a fit: one through all the points, and one through the last of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.sample import Sample

_LATE, _FEWEST_LATE = 0.8, 4  # the last points are those after that share of the time, or else that many
_FEWEST_INDEPENDENT = 12  # points that correlated residuals are still worth


class Trend(NamedTuple):
    """Weighted least squares on the values, in scaled units."""

    level: Array  # the mean
    total: Array  # the sum of squares about it
    about_line: Array  # about the best line
    about_curve: Array  # about the fit
    serial: Array  # the correlation of neighbouring residuals
    late_slope: Array  # of the data
    late_excess: Array  # how much of that the curve lacks
    late_spread: Array  # the sum of squares of the late times, over which the noise is the variance of those slopes

    @classmethod
    def of(cls, sample: Sample, weight: Array, curve: Array) -> "Trend":
        t, y, error = sample.t, sample.y, jnp.where(sample.present, sample.y - curve, 0)
        places = jnp.arange(len(t), dtype=t.dtype)
        is_late = (t >= _LATE) | (places > maxima([jnp.where(sample.present, places, 0)])[0] - _FEWEST_LATE)
        late, pull = jnp.where(is_late, weight, 0), weight * error
        terms = [weight * x for x in (1, t, t * t, y, t * y, y * y)] + [pull * error, pull * shifted(error, 1, 0)]
        terms += [late * x for x in (1, t, t * t, y, t * y, error, t * error)]
        n, st, stt, sy, sty, syy, squares, serial, m, lt, ltt, ly, lty, le, lte = sums(terms)
        total, spread = jnp.maximum(syy - sy**2 / n, 0), ltt - lt**2 / m
        return cls(
            level=sy / n,
            total=total,
            about_line=total - (sty - st * sy / n) ** 2 / (stt - st**2 / n),
            about_curve=squares,
            serial=jnp.clip(jnp.nan_to_num(serial / squares), -1, 1),
            late_slope=(lty - lt * ly / m) / spread,
            late_excess=(lte - lt * le / m) / spread,
            late_spread=spread,
        )

    @property
    def unexplained(self) -> Array:
        return self.about_curve / self.total


def redundancy(serial: Array, count: Array) -> Array:
    """How many points with correlated residuals it takes to say as much as one independent point."""
    return jnp.clip((1 + serial) / (1 - serial), 1, jnp.maximum(count / _FEWEST_INDEPENDENT, 1))

"""The Cauchy loss, at a width that keeps 95% of the efficiency of least squares on Gaussian noise."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.noise.base import Noise, Residuals, Scatter, Target
from growthbench.numerics.linear import Triangle
from growthbench.numerics.reduce import shifted, sums
from growthbench.numerics.smoothing import median_of_three, scatter
from growthbench.sample import Sample

_WIDTH = 2.385  # standard deviations


@dataclass(frozen=True)
class Robust(Noise):
    name = "robust"
    needs_sorting = True

    def target(self, sample: Sample) -> Target:
        y = sample.y
        distance, inner = scatter(sample.t, y, sample.present)
        # A run of equal values, such as zeros below a detection limit, says nothing of the noise elsewhere.
        sizes = jnp.where(inner & (distance != 0), jnp.abs(distance) * jnp.sqrt(sample.weight), jnp.nan)
        top = jnp.max(jnp.abs(median_of_three(shifted(y, 1, 0), y, shifted(y, -1, 0))))
        return Target(y, sample.weight, width=_WIDTH * jnp.fmax(1.4826 * jnp.nanmedian(sizes), 1e-3 * top + 1e-9))

    def deviance(self, target: Target, mean: Array) -> Array:
        return target.width**2 * jnp.log1p(super().deviance(target, mean) / target.width**2)

    def precision(self, target: Target, mean: Array) -> Array:
        return target.weight / (1 + super().deviance(target, mean) / target.width**2)

    def without_spikes(self, sample: Sample) -> Array:
        y, present = sample.y, sample.present
        before = jnp.where(shifted(present, 1, False), shifted(y, 1, 0), shifted(y, -2, 0))
        after = jnp.where(shifted(present, -1, False), shifted(y, -1, 0), shifted(y, 2, 0))
        return median_of_three(before, y, after)

    def trust(self, sample: Sample, target: Target, curve: Array) -> Array:
        """Outliers are discounted as the fit discounts them."""
        return self.precision(target, curve)

    def scatter(self, fit: Residuals) -> Scatter:
        """The variance of an M-estimator (Huber 1981, section 7.6), with its correction for small samples."""
        kept = jnp.where(fit.used, fit.precision / fit.target.weight, 0)
        bend = kept * (2 * kept - 1)
        pull, slope, square = sums([kept * fit.precision * fit.error**2, bend, bend**2])
        correction = 1 + fit.size * (square / slope**2 - 1 / fit.count)
        return Scatter(correction**2 * pull / fit.dof * (fit.count / slope) ** 2, 0.0, fit.dof)

    def covariance(self, fit: Residuals, scatter: Scatter) -> Triangle:
        kept, whole = sums([fit.precision, fit.target.weight])
        return super().covariance(fit, scatter._replace(dispersion=scatter.dispersion * kept / whole))

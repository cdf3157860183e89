"""Counts: a variance in proportion to the curve, and to its square where they come in clusters."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.errors import require
from growthbench.core.status import WarningFlag
from growthbench.noise.base import Noise, Residuals, Scatter, Target, lifted
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import Triangle
from growthbench.numerics.reduce import sums
from growthbench.sample import Sample, flag_if

_EVIDENT = 1.5  # the normal score from which a clustering is taken at face value


@dataclass(frozen=True)
class Poisson(Noise):
    name = "poisson"
    power = 1
    is_counted = True

    def admit(self, values: Array) -> tuple[Array, Array]:
        return values, flag_if(((values < 0) & jnp.isfinite(values)).any(), WarningFlag.NEGATIVE_COUNTS)

    def deviance(self, target: Target, mean: Array) -> Array:
        y, above, beyond = lifted(target.y, mean, floor := _background(mean))
        return target.weight * (2 * (y * log(y / above) - y + above) + beyond / floor)

    def precision(self, target: Target, mean: Array) -> Array:
        return target.weight / (jnp.maximum(mean, 0) + _background(mean))

    def noise_loss(self, target: Target, mean: Array, loss: Array, count: Array) -> Array:
        """Points that expect almost no counts add nothing to the deviance, and would make the noise look small."""
        squares, expected = sums([target.weight * (target.y - mean) ** 2, jnp.where(target.weight > 0, mean, 0)])
        return jnp.fmax(loss, count * squares / expected)

    def overdispersion_scale(self, sample: Sample, mean: Array) -> Array:
        return jnp.maximum(mean, 0)

    def scatter(self, fit: Residuals) -> Scatter:
        """Regresses the squared Pearson residuals on the crowd, each weighted by its own precision.

        Where a count is expected to be near 0, that square is nearly always tiny and now and then huge. The plain
        Pearson statistic gives such points a full vote, and so is far too small for most curves.
        """
        squares, left = fit.precision * fit.error**2, jnp.where(fit.used, 1 - fit.leverage(), 0)
        mean, overdispersion_scale = jnp.maximum(fit.mean, 0), self.overdispersion_scale(fit.sample, fit.mean)
        shares = mean * overdispersion_scale  # of the variance of the total, if clustering is all there is
        total, expected, most, share, concentration = sums(
            [squares * mean, left * mean, left * shares, shares, shares**2]
        )
        centre, least = most / expected, jnp.finfo(mean.dtype).eps ** 2

        def regress(dispersion: Array, clustering: Array | float) -> _Line:
            relative = (dispersion + clustering * centre) / (dispersion + clustering * overdispersion_scale)
            return _Line.through(overdispersion_scale, squares, left, mean / (mean + dispersion / 2) * relative**2)

        dispersion = total / expected / 2 + least
        clustering = dispersion / centre
        for _ in range(2):
            line = regress(dispersion, clustering)
            clustering = jnp.clip(line.slope, 0, 0.99 * line.level / line.centre)
            dispersion = line.level - clustering * line.centre + least
        # Satterthwaite's rule for the line at the centre of the counts, but no more than the points that carry them.
        doubt = jnp.fmax(1 / line.points + (centre - line.centre) ** 2 / line.spread, concentration / share**2)

        # A slope that cannot be negative is too large on average, so it is believed only as far as it is evident.
        flat = regress(dispersion, 0.0)
        belief = jnp.clip(jnp.nan_to_num(flat.slope / flat.level * jnp.sqrt(flat.spread / 2)) / _EVIDENT, 0, 1)
        doubt = jnp.where(belief > 0, belief * doubt, 0) + (1 - belief) / flat.points
        dispersion = belief * dispersion + (1 - belief) * flat.level + least
        return Scatter(dispersion, belief * clustering, jnp.clip(1 / doubt, 1, fit.dof))

    def covariance(self, fit: Residuals, scatter: Scatter) -> Triangle:
        """The fit was weighted for the first term of the variance alone, hence a sandwich."""
        return fit.sandwich(self.inflation(fit, scatter))

    def variance(self, fit: Residuals, scatter: Scatter, level: Array) -> Array:
        return self.inflation(fit, scatter) * jnp.maximum(level, 0) + scatter.dispersion**2 / 2

    def votes(self, fit: Residuals, scatter: Scatter) -> Array:
        """A count near 0 is but little."""
        mean = jnp.maximum(fit.mean, 0)
        return jnp.where(fit.used, mean / (mean + scatter.dispersion / 2), 0)

    def informative(self, target: Target) -> Array:
        """A run of zero counts, which every model meets, is no evidence for any."""
        return (target.weight > 0) & (target.y > 0)

    def draw(self, clean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """Counts have a size of their own."""
        require(
            np.all(clean >= -1e-9 * np.abs(clean).sum(axis=1, keepdims=True)) and clean.max() < 1e15,
            "Counts need a curve from 0 to 1e15, and cumulative ones a curve that never falls. Take another noise.",
        )
        return rng.poisson(np.maximum(clean, 0)).astype(float)


class _Line(NamedTuple):
    """A weighted regression line, by its level at the weighted centre of x."""

    points: Array  # the sum of the weights
    centre: Array
    spread: Array  # the sum of squares of x
    level: Array
    slope: Array

    @classmethod
    def through(cls, x: Array, squares: Array, left: Array, weight: Array) -> "_Line":
        """Through squares / left, where `left` is the share of a point's noise that the fit left in its residual."""
        n, sx, sxx, sy, sxy = sums([weight * z for z in (left, left * x, left * x**2, squares, squares * x)])
        spread = jnp.maximum(sxx - sx**2 / n, 0)
        return cls(n, sx / n, spread, sy / n, jnp.where(spread > 1e-12 * sxx, (sxy - sx * sy / n) / spread, 0))


def _background(mean: Array) -> float:
    """A tiny count added to both sides. Without it, rounding on the plateau would decide what a late case costs."""
    return float(jnp.finfo(mean.dtype).eps) ** 0.6

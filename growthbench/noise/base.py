"""What a noise model supplies. Each is a quasi-likelihood: a deviance to minimise, and the variance behind it.

A point of weight w and expected value m has the variance (dispersion + clustering * overdispersion_scale) * m^power /
w. Only counts have a clustering, the negative binomial's 1 / k; `overdispersion_scale` is the count that it acts on.
All is in scaled units. The defaults here are those of least squares.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.numerics.linear import Triangle, Vector, gram, quadratic, times
from growthbench.sample import Sample


class Target(NamedTuple):
    """What a noise model compares the curve with."""

    y: Array  # (points,)
    weight: Array  # (points,); 0 leaves a point out
    notes: Array | int = 0
    width: Array | float = 1.0  # the residual at which a robust loss halves a point's weight


class Residuals(NamedTuple):
    """A fit to first order, from which a noise model estimates its own size. Arrays are (points,)."""

    sample: Sample
    target: Target
    mean: Array
    columns: Vector  # the Jacobian J
    precision: Array  # W
    inverse: Triangle  # of J'WJ
    count: Array  # type: ignore[assignment]  # of the points used; it hides tuple.count
    pearson: Array  # the weighted sum of squares
    size: Array | int  # the number of parameters that are fitted

    @property
    def error(self) -> Array:
        return self.target.y - self.mean

    @property
    def used(self) -> Array:
        return self.target.weight > 0

    @property
    def dof(self) -> Array:
        left = self.count - self.size
        return jnp.where(left > 0, left, jnp.nan)

    def leverage(self) -> Array:
        return jnp.clip(self.precision * quadratic(self.inverse, self.columns), 0, 1)

    def sandwich(self, inflation: Array) -> Triangle:
        """The covariance of p if each point's variance is `inflation` over its precision."""
        return gram(self.precision * inflation, times(self.inverse, self.columns))


class Scatter(NamedTuple):
    dispersion: Array
    clustering: Array | float
    dof: Array  # the degrees of freedom of these estimates


@dataclass(frozen=True)
class Noise:
    name: ClassVar[str]
    power: ClassVar[int] = 0  # of the mean, to which the variance is in proportion
    is_least_squares: ClassVar[bool] = False  # whether the loss is the weighted sum of squares
    is_counted: ClassVar[bool] = False  # whether the variance is known without a sigma, and has a clustering
    pointwise: ClassVar[bool] = True  # whether a point's deviance needs the curve at that point only
    accumulates: ClassVar[bool] = False  # whether each value goes on from the one before
    needs_sorting: ClassVar[bool] = False  # whether `target` needs the missing points moved to the end

    # The loss.

    def admit(self, values: Array) -> tuple[Array, Array | int]:
        """The values with NaN for those that this noise cannot produce, and a note if there were any."""
        return values, 0

    def target(self, sample: Sample) -> Target:
        return Target(sample.y, sample.weight)

    def guide(self, sample: Sample, target: Target) -> Sample:
        """The data from which a model takes its start."""
        return sample

    def observe(self, curve: Array) -> Array:
        """The linear map from the curve, or one of its derivatives, to the expected target."""
        return curve

    def deviance(self, target: Target, mean: Array) -> Array:
        return target.weight * (target.y - mean) ** 2

    def precision(self, target: Target, mean: Array) -> Array:
        """The weight w for which the deviance has the slope -2 w (y - mean)."""
        return target.weight

    def curvature(self, target: Target, mean: Array) -> Array:
        """The weight of a point in the J'WJ of a step."""
        return self.precision(target, mean)

    # What the search and the diagnosis need.

    def without_spikes(self, sample: Sample) -> Array:
        """The values at which least squares may aim a start."""
        return sample.y

    def trust(self, sample: Sample, target: Target, curve: Array) -> Array:
        """The weights by which least squares may place a simple shape among the values."""
        return sample.weight

    def noise_loss(self, target: Target, mean: Array, loss: Array, count: Array) -> Array:
        """How much loss the noise accounts for, at a fit whose loss is `loss`."""
        return loss

    # The size of the noise, and what follows from it.

    def scatter(self, fit: Residuals) -> Scatter:
        return Scatter(fit.pearson / fit.dof, 0.0, fit.dof)

    def overdispersion_scale(self, sample: Sample, mean: Array) -> Array | float:
        """The count in proportion to which clustering inflates each point's variance."""
        return 0.0

    def inflation(self, fit: Residuals, scatter: Scatter) -> Array:
        """Each point's variance times its precision."""
        return scatter.dispersion + scatter.clustering * self.overdispersion_scale(fit.sample, fit.mean)

    def covariance(self, fit: Residuals, scatter: Scatter) -> Triangle:
        """Of the entries of p."""
        return tuple(tuple(scatter.dispersion * entry for entry in row) for row in fit.inverse)

    def variance(self, fit: Residuals, scatter: Scatter, level: Array) -> Array:
        """Of a point of weight 1 whose expected value is `level`, up to a factor that is the same for all."""
        return level**self.power

    def votes(self, fit: Residuals, scatter: Scatter) -> Array:
        """How much of a full point each residual is, in a test of the fit."""
        return fit.used.astype(fit.mean.dtype)

    def informative(self, target: Target) -> Array:
        """The points that can tell one model from another."""
        return target.weight > 0

    def quantile(self, mean: Array, variance: Array, score: Array) -> Array:
        """The observation that is as rare as a normal score. Positive data are taken to be gamma distributed."""
        if self.power == 0:
            return mean + jnp.sqrt(variance) * score
        # The cube root of a gamma variate is nearly normal (Wilson & Hilferty 1931).
        spread = jnp.sqrt(variance) / (3 * mean)
        return jnp.where(mean > 0, mean * jnp.maximum(1 + spread * (score - spread), 0) ** 3, 0)

    def draw(self, clean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """Noisy copies of the rows of `clean`. `size` is a standard deviation, as a share of a row's largest value."""
        y = rng.standard_normal(clean.shape)
        y *= size * np.abs(clean).max(axis=1, keepdims=True)
        return np.add(y, clean, out=y)


def lifted(y: Array, mean: Array, floor: Array | float) -> tuple[Array, Array, Array]:
    """y and the mean, both raised by `floor`, and the squared error that a mean below 0 adds to that at 0."""
    below = jnp.minimum(mean, 0)
    return y + floor, mean - below + floor, below * (below - 2 * y)

"""What the S-shaped models with a capacity, a rate and a midpoint have in common."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import CAPACITY, MIDPOINT, RATE, Model, Parameter, Params, Pick
from growthbench.models.limits import Unbounded
from growthbench.numerics.reduce import sums
from growthbench.sample import Sample

_END = 0.12  # the share of the time axis, at either end, whose mean stands for the level there


def logistic_guess(sample: Sample) -> tuple[Array, Array, Array]:
    """(K, r, t_mid) of a logistic, from one pass over the data.

    With z = y / K, the integral of z locates the midpoint, and that of z (1 - z) is the rise of z over r.
    """
    t, y, width = sample.t, sample.y, sample.widths()
    early, late = jnp.where(t <= _END, sample.weight, 0), jnp.where(t >= 1 - _END, sample.weight, 0)
    n_early, early, n_late, late, covered, area, energy = sums(
        [early, early * y, late, late * y, width, width * y, width * y * y]
    )
    early, late, area, energy = early / n_early, late / n_late, area / covered, energy / covered
    capacity = jnp.fmax(jnp.fmax(early, late), jnp.fmax(area, 1e-3))
    area, energy = area / capacity, energy / capacity**2
    spread = jnp.fmax(area - energy, 0.4 / sample.count)
    rate = jnp.fmax(jnp.abs(late - early) / (capacity * spread), 1)
    area = jnp.fmin(jnp.fmax(area, 0), 1)
    return capacity, jnp.where(late < early, -rate, rate), jnp.where(late < early, area, 1 - area)


def far_below_capacity(amplitude: Array, rate: Array, nu: Array | float) -> Params:
    """(K, r, t_mid) of a Richards curve with a vast K, and the given height and log slope at its higher end."""
    # The curve is within exp(-|nu| depth) of its limit. At nu = 0 it only gets there as 1 / depth.
    deepest, enough = (150, 14) if amplitude.dtype == jnp.float64 else (15, 7)
    nu = jnp.where(jnp.abs(nu) < 1e-8, 1e-8, nu).astype(amplitude.dtype)
    depth = jnp.minimum(deepest, enough / jnp.abs(nu))  # ln(K / amplitude)
    decay = jnp.expm1(nu * depth) / nu  # exp(-r (t - t_mid)) at the higher end
    own_rate = rate * jnp.exp(nu * depth) / decay
    return amplitude * jnp.exp(depth), own_rate, (rate > 0) + jnp.log(decay) / own_rate


def rate_midpoint_grid(rates: int = 12, midpoints: int = 41) -> np.ndarray:
    """Four bands of (r, t_mid), from slow to steep, each with both signs of r."""
    bands = np.geomspace(0.5, 200, rates).reshape(4, -1)
    grids = (np.meshgrid(np.concatenate([band, -band]), np.linspace(-0.5, 1.5, midpoints)) for band in bands)
    return np.stack([np.stack(grid, axis=-1).reshape(-1, 2) for grid in grids])


@dataclass(frozen=True)
class Sigmoid(Model):
    has_amplitude = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return CAPACITY, RATE, MIDPOINT

    def shapes(self) -> np.ndarray:
        return rate_midpoint_grid()

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params:
        return level, rate, time

    def limits(self) -> tuple[Model, ...]:
        return (Unbounded(),)

    def near_limit(self, *params: Array) -> Params | None:
        return None if self.nu is None else far_below_capacity(params[0], params[1], self.nu)

    def typical_ranges(self, pick: Pick) -> None:
        pick("K", 1, 1)
        pick("r", 10, 20)
        pick("t_mid", 0.3, 0.55)

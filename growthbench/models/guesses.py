"""Tools for first guesses. Integrating a growth equation makes it linear in its rates, and averages the noise away."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from growthbench.models.base import Params
from growthbench.numerics.linear import Vector, solve
from growthbench.numerics.reduce import nan_last, running_sum, shifted, sums
from growthbench.sample import Sample

_OPENING, _ENDING = 0.02, 0.88  # scaled times. A curve is still rising after the first, and has slowed by the second


def running_integral(sample: Sample, values: Array) -> Array:
    """The integral of `values` up to each observed time, by the trapezoid rule, bridging missing points."""
    t, present = sample.t, sample.present
    behind = t - shifted(lax.cummax(jnp.where(present, t, 0)), 1, 0)
    ahead = shifted(lax.cummin(jnp.where(present, t, 1), reverse=True), -1, 1) - t
    halves = jnp.where(present, values, 0) / 2
    return running_sum((behind + ahead) * halves) - ahead * halves


def end_levels(sample: Sample) -> tuple[Array, Array]:
    """The means of the first few and of the last few values, kept above 0."""
    first, last = (jnp.where(part, sample.weight, 0) for part in (sample.t <= _OPENING, sample.t >= _ENDING))
    n_first, first, n_last, last = sums([first, first * sample.y, last, last * sample.y])
    return jnp.fmax(first / n_first, 1e-9), jnp.fmax(last / n_last, 1e-9)


def regress(target: Array, columns: Sequence[Array], weight: Array) -> Vector:
    """The coefficients of weighted least squares along the last axis."""
    size = len(columns)
    products = [weight * columns[i] * columns[j] for i in range(size) for j in range(i + 1)]
    totals = iter(sums([*products, *(weight * column * target for column in columns)]))
    matrix = tuple(tuple(next(totals) for _ in range(i + 1)) for i in range(size))
    return solve(matrix, tuple(totals), [16 * jnp.finfo(target.dtype).eps * row[-1] for row in matrix])


def closest(sample: Sample, curve: Callable[..., Array], safe: Params, other: Params) -> Params:
    """`other` if its curve lies nearer to the data than that of `safe`, and is finite."""
    losses = sums([sample.weight * (sample.y - curve(sample.t, *params)) ** 2 for params in (safe, other)])
    is_better = (losses[1] < nan_last(losses[0])) & jnp.isfinite(sum(other))
    return tuple(jnp.where(is_better, new, old) for old, new in zip(safe, other, strict=True))

"""Least squares in closed form: for the best step, and for each shape of a grid."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.estimators.base import choose
from growthbench.models.base import Role
from growthbench.models.baseline import without_baseline
from growthbench.numerics.fusion import stored
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import argmin, running_sum, shifted
from growthbench.problem import Problem

Pair = tuple[Array, ...]

_KNOTS = 96  # finer than the grid's midpoints, and than the rise of its steepest shape


class Step(NamedTuple):
    """A jump between two levels. The points at `time` itself lie at a level between them."""

    low: Array
    high: Array
    middle: Array
    time: Array
    direction: Array  # 1 up, -1 down

    def curve(self, t: Array) -> Array:
        side = self.direction * (t - self.time)
        return jnp.where(side > 0, self.high, jnp.where(side < 0, self.low, self.middle))


def best_step(problem: Problem, y: Array, weight: Array) -> Step:
    """Tries every time in both directions. The low level is 0, or the baseline."""
    sample, floor = problem.sample, problem.floor
    # Each pair is the sums of w and of w y over the points before, at or after a distinct time.
    terms = weight, weight * (y - floor)
    through = tuple(map(running_sum, terms))
    before = tuple(total - own for total, own in zip(through, terms, strict=True))
    places = jnp.arange(len(y), dtype=jnp.int32)
    last = lax.cummin(jnp.where(shifted(sample.distinct, -1, True), places, len(y)), reverse=True)
    upto = tuple(stored(total.at[last].get(mode="promise_in_bounds")) for total in through)
    after = tuple(total[-1] - x for total, x in zip(through, upto, strict=True))
    at = tuple(x - b for x, b in zip(upto, before, strict=True))
    least = 16 * jnp.finfo(problem.dtype).eps * through[0][-1]

    def mean(*parts: Pair) -> Array:
        weight, total = (sum(x) for x in zip(*parts, strict=True))
        return jnp.where(weight > least, total / weight, jnp.nan)

    def levels(under: Pair, at: Pair, over: Pair) -> tuple[Array, Array, Array]:
        # Where the points at the step overshoot a level, or there are no others, they join it.
        high, low = jnp.fmax(mean(over), mean(over, at)), jnp.zeros_like(at[0])
        if problem.index(Role.BASELINE) is not None:
            low = jnp.where(problem.is_fitted(Role.BASELINE), jnp.fmin(mean(under), mean(under, at)), 0)
        high = jnp.maximum(high, low)
        return low, jnp.clip(mean(at), low, high), high

    def best_place(*parts: Pair) -> tuple[Array, Array]:
        gain = sum(x * (2 * total - x * weight) for x, (weight, total) in zip(levels(*parts), parts, strict=True))
        loss = stored(jnp.where(sample.distinct & (gain > -jnp.inf), -gain, jnp.inf))
        return loss[place := argmin(loss)], place

    (if_up, up), (if_down, down) = best_place(before, at, after), best_place(after, at, before)
    is_up = if_up <= if_down
    best = jnp.where(is_up, up, down)
    left, here, right = ((weight[best], total[best]) for weight, total in (before, at, after))
    low, middle, high = levels(choose(is_up, left, right), here, choose(is_up, right, left))
    return Step(low + floor, high + floor, middle + floor, sample.t[best], jnp.where(is_up, 1, -1).astype(y.dtype))


def best_shapes(problem: Problem, y: Array, weight: Array) -> Vector:
    """The best cell in each band of the model's grid, as a vector p whose entries are (bands,).

    The amplitude and baseline are linear, and so are solved for. Gathering the points on fixed knots makes the
    shapes one matrix for all curves, whatever their times, and scoring them a matrix product.
    """
    model = without_baseline(problem.model)
    grid = np.asarray(model.shapes(), problem.dtype)
    cells = jnp.asarray(grid.reshape(-1, grid.shape[-1]))
    knots = jnp.linspace(0, 1, _KNOTS, dtype=problem.dtype)
    shapes = model.curve(knots[:, None], jnp.ones((), problem.dtype), *cells.T[:, None, :])

    nearest = jnp.round(problem.sample.t * (_KNOTS - 1)).astype(jnp.int32)
    has_baseline = problem.is_fitted(Role.BASELINE)
    level = jnp.where(has_baseline, jnp.sum(weight * y) / jnp.sum(weight), problem.floor)
    w, wy = (jnp.zeros_like(knots).at[nearest].add(x, mode="promise_in_bounds") for x in (weight, weight * (y - level)))
    # A start needs no more than float32, in which these products take half the time.
    w32, wy32, shapes32 = (x.astype(jnp.float32) for x in (w, wy, shapes))
    cross, square = (x.astype(problem.dtype) for x in (wy32 @ shapes32, w32 @ shapes32**2))
    least = 1e-12 * w.sum()
    mean_shape = jnp.zeros_like(square)
    if problem.index(Role.BASELINE) is not None:
        mean_shape = jnp.where(has_baseline, (w32 @ shapes32).astype(problem.dtype) / w.sum(), 0)
        least += 100 * jnp.finfo(jnp.float32).eps * square
        square -= mean_shape**2 * w.sum()
    allowed = (square > least) & ((cross > 0) | (model.parameters[0].low < 0))
    gain = jnp.where(allowed, cross**2 / square, 0).reshape(grid.shape[:2])
    best = argmin(-gain) + jnp.arange(len(grid)) * grid.shape[1]

    amplitude = jnp.where(allowed[best], cross[best] / square[best], 1)
    baseline = level - amplitude * mean_shape[best]
    scaled = (amplitude, *cells[best].T, baseline)[: len(problem.model.parameters)]
    return problem.clip_each(problem.from_scaled(scaled))

"""Least squares in closed form: for the best step, and for each shape of a grid."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.models.baseline import without_baseline
from growthbench.numerics.linear import Vector
from growthbench.numerics.reduce import argmin, running_sum, shifted
from growthbench.problem import Problem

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
    sample, floor = problem.sample, problem.fixed.get("baseline", 0)
    # Rows hold the sums of w and of w y; an entry is for the points before, at or after a distinct time.
    terms = jnp.stack([weight, weight * (y - floor)])
    through = running_sum(terms.T).T
    places = jnp.arange(len(y), dtype=jnp.int32)
    last = lax.cummin(jnp.where(shifted(sample.distinct, -1, True), places, len(y)), reverse=True)
    before, after = through - terms, through[:, -1:] - through[:, last]
    at = through[:, -1:] - before - after
    least = 16 * jnp.finfo(problem.dtype).eps * through[0, -1]

    def mean(part: Array) -> Array:
        return jnp.where(part[0] > least, part[1] / part[0], jnp.nan)

    def levels(under: Array, over: Array) -> Array:
        # Where the points at the step overshoot a level, or there are no others, they join it.
        high = jnp.fmax(mean(over), mean(over + at))
        low = jnp.zeros_like(high) if problem.index("baseline") is None else jnp.fmin(mean(under), mean(under + at))
        high = jnp.maximum(high, low)
        middle = jnp.clip(mean(at), low, high)
        gain = sum(
            level * (2 * part[1] - level * part[0]) for level, part in ((low, under), (high, over), (middle, at))
        )
        return jnp.stack([jnp.where(sample.distinct & (gain > -jnp.inf), gain, -jnp.inf), low, high, middle])

    table = jnp.concatenate([levels(before, after), levels(after, before)], axis=1)
    best = argmin(-table[0])
    low, high, middle = table[1:, best] + floor
    return Step(low, high, middle, sample.t[best % len(y)], jnp.where(best < len(y), 1, -1).astype(problem.dtype))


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
    terms = jnp.stack([weight, weight * (y - problem.fixed.get("baseline", 0))], axis=1)
    w, wy = jnp.zeros((_KNOTS, 2), problem.dtype).at[nearest].add(terms, mode="promise_in_bounds").T
    cross, square = wy @ shapes, w @ shapes**2
    least = 1e-12 * w.sum()
    has_baseline = problem.index("baseline") is not None
    if has_baseline:
        mean_y, mean_shape = wy.sum() / w.sum(), w @ shapes / w.sum()
        least += 100 * jnp.finfo(problem.dtype).eps * square
        cross, square = cross - mean_shape * wy.sum(), square - mean_shape**2 * w.sum()
    allowed = (square > least) & ((cross > 0) | (model.parameters[0].low < 0))
    gain = jnp.where(allowed, cross**2 / square, 0).reshape(grid.shape[:2])
    best = argmin(-gain) + jnp.arange(len(grid)) * grid.shape[1]

    amplitude = jnp.where(allowed[best], cross[best] / square[best], 1)
    baseline = mean_y - amplitude * mean_shape[best] if has_baseline else jnp.zeros_like(amplitude)
    scaled = (amplitude, *cells[best].T, baseline)[: len(problem.model.parameters)]
    return problem.clip_each(problem.from_scaled(scaled))

"""Quantities read off the fitted curve N, less its baseline, within the observed window.

The Richards family has closed forms for where they are reached. Any other model is searched on a grid that follows
the curve, so that a steep rise in a long window is not missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.engine.tiles import Task
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import Triangle, dense
from growthbench.numerics.reduce import sums
from growthbench.parameters import Point
from growthbench.problem import Problem
from growthbench.stats.columns import DERIVED, TANGENT
from growthbench.stats.uncertainty import Linearised, Trust

Curve = Callable[[Array], Array]  # of an ascending row of scaled times

_SIDE_NODES = 24  # for the area on either side of a sigmoid's inflection
_CELLS, _REGRIDS, _CELL_NODES = 128, 3, 3
MOST_NODES = _CELLS * _CELL_NODES
_ZOOMS, _ZOOM_POINTS = 8, 17
_NUDGE = 0.02  # of a standard error: the step of the central differences behind the delta method


@dataclass(frozen=True)
class Derive(Task):
    """The columns `DERIVED` and the `TANGENT`, by name. `extra` is the floor of mu_max, as a share of the largest N."""

    describes_fit = True

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        return derived_columns(
            problem, problem.start_params, extra
        )  # stacked, they would be computed one number at a time

    def footprint(self, points: int) -> int:
        return 4 * points + 2 * _CELLS


@dataclass(frozen=True)
class DerivedErrors(Derive):
    """Standard errors by the delta method. Differences also follow the place of a maximum, as autodiff would not."""

    needs_sorting = True

    trust: Trust

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Array:
        steps = _NUDGE * _square_root(Linearised(problem, self.trust).covariance)
        values = lax.map(lambda p: derive(problem, p, extra), problem.start + jnp.concatenate([steps, -steps]))
        return jnp.sqrt(jnp.sum((values[: len(steps)] - values[len(steps) :]) ** 2, axis=0)) / (2 * _NUDGE)


def derive(problem: Problem, p: Point, floor: Array) -> Array:
    """The columns `DERIVED`, in natural units."""
    values = derived_columns(problem, p, floor)
    return jnp.stack([values[name] for name in DERIVED])


def derived_columns(problem: Problem, p: Point, floor: Array) -> dict[str, Array]:
    """By name, with the `TANGENT`."""
    # The one has no curve between the times that it is given, and the other no times.
    if problem.model.uses_all_times or problem.model.of_doses:
        return dict.fromkeys((*DERIVED, *TANGENT), jnp.full_like(floor, jnp.nan))
    params = problem.to_scaled(p)
    baseline = problem.model.baseline(params)

    def curve(t: Array) -> Array:
        return problem.curve(p, t) - baseline

    if (nu := problem.model.richards_nu(params)) is not None:
        steepest, slope, fastest, mu, area = _of_sigmoid(curve, params[1], params[2], nu, floor)
    else:
        steepest, slope, fastest, mu, area = _of_any(curve, floor)
    if (exact := problem.model.area(params)) is not None:
        area = exact
    start, height = curve(jnp.stack([jnp.zeros_like(steepest), steepest]))
    size = curve(jnp.stack([jnp.zeros_like(fastest), fastest]))[1]
    sample, mu = problem.sample, jnp.where(mu > 0, mu, jnp.nan)
    # The logarithm of a Richards curve is concave, so its tangents meet the starting level before the start.
    lag = fastest - log(size / jnp.maximum(start, 0)) / mu if nu is None else jnp.where(mu > 0, 0, mu)
    return {
        "max_slope": slope * sample.height / sample.span,
        "t_max_slope": sample.t0 + steepest * sample.span,
        "mu_max": mu / sample.span,
        "doubling_time": math.log(2) * sample.span / mu,
        "lag": jnp.maximum(lag, 0) * sample.span,
        "lag_linear": jnp.maximum(steepest - (height - start) / slope, 0) * sample.span,
        "auc": area * sample.height * sample.span,
        "tangent_time": sample.t0 + fastest * sample.span,
        "tangent_size": size * sample.height,
        "tangent_zero": baseline * sample.height,
    }


def _of_sigmoid(curve: Curve, rate: Array, midpoint: Array, nu: Array, floor: Array) -> tuple[Array, ...]:
    """With x = r (t - t_mid), the relative rate d ln N/dt is r / (e^x + nu), and N^-nu is linear in e^-x."""

    def relative(t: Array) -> Array:
        return rate / (jnp.exp(rate * (t - midpoint)) + nu)

    # At nu = -1 the curve leaves 0 at t_mid with a corner, so the slope is read just inside it.
    steepest = jnp.clip(midpoint + jnp.where(nu > -1 + 1e-7, 0, 1e-7) / rate, 0, 1)
    height = curve(steepest[None])[0]
    slope = jnp.where(height > 0, height * relative(steepest), 0)

    # A rising curve's relative rate only falls, so it is largest at the start or where N passes the floor.
    depth = -log(floor)
    stretch = jnp.where(jnp.abs(nu) < 1e-9, depth, jnp.expm1(nu * depth) / nu)
    decay = jnp.exp(rate * (midpoint - 1)) * (1 + nu * stretch) + stretch
    mu = rate / (jnp.maximum(1 / decay, jnp.exp(-rate * midpoint)) + nu)
    fastest = jnp.clip(jnp.nan_to_num(midpoint - log(decay) / rate), 0, 1)

    # Gauss-Legendre on either side of the inflection, with nodes that spread out as the curve flattens.
    onset = jnp.where(nu < 0, midpoint + log(jnp.abs(nu)) / rate, -jnp.sign(rate) * jnp.inf)
    first, last = jnp.where(rate > 0, jnp.clip(onset, 0, 1), 0), jnp.where(rate < 0, jnp.clip(onset, 0, 1), 1)
    width = 2 / jnp.maximum(jnp.abs(rate), 1)
    nodes, weights = _gauss(_SIDE_NODES)

    def side(end: Array) -> Array:
        reach = _arcsinh((end - steepest) / width)
        grown = jnp.exp(reach * nodes)
        return curve(steepest + width * (grown - 1 / grown) / 2) * (grown + 1 / grown) * jnp.abs(reach) * weights

    before, after = sums([side(first), side(last)])
    return steepest, slope, fastest, mu, (before + after) * width / 2


def _of_any(curve: Curve, floor: Array) -> tuple[Array, ...]:
    even = jnp.linspace(0, 1, _CELLS + 1, dtype=floor.dtype)

    def regrid(_: Array, grid: Array) -> Array:
        """Gives half of the cells to the time axis and half to the changes of the curve."""
        change = jnp.nan_to_num(jnp.abs(jnp.diff(curve(grid))), posinf=0)
        length = jnp.cumsum(jnp.diff(grid) + change / (change.sum() + 1e-300))
        return jnp.interp(even, jnp.append(0, length / length[-1]), grid)

    grid = lax.fori_loop(0, _REGRIDS, regrid, even)
    nodes, weights = _gauss(_CELL_NODES)
    widths = jnp.diff(grid)[:, None]
    inner = curve((grid[:-1, None] + widths * nodes).ravel()).reshape(_CELLS, -1)

    def scores(t: Array, least: Array) -> tuple[Array, Array]:
        """What is maximised, the size of the slope and the relative rate, and the slope itself."""
        height, slope = jax.jvp(curve, (t,), (jnp.ones_like(t),))
        both = jnp.stack([jnp.abs(slope), jnp.where((height >= least) & (height > 0), slope / height, -jnp.inf)])
        return jnp.where(jnp.isnan(both), -jnp.inf, both), slope

    least = floor * jnp.maximum(inner.max(), curve(even[::_CELLS]).max())
    coarse = scores(grid, least)[0]

    def climb(which: Array) -> tuple[Array, Array, Array]:
        def zoom(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            t = jnp.linspace(state[0], state[1], _ZOOM_POINTS)
            both, slope = scores(t, least)
            best = jnp.argmax(both[which])
            return *_around(t, best), t[best], both[which, best], slope[best]

        zero = jnp.zeros_like(floor)
        return lax.fori_loop(0, _ZOOMS, zoom, (*_around(grid, jnp.argmax(coarse[which])), zero, zero, zero))[2:]

    places, peaks, slopes = jax.vmap(climb)(jnp.arange(2))
    return places[0], slopes[0], places[1], peaks[1], jnp.sum(inner * widths * weights)


def _arcsinh(x: Array) -> Array:
    """XLA's own goes one number at a time."""
    return jnp.sign(x) * log(jnp.abs(x) + jnp.sqrt(1 + x * x))


def _around(grid: Array, index: Array) -> tuple[Array, Array]:
    return grid[jnp.maximum(index - 1, 0)], grid[jnp.minimum(index + 1, len(grid) - 1)]


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _square_root(covariance: Triangle) -> Array:
    """Rows whose outer products add up to the matrix (Cholesky)."""
    rest, rows = dense(covariance), []
    for k in range(len(rest)):
        rows.append(jnp.where(rest[k, k] > 0, rest[k] / jnp.sqrt(rest[k, k]), 0 * rest[k]))
        rest -= jnp.outer(rows[-1], rows[-1])
    return jnp.stack(rows)

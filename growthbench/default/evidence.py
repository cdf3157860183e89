"""One record of what a fit shows. The screen, the search for flaws and the status all read it."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.default.shapes import best_step
from growthbench.estimators.lm import LMState, data_energy, least_ridge
from growthbench.estimators.steps import held_at_bounds
from growthbench.models.base import Role
from growthbench.numerics.fusion import stored
from growthbench.numerics.linear import Vector, solve
from growthbench.numerics.reduce import maxima, shifted, sums
from growthbench.problem import Problem

CLEARLY_WORSE = 10.0  # the F statistic above which a simpler shape is rejected
LEAST_GROWTH = 0.15  # the change of a curve, as a share of its level, that is more than a drift
LEAST_EXPLAINED = 0.5  # of the variance
WHITE = 0.3  # the correlation of neighbouring residuals, below which they do not run
FEW_POINTS = 10  # below this, neither a run, a wild point nor the kind of noise can be told from the curve's shape
MANY_POINTS = 15  # from this on, they can be told from one another

_F_ONE_AND_TWO = 161.4, 18.5  # the 5% points of F(1, 1) and F(1, 2); from F(1, 3) on they are about 10 or less
_LATE, _FEWEST_LATE = 0.8, 4  # the last points are those after that share of the time, or else that many


class Trend(NamedTuple):
    """Weighted least squares on the values."""

    weight: Array  # of all the points
    level: Array  # the mean
    total: Array  # the sum of squares about it
    about_line: Array  # about the best line
    about_curve: Array  # about the fit
    serial: Array  # the correlation of neighbouring residuals

    @property
    def unexplained(self) -> Array:
        return self.about_curve / self.total


class Late(NamedTuple):
    """The line through the last points."""

    slope: Array
    excess: Array  # how much of that the curve lacks
    doubt: Array  # how far either may be from its true value


class Evidence:
    """Of a finished fit and of the fits of its model's limits, in scaled units. Only what is read is computed."""

    def __init__(self, problem: Problem, fit: LMState, limits: Sequence[LMState] = ()) -> None:
        self.problem, self.sample, self.fit, self.limits = problem, problem.sample, fit, limits
        self.curve = stored(problem.curve(fit.params))
        self.error = stored(jnp.where(self.sample.present, self.sample.y - self.curve, 0))
        self.weight = problem.noise.trust(self.sample, problem.target, self.curve)
        self.ends = problem.curve(fit.params, jnp.array([0, 1], problem.dtype))
        self.rise = self.ends[1] - self.ends[0]
        self.baseline = problem.model.baseline(problem.to_scaled(fit.params))
        self.dof = jnp.maximum(self.sample.count - problem.size, 1)
        # Raised where so few points are left over that the noise itself is barely known.
        self.threshold = jnp.select([self.dof == 1, self.dof == 2], _F_ONE_AND_TWO, CLEARLY_WORSE).astype(problem.dtype)

    # The noise.

    @cached_property
    def noise(self) -> Array:
        """The loss that noise alone adds for each degree of freedom. Never below the rounding of the data."""
        problem = self.problem
        loss = problem.noise.noise_loss(problem.target, problem.mean(self.fit.params), self.fit.loss, self.sample.count)
        return jnp.maximum(loss, (8 * jnp.finfo(problem.dtype).eps) ** 2 * data_energy(problem)) / self.dof

    @cached_property
    def serial(self) -> Array:
        """The correlation of neighbouring residuals, as the noise weighs them."""
        return (
            self.trend.serial
            if self.problem.noise.is_least_squares
            else serial(self.problem.residuals(self.fit.params))
        )

    @cached_property
    def redundancy(self) -> Array:
        """How many points with such residuals say as much as an independent one. A few are always left."""
        return jnp.clip((1 + self.serial) / (1 - self.serial), 1, jnp.maximum(self.sample.count / FEW_POINTS, 1))

    # Simpler shapes.

    @cached_property
    def trend(self) -> Trend:
        t, y, weight = self.sample.t, self.sample.y, self.weight
        scores = self.error if self.problem.is_unweighted else jnp.sqrt(weight) * self.error
        terms = [weight * x for x in (1, t, t * t, y, t * y, y * y)] + [scores**2, scores * shifted(scores, 1, 0)]
        n, st, stt, sy, sty, syy, squares, products = sums(terms)
        total = jnp.maximum(syy - sy**2 / n, 0)
        about_line = total - (sty - st * sy / n) ** 2 / (stt - st**2 / n)
        return Trend(n, sy / n, total, about_line, squares, jnp.clip(jnp.nan_to_num(products / squares), -1, 1))

    @cached_property
    def late(self) -> Late:
        t, y, error = self.sample.t, self.sample.y, self.error
        is_late = (t >= _LATE) | (jnp.arange(len(t), dtype=t.dtype) > self._last_place - _FEWEST_LATE)
        weight = jnp.where(is_late, self.weight, 0)
        n, st, stt, sy, sty, se, ste = sums([weight * x for x in (1, t, t * t, y, t * y, error, t * error)])
        # Differences show the noise even where the model misses.
        spread, noise = stt - st**2 / n, self.trend.about_curve * (1 - self.trend.serial) / self.dof
        return Late(
            (sty - st * sy / n) / spread, (ste - st * se / n) / spread, jnp.sqrt(CLEARLY_WORSE * noise / spread)
        )

    @cached_property
    def flat_loss(self) -> Array:
        if self.problem.noise.is_least_squares:
            return self.trend.total
        return self._loss_of(jnp.full_like(self.curve, self.trend.level))

    @cached_property
    def line_loss(self) -> Array:
        problem = self.problem
        if problem.noise.is_least_squares:
            return self.trend.about_line
        weight, y = problem.noise.precision(problem.target, problem.mean(self.fit.params)), problem.target.y
        one, t = (problem.noise.observe(x) for x in (jnp.ones_like(y), self.sample.t))
        a, b, c, p, q = sums([weight * x for x in (one * one, one * t, t * t, one * y, t * y)])
        a = jnp.where(a > 0, a, 1)  # totals that begin at 0 say nothing of the line's height
        return self._loss_of((c * p - b * q + (a * q - b * p) * self.sample.t) / (a * c - b * b))

    @cached_property
    def step_excess(self) -> Array:
        """What the best step adds to the loss."""
        problem, level = self.problem, self.trend.level
        if problem.index(Role.RATE) is None or problem.model.step_limit_params(level, level, level) is None:
            return jnp.array(jnp.inf)
        excess = self._loss_of(best_step(problem, self.sample.y, self.weight).curve(self.sample.t)) - self.fit.loss
        # With parameters fixed, a step that does far better is out of the model's reach.
        return excess if self.limits else jnp.abs(excess)

    # The parameters.

    def solved(self, vector: Sequence[Array]) -> Vector:
        """(J'WJ)^-1 times it: huge where that is singular, and 0 for a parameter at a bound."""
        return solve(self.fit.normal.matrix, vector, least_ridge(self.fit.normal, self.held))

    def unit_variance(self, index: int) -> Array:
        """Of one entry of p, at a dispersion of 1."""
        return jnp.abs(self.solved([jnp.full_like(self.fit.loss, i == index) for i in range(len(self.held))])[index])

    def is_known(self, role: Role, noise: Array, share: Array | float) -> Array:
        """Whether the parameter's standard error is at most that share of it. True if it is not being fitted."""
        if (index := self.problem.index(role)) is None:
            return jnp.array(True)
        return noise * self.unit_variance(index) <= (share * self.fit.params[index]) ** 2

    def without_top(self) -> "Evidence":
        """As if K were not held to the top that the data show, which would hide what it trades off against."""
        other, index = copy.copy(self), self.problem.index(Role.CAPACITY)
        other.held = [jnp.where(self.shows_top & (i == index), 0, x) for i, x in enumerate(self.held)]
        return other

    @cached_property
    def capacity_is_held(self) -> Array:
        """Whether K presses on a bound."""
        index = self.problem.index(Role.CAPACITY)
        return jnp.isinf(0.0 if index is None else self.held[index])

    @cached_property
    def shows_top(self) -> Array:
        """Whether the data themselves have reached a top, between whose bounds K then lies."""
        ends = self.problem.given.found.get(self.problem.model.named(Role.CAPACITY) or "")
        return jnp.array(False) if ends is None else jnp.isfinite(ends[1])

    @cached_property
    def reach(self) -> Array:
        """How much of K the curve reaches within the data; all of it, if K is not being fitted."""
        if (index := self.problem.index(Role.CAPACITY)) is None:
            return jnp.ones((), self.problem.dtype)
        return (self.ends.max() - self.baseline) / self.fit.params[index]

    @cached_property
    def held(self) -> list[Array | float]:
        return held_at_bounds(self.problem, self.fit.params, self.fit.normal.gradient)

    @property
    def _last_place(self) -> Array:
        places = jnp.arange(len(self.sample.t), dtype=self.problem.dtype)
        return maxima([jnp.where(self.sample.present, places, 0)])[0]

    def _loss_of(self, shape: Array) -> Array:
        problem = self.problem
        return jnp.sum(problem.noise.deviance(problem.target, problem.noise.observe(shape)))


def serial(residuals: Array) -> Array:
    residuals = stored(residuals)
    return jnp.nan_to_num(jnp.divide(*sums([residuals * shifted(residuals, 1, 0), residuals**2])))

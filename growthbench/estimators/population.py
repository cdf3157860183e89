"""What the methods that move a population have in common. A population is (parameters, members).

Members begin spread over the box, and may leave it but not the bounds. One begins at the start, so that in a chain
a population never ends worse than the stage before.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.core.errors import require
from growthbench.estimators.base import Estimator
from growthbench.estimators.stopping import slack
from growthbench.numerics.reduce import argmin
from growthbench.problem import Problem

MAX_WORK = 10**11  # model evaluations at single points, for one curve
MAX_MEMORY = 2 * 10**8  # members times points


class Population(NamedTuple):
    params: Array
    loss: Array
    members: Array
    losses: Array
    evaluations: Array
    done: Array

    @classmethod
    def scattered(cls, problem: Problem, places: Array) -> "Population":
        """Members at the given places in the unit cube of the box, except for the first, which is the start."""
        members = scatter(problem, places)
        losses, size = problem.losses(members), places.shape[1]
        if size > (problem.spec.budget or size):
            size = problem.budget
            losses = losses.at[size:].set(jnp.inf)
        return cls(*best_of(members, losses), members, losses, jnp.asarray(size, problem.dtype), jnp.array(False))

    def challenged(self, rivals: Array, losses: Array) -> "Population":
        """Each rival, whose evaluation is counted here, takes the place of the member in its column if it is better."""
        better = losses < self.losses
        members, losses = jnp.where(better[None, :], rivals, self.members), jnp.where(better, losses, self.losses)
        return Population(*best_of(members, losses), members, losses, self.evaluations + len(losses), self.done)

    def judged(self, problem: Problem, tolerance: float) -> "Population":
        """Done once half the members are within `tolerance` of the best loss. Never, for a tolerance of 0."""
        if tolerance == 0:
            return self
        close = self.losses <= self.loss + slack(problem, self.loss, tolerance)
        return self._replace(done=jnp.isfinite(self.loss) & (2 * jnp.sum(close) > len(close)))


def check_work(method: Estimator, members: int, steps: int, points: int) -> None:
    require(
        members * points <= MAX_MEMORY,
        f"{method.name}: {members:,} members by {points:,} points is over the limit of {MAX_MEMORY:,}. Use fewer.",
    )
    require(
        members * steps * points <= MAX_WORK,
        f"{method.name}: {members:,} members for {steps:,} steps on {points:,} points is over the limit of "
        f"{MAX_WORK:,} evaluations at single points for a curve. Use fewer members or steps.",
    )


def uniform(key: Array, shape: tuple[int, ...], problem: Problem) -> Array:
    """Drawn in float32, which takes half the random bits and gives the same draws in either precision."""
    return jax.random.uniform(key, shape, jnp.float32).astype(problem.dtype)


def scatter(problem: Problem, places: Array) -> Array:
    """Members at the given places in the unit cube of the box, except for the first, which is the start."""
    members = problem.lower[:, None] + places * (problem.upper - problem.lower)[:, None]
    return members.at[:, 0].set(problem.start)


def best_of(members: Array, losses: Array) -> tuple[Array, Array]:
    best = argmin(losses)
    return members[:, best], losses[best]


def pick(draws: Array, count: int) -> Array:
    """Indices below `count`, from uniform draws."""
    return jnp.minimum((draws * count).astype(jnp.int32), count - 1)


def short_of_bounds(problem: Problem, points: Array, parents: Array) -> Array:
    """A coordinate beyond a bound goes halfway to it from its parent's, so that members do not pile up there."""
    allowed = problem.clip(points)
    return jnp.where(out_of_bounds(problem, points), (allowed + parents) / 2, allowed)


def out_of_bounds(problem: Problem, points: Array) -> Array:
    """Which coordinates are. `clip(points) != points` will not do: XLA may round the two sides differently."""
    far = jnp.full((len(points),) + (1,) * (points.ndim - 1), jnp.inf, points.dtype)
    return (points < problem.clip(-far)) | (points > problem.clip(far))

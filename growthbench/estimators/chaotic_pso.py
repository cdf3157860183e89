"""Particle swarm with chaos, after Liu, Wang, Jin, Tang & Huang (2005), as Yuan & Nie (2011) suggest.

Two things are added to `pso`. A particle's inertia grows with its loss f, so that good ones refine and poor ones roam:

    w = inertia + (max_inertia - inertia) min(1, (f - least f) / (mean f - least f))

And a chaotic local search probes a region around the swarm's best, at places that follow z <- 4 z (1 - z).

The paper alternates whole runs of the two, and between them shrinks the region and scatters most of the swarm anew.
Here both take a step in every iteration, the probes follow an orbit each so that they can be evaluated together, and
the swarm is kept. The region shrinks when the probes fail and grows when they succeed.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.core.errors import require
from growthbench.estimators.base import MAX_MEMBERS, MAX_STEPS, Iterative, check_setting
from growthbench.estimators.population import best_of, check_work, uniform
from growthbench.estimators.pso import Swarm, fly, release
from growthbench.models.base import Model
from growthbench.numerics.reduce import argmin
from growthbench.problem import Problem

_SHRINK, _GROW = 0.7, 2.0
_EDGE = 1e-5  # an orbit is kept this far from 0 and 1, since rounding would trap it at 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChaoticSwarm(Swarm):
    losses: Array  # at the present positions
    orbits: Array  # (parameters, probes)
    reach: Array  # of the probes, as a share of the box


@dataclass(frozen=True)
class ChaoticPSO(Iterative):
    """A particle swarm with adaptive inertia and a chaotic local search."""

    name = "chaotic-pso"
    runs_out = True

    particles: int = 56
    iterations: int = 500
    inertia: float = 0.4  # of the best particle
    max_inertia: float = 0.7  # of particles worse than the mean
    probes: int = 8
    tolerance: float = 1e-9  # stop once half the particles' bests are within this share of the best loss

    def __post_init__(self) -> None:
        check_setting(self, "particles", 2, MAX_MEMBERS, whole=True)
        check_setting(self, "iterations", 1, MAX_STEPS, whole=True)
        check_setting(self, "inertia", 0, 1)
        check_setting(self, "max_inertia", 0, 2)
        require(self.inertia <= self.max_inertia, f"{self.name}: raise max_inertia to at least inertia.")
        check_setting(self, "probes", 1, MAX_MEMBERS, whole=True)
        check_setting(self, "tolerance", 0, 1)

    @property
    def step_limit(self) -> int:
        return self.iterations

    def check(self, model: Model, points: int) -> None:
        check_work(self, self.particles + self.probes, self.iterations, points)

    def footprint(self, points: int) -> int:
        return (self.particles + self.probes) * 24 + 4 * points

    def init(self, problem: Problem, key: Array) -> ChaoticSwarm:
        swarm_key, orbit_key = jax.random.split(key)
        swarm = release(problem, self.particles, swarm_key)
        orbits = uniform(orbit_key, (len(problem.free), self.probes), problem)
        return ChaoticSwarm(
            swarm.bests, swarm.position, swarm.velocity, swarm.bests.losses, orbits, jnp.asarray(0.25, problem.dtype)
        )

    def step(self, problem: Problem, state: ChaoticSwarm, index: Array, key: Array) -> ChaoticSwarm:
        position, velocity = fly(problem, state, self._inertias(state.losses)[None, :], key)
        orbits = jnp.clip(4 * state.orbits * (1 - state.orbits), _EDGE, 1 - _EDGE)
        region = state.reach * (problem.upper - problem.lower)
        probes = problem.clip(state.params[:, None] + (2 * orbits - 1) * region[:, None])
        every_loss = problem.losses(jnp.concatenate([position, probes], axis=1))
        losses, (found, found_loss) = every_loss[: self.particles], best_of(probes, every_loss[self.particles :])

        # The best probe, if it beats the swarm's best, carries the leading particle to it.
        succeeded = found_loss < state.loss
        carried = succeeded & (jnp.arange(self.particles) == argmin(state.bests.losses))
        carried &= found_loss < losses
        position, losses = jnp.where(carried[None, :], found[:, None], position), jnp.where(carried, found_loss, losses)
        bests = state.bests.challenged(position, losses).judged(problem, self.tolerance)
        bests = bests._replace(evaluations=bests.evaluations + self.probes)
        reach = jnp.where(succeeded, _GROW * state.reach, _SHRINK * state.reach)
        reach = jnp.clip(reach, jnp.finfo(problem.dtype).eps, 0.5)
        return ChaoticSwarm(bests, position, velocity, losses, orbits, reach)

    def _inertias(self, losses: Array) -> Array:
        excess = losses - jnp.min(losses)
        rank = jnp.fmin(excess / jnp.mean(excess, where=jnp.isfinite(excess)), 1)
        return self.inertia + (self.max_inertia - self.inertia) * rank

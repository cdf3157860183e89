"""The evolution strategy with covariance matrix adaptation, with the settings and negative weights of Hansen (2016).

Members are drawn with the Cholesky factor of the covariance in the place of its symmetric root (Krause, Arbonès & Igel
2016), which needs no eigenvectors. One beyond a bound is evaluated on it, and ranked with a penalty for the distance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.estimators.base import MAX_MEMBERS, MAX_STEPS, Iterative, check_setting, choose
from growthbench.estimators.gauss_newton import norm, times
from growthbench.estimators.population import best_of, check_work
from growthbench.estimators.stopping import first_steps, slack
from growthbench.models.base import Model
from growthbench.problem import Problem

_PATIENCE = 5  # generations in a row whose losses agree
_USUAL_MEMBERS = 16  # to size the work by, before the number of parameters is known


class Strategy(NamedTuple):
    params: Array
    loss: Array
    mean: Array
    sigma: Array
    covariance: Array  # in units of the first steps
    sigma_path: Array
    path: Array
    calm: Array
    evaluations: Array
    done: Array


class _Rates(NamedTuple):
    """Table 1 of the tutorial."""

    weights: np.ndarray  # by rank
    mass: float  # mu_eff
    sigma: float
    damping: float
    path: float
    rank_one: float
    rank_mu: float

    @classmethod
    def of(cls, n: int, members: int) -> "_Rates":
        raw = np.log((members + 1) / 2 / np.arange(1, members + 1))
        good, bad = raw.clip(0), raw.clip(None, 0)
        mass, bad_mass = (float(part.sum() ** 2 / np.sum(part**2)) for part in (good, bad))
        sigma, one = (mass + 2) / (n + mass + 5), 2 / ((n + 1.3) ** 2 + mass)
        mu = min(1 - one, 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
        negative = min(1 + one / mu, 1 + 2 * bad_mass / (mass + 2), (1 - one - mu) / (n * mu))
        damping = 1 + sigma + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1)
        path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        return cls(good / good.sum() - negative * bad / bad.sum(), mass, sigma, damping, path, one, mu)


@dataclass(frozen=True)
class CMAES(Iterative):
    """CMA-ES from the start."""

    name = "cma-es"
    runs_out = True

    population: int | None = None  # by default 4 + 3 ln n, for n parameters
    generations: int = 5000
    step_size: float = 0.1  # the first standard deviation, as a share of the box
    tolerance: float = 1e-9  # stop once the members' losses keep within this share of each other

    def __post_init__(self) -> None:
        if self.population is not None:
            check_setting(self, "population", 4, MAX_MEMBERS, whole=True)
        check_setting(self, "generations", 1, MAX_STEPS, whole=True)
        check_setting(self, "step_size", 1e-6, 1)
        check_setting(self, "tolerance", 0, 1)

    @property
    def step_limit(self) -> int:
        return self.generations

    def check(self, model: Model, points: int) -> None:
        check_work(self, self.population or _USUAL_MEMBERS, self.generations, points)

    def footprint(self, points: int) -> int:
        return (self.population or _USUAL_MEMBERS) * (64 + points) + 4 * points

    def init(self, problem: Problem, key: Array) -> Strategy:
        start, loss = problem.start, problem.loss(problem.start)
        one, zeros, unit = jnp.ones_like(loss), jnp.zeros_like(start), jnp.eye(len(start), dtype=problem.dtype)
        return Strategy(start, loss, start, one, unit, zeros, zeros, 0 * one, one, jnp.array(False))

    def step(self, problem: Problem, state: Strategy, index: Array, key: Array) -> Strategy:
        n, units = len(state.mean), first_steps(problem, self.step_size)
        count = self.population or 4 + int(3 * math.log(n))
        rates = _Rates.of(n, count)
        z = jax.random.normal(key, (n, count), jnp.float32).astype(problem.dtype)
        y = jax.vmap(times, (None, 1), 1)(_cholesky(state.covariance), z)
        drawn = state.mean[:, None] + state.sigma * units[:, None] * y
        members = problem.clip(drawn)
        losses = jax.vmap(problem.loss, 1)(members)

        spread = state.sigma * units * jnp.sqrt(jnp.diag(state.covariance))
        beyond = jnp.sum(((drawn - members) / spread[:, None]) ** 2, axis=0)
        penalty = jnp.nan_to_num(jnp.median(losses) - losses.min(), posinf=0) * beyond
        weights = jnp.asarray(rates.weights, problem.dtype)[jnp.argsort(jnp.argsort(losses + penalty))]
        shift, whitened = times(y, weights.clip(0)), times(z, weights.clip(0))

        def faded(path: Array, rate: float, move: Array) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * rates.mass) * move

        sigma_path = faded(state.sigma_path, rates.sigma, whitened)
        length = norm(sigma_path) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))  # 1 without selection
        filled = jnp.sqrt(1 - (1 - rates.sigma) ** (2 * (index + 1).astype(problem.dtype)))
        is_steady = (length < (1.4 + 2 / (n + 1)) * filled).astype(problem.dtype)
        path = faded(state.path, rates.path, is_steady * shift)
        weighted = y * jnp.where(weights < 0, weights * n / jnp.sum(z**2, axis=0), weights)[None, :]
        kept = 1 + rates.rank_one * ((1 - is_steady) * rates.path * (2 - rates.path) - 1)
        covariance = (kept - rates.rank_mu * float(rates.weights.sum())) * state.covariance
        covariance += rates.rank_one * jnp.outer(path, path) + rates.rank_mu * jax.vmap(times, (None, 0))(y, weighted)

        best = best_of(members, losses)
        params, loss = choose(best[1] < state.loss, best, (state.params, state.loss))
        agree = jnp.isfinite(best[1]) & (losses.max() <= best[1] + slack(problem, best[1], self.tolerance))
        calm = jnp.where(agree, state.calm + 1, 0)
        mean = state.mean + state.sigma * units * shift
        sigma = state.sigma * jnp.exp(rates.sigma / rates.damping * (length - 1))
        done = (calm >= _PATIENCE) & (self.tolerance > 0)
        return Strategy(params, loss, mean, sigma, covariance, sigma_path, path, calm, state.evaluations + count, done)


def _cholesky(matrix: Array) -> Array:
    """The lower factor, without LAPACK. A pivot that rounding has used up is kept just positive."""
    least = jnp.finfo(matrix.dtype).eps * jnp.diag(matrix)

    def remove(rest: Array, k: Array) -> tuple[Array, Array]:
        pivot = jnp.sqrt(jnp.maximum(rest[k, k], least[k]))
        column = jnp.where((jnp.arange(len(rest)) > k) & (rest[k, k] > least[k]), rest[k] / pivot, 0).at[k].set(pivot)
        return rest - jnp.outer(column, column), column

    return lax.scan(remove, matrix, jnp.arange(len(matrix)))[1].T

"""Drives an optax optimizer: `adam`, `lbfgs`, or the user's own.

optax has neither bounds nor a stopping rule, so both are added here. Each step is projected onto the bounds, and a
parameter that presses on one gets no gradient. The rule is that of `lm`, so that the two stop equally near a minimum:
a Gauss-Newton step, which is never taken, promises less than `tolerance` of the loss. Derivatives are taken in forward
mode, which every model supports, and which gives the Jacobian for the price of the gradient.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.estimators.base import MAX_STEPS, Answer, Iterative, check_setting, choose
from growthbench.estimators.population import out_of_bounds
from growthbench.estimators.steps import held_at_bounds
from growthbench.estimators.stopping import slack
from growthbench.numerics.linear import diagonal, dot, solve
from growthbench.numerics.reduce import nan_last
from growthbench.problem import Problem

_ROUNDINGS = 100  # a gain of fewer rounding errors than this may be hidden from a comparison of losses


class Spot(NamedTuple):
    """A point, and what one evaluation with derivatives tells of it."""

    params: Array
    loss: Array
    gradient: Array
    held: Array  # which parameters press on a bound
    reachable: Array  # the gain that a Gauss-Newton step promises


class DescentState(NamedTuple):
    params: Array
    loss: Array
    here: Spot
    inner: Any  # the optimizer's own state
    failed: Array  # whether the last line search gained nothing
    evaluations: Array
    converged: Array
    done: Array


@dataclass(frozen=True)
class Descent(Iterative):
    tolerance: float = 1e-9
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        check_setting(self, "tolerance", 0, 1)
        check_setting(self, "max_steps", 1, MAX_STEPS, whole=True)

    @property
    def step_limit(self) -> int:
        return self.max_steps

    @abstractmethod
    def optimizer(self) -> Any:
        """An `optax.GradientTransformation`."""

    def footprint(self, points: int) -> int:
        return 16 * points + 128

    def init(self, problem: Problem, key: Array) -> DescentState:
        here, no = _visit(problem, problem.start), jnp.array(False)
        converged = self._is_minimum(problem, here)
        cost = jnp.asarray(1 + len(problem.free), problem.dtype)
        done = converged | ~jnp.isfinite(here.loss)
        return DescentState(here.params, here.loss, here, self._fresh(here.params), no, cost, converged, done)

    def step(self, problem: Problem, state: DescentState, index: Array, key: Array) -> DescentState:
        before = state.here
        # A finished curve keeps its lane, where a line search without a gradient ends at once.
        gradient = jnp.where(state.done, 0, before.gradient)
        move, inner, cost = self.propose(partial(_loss, problem), before, gradient, state.inner)
        inner = jax.tree.map(lambda new, old: new.astype(old.dtype), _as_arrays(inner), state.inner)
        here = _visit(problem, problem.clip(before.params + move.astype(problem.dtype)))
        evaluations = state.evaluations + cost.astype(problem.dtype)

        converged = self._is_minimum(problem, here)
        failed, stuck = jnp.array(False), ~jnp.isfinite(here.loss) | converged
        if line_searches(inner):
            # Remembered curvature misleads once a bound comes or goes, or a search has failed. So begin afresh.
            failed = ~(here.loss < before.loss)
            inner = choose(failed | (here.held != before.held).any(), self._fresh(here.params), inner)
            here, cornered = choose(failed & ~converged, before, here), failed & state.failed
            converged |= cornered & (here.reachable <= _ROUNDINGS * slack(problem, here.loss, 0))
            stuck = converged | cornered
        params, loss = choose(here.loss < state.loss, (here.params, here.loss), (state.params, state.loss))
        converged &= here.loss <= loss + _ROUNDINGS * slack(problem, loss, self.tolerance)
        return DescentState(params, loss, here, inner, failed, evaluations, converged, stuck)

    def propose(
        self, loss: Callable[[Array], Array], here: Spot, gradient: Array, inner: Any
    ) -> tuple[Any, Any, Array]:
        """The optimizer's move, its next state, and the evaluations that the step costs."""
        import optax

        move, inner = optax.with_extra_args_support(self.optimizer()).update(
            gradient, inner, here.params, value=here.loss, grad=gradient, value_fn=loss
        )
        return move, inner, _cost(line_searches(inner), len(gradient))

    def answer(self, problem: Problem, state: DescentState) -> Answer:
        return Answer(state.params, state.evaluations, state.converged)

    def _is_minimum(self, problem: Problem, spot: Spot) -> Array:
        return jnp.isfinite(spot.loss) & (spot.reachable <= slack(problem, spot.loss, self.tolerance))

    def _fresh(self, params: Array) -> Any:
        """optax makes some of its state in the default dtype, which need not be the working one."""
        state = _as_arrays(self.optimizer().init(params))
        return jax.tree.map(lambda x: x.astype(params.dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, state)


def _visit(problem: Problem, params: Array) -> Spot:
    normal, precision = problem.normal(params), jnp.finfo(problem.dtype)
    downhill = jnp.stack(normal.gradient)
    held = jnp.isinf(jnp.array(held_at_bounds(problem, tuple(params), normal.gradient)))
    curvature = jnp.stack(diagonal(normal.matrix))
    ridge = jnp.where(held, jnp.inf, 16 * precision.eps * curvature + precision.tiny**0.5)
    reachable = jnp.abs(dot(solve(normal.matrix, normal.gradient, tuple(ridge)), normal.gradient))
    loss = nan_last(jnp.where(jnp.isfinite(downhill).all(), normal.loss, jnp.inf))
    return Spot(params, loss, jnp.where(held, 0, -2 * downhill), held, reachable)


def _loss(problem: Problem, params: Array) -> Array:
    """The loss at the nearest allowed point, in a form that `jax.grad` can take for any model."""
    params = params.astype(problem.dtype)  # optax's step sizes have the default dtype
    fixed = lax.stop_gradient(params)
    spot = _visit(problem, problem.clip(fixed))
    return spot.loss + jnp.sum(jnp.where(out_of_bounds(problem, fixed), 0, spot.gradient) * (params - fixed))


def _as_arrays(tree: Any) -> Any:
    return jax.tree.map(jnp.asarray, tree)


def line_searches(state: Any) -> list[Any]:
    """The records that optax's line searches keep of their last run."""

    def is_record(node: Any) -> bool:
        return isinstance(node, tuple) and hasattr(node, "num_linesearch_steps")

    return list(filter(is_record, jax.tree.leaves(state, is_leaf=is_record)))


def _cost(searches: list[Any], size: int) -> Array:
    """A step's evaluations. A line search ends on the new point, so that one is counted once."""
    total = jnp.asarray(1 + size)
    for search in searches:
        each = 1 + size if hasattr(search, "curvature_error") else 1  # only a test of curvature needs gradients
        total += each * jnp.maximum(search.num_linesearch_steps - 1, 0)
    return total

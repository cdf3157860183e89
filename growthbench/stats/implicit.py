"""Derivatives of a fit, by the implicit function theorem.

At an optimum the gradient g(p, data) of the loss is 0, and stays 0 as the data move. So dp = -(dg/dp)^-1 dg/d(data),
whatever steps led there.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.numerics.linear import inverse
from growthbench.numerics.tracing import Traced
from growthbench.problem import Problem

_ON_BOUND = 8  # units in the last place, which a change of units may cost


def optimum(problem: Problem, found: Array) -> Array:
    """The vector p of the natural parameters `found`, as a function of all that the problem is made of."""
    start = lax.stop_gradient(problem.clip(jnp.stack(problem.from_natural(found))))
    slack = _ON_BOUND * jnp.finfo(problem.dtype).eps * jnp.maximum(jnp.abs(start), 1)

    def conditions(p: Array) -> Array:
        """A parameter that presses on a bound moves with the bound instead."""
        found = list(problem.normal(tuple(p)).gradient)
        for i, slope in enumerate(tuple(found)):
            for bound, side in ((problem.lower_bound[i], -1), (problem.upper_bound[i], 1)):
                if bound is not None:
                    is_held = (jnp.abs(start[i] - bound) <= slack[i]) & (side * slope >= 0)
                    found[i] = jnp.where(is_held, bound - p[i], found[i])
        return jnp.stack(found)

    def solve(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.sum(inverse(jax.jacfwd(linear)(jnp.zeros_like(start))) * right, axis=1)

    return lax.custom_root(conditions, start, lambda _, p: p, solve)


def frozen_unless(condition: Array, function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, with all derivatives 0 where the condition fails, even if they would be NaN.

    A derivative may flow either way, so it is stopped at both ends, and at what the function closes over.
    """

    def gate(x: Any) -> Any:
        is_moving = isinstance(x, jax.core.Tracer) and jnp.issubdtype(x.dtype, jnp.inexact)
        return jnp.where(condition, x, lax.stop_gradient(x)) if is_moving else x

    traced = Traced.of(function, *args)
    return jax.tree.map(gate, traced(*jax.tree.map(gate, (traced.constants, *args))))

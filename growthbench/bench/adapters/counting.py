"""Counts what a JAX function evaluates, without asking it.

Each point that it evaluates passes through a primitive that changes nothing and has a price. `vmap` multiplies the
price, and differentiating adds that of the derivative. The traced function is then run with a running total beside it,
through its loops and branches.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal, Primitive
from jax.interpreters import ad, batching, mlir

Counted = tuple[Sequence[Any], Any]  # the results of some code, and the evaluations that it made

_CALLS = "jit", "closed_call", "checkpoint", "remat2", "custom_jvp_call", "custom_vjp_call"  # run their code once


def priced(function: Callable[[Any], Array], price: int) -> Callable[[Any], Array]:
    """`function` of a point, whose every call a `Counter` charges with that many evaluations."""

    def call(p: Any) -> Array:
        p = jnp.asarray(p)
        return function(_toll.bind(p, p, price=price, size=p.size, backward=False))

    return call


class Counter:
    """`saw_all` turns false once it has met priced code of which it cannot tell how often it runs."""

    def __init__(self) -> None:
        self.saw_all = True

    def count(self, function: Callable[[], Any]) -> tuple[Any, Array]:
        """What `function` returns, and the evaluations that it was seen to make."""
        traced, like = jax.make_jaxpr(function, return_shape=True)()
        results, total = self._run(traced, ())
        return jax.tree.unflatten(jax.tree.structure(like), results), total

    def _run(self, code: Any, arguments: Sequence[Any]) -> Counted:
        jaxpr = getattr(code, "jaxpr", code)
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(code, "consts", ()), *arguments], strict=True))

        def read(variables: Sequence[Any]) -> list[Any]:
            return [each.val if isinstance(each, Literal) else values[each] for each in variables]

        total = jnp.zeros(())
        for equation in jaxpr.eqns:
            results, price = self._apply(equation, read(equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
            total = total if isinstance(price, int) and price == 0 else total + price
        return read(jaxpr.outvars), total

    def _apply(self, equation: Any, arguments: list[Any]) -> Counted:
        primitive, price = equation.primitive, _fixed_price(equation)
        if price is None:
            if primitive.name in _CALLS:
                return self._run(_code_in(equation)[0], arguments)
            if follow := {"while": self._while, "cond": self._cond, "scan": self._scan}.get(primitive.name):
                return follow(equation, arguments)
            self.saw_all = False
        results = primitive.bind(*arguments, **primitive.get_bind_params(equation.params))
        return results if primitive.multiple_results else [results], price or 0

    def _while(self, equation: Any, arguments: list[Any]) -> Counted:
        params = equation.params
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def tested(state: Sequence[Any], total: Any) -> tuple[Any, ...]:
            (goes_on,), price = self._run(params["cond_jaxpr"], [*arguments[:first], *state])
            return list(state), jnp.asarray(goes_on), total + price

        def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            before, goes_on, total = carry
            after, price = self._run(params["body_jaxpr"], [*arguments[first:second], *before])
            # Under the function's own vmap, a lane that has ended steps on with the others but keeps its state.
            kept = [_where(goes_on, new, old) for new, old in zip(after, before, strict=True)]
            return tested(kept, total + price)

        state, _, total = lax.while_loop(lambda carry: carry[1].any(), step, tested(arguments[second:], 0))
        return state, total

    def _cond(self, equation: Any, arguments: list[Any]) -> Counted:
        branches = [lambda code=code: self._run(code, arguments[1:]) for code in equation.params["branches"]]
        return lax.switch(arguments[0], branches)

    def _scan(self, equation: Any, arguments: list[Any]) -> Counted:
        params, code = equation.params, equation.params["jaxpr"]

        def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            """What is scanned over comes last, and has one more axis. JAX's versions record its place differently."""
            return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

        carried, whole = unstacked(equation.outvars, code.jaxpr.outvars), unstacked(equation.invars, code.jaxpr.invars)
        constants, first = arguments[: whole - carried], arguments[whole - carried : whole]

        def step(state: Sequence[Any], items: Sequence[Any]) -> tuple[Any, Any]:
            results, price = self._run(code, [*constants, *state, *items])
            return results[:carried], (results[carried:], price)

        last, (stacked, prices) = lax.scan(step, first, arguments[whole:], params["length"], params["reverse"])
        return [*last, *stacked], prices.sum()


def _where(condition: Array, new: Any, old: Any) -> Any:
    if condition.ndim == 0:
        return new
    return lax.select(lax.broadcast_in_dim(condition, jnp.shape(new), range(condition.ndim)), new, old)


def _code_in(equation: Any) -> list[Any]:
    return [value for value in jax.tree.leaves(dict(equation.params)) if hasattr(value, "eqns")]


def _fixed_price(equation: Any) -> float | None:
    """None if it depends on values."""
    if equation.primitive is _toll:
        return equation.params["price"]
    prices = [_fixed_price(inner) for code in _code_in(equation) for inner in code.eqns]
    if None in prices:
        return None
    total, name = float(sum(filter(None, prices))), equation.primitive.name
    return (
        0 if total == 0 else total if name in _CALLS else total * equation.params["length"] if name == "scan" else None
    )


# The primitive returns `x`, which is the point `at`, or a derivative taken there.


def _batch(arguments: Sequence[Array], axes: Sequence[Any], *, price: int, size: int, backward: bool) -> Any:
    count = next(value.shape[axis] for value, axis in zip(arguments, axes, strict=True) if axis is not None)
    # Backward passes at one point, as in `jacrev`, are the rows of one Jacobian.
    price *= 1 if backward and axes[1] is None else count
    return _toll.bind(*arguments, price=price, size=size, backward=backward), axes[0]


def _forward(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> tuple[Array, Any]:
    """Each direction costs as much as the value."""
    tangent = tangents[0]
    if not isinstance(tangent, ad.Zero):
        tangent = _toll.bind(tangent, primals[1], **params | {"backward": False})
    return _toll.bind(*primals, **params), tangent


def _backward(cotangent: Any, x: Any, at: Array, *, price: int, size: int, backward: bool) -> list[Any]:
    """A gradient costs one evaluation for each parameter, however it is taken."""
    if isinstance(cotangent, ad.Zero):
        return [cotangent, None]
    return [_toll.bind(cotangent, at, price=price * size, size=size, backward=True), None]


_toll = Primitive("growthbench_toll")
_toll.def_impl(lambda x, at, **_: x)
_toll.def_abstract_eval(lambda x, at, **_: x)
mlir.register_lowering(_toll, lambda context, x, at, **_: [x])
batching.primitive_batchers[_toll] = _batch
ad.primitive_jvps[_toll] = _forward
ad.primitive_transposes[_toll] = _backward

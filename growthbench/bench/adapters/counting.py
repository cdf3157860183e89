"""Counts what a JAX function evaluates, without asking it.

Each point that it evaluates passes through a primitive that changes nothing and has a price. `vmap` multiplies the
price, and differentiating adds that of the derivative. The traced function is then run with a running total beside it,
through its loops and branches. Each loss passes through the same primitive for nothing, which shows it to that total.
A callback would leave the program at each evaluation, and would also count the lanes of curves that have ended.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal, Primitive
from jax.interpreters import ad, batching, mlir


class Count(NamedTuple):
    evaluations: Array
    tally: Any  # a `Tally`, or None


Counted = tuple[Sequence[Any], Count]  # the results of some code, and the count after it

_CALLS = "jit", "closed_call", "checkpoint", "remat2", "custom_jvp_call", "custom_vjp_call"  # run their code once


def priced(
    function: Callable[[Any], Array], price: int, loss: Callable[[Array, Array], Array] | None = None
) -> Callable[[Any], Array]:
    """`function` of a point, whose every call a `Counter` charges. `loss` takes the point and the function's value."""

    def call(p: Any) -> Array:
        p = jnp.asarray(p)
        value = function(_charge.bind(p, p, price=price, size=p.size, backward=False))
        if loss is not None:
            seen = loss(*lax.stop_gradient((p, value)))
            _charge.bind(seen, seen, price=0, size=0, backward=False)
        return value

    return call


class Counter:
    """`saw_all` turns false once it has met priced code of which it cannot tell how often it runs."""

    def __init__(self) -> None:
        self.saw_all = True

    def count(self, function: Callable[[], Any]) -> tuple[Any, Array]:
        """What `function` returns, and the evaluations that it was seen to make."""
        result, count = self.watch(function, None)
        return result, count.evaluations

    def watch(self, function: Callable[[], Any], tally: Any) -> tuple[Any, Count]:
        traced, like = jax.make_jaxpr(function, return_shape=True)()
        results, count = self._run(traced, (), Count(jnp.zeros(()), tally))
        return jax.tree.unflatten(jax.tree.structure(like), results), count

    def _run(self, code: Any, arguments: Sequence[Any], count: Count) -> Counted:
        jaxpr = getattr(code, "jaxpr", code)
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(code, "consts", ()), *arguments], strict=True))

        def read(variables: Sequence[Any]) -> list[Any]:
            return [each.val if isinstance(each, Literal) else values[each] for each in variables]

        for equation in jaxpr.eqns:
            results, count = self._apply(equation, read(equation.invars), count)
            values.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars), count

    def _apply(self, equation: Any, arguments: list[Any], count: Count) -> Counted:
        primitive, (evaluations, tally) = equation.primitive, count
        if primitive is _charge:
            if tally is not None and equation.params["price"] == 0:
                tally = tally.saw(evaluations, jnp.min(arguments[1], initial=jnp.inf))
            return arguments[:1], Count(evaluations + equation.params["price"], tally)
        if _is_priced(equation):
            if primitive.name in _CALLS:
                return self._run(_code_in(equation)[0], arguments, count)
            if follow := {"while": self._while, "cond": self._cond, "scan": self._scan}.get(primitive.name):
                return follow(equation, arguments, count)
            self.saw_all = False
        results = primitive.bind(*arguments, **primitive.get_bind_params(equation.params))
        return results if primitive.multiple_results else [results], count

    def _while(self, equation: Any, arguments: list[Any], count: Count) -> Counted:
        params = equation.params
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def tested(state: Sequence[Any], count: Count) -> tuple[Any, ...]:
            (goes_on,), count = self._run(params["cond_jaxpr"], [*arguments[:first], *state], count)
            return list(state), jnp.asarray(goes_on), count

        def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            before, goes_on, count = carry
            after, count = self._run(params["body_jaxpr"], [*arguments[first:second], *before], count)
            # Under the function's own vmap, a lane that has ended steps on with the others but keeps its state.
            return tested([_where(goes_on, new, old) for new, old in zip(after, before, strict=True)], count)

        state, _, count = lax.while_loop(lambda carry: carry[1].any(), step, tested(arguments[second:], count))
        return state, count

    def _cond(self, equation: Any, arguments: list[Any], count: Count) -> Counted:
        branches = [lambda code=code: self._run(code, arguments[1:], count) for code in equation.params["branches"]]
        return lax.switch(arguments[0], branches)

    def _scan(self, equation: Any, arguments: list[Any], count: Count) -> Counted:
        params, code = equation.params, equation.params["jaxpr"]

        def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            """What is scanned over comes last, and has one more axis. JAX's versions record its place differently."""
            return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

        carried, whole = unstacked(equation.outvars, code.jaxpr.outvars), unstacked(equation.invars, code.jaxpr.invars)
        constants, first = arguments[: whole - carried], arguments[whole - carried : whole]

        def step(carry: Any, items: Any) -> tuple[Any, Any]:
            results, count = self._run(code, [*constants, *carry[0], *items], carry[1])
            return (results[:carried], count), results[carried:]

        (last, count), stacked = lax.scan(step, (first, count), arguments[whole:], params["length"], params["reverse"])
        return [*last, *stacked], count


def _where(condition: Array, new: Any, old: Any) -> Any:
    if condition.ndim == 0:
        return new
    return lax.select(lax.broadcast_in_dim(condition, jnp.shape(new), range(condition.ndim)), new, old)


def _code_in(equation: Any) -> list[Any]:
    return [value for value in jax.tree.leaves(dict(equation.params)) if hasattr(value, "eqns")]


def _is_priced(equation: Any) -> bool:
    return equation.primitive is _charge or any(_is_priced(inner) for code in _code_in(equation) for inner in code.eqns)


# The primitive returns `x`, which is the point `at`, or a derivative taken there.


def _batch(arguments: Sequence[Array], axes: Sequence[Any], *, price: int, size: int, backward: bool) -> Any:
    count = next(value.shape[axis] for value, axis in zip(arguments, axes, strict=True) if axis is not None)
    # Backward passes at one point, as in `jacrev`, are the rows of one Jacobian.
    price *= 1 if backward and axes[1] is None else count
    return _charge.bind(*arguments, price=price, size=size, backward=backward), axes[0]


def _forward(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> tuple[Array, Any]:
    """Each direction costs as much as the value."""
    tangent = tangents[0]
    if not isinstance(tangent, ad.Zero):
        tangent = _charge.bind(tangent, primals[1], **params | {"backward": False})
    return _charge.bind(*primals, **params), tangent


def _backward(cotangent: Any, x: Any, at: Array, *, price: int, size: int, backward: bool) -> list[Any]:
    """A gradient costs one evaluation for each parameter, however it is taken."""
    if isinstance(cotangent, ad.Zero):
        return [cotangent, None]
    return [_charge.bind(cotangent, at, price=price * size, size=size, backward=True), None]


_charge = Primitive("growthbench_charge")
_charge.def_impl(lambda x, at, **_: x)
_charge.def_abstract_eval(lambda x, at, **_: x)
mlir.register_lowering(_charge, lambda context, x, at, **_: [x])
batching.primitive_batchers[_charge] = _batch
ad.primitive_jvps[_charge] = _forward
ad.primitive_transposes[_charge] = _backward

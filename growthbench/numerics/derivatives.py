"""Derivatives of a curve with respect to a few parameters, always taken forwards."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Curve = Callable[..., Array]  # of t and then the parameters


def with_finite_slopes(curve: Curve, pointwise: bool) -> Curve:
    """The same `curve(constants, t, *params)`, except that a derivative that comes out as NaN or infinite is 0.

    The chain rule meets 0 times infinity in (t / c)^b or exp(-b / t) at t = 0, and in 1 / (1 + exp(x)) on overflow.
    There the curve does not depend on the parameter, but one NaN would spoil the sums over all points.
    """
    guarded = jax.custom_jvp(curve)

    def slope(i: int, constants: list[Array], *args: Array) -> Array:
        found = jax.jvp(lambda x: curve(constants, *args[:i], x, *args[i + 1 :]), (args[i],), (jnp.ones_like(args[i]),))
        # A vertical tangent in time, as that of sqrt(t), is real.
        return jnp.where(~jnp.isnan(found[1]) if i == 0 else jnp.isfinite(found[1]), found[1], _zero(*constants, *args))

    def differentiate(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value, count = guarded(*primals), len(primals[0])
        leaves, change = [*primals[0], *primals[1:]], jnp.zeros_like(value)

        def moved(place: int, x: Array) -> Array:
            others = [*leaves[:place], x, *leaves[place + 1 :]]
            return curve(others[:count], *others[count:])

        for place, tangent in enumerate([*tangents[0], *tangents[1:]]):
            if isinstance(tangent, SymbolicZero):
                continue
            if place < count + (not pointwise):  # an array, any of whose entries may move any point
                change += jax.jvp(partial(moved, place), (leaves[place],), (tangent,))[1]
            else:
                change += with_finite_slopes(partial(slope, place - count), pointwise)(*primals) * tangent
        return value, change.astype(value.dtype)

    guarded.defjvp(differentiate, symbolic_zeros=True)
    return guarded


def _zero(*arrays: Array) -> Array | int:
    """A 0 that `vmap` takes to depend on them all, and that XLA folds away.

    The slope of a linear term depends on no parameter, while its derivative takes a tangent of each. jax 0.12 cannot
    differentiate a custom rule that it has mapped differently from its function.
    """
    return sum(0 * jnp.isnan(x).sum(dtype=jnp.int32) for x in arrays if jnp.issubdtype(x.dtype, jnp.floating))


def forward_only(curve: Curve) -> Curve:
    """The same curve, whose loops `jax.grad` need not run backwards: one forward pass gives all its derivatives.

    The parameters must be scalars, and each value may depend on its own time only. Times run along the last axis.
    """
    wrapped = jax.custom_jvp(curve)

    def differentiate(args: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def with_slopes(*args: Array) -> Array:
            def shifted(shifts: Array) -> Array:
                return curve(*(x + shifts[moving.index(i)] if i in moving else x for i, x in enumerate(args)))

            basis = jnp.eye(len(moving), dtype=args[0].dtype)
            value, slopes = jax.vmap(lambda row: jax.jvp(shifted, (0 * basis[0],), (row,)), out_axes=(None, 0))(basis)
            return jnp.concatenate([value[None], slopes])

        value, *slopes = forward_only(with_slopes)(*args)
        return value, sum((slope * tangents[i] for slope, i in zip(slopes, moving, strict=True)), jnp.zeros_like(value))

    wrapped.defjvp(differentiate, symbolic_zeros=True)
    return wrapped

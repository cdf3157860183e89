"""Lets JAX trace a function written with NumPy, through NumPy's own protocols for foreign arrays."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


def call_with_numpy(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, in which `np.exp(x)` of an argument means `jnp.exp(x)`, and so on."""
    try:
        return function(*args)
    except jax.errors.TracerArrayConversionError:
        return _unwrap(function(*_wrap(args)))


class _Traced(NDArrayOperatorsMixin):
    def __init__(self, array: jax.Array) -> None:
        self.array = array

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, out: Any = None, **keywords: Any) -> Any:
        twin = _twin(ufunc.__name__)
        result = _forward(twin if method == "__call__" else getattr(twin, method))(*args, **keywords)
        if out is None:
            return result
        if not isinstance(out[0], _Traced):
            raise TypeError("a NumPy array cannot be changed in place: write y = y + x for y += x")
        out[0].array = result.array
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return _forward(_twin(function.__name__))(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self.array, name)
        return _forward(value) if callable(value) else _wrap(value)

    def __getitem__(self, index: Any) -> Any:
        return _Traced(self.array[_unwrap(index)])

    def __iter__(self) -> Any:
        return map(_Traced, self.array)

    def __len__(self) -> int:
        return len(self.array)

    def __jax_array__(self) -> jax.Array:
        return self.array

    # These have no answer while tracing, and raise JAX's errors that say so.
    def __array__(self, *args: Any, **keywords: Any) -> Any:
        return self.array.__array__(*args, **keywords)

    def __bool__(self) -> bool:
        return bool(self.array)

    def __float__(self) -> float:
        return float(self.array)


# As a tree it also passes into jax.numpy's jitted functions, so that one function can use both libraries.
jax.tree_util.register_pytree_node(_Traced, lambda traced: ((traced.array,), None), lambda _, leaves: _Traced(*leaves))


def _twin(name: str) -> Any:
    import jax.scipy.special

    twin = getattr(jnp, name, None) or getattr(jax.scipy.special, name, None)
    if twin is None:
        raise TypeError(f"JAX has no counterpart of {name}")
    return twin


def _forward(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **keywords: Any) -> Any:
        # NumPy takes a list of numbers for an array, and JAX does not.
        args = tuple(np.array(x) if isinstance(x, list) and all(map(np.isscalar, x)) else x for x in args)
        return _wrap(function(*_unwrap(args), **_unwrap(keywords)))

    return call


def _wrap(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: _Traced(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def _unwrap(tree: Any) -> Any:
    def is_traced(leaf: Any) -> bool:
        return isinstance(leaf, _Traced)

    return jax.tree.map(lambda leaf: leaf.array if is_traced(leaf) else leaf, tree, is_leaf=is_traced)

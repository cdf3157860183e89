"""Where XLA's loops for a CPU begin and end. None of this changes a value, and a GPU is left to its own cost model."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

GPU = jax.make_user_context(None)  # whether the program being traced is for a GPU; None leaves it to JAX's default


def for_gpu() -> bool:
    return jax.default_backend() != "cpu" if GPU.value is None else GPU.value


def stored(x: Array) -> Array:
    """`x`, computed once. XLA would compute it again within each loop that reads it, however long that takes.

    It fuses nothing across a call that it may not inline. An `optimization_barrier` is gone before it begins to fuse.
    """
    if for_gpu():
        return x
    with set_xla_metadata(inlineable="false"):
        return _copy(x)


_copy = jax.jit(jnp.copy)


def zero_of(x: Array) -> Array:
    """A 0 that is mapped wherever `x` is. `vmap` must trace a loop again if its state only becomes mapped later."""
    return lax.select(x > 0, *[jnp.zeros_like(x)] * 2)


def together(scalars: Any) -> Any:
    """The same tree, computed in one loop over the curves of a tile.

    XLA gives each result a loop of its own, which repeats all that leads up to it. Only a reduction may have
    several, so each is summed with a 0.
    """
    if for_gpu():
        return scalars
    leaves, structure = jax.tree.flatten(scalars)
    return jax.tree.unflatten(structure, _summed_with_zero(leaves))


@jax.jit
def _summed_with_zero(leaves: list[Array]) -> list[Array]:
    zeros = [np.zeros((), x.dtype) for x in leaves]
    pairs = [jnp.where(np.array([True, False]), x, zero) for x, zero in zip(leaves, zeros, strict=True)]
    return list(lax.reduce(pairs, zeros, lambda a, b: list(map(operator.add, a, b)), (0,)))

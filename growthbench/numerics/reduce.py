"""Reductions and shifts over a curve's points."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.numerics.fusion import for_gpu, stored

_BLOCK = 16  # points
_MOST_TAGGED = 2**12
_MARGIN = 4


def sums(terms: Sequence[Array]) -> tuple[Array, ...]:
    """The sum of each array over its last axis.

    One variadic reduction becomes one loop that keeps everything in registers. Separate sums would each write
    their terms to memory, or each repeat the exponential that the terms share.
    """
    arrays = tuple(jnp.broadcast_arrays(*terms))
    if for_gpu():  # which joins separate sums as far as its shared memory allows, and cannot split a variadic one
        return tuple(jnp.sum(array, axis=-1, dtype=array.dtype) for array in arrays)
    zeros = tuple(jnp.zeros((), array.dtype) for array in arrays)
    return lax.reduce(arrays, zeros, lambda a, b: tuple(map(lax.add, a, b)), (arrays[0].ndim - 1,))


def count_of(flags: Array) -> Array:
    """In float32, whose sums are vectorised. It counts exactly up to far more points than a curve may have."""
    return sums([flags.astype(jnp.float32)])[0].astype(jnp.int32)


def maxima(terms: Sequence[Array]) -> tuple[Array, ...]:
    """The largest entry of each array along its last axis, in one loop. No entry may be NaN."""
    arrays = jnp.broadcast_arrays(*terms)
    if for_gpu():
        return tuple(jnp.max(array, axis=-1) for array in arrays)
    # LLVM vectorises a maximum of integers but not of floats, so compare bit patterns that are in the same order.
    keys = tuple(_in_order(lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")) for x in arrays)
    floors = tuple(jnp.full((), jnp.iinfo(key.dtype).min, key.dtype) for key in keys)
    largest = lax.reduce(keys, floors, lambda a, b: tuple(map(lax.max, a, b)), (keys[0].ndim - 1,))
    return tuple(lax.bitcast_convert_type(_in_order(key), x.dtype) for key, x in zip(largest, arrays, strict=True))


def argmin(x: Array) -> Array:
    """The place of the least entry along the last axis, which holds no NaN. Of entries that agree to within as many
    units in the last place as there are entries, the first may win.

    XLA's own argmin goes one entry at a time. With its place in its lowest bits, the least entry names itself.
    """
    size = x.shape[-1]
    if for_gpu() or size > _MOST_TAGGED or x.dtype != jnp.float64:  # float32 has no digits to spare
        return jnp.argmin(x, axis=-1)
    keys, tags = _in_order(lax.bitcast_convert_type(x, jnp.int64)), 2 ** (size - 1).bit_length() - 1
    places = lax.broadcasted_iota(keys.dtype, x.shape, x.ndim - 1)
    return jnp.min(keys & ~tags | places, axis=-1) & tags


def _in_order(bits: Array) -> Array:
    """Reverses the order of the negative numbers. It is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def running_sum(x: Array) -> Array:
    """Cumulative sums of finite values along the first axis. In blocks, they take a third of XLA's time."""
    if x.ndim > 1 and not for_gpu():  # whose rows fill the vectors as they are
        return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(x[0]), x)[1]
    if len(x) <= 2 * _BLOCK:
        return jnp.matmul(x.T, np.tri(len(x), dtype=x.dtype).T, precision="highest").T
    if for_gpu():
        return jnp.cumsum(x, axis=0)
    blocks = jnp.pad(stored(x), (0, -len(x) % _BLOCK)).reshape(-1, _BLOCK) @ np.tri(_BLOCK, dtype=x.dtype).T
    return stored((blocks + shifted(running_sum(blocks[:, -1]), 1, 0)[:, None]).ravel())[: len(x)]


def shifts(x: Array, fill: float, most: int = _MARGIN) -> Callable[[int], Array]:
    """A function that moves `x` so many places towards its end (its start, if negative), and fills those left open."""
    # A loop that reads through a padding is not vectorised. So they all read one copy, which has margins.
    margin = jnp.full(most, fill, x.dtype)
    margin = margin if for_gpu() else lax.optimization_barrier(margin)  # or XLA would make a padding of it again
    wide = stored(jnp.concatenate([margin, stored(x), margin]))
    return lambda by: lax.slice_in_dim(wide, most - by, most - by + len(x))


def shifted(x: Array, by: int, fill: float) -> Array:
    return shifts(x, fill, max(abs(by), _MARGIN))(by)


def nan_last(loss: Array) -> Array:
    """A loss fit for ranking: NaN counts as infinite."""
    return jnp.where(jnp.isnan(loss), jnp.inf, loss)

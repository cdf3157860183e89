"""Where the values of a batch are kept, so that nothing the caller does later can change them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from growthbench.core.curves import Curves
from growthbench.engine.devices import Placement, is_out_of_memory
from growthbench.engine.programs import own_settings
from growthbench.engine.threads import in_shares

ALIGNMENT = 64  # bytes; XLA reads an array so aligned in place
_MOST_RESIDENT = 0.25  # of a card's free memory


def snapshot(curves: Curves, placement: Placement) -> Curves:
    """A private copy, so that columns computed later do not see what the caller has since done to the arrays.

    The values have to go to a GPU anyway, and there that copy serves.
    """
    y: Any = curves.y
    is_for_card = len(placement.devices) == 1 and 0 < y.nbytes < _MOST_RESIDENT * (placement.memory or 0)
    if isinstance(y, np.ndarray) and is_for_card and curves.widths() is None:
        with _if_there_is_room():
            y = Resident.sent(y.reshape(len(curves), -1), placement)
    if isinstance(y, np.ndarray):
        y = _copy(y)
    return replace(curves, t=_copy(curves.t), y=y, sigma=None if curves.sigma is None else _copy(curves.sigma))


@contextmanager
def _if_there_is_room() -> Iterator[None]:
    """JAX does not know what other processes hold of a card. Values that find no room there stay on the host."""
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _copy(array: np.ndarray) -> np.ndarray:
    fresh = aligned(array.shape, array.dtype)  # slow to touch for the first time
    in_shares(np.copyto, fresh, array)
    return fresh


class Resident:
    """Curves of one length on a device. NumPy can read it as an array, at the price of fetching what it reads."""

    dtype = np.dtype(np.float64)

    def __init__(self, slabs: "_Slabs", is_flat: bool = True) -> None:
        self._slabs, self.nbytes = slabs, 8 * math.prod(slabs.shape)
        self.shape = (math.prod(slabs.shape),) if is_flat else slabs.shape

    @classmethod
    def of(cls, values: jax.Array) -> "Resident | np.ndarray":
        """Time is the last axis. The copy is made on the device, since the caller may donate or delete the array."""
        with own_settings():
            with _if_there_is_room():
                return cls(_Slabs([jnp.array(values, jnp.float64).reshape(-1, values.shape[-1]).block_until_ready()]))
            return np.asarray(values, np.float64).ravel()

    @classmethod
    def sent(cls, values: np.ndarray, placement: Placement) -> "Resident":
        """In slabs of a chunk each, so that the first is being fitted while the others are on their way."""
        size = placement.shape(8 * values.shape[1], len(values))[1]
        slabs = [values[first : first + size] for first in range(0, len(values), size)]
        with own_settings():
            if placement.device.platform == "cpu":  # which would read the caller's own memory
                slabs = [_copy(slab) for slab in slabs]
            return cls(_Slabs(jax.device_put(slabs, placement.device)))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        with own_settings():
            return np.concatenate(self._slabs.parts, dtype=dtype).reshape(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        if len(self.shape) == 1 or np.ndim(index) != 1 or len(index) == 0:
            return np.asarray(self)[index]
        with own_settings():  # in a few sizes, since each is a program
            return np.asarray(self.chunk(index, 8 ** math.ceil(math.log(len(index), 8))))[: len(index)]

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

    def reshape(self, shape: tuple[int, ...]) -> "Resident":
        """To one axis, or to (curves, points)."""
        return Resident(self._slabs, len(shape) == 1)

    def chunk(self, rows: slice | np.ndarray, size: int) -> jax.Array:
        """The rows, and after them whatever fills the chunk."""
        slabs, slab_size = self._slabs.parts, len(self._slabs.parts[0])
        if isinstance(rows, slice):
            number, first = divmod(rows.start, slab_size)
            if first == 0 and len(slabs[number]) == size:
                return slabs[number]
            if rows.stop <= (number + 1) * slab_size:
                return _gather(slabs[number], np.arange(first, first + size, dtype=np.int32))
            rows = np.arange(rows.start, rows.stop)
        return _gather(self._slabs.whole, np.pad(rows.astype(np.int32), (0, size - len(rows))))


class _Slabs:
    def __init__(self, parts: list[jax.Array]) -> None:
        self.parts, self.shape = parts, (sum(map(len, parts)), parts[0].shape[1])

    @cached_property
    def whole(self) -> jax.Array:
        return jnp.concatenate(self.parts) if len(self.parts) > 1 else self.parts[0]


@jax.jit
def _gather(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.at[rows].get(mode="clip")

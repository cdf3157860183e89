"""What one pass of a run leaves on disk for the next.

Others may be able to write in that folder, so it gets nothing but the contents of arrays: raw, or as Arrow. What they
are part of stays in memory.
"""

import secrets
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.core.errors import InputError, require


class _Stored(NamedTuple):
    """Stands for an array that is on disk."""

    offset: int
    size: int
    checksum: int
    decode: Callable[[bytearray], Any]


@dataclass(frozen=True)
class Shelved:
    """Called to get the thing back, by any worker."""

    path: Path
    number: int  # among the things in that file
    outline: Any = field(compare=False)  # the thing, with a `_Stored` for each array

    def __call__(self) -> Any:
        def fetch(stored: _Stored) -> Any:
            stream.seek(stored.offset)
            stream.readinto(content := bytearray(stored.size))
            require(
                zlib.crc32(content) == stored.checksum,
                f"{self.path} was changed during the run. Repeat the command, in a folder that others cannot write in.",
            )
            return stored.decode(content)

        with self.path.open("rb") as stream:
            return _with_arrays(fetch, self.outline)


def shelve(scratch: Path, things: Iterable[Any]) -> list[Shelved]:
    path = scratch / secrets.token_hex(8)
    try:
        with path.open("xb") as stream:
            return [Shelved(path, at, _with_arrays(partial(_store, stream), x)) for at, x in enumerate(things)]
    except OSError as error:
        raise InputError(f"Cannot write in {scratch}: {error.strerror}. Make room, and repeat the command.") from None


def _with_arrays(change: Callable[[Any], Any], thing: Any) -> Any:
    if isinstance(thing, np.ndarray | pl.Series | pl.DataFrame | _Stored):
        return change(thing)
    if is_dataclass(thing) and not isinstance(thing, type):
        return replace(thing, **{x.name: _with_arrays(change, getattr(thing, x.name)) for x in fields(thing)})
    if isinstance(thing, dict):
        return {key: _with_arrays(change, value) for key, value in thing.items()}
    return type(thing)(_with_arrays(change, x) for x in thing) if type(thing) in (list, tuple) else thing


def _store(stream: IO[bytes], array: Any) -> _Stored:
    decode: Callable[[bytearray], Any]
    if isinstance(array, np.ndarray) and array.dtype != object:
        content, decode = array.tobytes(), partial(_from_bytes, array.shape, array.dtype)
    else:
        column = pl.Series(array, dtype=pl.String) if isinstance(array, np.ndarray) else array
        content, decode = pl.DataFrame(column).write_ipc(None).getvalue(), partial(_from_arrow, type(array))
    stored = _Stored(stream.tell(), len(content), zlib.crc32(content), decode)
    stream.write(content)
    return stored


def _from_bytes(shape: tuple[int, ...], dtype: np.dtype, content: bytearray) -> np.ndarray:
    return np.ndarray(shape, dtype, content)


def _from_arrow(kind: type, content: bytearray) -> Any:
    frame = pl.read_ipc(BytesIO(content))
    return frame if kind is pl.DataFrame else frame.to_series() if kind is pl.Series else frame.to_series().to_numpy()

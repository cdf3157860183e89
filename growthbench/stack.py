"""Arrays as people hold them: stacks of any shape, with named dimensions or without, on any device."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from growthbench import io
from growthbench.core.curves import Curves, as_numbers
from growthbench.core.errors import InputError, require, unknown
from growthbench.engine.memory import Resident
from growthbench.io import words


@dataclass(frozen=True, eq=False)
class Stack:
    """How the curves were arranged. They are fitted in C order."""

    shape: tuple[int, ...]
    labelled: Any = None  # an xarray.DataArray with the dimensions and coordinates of the curves, and time last

    def __len__(self) -> int:
        return math.prod(self.shape)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """From a row for each curve."""
        return values[: len(self)].reshape(*self.shape, *values.shape[1:])

    def flatten(self, value: Any, what: str, points: int | None = None) -> Any:
        """A keyword's arrays, with a row for each curve. With `points`, they run along the times too."""
        if isinstance(value, Mapping):
            return {name: self.flatten(x, f"{what}[{name!r}]") for name, x in value.items()}
        if what.startswith("bounds[") and isinstance(value, tuple | list):
            return tuple(self.flatten(x, f"An end of {what}") for x in value)
        if is_labelled(value) and self.labelled is not None:
            like = self.labelled if points else self.labelled[..., 0]
            for dim in set(value.dims) - set(like.dims):
                raise unknown(f"dimension of {what}:", dim, map(str, like.dims))
            value = value.reindex_like(like).variable.set_dims(like.sizes).transpose(*like.dims).values
        tail = () if points is None else (points,)
        if len(self.shape) == 1 or np.ndim(value) <= len(tail):
            return value
        require(
            np.ndim(value) == len(self.shape + tail)
            and all(a in (1, b) for a, b in zip(np.shape(value), self.shape + tail, strict=True)),
            f"{what} has shape {np.shape(value)}, but the curves need {self.shape + tail}.",
        )
        return np.broadcast_to(value, self.shape + tail).reshape(-1, *tail)

    def select(self, index: Any) -> tuple[np.ndarray, "Stack"]:
        """The rows that NumPy's indexing picks, and their arrangement."""
        numbers = np.arange(len(self)).reshape(self.shape)
        if is_labelled(index) and self.labelled is not None:
            index = self.flatten(index, "The mask").reshape(self.shape) if index.dtype == bool else index.values
        try:
            rows = np.atleast_1d(numbers[index])
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"Index the fits by a column's name, or as an array of shape {self.shape}: {error}"
            ) from None
        return rows.ravel(), Stack(rows.shape)

    def dataset(self, columns: Mapping[str, np.ndarray]) -> Any:
        """From a row for each curve."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray needs xarray: pip install xarray") from None
        if self.labelled is not None:
            like = self.labelled.isel({self.labelled.dims[-1]: 0}, drop=True)
            dims, shape, coordinates = like.dims, like.shape, like.coords
        elif len(self.shape) == 1:
            dims, shape, coordinates = ("series",), self.shape, {"series": self.arrange(columns["series"])}
        else:
            dims, shape, coordinates = tuple(f"dim_{i}" for i in range(len(self.shape))), self.shape, {}
        values = {
            name: (dims, x[: len(self)].reshape(shape))
            for name, x in columns.items()
            if name not in (*dims, *coordinates)
        }
        return xarray.Dataset(values, coordinates)


def is_labelled(value: Any) -> bool:
    return type(value).__name__ == "DataArray"


def from_arrays(t: Any, y: Any, dim: str | None = None) -> tuple[Curves, Stack]:
    """The last axis of `y` is time, unless its dimensions have names. `t` may then be None."""
    if is_labelled(y):
        return _from_labelled(t, y, dim)
    require(dim is None, "dim names a dimension of an xarray.DataArray. In other arrays, time is the last axis.")
    require(
        not isinstance(t, jax.core.Tracer) and not isinstance(y, jax.core.Tracer),
        "fit cannot run under jit, vmap or grad. Use gb.solver there.",
    )
    if isinstance(y, list | tuple) and all(np.ndim(row) < 2 for row in y[:1]):
        curves = Curves.from_arrays(t, y)
        return curves, Stack((len(curves),))
    is_on_card = isinstance(y, jax.Array) and y.size and y.dtype.kind != "c" and stays_on_device(y)
    values = np.broadcast_to(0.0, y.shape) if is_on_card else as_numbers(y, "y")
    shape = values.shape[:-1] or (1,)
    if values.ndim > 2:
        t = as_numbers(t, "t")
        moved = " Move time to the last axis, as by np.moveaxis(y, 0, -1)." if t.shape == values.shape[:1] else ""
        require(
            t.shape in (values.shape, values.shape[-1:]),
            f"t has shape {t.shape}, but y of shape {values.shape} needs one time per point.{moved}",
        )
        t, values = (x.reshape(math.prod(shape), -1 if x.size else 0) if x.ndim > 2 else x for x in (t, values))
    curves = Curves.from_arrays(t, values)
    return replace(curves, y=Resident.of(y)) if is_on_card else curves, Stack(shape)  # type: ignore[arg-type]


def stays_on_device(y: jax.Array) -> bool:
    """NumPy reads a CPU's arrays where they lie, and several devices are dealt their curves by the host."""
    return [device.platform != "cpu" for device in y.devices()] == [True]


def home_of(y: Any) -> list[Any] | None:
    """The devices on which a JAX array was put."""
    values = y.data if is_labelled(y) else y
    is_placed = isinstance(values, jax.Array) and values.committed
    return sorted(values.devices(), key=lambda device: device.id) if is_placed else None


def _from_labelled(t: Any, y: Any, dim: str | None) -> tuple[Curves, Stack]:
    dim = _time_dimension(t, y) if dim is None else dim
    if dim not in y.dims:
        raise unknown("dimension", dim, map(str, y.dims))
    y = y.transpose(..., dim)
    require(t is not None or dim in y.coords, f"The dimension {dim!r} has no coordinate. Give the times: fit(t, y).")
    t = y[dim] if t is None else t
    details = {"time_unit": str(t.attrs.get("units", words.header_unit(str(dim))))} if is_labelled(t) else {}
    if is_labelled(t) and t.ndim > 1:
        t = t.broadcast_like(y).transpose(*y.dims)
    elif np.asarray(t).dtype.kind in "mM":
        t, details = _from_dates(np.asarray(t))
    curves, stack = from_arrays(t, y.data)
    like = y.copy(deep=False, data=np.broadcast_to(False, y.shape))  # without the values, which the caller may free
    first = like.isel({dim: 0}, drop=True)
    descriptors = {str(name): _spread(x, first) for name, x in first.coords.items()}
    labels = descriptors[first.dims[0]].astype(str) if first.ndim == 1 and first.dims[0] in first.coords else None
    if first.dims == ("series",):  # which is a column already
        descriptors.pop("series", None)
    return replace(curves, labels=labels, descriptors=descriptors, **details), Stack(stack.shape, like)  # type: ignore[arg-type]


def _spread(coordinate: Any, like: Any) -> np.ndarray:
    values = coordinate.variable.set_dims(like.sizes).transpose(*like.dims).values.flatten()
    return values if values.dtype.kind in "biuf" else values.astype(str).astype(object)


def _time_dimension(t: Any, y: Any) -> Any:
    def rank(dim: Any) -> int:
        is_dated = y[dim].dtype.kind in "mM"
        return max(words.time_rank(str(dim)) * (dim not in ("x", "h")), words.Rank.DATE * is_dated)

    if is_labelled(t) and t.ndim == 1:
        return t.dims[0]
    ranks = {dim: rank(dim) for dim in y.dims}
    best = [dim for dim in y.dims if ranks[dim] == max(ranks.values())]
    if len(best) > 1 and t is not None:
        best = [dim for dim in best if (y.sizes[dim],) == np.shape(t)]
    require(
        len(best) == 1, f"Cannot tell which of the dimensions {', '.join(map(str, y.dims))} is time. Name it: dim=..."
    )
    return best[0]


def _from_dates(dates: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """In the unit and from the origin that a file of these dates would get."""
    import polars as pl

    distinct = np.unique(dates[~np.isnat(dates)])
    read = io.read(
        pl.DataFrame({"time": distinct.astype(f"{dates.dtype.kind}8[us]"), "y": np.arange(len(distinct)) + 0.5})
    )
    times = np.append(np.sort(read.t), np.nan)[np.searchsorted(distinct, dates)]
    return times, {"time_unit": read.time_unit, "time_origin": read.time_origin}

"""One curve's observations, masked and rescaled so that units never matter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import count_of, maxima, running_sum, shifted, sums


class Sample(NamedTuple):
    """Observed points are in time order, but missing ones may lie between them. Arrays are (points,)."""

    t: Array  # 0 at the first observation and 1 at the last
    y: Array  # at most 1 in size; 0 where missing
    weight: Array  # 1, or relative precision of at most 1; 0 where missing
    distinct: Array  # whether a point is the first observation at its time
    times: Array  # t0 + span * t, exactly as given
    values: Array  # height * y, exactly as given; NaN where missing
    t0: Array
    span: Array
    height: Array
    sigma_unit: Array  # the given sigma of a point of weight 1
    count: Array  # type: ignore[assignment]  # of observed points; it hides tuple.count
    distinct_count: Array
    is_constant: Array
    notes: Array
    order: Array | None  # where each point was in the input, if they were sorted

    @property
    def present(self) -> Array:
        return self.weight > 0

    @classmethod
    def of(
        cls, times: Array, values: Array, sigma: Array | None, dtype: Any, by_time: Array | None, is_full: bool = False
    ) -> "Sample":
        """Rescales in the precision of the input, and only then rounds to `dtype`.

        The points are put in the order `by_time`, with the missing ones last. Without it, the times must be in order,
        and no missing point may share its time with another point. If it `is_full`, each finite time has a finite
        value, so that curves which share their times also share all that follows from them.
        """
        present = jnp.isfinite(times) & (is_full or jnp.isfinite(values))
        infinite = jnp.isinf(times) | (not is_full and jnp.isinf(values))
        if sigma is not None:
            present &= jnp.isfinite(sigma) & (sigma > 0)
        present = stored(present)
        order = None if by_time is None else _present_first(by_time, _at(present, by_time))
        if order is not None:
            times, values, sigma = jax.tree.map(lambda x: stored(_at(x, order)), (times, values, sigma))
            present = jnp.arange(len(order), dtype=jnp.int32) < count_of(present)

        (last, before), (top, depth) = (
            maxima([jnp.where(present, z, -jnp.inf) for z in (x, -x)]) for x in (times, values)
        )
        distinct = present & (times != shifted(times, 1, jnp.nan))
        count, distinct_count, infinities = sums([flag.astype(dtype) for flag in (present, distinct, infinite)])
        t0, span, height = -before, _usable(last + before), _usable(jnp.maximum(top, depth))
        t = ((times if order is None else jnp.where(present, times, 0)) - t0) * (1 / span)
        if order is not None:
            t = jnp.where(present, t, 1)  # the missing points now come last, and time must not go back there

        weight, sigma_unit = present, jnp.ones_like(height)
        if sigma is not None:
            sigma_unit = _usable(jnp.min(jnp.where(present, sigma, jnp.inf)))
            weight = (sigma_unit / jnp.where(present, sigma, jnp.inf)) ** 2
        return cls(
            t=stored(jnp.where(t < 1, jnp.maximum(t, 0), 1).astype(dtype)),
            y=stored((jnp.where(present, values, 0) * (1 / height)).astype(dtype)),
            weight=stored(weight.astype(dtype)),
            distinct=distinct,
            times=times,
            values=jnp.where(present, values, jnp.nan),
            t0=jnp.where(count > 0, t0, jnp.nan),
            span=span,
            height=height,
            sigma_unit=sigma_unit,
            count=count,
            distinct_count=distinct_count,
            is_constant=top == -depth,
            notes=flag_if(infinities > 0, WarningFlag.INFINITE_VALUES),
            order=order,
        )

    def from_zero(self) -> "Sample":
        """With t counted from 0, as a dose is."""
        (last,) = maxima([jnp.where(self.present, self.times, -jnp.inf)])
        t = jnp.where(self.present, self.times / _usable(last), 1 if self.order is not None else 0)
        return self._replace(t=t.astype(self.t.dtype), t0=0 * self.t0, span=_usable(last))

    def in_input_order(self, values: Array) -> Array:
        """Undoes any sorting of the points."""
        return values if self.order is None else jnp.zeros_like(values).at[self.order].set(values, unique_indices=True)

    def could_be_counts(self) -> Array:
        """Whether all values are whole numbers, and none is negative."""
        values = self.values
        return sums([((values < 0) | (jnp.floor(values) < values)).astype(values.dtype)])[0] == 0

    def widths(self) -> Array:
        """Each point's share of the time axis under the trapezoid rule; 0 where missing."""
        return jnp.where(self.present, (shifted(self.t, -1, 1) - shifted(self.t, 1, 0)) / 2, 0)


def flag_if(condition: Array | bool, note: WarningFlag) -> Array:
    return jnp.where(condition, jnp.int32(note.value), jnp.int32(0))


def _present_first(order: Array, present: Array) -> Array:
    """It takes a tenth of the time that sorting does."""
    places, before = jnp.arange(len(order), dtype=jnp.int32), running_sum(present.astype(jnp.float32)).astype(jnp.int32)
    goal = jnp.where(present, before - 1, before[-1] + places - before)
    return jnp.zeros_like(order).at[goal].set(order, mode="promise_in_bounds", unique_indices=True)


def _at(x: Array, places: Array) -> Array:
    return x.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _usable(scale: Array) -> Array:
    return jnp.where((scale > 0) & (scale < jnp.inf), scale, 1)

"""A curve as the classical estimators see it: one value for each time, rising, and without gaps in the arrays.

Their rules speak of "the first n points" and "the next point", which have no meaning among replicates, so
replicates are averaged. A falling curve is read backwards in time, and its answer is turned round again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.models.base import Model
from growthbench.models.logistic import Logistic
from growthbench.models.sigmoid import logistic_guess
from growthbench.numerics.linear import Vector
from growthbench.problem import Problem
from growthbench.sample import Sample, flag_if

_LONGEST_COMPARISON = 64  # up to here, comparing with every time is quicker than a binary search


class Series(NamedTuple):
    """Arrays are (points,), and the first `length` entries are the observed ones."""

    t: Array  # from 0 to 1, and above 1 in the padding
    values: Array  # in the units and precision of the input; 0 in the padding
    y: Array  # scaled as in the sample
    length: Array
    falling: Array

    @classmethod
    def of(cls, sample: Sample) -> "Series":
        size, falling = len(sample.t), logistic_guess(sample)[1] < 0
        place = jnp.cumsum(sample.distinct, dtype=jnp.int32) - 1
        count = place[-1] + 1
        place = jnp.where(sample.present, jnp.where(falling, count - 1 - place, place), size)
        weight = sample.weight.astype(sample.values.dtype)
        t = jnp.where(sample.distinct, jnp.where(falling, 1 - sample.t, sample.t), 0)
        terms = jnp.stack([t, weight, weight * sample.values], axis=1)
        t, weight, total = jnp.zeros_like(terms).at[place].add(terms, mode="drop").T
        values = jnp.where(weight > 0, total / weight, 0)
        dtype = sample.t.dtype
        return cls(
            jnp.where(weight > 0, t, 2).astype(dtype), values, (values / sample.height).astype(dtype), count, falling
        )

    @property
    def places(self) -> Array:
        return jnp.arange(len(self.t), dtype=jnp.int32)

    @property
    def present(self) -> Array:
        return self.places < self.length

    @property
    def positive(self) -> Array:
        return self.values > 0

    @property
    def rounding(self) -> float:
        """The relative difference up to which two values count as equal, as after a change of units."""
        return max(1e-12, 4 * float(jnp.finfo(self.values.dtype).eps))

    def interpolate(self, t: Array) -> tuple[Array, Array]:
        """y on the straight lines between points, and whether each time is in effect an observed one."""
        method = "compare_all" if len(self.t) <= _LONGEST_COMPARISON else "scan"
        after = jnp.clip(jnp.searchsorted(self.t, t, method=method), 1, self.length - 1)
        share = (t - self.t[after - 1]) / (self.t[after] - self.t[after - 1])
        observed = jnp.abs(share - jnp.round(share)) < 1e-3
        share = jnp.where(observed, jnp.round(share), share)
        return (1 - share) * self.y[after - 1] + share * self.y[after], observed

    def params(self, problem: Problem, capacity: Array, rate: Array, midpoint: Array, *shape: Array) -> Vector:
        """The problem's p, for a scaled curve on this series' time axis."""
        rate, midpoint = jnp.where(self.falling, -rate, rate), jnp.where(self.falling, 1 - midpoint, midpoint)
        return problem.from_scaled([x.astype(problem.dtype) for x in (capacity, rate, midpoint, *shape)])


def obstacle(problem: Problem, *others: type[Model]) -> WarningFlag | None:
    """Why a formula for the plain logistic, and for any `others`, cannot serve this problem."""
    served: list[type[Model]] = [Logistic, *others]
    if problem.model.name not in [model.name for model in served]:
        return WarningFlag.UNSUPPORTED_MODEL
    if type(problem.model) not in served or problem.given.fixed:
        return WarningFlag.UNSUPPORTED_OPTION
    return None


def first_reason(*reasons: tuple[Array, WarningFlag]) -> Array:
    """The note of the first condition that holds, or 0."""
    notes = jnp.int32(0)
    for condition, note in reasons:
        notes |= flag_if(condition & (notes == 0), note)
    return notes

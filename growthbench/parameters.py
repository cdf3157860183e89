"""The parameters of one curve: their units, start and bounds.

A parameter has three forms. *Natural*: in the units of the input. *Scaled*: in the units of the `Sample`, as models
take it. And estimators see a vector `p` of the free parameters only, each divided by its typical size or
as its logarithm.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.models.base import Model, Parameter, Params, Role, Unit
from growthbench.numerics.linear import Vector
from growthbench.sample import Sample

Point = Array | Sequence[Array]  # a vector p, as an array or as a scalar for each parameter


class ParameterConstraints(NamedTuple):
    """The user's values by parameter name, in natural units. A start of NaN leaves the choice to the model."""

    start: Mapping[str, Any] = {}
    fixed: Mapping[str, Any] = {}
    low: Mapping[str, Any] = {}
    high: Mapping[str, Any] = {}
    # (low, high) as the default has found them in the data. A range of no width pins a parameter of that one curve.
    found: Mapping[str, Any] = {}

    def ends(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The lower and the upper bounds: the user's, and else those that were found."""
        low, high = ({name: ends[side] for name, ends in self.found.items()} for side in (0, 1))
        return {**low, **self.low}, {**high, **self.high}

    def take(self, rows: Any) -> "ParameterConstraints":
        """Of values that have an entry for each curve."""
        return jax.tree.map(lambda values: values[rows], self)


class ParameterSpace:
    """The space of p for one curve. `start`, `lower` and `upper` are points in it.

    `lower` and `upper` span a finite box worth searching. Only `clip` is binding: it applies the user's bounds and
    the model's domain.
    """

    box: tuple[Array, Array] | None = None  # `lower` and `upper`, where the benchmark sets them

    def __init__(
        self,
        model: Model,
        sample: Sample,
        given: ParameterConstraints,
        guess: Params,
        previous: Array | None,
        keep_nan: bool,
    ) -> None:
        """The start is an earlier stage's natural parameters, `previous`, or else the user's, or else the `guess`.

        Where one is NaN the next stands in, unless `keep_nan` saves the work of guessing.
        """
        keep_nan &= model.pointwise and previous is not None  # an integrator would take every step it may
        self.model, self.sample, self.given, self.dtype = model, sample, given, sample.t.dtype
        self._sizes = {name: jnp.where(jnp.abs(x) > 0, jnp.abs(x), 1) for name, x in given.start.items()}
        self.free = tuple(parameter for parameter in model.parameters if parameter.name not in given.fixed)
        self.fixed = {p.name: self._scale(p, given.fixed[p.name]) for p in model.parameters if p.name in given.fixed}

        start = dict(zip(model.names, guess, strict=True)) | self.fixed
        for index, parameter in enumerate(model.parameters):
            for value in (given.start.get(parameter.name), None if previous is None else previous[index]):
                if value is not None and parameter in self.free:
                    scaled, other = self._scale(parameter, value), start[parameter.name]
                    start[parameter.name] = scaled if keep_nan else jnp.where(jnp.isfinite(scaled), scaled, other)
        low, high = given.ends()
        self.lower_bound = tuple(self._limit(p, low, p.low, jnp.maximum) for p in self.free)
        self.upper_bound = tuple(self._limit(p, high, p.high, jnp.minimum) for p in self.free)
        self.pinned = tuple(p.name in given.found and operator.eq(*given.found[p.name]) for p in self.free)
        self.size: Any = len(self.free) - sum(self.pinned)  # the number of parameters that are fitted
        self.start_params = self.clip_each(self.from_scaled(tuple(start.values())))  # `start`, as scalars

    def index(self, role: Role) -> int | None:
        """The place of a parameter in p; None if it is fixed or not in the model."""
        return next((i for i, parameter in enumerate(self.free) if parameter.role is role), None)

    def is_fitted(self, role: Role) -> Array:
        index = self.index(role)
        return jnp.logical_not(index is None or self.pinned[index])

    @property
    def floor(self) -> Array | float:
        """The baseline, where it is not fitted."""
        return self.fixed.get(self.model.named(Role.BASELINE) or "", 0.0)

    def constrained(self, *kinds: Mapping[str, Any]) -> bool:
        """Whether these settings of the user's concern any parameter but the baseline."""
        return any(name != self.model.named(Role.BASELINE) for kind in kinds for name in kind)

    # Where to look.

    @property
    def start(self) -> Array:
        return jnp.stack(self.start_params)

    @property
    def lower(self) -> Array:
        return (self.box or self._box())[0]

    @property
    def upper(self) -> Array:
        return (self.box or self._box())[1]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """What `clip` keeps to. They may be infinite."""
        far = jnp.full(len(self.free), jnp.inf, self.dtype)
        return self.clip(-far), self.clip(far)

    def clip(self, p: Array) -> Array:
        """The nearest allowed point. `p` may have further axes after its first."""
        return jnp.stack(self.clip_each(p))

    def clip_each(self, p: Point) -> Vector:
        def inside(x: Array, low: Array | None, high: Array | None) -> Array:
            return x if low is None and high is None else jnp.clip(x, low, high)

        return tuple(
            inside(p[i], *limits) for i, limits in enumerate(zip(self.lower_bound, self.upper_bound, strict=True))
        )

    def _box(self) -> tuple[Array, Array]:
        """The model's box around the start, except that a finite bound from the user is itself the edge."""
        boxes = self.model.box(self.to_scaled(self.start_params))
        edges = []
        for side, (bounds, limits) in enumerate(
            [(self.given.low, self.lower_bound), (self.given.high, self.upper_bound)]
        ):
            edge = list(self.from_scaled([jnp.asarray(box[side], self.dtype) for box in boxes]))
            for i, (parameter, limit) in enumerate(zip(self.free, limits, strict=True)):
                if parameter.name in bounds and limit is not None:
                    edge[i] = jnp.where(jnp.isfinite(bounds[parameter.name]), limit, edge[i])
            edges.append(jnp.stack(self.clip_each(edge)))
        return jnp.minimum(*edges), jnp.maximum(*edges)

    def _limit(self, parameter: Parameter, bounds: Mapping[str, Any], domain: float, tighter: Any) -> Array | None:
        if parameter.name in bounds:
            bound = bounds[parameter.name]  # an open end must not meet the scale, or the scale's derivative is NaN
            scaled = jnp.where(jnp.isinf(bound), bound, self._scale(parameter, jnp.where(jnp.isinf(bound), 0, bound)))
            return parameter.to_search(tighter(scaled.astype(self.dtype), domain))
        return parameter.to_search(jnp.asarray(domain, self.dtype)) if math.isfinite(domain) else None

    # Changes of form.

    def to_scaled(self, p: Point) -> Params:
        """All the model's parameters, fixed ones included."""
        free = {q.name: q.from_search(p[i]) for i, q in enumerate(self.free)}
        return tuple((free | self.fixed)[name] for name in self.model.names)

    def from_scaled(self, params: Sequence[Array]) -> Vector:
        return tuple(q.to_search(x) for q, x in zip(self.model.parameters, params, strict=True) if q in self.free)

    def to_natural(self, p: Point) -> Params:
        natural = []
        for parameter, value in zip(self.model.parameters, self.to_scaled(p), strict=True):
            factor, shift = self.units(parameter)
            natural.append(self.given.fixed.get(parameter.name, value.astype(factor.dtype) * factor + shift))
        return tuple(natural)

    def from_natural(self, params: Point) -> Vector:
        return self.from_scaled([self._scale(q, params[i]) for i, q in enumerate(self.model.parameters)])

    def stretch(self, parameter: Parameter) -> Array:
        """The natural change of a free parameter for each unit of its entry in p, at the start."""
        entry = self.start_params[self.free.index(parameter)]
        return self.units(parameter)[0] * (parameter.from_search(entry) if parameter.is_logarithmic else parameter.size)

    def units(self, parameter: Parameter) -> tuple[Array, Array | float]:
        """(factor, shift) with natural = scaled * factor + shift."""
        sample = self.sample
        if parameter.unit is Unit.LEVEL:
            return sample.height, 0.0
        if parameter.unit is Unit.RATE:
            return 1 / sample.span, 0.0
        if parameter.unit is not Unit.PURE:
            return sample.span, sample.t0 if parameter.unit is Unit.TIME else 0.0
        # Of a user's own parameter, the start is all that tells its size.
        size = self._sizes.get(parameter.name, 1) if self.model.keeps_units else 1
        return jnp.asarray(size, sample.span.dtype), 0.0

    def _scale(self, parameter: Parameter, value: Array) -> Array:
        factor, shift = self.units(parameter)
        return ((value - shift) / factor).astype(self.dtype)

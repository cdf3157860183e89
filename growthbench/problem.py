"""One curve with its model and noise: residuals, loss, derivatives and bounds.

A parameter has three forms. *Natural*: in the units of the input. *Scaled*: in the units of the `Sample`, as models
take it. And estimators see a vector `p` of the free parameters only, each divided by its typical size.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.models.base import Model, Parameter, Params, Unit
from growthbench.noise.base import Noise, Target
from growthbench.noise.gaussian import GAUSSIAN
from growthbench.numerics.linear import Triangle, Vector
from growthbench.numerics.reduce import for_gpu, maxima, nan_last, sums
from growthbench.sample import Sample

Point = Array | Sequence[Array]  # a vector p, as an array or as a scalar for each parameter

DEFAULT_BUDGET = 20_000
_UNROLLED_POINTS = 24


@dataclass(frozen=True)
class FitSpec:
    """What all curves of a fit have in common, and a compiled program is specialised to."""

    model: Model
    noise: Noise = GAUSSIAN
    dtype: str = "float64"
    budget: int | None = None  # of loss evaluations for a curve; a Jacobian costs one for each parameter


class ParameterConstraints(NamedTuple):
    """The user's values by parameter name, in natural units. A start of NaN leaves the choice to the model."""

    start: Mapping[str, Any] = {}
    fixed: Mapping[str, Any] = {}
    low: Mapping[str, Any] = {}
    high: Mapping[str, Any] = {}

    def take(self, rows: Any) -> "ParameterConstraints":
        """Of values that have an entry for each curve."""
        return jax.tree.map(lambda values: values[rows], self)


class Normal(NamedTuple):
    """The Gauss-Newton model of the loss: a step x lowers it by about 2 x'gradient - x'matrix x."""

    matrix: Triangle  # J'WJ
    gradient: Vector  # J'W(y - mean)
    loss: Array


class Problem:
    """Built inside a traced function. `start`, `lower` and `upper` are vectors like p.

    `lower` and `upper` span a finite box worth searching. Only `clip` is binding: it applies the user's bounds and
    the model's domain.
    """

    def __init__(
        self,
        spec: FitSpec,
        sample: Sample,
        given: ParameterConstraints,
        previous: Array | None = None,
        keep_nan: bool = False,
    ) -> None:
        """`previous` holds an earlier stage's natural parameters, and takes precedence as the start.

        Where it is NaN the model's guess stands in, unless `keep_nan` saves the work of guessing.
        """
        keep_nan &= spec.model.pointwise and previous is not None  # an integrator would take every step it may
        self.spec, self.sample, self.given = spec, sample, given
        self.model, self.noise, self.dtype = spec.model, spec.noise, sample.t.dtype
        self.budget = spec.budget or DEFAULT_BUDGET
        self.target, self._loss_is_rss = self.noise.target(sample), False
        parameters = self.model.parameters
        # Computed here, since XLA would not see that those of the curve and of each derivative are the same.
        self._times, self._per_height = jnp.where(sample.present, sample.times, sample.t0), 1 / sample.height
        self._sizes = {name: jnp.where(jnp.abs(x) > 0, jnp.abs(x), 1) for name, x in given.start.items()}
        self.free = tuple(parameter for parameter in parameters if parameter.name not in given.fixed)
        self.fixed = {p.name: self._scale(p, given.fixed[p.name]) for p in parameters if p.name in given.fixed}

        guess = self.model.start(self.noise.guide(sample, self.target))
        start = dict(zip(self.model.names, guess, strict=True)) | self.fixed
        for index, parameter in enumerate(parameters):
            for value in (given.start.get(parameter.name), None if previous is None else previous[index]):
                if value is not None and parameter in self.free:
                    scaled, other = self._scale(parameter, value), start[parameter.name]
                    start[parameter.name] = scaled if keep_nan else jnp.where(jnp.isfinite(scaled), scaled, other)
        self.lower_bound = tuple(self._limit(p, given.low, p.low, jnp.maximum) for p in self.free)
        self.upper_bound = tuple(self._limit(p, given.high, p.high, jnp.minimum) for p in self.free)
        self.start_params = self.clip_each(self.from_scaled(tuple(start.values())))  # `start`, as scalars
        if self.noise.power == 2 and previous is None and "r" not in given.start:
            self.start_params = self._gentler(self.start_params)

    @classmethod
    def build(
        cls,
        spec: FitSpec,
        t: Array,
        y: Array,
        sigma: Array | None,
        given: ParameterConstraints,
        previous: Array | None,
        by_time: Array | None,
        keep_nan: bool = False,
    ) -> "Problem":
        y, notes = spec.noise.admit(y)
        sample = Sample.of(t, y, sigma, spec.dtype, by_time)
        problem = cls(spec, sample._replace(notes=sample.notes | notes), given, previous, keep_nan)
        problem._loss_is_rss = spec.noise.is_least_squares and sigma is None
        return problem

    def with_model(self, model: Model) -> "Problem":
        """The same data under another model. Of the user's settings, only those for the baseline carry over."""
        given = ParameterConstraints(
            *({name: x for name, x in values.items() if name == "baseline"} for values in self.given)
        )
        return Problem(replace(self.spec, model=model), self.sample, given).with_target(self.target)

    def with_target(self, target: Target) -> "Problem":
        """The same times, start and bounds, with other values or weights."""
        other = copy.copy(self)
        other.target, other._loss_is_rss = target, False  # noqa: SLF001
        return other

    def thinned(self, points: int) -> "Problem":
        """The same problem on at most so many points, evenly spaced in the sample. The missing ones must come last."""
        sample, places = self.sample, jnp.arange(points, dtype=self.dtype)
        if len(sample.t) <= points:
            return self
        (last,) = maxima([jnp.where(sample.present, jnp.arange(len(sample.t), dtype=self.dtype), 0)])
        chosen = jnp.round(places * jnp.maximum(last / (points - 1), 1)).astype(jnp.int32)
        return self._mapped(lambda x: x.at[chosen].get(mode="promise_in_bounds") if x.ndim else x)

    def in_float32(self) -> "Problem":
        """The same problem with every number rounded."""
        other = self._mapped(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x)
        other.spec, other.dtype = replace(self.spec, dtype="float32"), other.sample.t.dtype
        return other

    def _mapped(self, change: Callable[[Array], Array]) -> "Problem":
        other = copy.copy(self)
        vars(other).update(jax.tree.map(lambda x: change(x) if isinstance(x, Array) else x, vars(self)))
        return other

    def index(self, name: str) -> int | None:
        """The place of a parameter in p; None if it is fixed or not in the model."""
        return next((i for i, parameter in enumerate(self.free) if parameter.name == name), None)

    # The objective.

    def curve(self, p: Point, t: Array | None = None) -> Array:
        """The model in scaled units, at the sample's times or at other scaled times."""
        sample = self.sample
        if not self.model.keeps_units:
            return self.model.curve(sample.t if t is None else t, *self.to_scaled(p))
        if not self.model.uses_all_times:
            return self.predict(p, self._times if t is None else sample.t0 + sample.span * t)
        if t is not None:  # other times would make it another curve
            return jnp.interp(t, sample.t, self.curve(p))
        times = sample.in_input_order(jnp.where(jnp.isfinite(sample.times), sample.times, sample.t0))
        values = self.predict(p, times)
        return jnp.where(sample.present, values if sample.order is None else values[sample.order], 0)

    def predict(self, p: Point, times: Array) -> Array:
        """The model in scaled units, at times in natural ones."""
        if not self.model.keeps_units:
            return self.curve(p, (times - self.sample.t0) / self.sample.span)
        return (self.model.curve(times, *self.to_natural(p)) * self._per_height).astype(self.dtype)

    def mean(self, p: Point) -> Array:
        """What `target.y` is expected to be."""
        return self.noise.observe(self.curve(p))

    def loss(self, p: Point) -> Array:
        """The deviance, which under Gaussian noise is the scaled sum of squares. Never NaN."""
        return nan_last(jnp.sum(self.noise.deviance(self.target, self.mean(p))))

    def losses(self, population: Array) -> Array:
        """The loss of each column of a (parameters, members) array."""
        is_short = len(self.sample.t) <= 4 * _UNROLLED_POINTS
        if for_gpu() or not (self.model.pointwise and self.noise.pointwise and is_short):
            return jax.vmap(self.loss, in_axes=1)(population)

        # A short curve cannot fill a vector register, so run through its points with the members side by side.
        def add(total: Array, point: tuple[Array, ...]) -> tuple[Array, None]:
            t, y, weight = point
            target = self.target._replace(y=y, weight=weight)
            return total + self.noise.deviance(target, self.curve(population, t)), None

        points = self.sample.t, self.target.y, self.target.weight
        unroll = len(self.sample.t) if len(self.sample.t) <= _UNROLLED_POINTS else 8
        return nan_last(lax.scan(add, jnp.zeros_like(population[0]), points, unroll=unroll)[0])

    def residuals(self, p: Point) -> Array:
        """(points,) values whose squares sum to the loss; 0 for missing points."""
        mean = self.mean(p)
        pearson = jnp.sqrt(self.noise.precision(self.target, lax.stop_gradient(mean))) * (self.target.y - mean)
        if self.noise.is_least_squares:
            return pearson
        # The two agree near 0, where the root of the deviance has no derivative.
        deviance = self.noise.deviance(self.target, mean)
        tiny = deviance < 100 * jnp.finfo(self.dtype).eps
        return jnp.where(tiny, pearson, jnp.sign(pearson) * jnp.sqrt(jnp.where(tiny, 1, deviance)))

    def rss(self, p: Point, loss: Array | None = None) -> Array:
        """The plain sum of squares, in natural units. Where the `loss` at p is known, it may save a pass."""
        if loss is None or not self._loss_is_rss:
            (loss,) = sums([jnp.where(self.sample.present, (self.sample.y - self.curve(p)) ** 2, 0)])
        return loss.astype(self.sample.height.dtype) * self.sample.height**2

    def jacobian(self, p: Point) -> tuple[Array, Vector]:
        """The mean, and its derivative with respect to each entry of p."""
        point = tuple(p[i] for i in range(len(self.free)))
        if not self.model.pointwise:
            mean, linear = jax.linearize(self.mean, jnp.stack(point))
            return mean, tuple(jax.vmap(linear)(jnp.eye(len(point), dtype=self.dtype)))

        means, columns = zip(*(_along(self.mean, point, i) for i in range(len(point))), strict=True)
        return means[0], columns

    def normal(self, p: Point) -> Normal:
        return self.newton(p, None)

    def newton(self, p: Point, share: Array | None) -> Normal:
        """`normal`, with that share of the term in the curve's second derivatives which Gauss-Newton leaves out."""
        mean, columns = self.jacobian(p)
        pull = self.noise.precision(self.target, mean) * (self.target.y - mean)
        curvature, size = self.noise.curvature(self.target, mean), len(columns)

        def entry(i: int, j: int) -> Array:
            product = curvature * columns[i] * columns[j]
            if share is None:
                return product
            return product - share * pull * _along(lambda q: _along(self.mean, q, i)[1], tuple(p), j)[1]

        products = [entry(i, j) for i in range(size) for j in range(i + 1)]
        totals = iter(sums([*products, *(pull * x for x in columns), self.noise.deviance(self.target, mean)]))
        matrix = tuple(tuple(next(totals) for _ in range(i + 1)) for i in range(size))
        return Normal(matrix, tuple(next(totals) for _ in columns), next(totals))

    # Where to look.

    @property
    def start(self) -> Array:
        return jnp.stack(self.start_params)

    @property
    def lower(self) -> Array:
        return self._box()[0]

    @property
    def upper(self) -> Array:
        return self._box()[1]

    def clip(self, p: Array) -> Array:
        """The nearest allowed point. `p` may have further axes after its first."""
        return jnp.stack(self.clip_each(p))

    def clip_each(self, p: Point) -> Vector:
        def inside(x: Array, low: Array | None, high: Array | None) -> Array:
            return x if low is None and high is None else jnp.clip(x, low, high)

        return tuple(
            inside(p[i], *limits) for i, limits in enumerate(zip(self.lower_bound, self.upper_bound, strict=True))
        )

    def _gentler(self, p: Vector) -> Vector:
        """p with the best of a few lower rates. Under relative errors, a start too steep does worse than a constant."""
        if (index := self.index("r")) is None:
            return p
        rates = p[index] * 0.7 ** jnp.arange(8, dtype=self.dtype)
        losses = jax.vmap(lambda rate: self.loss((*p[:index], rate, *p[index + 1 :])))(rates)
        return self.clip_each((*p[:index], rates[jnp.argmin(losses)], *p[index + 1 :]))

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
            return tighter(scaled.astype(self.dtype), domain) / parameter.size
        return jnp.asarray(domain / parameter.size, self.dtype) if math.isfinite(domain) else None

    # Changes of form.

    def to_scaled(self, p: Point) -> Params:
        """All the model's parameters, fixed ones included."""
        free = {q.name: p[i] if q.size == 1 else p[i] * q.size for i, q in enumerate(self.free)}
        return tuple((free | self.fixed)[name] for name in self.model.names)

    def from_scaled(self, params: Sequence[Array]) -> Vector:
        return tuple(x / q.size for q, x in zip(self.model.parameters, params, strict=True) if q in self.free)

    def to_natural(self, p: Point) -> Params:
        natural = []
        for parameter, value in zip(self.model.parameters, self.to_scaled(p), strict=True):
            factor, shift = self.units(parameter)
            natural.append(self.given.fixed.get(parameter.name, value.astype(factor.dtype) * factor + shift))
        return tuple(natural)

    def from_natural(self, params: Point) -> Vector:
        return self.from_scaled([self._scale(q, params[i]) for i, q in enumerate(self.model.parameters)])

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


def _along(function: Callable[[Vector], Array], point: Vector, i: int) -> tuple[Array, Array]:
    """The value and one partial derivative. The other directions' zeros stay symbolic, and XLA merges the values."""
    return jax.jvp(lambda x: function((*point[:i], x, *point[i + 1 :])), (point[i],), (jnp.ones_like(point[i]),))

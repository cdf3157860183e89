"""One curve with its model and noise: residuals, loss and derivatives."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.models.base import Model, Role
from growthbench.noise.base import Noise, Target
from growthbench.noise.gaussian import GAUSSIAN
from growthbench.numerics.fusion import for_gpu
from growthbench.numerics.linear import Triangle, Vector
from growthbench.numerics.reduce import nan_last, sums
from growthbench.parameters import ParameterConstraints, ParameterSpace, Point
from growthbench.sample import Sample

DEFAULT_BUDGET = 20_000
_SHORT_CURVE = 96  # points; longer ones fill the vector registers by themselves
_UNROLLED_POINTS = 24  # more would take longer to compile than they save
_GENTLER, _GENTLER_RATES = 0.7, 8  # the ratio of the lower rates that a start tries, and their number


@dataclass(frozen=True)
class FitSpec:
    """What all curves of a fit have in common, and a compiled program is specialised to."""

    model: Model
    noise: Noise = GAUSSIAN
    dtype: str = "float64"
    budget: int | None = None  # of loss evaluations for a curve; a Jacobian costs one for each parameter


class Normal(NamedTuple):
    """The Gauss-Newton model of the loss: a step x lowers it by about 2 x'gradient - x'matrix x."""

    matrix: Triangle  # J'WJ
    gradient: Vector  # J'W(y - mean)
    loss: Array


class Problem(ParameterSpace):
    """The objective of one curve, as a function of p. It is built inside a traced function."""

    energy: Array | None = None  # the size of a loss, for a problem that has no data to tell it

    def __init__(
        self,
        spec: FitSpec,
        sample: Sample,
        given: ParameterConstraints,
        previous: Array | None = None,
        keep_nan: bool = False,
    ) -> None:
        self.spec, self.noise, self.budget = spec, spec.noise, spec.budget or DEFAULT_BUDGET
        self.target, self.is_unweighted = self.noise.target(sample), False  # whether the loss is the plain rss
        # Computed here, since XLA would not see that those of the curve and of each derivative are the same.
        self._times, self._per_height = jnp.where(sample.present, sample.times, sample.t0), 1 / sample.height
        guess = spec.model.start(self.noise.guide(sample, self.target))
        super().__init__(spec.model, sample, given, guess, previous, keep_nan)
        if self.noise.power == 2 and previous is None and spec.model.named(Role.RATE) not in given.start:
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
        is_full: bool = False,
    ) -> "Problem":
        admitted, notes = spec.noise.admit(y)
        sample = Sample.of(t, admitted, sigma, spec.dtype, by_time, is_full and admitted is y)
        sample = sample.from_zero() if spec.model.of_doses else sample
        problem = cls(spec, sample._replace(notes=sample.notes | notes), given, previous, keep_nan)
        problem.is_unweighted = spec.noise.is_least_squares and sigma is None
        return problem

    def with_model(self, model: Model) -> "Problem":
        """The same data under another model. Of the user's settings, only those for the baseline carry over."""
        kept = self.model.named(Role.BASELINE)
        given = ParameterConstraints(*({name: x for name, x in kind.items() if name == kept} for kind in self.given))
        return Problem(replace(self.spec, model=model), self.sample, given).with_target(self.target)

    def with_target(self, target: Target) -> "Problem":
        """The same times, start and bounds, with other values or weights."""
        other = copy.copy(self)
        other.target, other.is_unweighted = target, False
        return other

    def starting_at(self, params: Point) -> "Problem":
        """The same problem from these natural parameters, where they are finite."""
        other, pairs = copy.copy(self), zip(self.from_natural(params), self.start_params, strict=True)
        other.start_params = self.clip_each([jnp.where(jnp.isfinite(new), new, old) for new, old in pairs])
        return other

    def in_float32(self) -> "Problem":
        """The same problem with every number rounded."""
        other = self._mapped(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x)
        other.spec, other.dtype = replace(self.spec, dtype="float32"), other.sample.t.dtype
        return other

    def _mapped(self, change: Callable[[Array], Array]) -> "Problem":
        other = copy.copy(self)
        vars(other).update(jax.tree.map(lambda x: change(x) if isinstance(x, Array) else x, vars(self)))
        return other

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
        is_short = len(self.sample.t) <= _SHORT_CURVE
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
        if loss is None or not self.is_unweighted:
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

    def _gentler(self, p: Vector) -> Vector:
        """p with the best of a few lower rates. Under relative errors, a start too steep does worse than a constant."""
        if (index := self.index(Role.RATE)) is None:
            return p
        rates = p[index] * _GENTLER ** jnp.arange(_GENTLER_RATES, dtype=self.dtype)
        losses = jax.vmap(lambda rate: self.loss((*p[:index], rate, *p[index + 1 :])))(rates)
        return self.clip_each((*p[:index], rates[jnp.argmin(losses)], *p[index + 1 :]))


def _along(function: Callable[[Vector], Array], point: Vector, i: int) -> tuple[Array, Array]:
    """The value and one partial derivative. The other directions' zeros stay symbolic, and XLA merges the values."""
    return jax.jvp(lambda x: function((*point[:i], x, *point[i + 1 :])), (point[i],), (jnp.ones_like(point[i]),))

"""Any model, raised by a constant."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.models.base import Box, Model, Parameter, Params, Role, Unit
from growthbench.numerics.reduce import maxima
from growthbench.sample import Sample

BASELINE = Parameter("baseline", Unit.LEVEL, role=Role.BASELINE)


@dataclass(frozen=True)
class WithBaseline(Model):
    inner: Model

    def __post_init__(self) -> None:
        for trait in Model.__annotations__:
            object.__setattr__(self, trait, getattr(self.inner, trait))

    @property
    def label(self) -> str:
        return self.inner.label

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.inner.parameters, BASELINE

    def curve(self, t: Array, *params: Array) -> Array:
        return self.inner.curve(t, *params[:-1]) + params[-1]

    def start(self, sample: Sample) -> Params:
        """The inner model sees a rise from 0 to 1, however high the baseline."""
        top, depth = maxima([jnp.where(sample.present, x, -1) for x in (sample.y, -sample.y)])
        rise = jnp.where((top + depth > 0) & (not self.keeps_units), top + depth, 1)
        inner = self.inner.start(sample._replace(y=jnp.where(sample.present, (sample.y + depth) * (1 / rise), 0)))
        pairs = zip(self.inner.parameters, inner, strict=True)
        return *(x * rise if parameter.unit is Unit.LEVEL else x for parameter, x in pairs), -depth

    def box(self, start: Params) -> tuple[Box, ...]:
        return *self.inner.box(start[:-1]), (start[-1] - 0.5, start[-1] + 0.5)

    def shapes(self) -> np.ndarray | None:
        return self.inner.shapes()

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params | None:
        """Without the baseline, which the caller appends."""
        return self.inner.step_limit_params(level, time, rate)

    def limits(self) -> tuple[Model, ...]:
        return tuple(WithBaseline(limit) for limit in self.inner.limits())

    def baseline(self, params: Params) -> Array:
        return params[-1]

    def richards_nu(self, params: Params) -> Array | None:
        return self.inner.richards_nu(params[:-1])

    def area(self, params: Params) -> Array | None:
        return self.inner.area(params[:-1])

    def near_limit(self, *params: Array) -> Params | None:
        near = self.inner.near_limit(*params[:-1])
        return None if near is None else (*near, params[-1])


def without_baseline(model: Model) -> Model:
    return model.inner if isinstance(model, WithBaseline) else model

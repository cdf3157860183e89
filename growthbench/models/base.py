"""What a model supplies: its parameters, its curve, and where to look for a fit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.status import Status
from growthbench.numerics.elementary import exp
from growthbench.sample import Sample

Params = tuple[Array, ...]
Box = tuple[Array | float, Array | float]
Pick = Callable[[str, Any, Any], np.ndarray]  # (name, low, high) gives a value for each curve


class Unit(Enum):
    """How a parameter follows a change in the units of t and y."""

    LEVEL = "y"
    RATE = "1/t"
    TIME = "a point in time"
    DURATION = "t"
    PURE = "no unit"


class Role(Enum):
    """What a parameter means to the default's rules. Those of a user's model have none, whatever their names."""

    CAPACITY = "the height of the plateau"
    RATE = "the pace of the rise"
    INITIAL = "the size at the start"
    BASELINE = "a constant under the curve"


@dataclass(frozen=True)
class Parameter:
    """`low` and `high` limit the domain of the model, in the scaled units of a `Sample`."""

    name: str
    unit: Unit
    low: float = -math.inf
    high: float = math.inf
    role: Role | None = None
    is_logarithmic: bool = False  # whether optimizers see its logarithm, in which its interval is then symmetric

    @property
    def size(self) -> float:
        """A typical value in scaled units. Optimizers see the parameter divided by it."""
        return 10.0 if self.unit is Unit.RATE else 1.0

    def to_search(self, scaled: Array) -> Array:
        """Its entry in the vector p."""
        return jnp.log(scaled) if self.is_logarithmic else scaled / self.size

    def from_search(self, entry: Array) -> Array:
        return exp(entry) if self.is_logarithmic else entry if self.size == 1 else entry * self.size

    def box(self, start: Array) -> Box:
        """A generous range around a start, for methods that search one."""
        if self.unit is Unit.LEVEL:
            return start / 4, start * 5
        if self.unit is Unit.RATE:
            return jnp.minimum(start / 32, start * 5), jnp.maximum(start / 32, start * 5)
        if self.unit is Unit.TIME:
            return start - 1, start + 1
        reach = jnp.maximum(2 * jnp.abs(start), 0.25 if self.unit is Unit.DURATION else 2)
        return start - reach, start + reach


CAPACITY = Parameter("K", Unit.LEVEL, low=0, role=Role.CAPACITY)
RATE = Parameter("r", Unit.RATE, role=Role.RATE)
POSITIVE_RATE = Parameter("r", Unit.RATE, low=0, role=Role.RATE)
MIDPOINT = Parameter("t_mid", Unit.TIME)
INITIAL = Parameter("N0", Unit.LEVEL, low=0, role=Role.INITIAL)


@dataclass(frozen=True)
class Model(ABC):
    """A family of curves. Instances are hashable, and equal ones share compiled programs."""

    name: ClassVar[str]
    # Whether `curve` is elementwise, so that t and the parameters broadcast. If not, it takes t of shape (points,)
    # and scalar parameters.
    pointwise: ClassVar[bool] = True
    # Whether its value at one time depends on the other times that it is given, so that it must see no padding.
    uses_all_times: ClassVar[bool] = False
    # Whether it also closes over a value for each point, so that none may be dropped, observed or not.
    needs_every_point: ClassVar[bool] = False
    # Whether the first parameter multiplies the whole curve, and so can be projected out.
    has_amplitude: ClassVar[bool] = False
    # Whether the curve takes t and its parameters in the units of the input, because they cannot be rescaled.
    keeps_units: ClassVar[bool] = False
    # Whether it is a user's own, so that its start is a guess and nothing is known of its shape.
    is_users: ClassVar[bool] = False
    # Whether the curve is a user's own code, which may not work in another precision than it was tried in.
    is_opaque: ClassVar[bool] = False
    # Whether it may be compiled for vectors of 512 bits, at which jax 0.10 miscompiles arctan.
    suits_wide_vectors: ClassVar[bool] = True
    # Roughly the working memory of the curve, as a multiple of a closed form's. The engine narrows its tiles by it.
    memory_factor: ClassVar[int] = 1
    # Whether the curve can rise and then fall again, so that a decline in the data is for the model to explain.
    overshoots: ClassVar[bool] = False
    # Whether t is a dose and not a time. It then counts from 0, and nothing that is said of growth applies.
    of_doses: ClassVar[bool] = False
    status_if_flat: ClassVar[Status] = Status.NO_GROWTH
    nu: ClassVar[float | None] = None  # of the Richards curve that this model is, if it is always the same one

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def curve(self, t: Array, *params: Array) -> Array:
        """N(t), with t and any point in time counted from the first observation, in any consistent units."""

    @abstractmethod
    def start(self, sample: Sample) -> Params:
        """A cheap first guess in scaled units, finite for any data."""

    def box(self, start: Params) -> tuple[Box, ...]:
        return tuple(parameter.box(value) for parameter, value in zip(self.parameters, start, strict=True))

    def shapes(self) -> np.ndarray | None:
        """For a model with an amplitude, a grid of its other parameters as (bands, cells, parameters - 1).

        The global search polishes the best cell of each band. Without a grid it samples the box.
        """
        return None

    def step_limit_params(self, level: Array, time: Array, rate: Array) -> Params | None:
        """Parameters near a step of that height, time and signed rate; None if a step is no limit of the model."""
        return None

    def limits(self) -> tuple["Model", ...]:
        """The curves that this model tends to as K grows without bound."""
        return ()

    def baseline(self, params: Params) -> Array | float:
        """The constant under the curve, which is no part of what grows."""
        return 0.0

    def richards_nu(self, params: Params) -> Array | None:
        """The nu at which a Richards curve of the same K, r and t_mid is this curve; None outside that family."""
        return None if self.nu is None else jnp.full_like(params[0], self.nu)

    def area(self, params: Params) -> Array | None:
        """Under the curve, less its baseline, from t = 0 to 1; None if that has no closed form."""
        return None

    def near_limit(self, *params: Array) -> Params | None:
        """Parameters with a vast K whose curve is close to that of the first limit at `params`, if they are known."""
        return None

    def typical_ranges(self, pick: Pick) -> None:  # noqa: B027
        """Calls `pick` with each parameter's range for curves that are well determined between t = 0 and 1."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def named(self, role: Role) -> str | None:
        """The name of the parameter with that role."""
        return next((parameter.name for parameter in self.parameters if parameter.role is role), None)

    @property
    def label(self) -> str:
        """The entry in the `model` column."""
        return self.name


def parameter_names(models: Sequence[Model]) -> list[str]:
    """Of all the models together, with any baseline last."""
    names = dict.fromkeys(name for model in models for name in model.names)
    return sorted(names, key=lambda name: name == "baseline")

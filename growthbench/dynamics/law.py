"""What an equation supplies for simulation and analysis. Parameters and arguments broadcast against each other."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from growthbench.core.errors import InputError, require
from growthbench.engine.direct import evaluate
from growthbench.models.base import Model, Parameter, Pick, Role, Unit


class Undefined(InputError):
    """A question that has no meaning for this model."""


class Law:
    """Times `u` count from t0. The base class knows only a model's curve."""

    describes: ClassVar[type[Model]]  # the fitted models that follow this law, if any do
    counts_steps: ClassVar[bool] = False  # whether time passes in whole generations

    def __init__(self, name: str, model: Model | None, values: Mapping[str, np.ndarray], t0: Any = 0.0) -> None:
        self.name, self.model, self.values, self.t0 = name, model, dict(values), t0

    def __getitem__(self, name: str) -> np.ndarray:
        """A parameter is missed only when it is needed: the yield of a logistic takes no midpoint."""
        require(name in self.values, f"For this, {self.name} needs a value for {name}.")
        return self.values[name]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        assert self.model is not None
        return self.model.parameters

    def typical_ranges(self, pick: Pick) -> None:
        assert self.model is not None
        self.model.typical_ranges(pick)

    def check(self) -> None:
        """Raises for values outside the equation's domain. NaN passes, as the mark of a flagged fit."""
        for parameter in self.parameters:
            value, name = self.values.get(parameter.name, np.nan), parameter.name
            low, high = (parameter.low, parameter.high) if parameter.unit is Unit.PURE else (-np.inf, np.inf)
            low = max(low, 0) if parameter.low >= 0 else low
            require(not np.isinf(value).any(), f"{name} must be finite.")
            require(not np.any((value < low) | (value > high)), f"{self.name} takes {name} from {low:g} to {high:g}.")
            if parameter.unit is Unit.LEVEL and low == 0 and parameter.role is not Role.INITIAL:  # it divides
                require(not np.any(value == 0), f"{name} must be above 0.")

    def along_time(self) -> Self:
        """The same law with a last axis of length 1 on each parameter, to meet an axis of times."""
        values = {name: value[..., None] for name, value in self.values.items()}
        return type(self)(self.name, self.model, values, np.asarray(self.t0)[..., None])

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """N, for a law `along_time`. Only random equations use `rng`."""
        assert self.model is not None
        params = [self[p.name] - (self.t0 if p.unit is Unit.TIME else 0) for p in self.parameters]
        return evaluate(self.model, u + self.t0 if self.model.keeps_units else u, *params)

    def rate(self, size: Any) -> Any:
        """dN/dt at a steady size, which may be a NumPy or a JAX array."""
        raise self.lacks("growth rate as a function of size")

    def per_capita(self, size: np.ndarray) -> np.ndarray:
        # The smallest of sizes stands for 0, to give the limit there.
        size = np.where(size == 0, 1e-200, size)
        return self.rate(size) / size

    def equation(self, u: Any, size: Any) -> Any:
        """The right-hand side of the ordinary differential equation."""
        return self.rate(size)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """dN/dt, for a law `along_time`."""
        return self.equation(u, self.curve(u))

    def equilibria(self) -> list[tuple[Any, Any]]:
        """(size, eigenvalue) in order of size, with NaN for a size where these parameters have none."""
        raise self.lacks("equilibria that are known")

    def peak(self) -> np.ndarray:
        """The size at which the growth rate has its extreme."""
        raise self.lacks("size of fastest growth")

    def time_at(self, size: np.ndarray) -> np.ndarray:
        raise self.lacks("time to reach a level")

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(u, size, slope)"""
        size = self.peak()
        return self.time_at(size), size, self.rate(size)

    def lacks(self, what: str) -> Undefined:
        return Undefined(f"The model {self.name} has no {what}.")

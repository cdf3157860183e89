"""The referee's own copy of each model, in NumPy, so that no solver's arithmetic is taken on trust."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from growthbench.bench.least_squares import for_numpy
from growthbench.bench.model_spec import ModelSpec
from growthbench.core.errors import unknown
from growthbench.engine.direct import evaluate
from growthbench.models.base import Model, Parameter, Unit
from growthbench.models.baseline import BASELINE
from growthbench.numerics.formula import CONSTANTS, parse

# The functions of a formula that NumPy lacks, or calls otherwise.
_SPECIAL = {"erf": special.erf, "expit": special.expit, "ln": np.log, "min": np.minimum, "max": np.maximum}
_STEP = 6e-6  # the cube root of the rounding error, at which a central difference is most exact
_LEAST_SIZE = 1e-3


@dataclass(frozen=True)
class Shape:
    """`curve(t, *params)` broadcasts. Only a named model counts time from the first observation."""

    name: str
    parameters: tuple[Parameter, ...]
    curve: Callable[..., np.ndarray]
    keeps_units: bool = False
    has_amplitude: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def units(self, t0: float, span: float, height: float) -> tuple[np.ndarray, np.ndarray]:
        """(factor, shift) with natural = scaled * factor + shift, for times scaled to [0, 1] and values to size 1."""
        factors = {Unit.LEVEL: height, Unit.RATE: 1 / span, Unit.TIME: span, Unit.DURATION: span, Unit.PURE: 1}
        units = [parameter.unit for parameter in self.parameters]
        return np.array([factors[unit] for unit in units]), np.array([t0 * (unit is Unit.TIME) for unit in units])

    def values(self, t: np.ndarray, params: np.ndarray) -> np.ndarray:
        """The curves for (curves, parameters) in natural units. `t` has no NaN, and is shared or has a row for each."""
        t0 = 0 if self.keeps_units else t.min(axis=-1, keepdims=True)
        columns = [params[:, [i]] - t0 * (p.unit is Unit.TIME) for i, p in enumerate(self.parameters)]
        with np.errstate(all="ignore"):
            return self.curve(t - t0, *columns)

    def rss(self, t: np.ndarray, y: np.ndarray, params: np.ndarray) -> np.ndarray:
        """For (curves, points) data with NaN for missing values, and (curves, parameters) in natural units."""
        present = np.isfinite(y)
        t = np.where(present, t, np.fmax.reduce(np.where(present, t, np.nan), axis=-1, keepdims=True))
        with np.errstate(all="ignore"):
            total = np.sum(np.where(present, y - self.values(t, params), 0) ** 2, axis=-1)
        return np.where(np.isfinite(params).all(axis=1) & np.isfinite(total), total, np.nan)

    def sizes(self, params: np.ndarray) -> np.ndarray:
        """What an error in each of (curves, parameters) is measured against: mostly its own size.

        That of t_mid would depend on the origin of time, and nu and a baseline may be 0.
        """
        sizes = dict(zip(self.names, np.abs(params.T), strict=True))
        if not self.keeps_units:
            with np.errstate(all="ignore"):
                sizes |= {"t_mid": 1 / sizes["r"]} if "t_mid" in sizes else {}
            sizes |= {"nu": np.ones(len(params)), "baseline": sizes[self.names[0]]}
        table = np.stack([sizes[name] for name in self.names], axis=1)
        return np.where(table == 0, 1, table)

    def allows(self, params: np.ndarray) -> np.ndarray:
        """Whether each row lies in the model's domain, as far as that does not depend on units."""
        low = [p.low if p.unit is Unit.PURE else 0 if p.low >= 0 else -np.inf for p in self.parameters]
        high = [p.high if p.unit is Unit.PURE else np.inf for p in self.parameters]
        return np.asarray(((params >= low) & (params <= high)).all(axis=1))


def slopes(curves: Callable[[np.ndarray], np.ndarray], p: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    """The (points, parameters) derivatives at `p`, by central differences, of a function of (members, parameters)."""
    steps = _STEP * (np.maximum(np.abs(p), _LEAST_SIZE) if sizes is None else sizes)
    above, below = np.split(curves(p + np.concatenate([np.diag(steps), -np.diag(steps)])), 2)
    with np.errstate(all="ignore"):
        return (above - below).T / (2 * steps)


def _logistic(t: Any, capacity: Any, rate: Any, midpoint: Any) -> Any:
    return capacity / (1 + np.exp(rate * (midpoint - t)))


def _gompertz(t: Any, capacity: Any, rate: Any, midpoint: Any) -> Any:
    return capacity * np.exp(-np.exp(rate * (midpoint - t)))


def _richards(t: Any, capacity: Any, rate: Any, midpoint: Any, nu: Any) -> Any:
    x, nu = rate * (midpoint - t), np.where(nu == 0, 1e-100, nu)
    # ln(1 + nu e^x): without overflow for nu > 0, and minus infinity where the base is not positive.
    base = np.where(nu > 0, np.logaddexp(0, x + np.log(np.abs(nu))), np.log1p(np.maximum(nu * np.exp(x), -1)))
    return capacity * np.exp(-base / nu)


def _verhulst(t: Any, capacity: Any, rate: Any, first: Any) -> Any:
    return capacity * first / (first + (capacity - first) * np.exp(-rate * t))


def _baranyi(t: Any, capacity: Any, rate: Any, first: Any, h0: Any) -> Any:
    growth = np.logaddexp(0, rate * t - h0 + np.log(-np.expm1(-rate * t)))  # the rate times the delayed clock
    return _verhulst(growth, capacity, 1, first)


def _bass(t: Any, capacity: Any, p: Any, q: Any) -> Any:
    return -capacity * p * np.expm1(-(p + q) * t) / (p + q * np.exp(-(p + q) * t))


_CLOSED_FORMS: dict[str, Callable[..., Any]] = {
    "logistic": _logistic,
    "gompertz": _gompertz,
    "richards": _richards,
    "bertalanffy": partial(_richards, nu=-1 / 3),
    "mitscherlich": partial(_richards, nu=-1.0),
    "exponential": lambda t, first, rate: first * np.exp(rate * t),
    "verhulst": _verhulst,
    "baranyi": _baranyi,
    "bass": _bass,
}


@cache
def find_shape(spec: ModelSpec) -> Shape:
    if spec.is_code:
        return Shape(spec.label, spec.model.parameters, _residuals(spec.model), keeps_units=True)
    if spec.names:
        units = spec.units or (Unit.PURE,) * len(spec.names)
        curve = _formula(spec.label, spec.names) if spec.function is None else _function(spec.function, spec.model)
        return Shape(spec.label, tuple(map(Parameter, spec.names, units)), curve, keeps_units=True)
    model = spec.model
    curve = _CLOSED_FORMS.get(model.name) or _compiled(model)
    if spec.baseline:
        return Shape(model.name, (*model.parameters, BASELINE), lambda t, *p: curve(t, *p[:-1]) + p[-1])
    return Shape(model.name, model.parameters, curve, has_amplitude=model.has_amplitude)


def _compiled(model: Model) -> Callable[..., np.ndarray]:
    """For a model that needs the package's own integrator, or a function that is written in JAX."""
    return partial(evaluate, model, on_cpu=True)


def _function(function: Callable[..., Any], model: Any) -> Callable[..., np.ndarray]:
    """A user's function takes one curve at a time, since it need not be elementwise."""

    def one(t: np.ndarray, *params: Any) -> Any:
        named = dict(list(zip(model.names, params, strict=True))[model.by_position :])
        return function(t, *params[: model.by_position], **named) + np.zeros_like(t)

    def curve(t: np.ndarray, *params: Any) -> np.ndarray:
        if t.ndim == 1 and not any(map(np.ndim, params)):
            return one(t, *params)
        times, *columns = np.broadcast_arrays(t, *params)
        return np.array([one(row, *(column[i, 0] for column in columns)) for i, row in enumerate(times)])

    try:
        with np.errstate(all="ignore"):
            is_numpy = isinstance(one(np.arange(1.0, 8), *np.ones(len(model.names))), np.ndarray)
    except Exception:
        is_numpy = False  # the package says what is wrong with it, if anything is
    return curve if is_numpy else _compiled(model)


def _residuals(model: Any) -> Callable[..., np.ndarray]:
    """Of a problem in code, a point at a time."""
    one = for_numpy(model.function, len(model.names))

    def curve(t: np.ndarray, *params: Any) -> np.ndarray:
        return -np.array([one(x) for x in np.hstack(params)] if np.ndim(params[0]) else one(np.array(params)))

    return curve


def _formula(text: str, names: tuple[str, ...]) -> Callable[..., np.ndarray]:
    """The package's parser reads it, and NumPy's functions take the place of JAX's."""
    expression = parse(text)
    for name in expression.names:
        if name not in ("t", *names, *CONSTANTS):
            raise unknown("name in the formula:", name, ["t", *names])
    steps: list[tuple[Any, int]] = [
        (_SPECIAL.get(str(item)) or getattr(np, str(item)) if arity else item, arity)
        for item, arity in expression.steps
    ]

    def curve(t: np.ndarray, *params: Any) -> np.ndarray:
        values = CONSTANTS | {"t": t} | dict(zip(names, params, strict=True))
        stack: list[Any] = []
        for item, arity in steps:
            if arity:
                stack[-arity:] = [item(*stack[-arity:])]
            else:
                stack.append(values.get(item, item))
        return stack[0]

    return curve

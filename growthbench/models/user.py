"""A user's own model: a formula in t, or a function as for SciPy's `curve_fit`."""

import hashlib
import inspect
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require
from growthbench.models.base import Model, Parameter, Params, Unit
from growthbench.numerics.derivatives import with_finite_slopes
from growthbench.numerics.formula import CONSTANTS, Expression, parse
from growthbench.numerics.numpy_bridge import call_with_numpy
from growthbench.sample import Sample

MAX_PARAMETERS = 20


@dataclass(frozen=True)
class UserModel(Model):
    """Nothing is known of its units, so it takes t and its parameters as they are in the input."""

    keeps_units = True

    title: str = field(compare=False)
    variables: tuple[str, ...]

    @abstractmethod
    def evaluate(self, t: Array, *params: Array) -> Array: ...

    @property
    def label(self) -> str:
        return self.title

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, Unit.PURE) for name in self.variables)

    def curve(self, t: Array, *params: Array) -> Array:
        dtype = jnp.result_type(t, *params, float)
        return with_finite_slopes(self.evaluate, self.pointwise)(*(jnp.asarray(x, dtype) for x in (t, *params)))

    def start(self, sample: Sample) -> Params:
        """Always replaced by the user's values."""
        return (jnp.ones((), sample.t.dtype),) * len(self.variables)


@dataclass(frozen=True)
class Formula(UserModel):
    name = "formula"

    expression: Expression

    def evaluate(self, t: Array, *params: Array) -> Array:
        return self.expression.evaluate({"t": t, **dict(zip(self.variables, params, strict=True))})


@dataclass(frozen=True)
class Function(UserModel):
    name = "function"
    pointwise = False

    function: Callable[..., Any] = field(compare=False)
    by_position: int  # how many parameters are passed by position; the others go by name
    fingerprint: object = None

    def evaluate(self, t: Array, *params: Array) -> Array:
        try:
            value = jnp.asarray(call_with_numpy(self._call, t, *params))
        except Exception as error:
            raise InputError(f"Cannot use the function {self.title}: {_explain(error)}") from error
        require(
            value.shape in ((), t.shape) and not jnp.iscomplexobj(value),
            f"The function {self.title} must return a real number for each time, an array of shape {t.shape}, "
            f"not {value.dtype} of shape {value.shape}.",
        )
        return jnp.broadcast_to(value, t.shape).astype(t.dtype)

    def _call(self, t: Array, *params: Array) -> Any:
        named = dict(list(zip(self.variables, params, strict=True))[self.by_position :])
        return self.function(t, *params[: self.by_position], **named)


def is_formula(text: str) -> bool:
    """Whether `text` is meant as a formula rather than as a name, however misspelt."""
    return bool(re.search(r"[*/^(+]|(?<![\w-])t\b|-t$", text))


def user_model(model: str | Callable[..., Any], start: Any, fixed: Any) -> UserModel:
    """`start` and `fixed` must between them give a value for every parameter."""
    values: dict[str, Any] = {}
    for keyword, given in (("start", start), ("fixed", fixed)):
        require(
            given is None or isinstance(given, Mapping),
            f"{keyword} must be a dict with parameter names as keys, such as {{'a': 1, 'b': 0.5}}.",
        )
        values |= given or {}
    made = from_formula(model, values) if isinstance(model, str) else _from_function(model, values)
    _check_names(made.variables)
    missing = [name for name in made.variables if np.isnan(as_numbers(values.get(name, np.nan), name)).any()]
    require(
        not missing,
        f"The model {made.label} needs a start for {', '.join(missing)}: give each a rough value in start, "
        "or hold it in fixed.",
    )
    return made


def from_formula(text: str, given: Mapping[str, Any]) -> Formula:
    """`e` and `pi` are constants, unless they are `given` a value."""
    expression = parse(text)
    require("t" in expression.names, f"The formula {text!r} does not use t. Write the time as t.")
    names = tuple(name for name in expression.names if name != "t" and (name in given or name not in CONSTANTS))
    return Formula(" ".join(text.split()), names, expression)


def _from_function(function: Callable[..., Any], given: Mapping[str, Any]) -> Function:
    """An argument with a default keeps it unless it is `given` a value, and *args takes the names left over."""
    title = getattr(getattr(function, "func", function), "__name__", type(function).__name__).strip("<>")
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot tell the parameters of {title}. Wrap it in a function f(t, a, b).") from error
    names: list[str] = []
    by_position = 0
    for index, argument in enumerate(arguments):
        if argument.kind is argument.VAR_POSITIONAL:
            names += [name for name in given if name not in ("baseline", *(other.name for other in arguments))]
            by_position = len(names) if by_position == index else by_position
        elif argument.kind is not argument.VAR_KEYWORD and (
            argument.default is argument.empty or argument.name in given
        ):
            names.append(argument.name)
            by_position += by_position == index and argument.kind is not argument.KEYWORD_ONLY
    model = Function(title, tuple(names), function, by_position)
    return replace(model, fingerprint=(id(function), _behaviour(model)))


def _behaviour(model: Function) -> object:
    """A digest of what the function computes now, so that a changed global is not met by an old program."""
    try:
        with jax.enable_x64(True):  # noqa: TID251 (only traced, so that the digest has every digit)
            traced = jax.make_jaxpr(model.evaluate)(np.zeros(7), *np.zeros(len(model.variables)))
            constants = b"".join(np.asarray(constant).tobytes() for constant in traced.consts)
    except (InputError, TypeError):
        # It may work only at the length of the real data. If not, the same error comes again then.
        return object()
    return hashlib.sha256(str(traced).encode() + constants).hexdigest()


def _check_names(names: tuple[str, ...]) -> None:
    require(names, "The model has no parameters. Write it like a*t/(b+t), or as a function f(t, a, b).")
    require(len(names) <= MAX_PARAMETERS, f"The model has {len(names)} parameters; the limit is {MAX_PARAMETERS}.")
    require("baseline" not in names, "The name baseline is taken. Rename it, or leave it out and pass baseline=True.")


def _explain(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return "it branches on t or a parameter. Write np.where(condition, a, b) for if, and np.maximum for max."
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return (
            "it needs the value of t or a parameter, which JAX traces. Write np.exp for math.exp and np.where for "
            "a mask, and leave out float(), np.array() and np.asarray()."
        )
    reason = str(error).partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {reason}. Write f(t, a, b) for an array t, with numpy or with jax.numpy."

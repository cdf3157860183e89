"""A user's own model: a formula in t, or a function as for SciPy's `curve_fit`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.curves import as_numbers
from growthbench.core.errors import require
from growthbench.models.user.base import UserModel
from growthbench.models.user.function import from_function
from growthbench.numerics.derivatives import with_finite_slopes
from growthbench.numerics.formula import CONSTANTS, Expression, parse

MAX_PARAMETERS = 20
_WIDE = {"add", "subtract", "negative", "multiply", "divide", "square", "pow", "sqrt", "exp", "expit", "log", "ln"}
ANY_LENGTH = 7  # at which a function is tried where there are no data yet


@dataclass(frozen=True)
class Formula(UserModel):
    name = "formula"

    expression: Expression

    @property
    def suits_wide_vectors(self) -> bool:  # type: ignore[override]
        return self.expression.functions <= _WIDE

    def curve(self, t: Array, *params: Array) -> Array:
        def evaluate(_: list[Any], *args: Array) -> Array:
            return self.expression.evaluate(dict(zip(("t", *self.variables), args, strict=True)))

        dtype = jnp.result_type(t, *params, float)
        return with_finite_slopes(evaluate, True)([], *(jnp.asarray(x, dtype) for x in (t, *params)))


def is_formula(text: str) -> bool:
    """Whether `text` is meant as a formula rather than as a name, however misspelt."""
    return bool(re.search(r"[*/^(+]|(?<![\w-])t\b|-t$", text))


def user_model(model: str | Callable[..., Any], start: Any, fixed: Any, points: int) -> UserModel:
    """`start` and `fixed` must between them give a value for every parameter. `points` is the length of a curve."""
    values: dict[str, Any] = {}
    for keyword, given in (("start", start), ("fixed", fixed)):
        require(
            given is None or isinstance(given, Mapping),
            f"{keyword} must be a dict with parameter names as keys, such as {{'a': 1, 'b': 0.5}}.",
        )
        values |= given or {}
    made = from_formula(model, values) if isinstance(model, str) else from_function(model, values, points)
    _check_names(made.variables)
    missing = [name for name in made.variables if _is_missing(values.get(name, np.nan), name)]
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


def _is_missing(value: Any, name: str) -> bool:
    return not isinstance(value, jax.core.Tracer) and bool(np.isnan(as_numbers(value, name)).any())


def _check_names(names: tuple[str, ...]) -> None:
    require(names, "The model has no parameters. Write it like a*t/(b+t), or as a function f(t, a, b).")
    require(len(names) <= MAX_PARAMETERS, f"The model has {len(names)} parameters; the limit is {MAX_PARAMETERS}.")
    require("baseline" not in names, "The name baseline is taken. Rename it, or leave it out and pass baseline=True.")

"""The model of a problem, in a form that can be sent to the worker: a name, a formula or a user's function."""

import inspect
import pickle
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from growthbench.arguments import resolve_model
from growthbench.bench.least_squares import Residuals
from growthbench.bench.shipping import pack
from growthbench.core.errors import InputError, require
from growthbench.engine.programs import own_settings
from growthbench.estimators.plugin import load_plugin
from growthbench.estimators.spelling import plugin_path
from growthbench.models import find_model
from growthbench.models.base import Model, Unit
from growthbench.models.user import is_formula
from growthbench.numerics.formula import CONSTANTS, parse
from growthbench.stats.columns import check_parameter_names


@dataclass(frozen=True)
class ModelSpec:
    label: str  # a name, a formula, or what a function is called
    names: tuple[str, ...] = ()  # the parameters of a formula or function
    units: tuple[Unit, ...] = ()  # of those, where they are known
    baseline: bool = False
    source: str | bytes = field(default="", repr=False)  # of a function: FILE.py:NAME, or its pickle
    digest: str = field(default="", repr=False)  # of what the function computes, so that an edit makes another model
    bounds: tuple[tuple[float, float], ...] = ()  # of each parameter, for a problem in code and no other

    @property
    def is_code(self) -> bool:
        """Whether `function` gives the residuals of a vector, and there is no curve."""
        return bool(self.bounds)

    @property
    def function(self) -> Callable[..., Any] | None:
        return _load(self.source) if self.source else None

    @property
    def model(self) -> Model:
        """As the engine takes it, without the baseline."""
        return _model(self)

    @property
    def fitted(self) -> Model:
        """With the baseline, if there is one."""
        return resolve_model(self.model, self.baseline)


def describe_model(model: Any, given: Collection[str] = ()) -> ModelSpec:
    """For what the user asked for. A constant or an argument with a default is fitted only if it is `given` a start."""
    spec = _describe(model, given)
    check_parameter_names(spec.names)  # or `fit` would refuse it later, for every built-in method
    return spec


def _describe(model: Any, given: Collection[str]) -> ModelSpec:
    source: str | bytes
    if isinstance(model, str) and (path := plugin_path(model)):
        label, source = f"{path.name}:{model.rpartition(':')[2].strip()}", model
    elif isinstance(model, str):
        if not is_formula(model):
            named = find_model(model)
            require(
                not named.of_doses, f"The benchmark's referee knows models of time only. Write {model} as a formula."
            )
            return ModelSpec(named.name)
        names = [name for name in parse(model).names if name != "t" and (name in given or name not in CONSTANTS)]
        return ModelSpec(" ".join(model.split()), resolve_model(model, False, dict.fromkeys(names, 1.0)).names)
    else:
        require(callable(model), f"model must be a name, a formula or a function, not {model!r}.")
        label = getattr(getattr(model, "func", model), "__name__", type(model).__name__).strip("<>")
        source = pack(model, label)
    function = _load(source)
    start = dict.fromkeys(_arguments(function, label, given), 1.0)
    made: Any = resolve_model(function, False, start)
    return ModelSpec(label, made.names, source=source, digest=made.digest)


def _arguments(function: Any, label: str, given: Collection[str]) -> list[str]:
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError) as error:
        raise InputError(f"The model {label} must be a function f(t, a, b).") from error
    plain = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    names = [each.name for each in plain if each.default is each.empty or each.name in given]
    return [*names, *given] if any(each.kind is each.VAR_POSITIONAL for each in arguments) else names


def _load(source: str | bytes) -> Any:
    return load_plugin(source) if isinstance(source, str) else _unpacked(source)


@cache
def _unpacked(source: bytes) -> Any:
    with own_settings():  # so that the float64 arrays which it holds stay so
        return pickle.loads(source)


@cache
def _model(spec: ModelSpec) -> Model:
    if isinstance(spec.source, bytes) and spec.is_code:
        return Residuals(spec.label, spec.names, _unpacked(spec.source), spec.source, spec.bounds)
    return resolve_model(spec.function or spec.label, False, dict.fromkeys(spec.names, 1.0) or None)

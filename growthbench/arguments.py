"""Checks the keywords of `fit` and `solver`, and turns them into what the engine takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require, resolve_count, unknown
from growthbench.core.options import check_switch
from growthbench.estimators.base import Estimator
from growthbench.estimators.chain import parse_method
from growthbench.estimators.plugin import as_method
from growthbench.models import find_model
from growthbench.models.base import Model, Unit, parameter_names
from growthbench.models.baseline import WithBaseline
from growthbench.models.user import ANY_LENGTH, is_formula, user_model
from growthbench.parameters import ParameterConstraints
from growthbench.stats.columns import check_parameter_names

BEST = ("logistic", "gompertz", "richards")


def resolve_models(model: Any, baseline: bool, start: Any, fixed: Any, points: int) -> list[Model]:
    if isinstance(model, str) and model.strip().lower() == "best":
        model = BEST
    entries = model if isinstance(model, list | tuple) else [model]
    require(entries, "model is an empty list. Name at least one model.")
    models = list(dict.fromkeys(resolve_model(entry, baseline, start, fixed, points) for entry in entries))
    for each in models:
        check_parameter_names(each.names)
        require(len(models) == 1 or not each.of_doses, f"{each.label} is a model of doses, so fit it by itself.")
    return models


def share_of(model: Model, models: Sequence[Model], values: Any, keyword: str) -> Any:
    """The part of `start`, `bounds` or `fixed` that is for one of several models."""
    if len(models) == 1 or not isinstance(values, Mapping):
        return values
    for name in values:
        if name not in parameter_names(models):
            raise unknown(f"parameter in {keyword}:", name, parameter_names(models))
    return {name: value for name, value in values.items() if name in model.names}


def resolve_model(model: Any, baseline: bool, start: Any = None, fixed: Any = None, points: int = ANY_LENGTH) -> Model:
    check_switch("baseline", baseline)
    if not isinstance(model, Model):
        is_known = isinstance(model, str) or callable(model)
        require(is_known, f"model must be a name, a formula or a function, not {model!r}.")
        model = user_model(model, start, fixed, points) if is_users(model) else find_model(model)
    require(not (baseline and model.of_doses), f"{model.label} has a baseline of its own, which is bottom.")
    return WithBaseline(model) if baseline else model


def is_users(model: Any) -> bool:
    return is_formula(model) if isinstance(model, str) else callable(model)


def resolve_method(method: Any) -> Estimator:
    return parse_method(method) if isinstance(method, str) else as_method(method)


def resolve_dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    if name not in ("float64", "float32"):
        raise unknown("dtype", name, ["float64", "float32"])
    return name


def resolve_seed(seed: Any, count: int) -> int | np.ndarray:
    if np.ndim(seed) == 0:
        return resolve_count(seed, "seed", 0, 2**32 - 1)
    seeds = np.asarray(seed)
    is_whole = seeds.shape == (count,) and seeds.dtype.kind in "iu" and np.array_equal(seeds, seeds.astype(np.uint32))
    require(is_whole, f"seed must be a whole number from 0 to {2**32 - 1:,}, or one for each of the {count:,} curves.")
    return seeds.astype(np.uint32)


def resolve_given(model: Model, count: int, start: Any, bounds: Any, fixed: Any) -> ParameterConstraints:
    """Every value becomes an array with an entry for each of `count` curves."""

    def per_curve(value: Any, what: str) -> Any:
        is_traced = isinstance(value, jax.core.Tracer)
        array = value if is_traced else np.array(as_numbers(value, what))
        require(
            array.shape in ((), (1,), (count,)),
            f"{what} must be one number or one for each of the {count:,} curves, not of shape {array.shape}.",
        )
        return array.reshape(count) if is_traced else np.broadcast_to(array, (count,))

    given = ParameterConstraints(
        start={name: per_curve(x, f"start[{name!r}]") for name, x in _by_name(start, "start", model).items()},
        fixed={name: per_curve(x, f"fixed[{name!r}]") for name, x in _by_name(fixed, "fixed", model).items()},
        low=(low := {}),
        high=(high := {}),
    )
    for name, pair in _by_name(bounds, "bounds", model).items():
        what = f"bounds[{name!r}]"
        is_pair = isinstance(pair, tuple | list) or np.ndim(pair) > 0
        require(is_pair and len(pair) == 2, f"{what} must be a pair (low, high), not {pair!r}.")
        low[name] = per_curve(-np.inf if pair[0] is None else pair[0], what)
        high[name] = per_curve(np.inf if pair[1] is None else pair[1], what)
    _check_given(model, given)
    return given


def _by_name(values: Any, keyword: str, model: Model) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(f"{keyword} must be a dict with parameter names as keys: {', '.join(model.names)}.")
    for name in values:
        require(name != "baseline" or name in model.names, f"{keyword} names the baseline, so pass baseline=True.")
        if name not in model.names:
            raise unknown(f"parameter of {model.label} in {keyword}:", name, model.names)
    return values


def _check_given(model: Model, given: ParameterConstraints) -> None:
    require(len(given.fixed) < len(model.names), "Every parameter is fixed, so nothing is left to fit.")
    for parameter in model.parameters:
        name = parameter.name
        own = [values[name] for values in given if name in values]
        if not own or any(isinstance(value, jax.core.Tracer) for value in own):
            continue
        low, high = given.low.get(name, -np.inf), given.high.get(name, np.inf)
        require(np.all(low < high), f"bounds[{name!r}] needs low < high. To hold {name} at a value, use fixed.")
        require(np.isfinite(given.fixed.get(name, 0)).all(), f"fixed[{name!r}] must be finite.")
        require(not np.isinf(given.start.get(name, 0)).any(), f"start[{name!r}] must be finite.")
        # Limits other than 0 are in scaled units, and so say nothing here of a parameter that has a unit.
        least = parameter.low if parameter.unit is Unit.PURE else (0 if parameter.low >= 0 else -np.inf)
        most = parameter.high if parameter.unit is Unit.PURE else np.inf
        domain = f"{model.label} takes {name} from {least:g} to {most:g}"
        require(np.all(high > least) and np.all(low < most), f"{domain}, which bounds[{name!r}] rules out.")
        for keyword, values in (("start", given.start), ("fixed", given.fixed)):
            value = values.get(name, np.nan)
            require(not np.any((value < low) | (value > high)), f"{keyword}[{name!r}] lies outside its bounds.")
            require(not np.any((value < least) | (value > most)), f"{domain}; {keyword}[{name!r}] lies outside that.")

"""Finds the law of a model by name, and checks its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require, unknown
from growthbench.dynamics import crowding, sigmoids, stepping
from growthbench.dynamics.law import Law
from growthbench.models import MODELS, find_model
from growthbench.models.base import Model
from growthbench.models.delay import Delay
from growthbench.models.user import from_formula, is_formula
from growthbench.numerics.integrator import Integrator

_FITTED: list[type[Law]] = [
    law
    for module in (sigmoids, crowding)
    for law in vars(module).values()
    if isinstance(law, type) and "describes" in vars(law)
]
SIMULATED_ONLY: dict[str, type[Law]] = {
    "age-structured": crowding.AgeStructuredLaw,
    "discrete-map": stepping.MapLaw,
    "stochastic": stepping.StochasticLaw,
    "birth-death": stepping.BirthDeathLaw,
}
# Simulation can afford the sharper peaks and longer times that would be wasted on a fit.
_THOROUGH = Integrator(nodes=64, max_windows=100_000, tolerance=1e-7)


def find_law(model: str | Model, values: Mapping[str, Any], t0: Any = 0.0) -> Law:
    """`values` need not be complete. They and `t0` are broadcast to one shape."""
    kind, name, fitted = _identify(model, values)
    names = [parameter.name for parameter in kind(name, fitted, {}).parameters]
    for given in values:
        if given not in names:
            raise unknown(f"parameter of {name}:", given, names)
    arrays = [np.array(as_numbers(value, key)) for key, value in [*values.items(), ("t0", t0)]]
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError as error:
        raise InputError("Each parameter must be one number, or one for each curve.") from error
    law = kind(name, fitted, dict(zip(values, np.broadcast_arrays(*arrays), strict=False)), arrays[-1])
    law.check()
    return law


def _identify(model: str | Model, values: Mapping[str, Any]) -> tuple[type[Law], str, Model | None]:
    if not isinstance(model, Model):
        require(isinstance(model, str), f"model must be a name or a formula, not {model!r}.")
        spelling = model.strip().lower().replace("_", "-")
        if spelling in SIMULATED_ONLY:
            return SIMULATED_ONLY[spelling], spelling, None
        if not is_formula(model) and spelling not in MODELS.names():
            raise unknown("model", model, [*MODELS.names(), *SIMULATED_ONLY])
        model = from_formula(model, values) if is_formula(model) else find_model(model)
    if isinstance(model, Delay):
        model = replace(model, integrator=_THOROUGH)
    return next((law for law in _FITTED if isinstance(model, law.describes)), Law), model.label, model

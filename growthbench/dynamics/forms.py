"""Parameters as the papers write them, to and from those of the fitted models."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require, unknown
from growthbench.models import find_model
from growthbench.models.baranyi import Baranyi
from growthbench.models.bertalanffy import Bertalanffy
from growthbench.models.logistic import Logistic
from growthbench.models.mitscherlich import Mitscherlich
from growthbench.models.richards import Richards
from growthbench.models.sigmoid import Sigmoid
from growthbench.models.verhulst import Verhulst

Values = dict[str, Any]


class _Form(NamedTuple):
    """Two functions whose argument names are those of the parameters. `t0` and a model's own `nu` are supplied."""

    there: Callable[..., Values]
    back: Callable[..., Values]


def _initial(K: Any, r: Any, t_mid: Any, nu: Any, t0: Any) -> Any:
    return K / inv_boxcox(np.exp(r * (t_mid - t0)), nu)


def _midpoint(K: Any, r: Any, N0: Any, nu: Any, t0: Any) -> Any:
    return t0 + np.log(boxcox(K / N0, nu)) / r


def _to_metabolic(K: Any, r: Any, t_mid: Any, nu: Any, t0: Any) -> Values:
    gamma = -r / nu
    return {"eta": gamma * K**-nu, "gamma": gamma, "m": 1 + nu, "V0": _initial(K, r, t_mid, nu, t0)}


def _from_metabolic(eta: Any, gamma: Any, m: Any, V0: Any, t0: Any) -> Values:
    K, r, nu = (eta / gamma) ** (1 / (1 - m)), gamma * (1 - m), m - 1
    return {"K": K, "r": r, "t_mid": _midpoint(K, r, V0, nu, t0), "nu": nu}


def _steepness(nu: Any) -> Any:
    """The slope at the inflection, over r K."""
    return np.where(nu == -1, 1, 1 / (inv_boxcox(1.0, nu) * (1 + nu)))


_SIGMOID = {
    "exponent": _Form(
        lambda K, r, t_mid, nu: {"K": K, "a": r * t_mid, "r": r, "nu": nu},
        lambda K, a, r, nu: {"K": K, "r": r, "t_mid": a / r, "nu": nu},
    ),
    "initial": _Form(
        lambda K, r, t_mid, nu, t0: {"K": K, "r": r, "N0": _initial(K, r, t_mid, nu, t0), "nu": nu},
        lambda K, r, N0, nu, t0: {"K": K, "r": r, "t_mid": _midpoint(K, r, N0, nu, t0), "nu": nu},
    ),
    "zwietering": _Form(
        lambda K, r, t_mid, nu: {"A": K, "mu": r * K * _steepness(nu), "lag": t_mid - (1 + nu) / r, "nu": nu},
        lambda A, mu, lag, nu: {
            "K": A,
            "r": (r := mu / (A * _steepness(nu))),
            "t_mid": lag + (1 + nu) / r,
            "nu": nu,
        },
    ),
}
_POWER = {
    "zhong": _Form(
        lambda K, r, t_mid, nu: {"P": K, "Q": -nu * np.exp(r * t_mid), "H": r, "m": 1 + nu},
        lambda P, Q, H, m: {"K": P, "r": H, "t_mid": np.log(Q / (1 - m)) / H, "nu": m - 1},
    ),
    "metabolic": _Form(_to_metabolic, _from_metabolic),
}
_FORMS: dict[type, dict[str, _Form]] = {  # a model has those of every class that it belongs to
    Sigmoid: _SIGMOID,
    Logistic: {
        "ratio": _Form(
            lambda K, r, t_mid: {"K": K, "r": r, "A": np.exp(r * t_mid)},
            lambda K, r, A: {"K": K, "r": r, "t_mid": np.log(A) / r},
        ),
        "zhong": _Form(
            lambda K, r, t_mid: {"A": 1 / K, "B": np.exp(r * t_mid) / K, "K": r},
            lambda A, B, K: {"K": 1 / A, "r": K, "t_mid": np.log(B / A) / K},
        ),
    },
    Bertalanffy: _POWER,
    Mitscherlich: _POWER,
    Richards: _POWER
    | {
        "intrinsic": _Form(
            lambda K, r, t_mid, nu, t0: {"K": K, "r": r / nu, "N0": _initial(K, r, t_mid, nu, t0), "nu": nu},
            lambda K, r, N0, nu, t0: {"K": K, "r": r * nu, "t_mid": _midpoint(K, r * nu, N0, nu, t0), "nu": nu},
        )
    },
    Verhulst: {
        "ratio": _Form(
            lambda K, r, N0, t0: {"K": K, "r": r, "A": (K / N0 - 1) * np.exp(r * t0)},
            lambda K, r, A, t0: {"K": K, "r": r, "N0": K / (1 + A * np.exp(-r * t0))},
        )
    },
    Baranyi: {
        "lag": _Form(
            lambda K, r, N0, h0: {"K": K, "r": r, "N0": N0, "lag": h0 / r},
            lambda K, r, N0, lag: {"K": K, "r": r, "N0": N0, "h0": lag * r},
        )
    },
}


def to_form(model: str, form: str, /, *, t0: Any = 0.0, **parameters: Any) -> Values:
    """A model's parameters in another form, by name. `t0` is the time of an initial size. NaN if it has no such."""
    return _convert(_find(model, form).there, model, parameters, t0)


def from_form(model: str, form: str, /, *, t0: Any = 0.0, **parameters: Any) -> Values:
    """The inverse of `to_form`."""
    return _convert(_find(model, form).back, model, parameters, t0)


def _forms_of(model: str) -> dict[str, _Form]:
    return {name: x for kind, own in _FORMS.items() if isinstance(find_model(model), kind) for name, x in own.items()}


def _find(model: str, form: str) -> _Form:
    if form not in (forms := _forms_of(model)):
        raise unknown(f"form of {model}:", form, forms)
    return forms[form]


def _convert(function: Callable[..., Values], model: str, parameters: Mapping[str, Any], t0: Any) -> Values:
    nu = find_model(model).nu
    supplied = {"t0": t0} | ({} if nu is None else {"nu": nu})
    names = list(inspect.signature(function).parameters)
    wanted = [name for name in names if name not in supplied]
    require(
        set(parameters) == set(wanted),
        f"This conversion takes {', '.join(wanted)}, but was given {', '.join(parameters) or 'nothing'}.",
    )
    arrays = [as_numbers({**supplied, **parameters}[name], name) for name in names]
    try:
        arguments = np.broadcast_arrays(*arrays)
    except ValueError as error:
        raise InputError("Each parameter must be one number, or one for each curve.") from error
    with np.errstate(all="ignore"):
        result = function(*arguments)
    if nu is not None:
        shape = result.pop("nu", nu)
        require(not np.any(abs(shape - nu) > 1e-3), f"{model} has m = {1 + nu:.4g}. Use richards.")
    return {name: np.array(value)[()] for name, value in result.items()}

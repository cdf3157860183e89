"""Other packages' optimizers. Each keeps its defaults, except where those cannot reach the referee's accuracy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from growthbench.core.errors import require, unknown

_KINDS: dict[type, tuple[Any, str]] = {
    float: (int | float, "a number"),
    int: (int, "a whole number"),
    bool: (bool, "True or False"),
    str: (str, "a word"),
}


@dataclass(frozen=True)
class Peer:
    package: str
    entry: str  # MODULE:NAME in this package, of a function that makes the adapter from the settings
    about: str
    # By the package's own names: a value where the benchmark sets one, and a type where the package's default stands.
    settings: Mapping[str, Any] = field(default_factory=dict)
    sample: int | None = None  # the most problems of a suite that it takes unless it is asked for by name
    compiles: bool = False
    draws: bool = False  # whether it takes random numbers
    distribution: str = ""  # what pip calls the package, if that is another name

    @property
    def requirement(self) -> str:
        return self.distribution or self.package

    @property
    def is_installed(self) -> bool:
        return find_spec(self.package) is not None

    def resolve(self, name: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The settings that the package is called with."""
        for setting, value in asked.items():
            if setting not in self.settings:
                raise unknown(f"{name} setting", setting, self.settings)
            own = self.settings[setting]
            kind = own if isinstance(own, type) else type(own)
            fits = isinstance(value, _KINDS[kind][0]) and isinstance(value, bool) == (kind is bool)
            require(fits, f"{name}: {setting} must be {_KINDS[kind][1]}, not {value!r}.")
            require(kind is str or value >= 0, f"{name}: {setting} must not be negative.")
        return {setting: value for setting, value in self.settings.items() if not isinstance(value, type)} | dict(asked)

    def load(self, settings: Mapping[str, Any]) -> Any:
        module, name = self.entry.split(":")
        return getattr(import_module(f"{__name__}.{module}"), name)(**settings)


_TOLERANCES = {"ftol": float, "xtol": float, "gtol": float}
_MINPACK = _TOLERANCES | {"epsfcn": float, "factor": float}

PEERS = {
    "scipy-curve-fit": Peer(
        "scipy",
        "curve_fit:CurveFit",
        "SciPy's curve_fit (MINPACK). It is given bounds only by a problem in code, and then runs a trust region.",
        _MINPACK | {"maxfev": int},
    ),
    "scipy-least-squares": Peer(
        "scipy",
        "looped:least_squares",
        "SciPy's least_squares (trust region).",
        _TOLERANCES | {"method": str, "jac": str, "x_scale": str, "diff_step": float, "max_nfev": int},
        sample=100,
    ),
    "scipy-de": Peer(
        "scipy",
        "looped:evolution",
        "SciPy's differential_evolution, vectorized.",
        {"tol": 1e-8, "atol": float, "strategy": str, "popsize": 15, "maxiter": int, "mutation": float}
        | {"recombination": float, "polish": bool},
        sample=32,
        draws=True,
    ),
    "lmfit": Peer(
        "lmfit",
        "looped:lmfit",
        "lmfit's minimize (MINPACK, with bounds by transformation).",
        _MINPACK | {"method": str, "max_nfev": int},
        sample=100,
    ),
    "dfo-ls": Peer(
        "dfols",
        "looped:dfo_ls",
        "DFO-LS, which takes no derivatives. It scales to the bounds if all are finite.",
        {"rhobeg": float, "rhoend": float, "npt": int, "maxfun": int},
        sample=64,
        distribution="DFO-LS",
    ),
    "nlsq": Peer(
        "nlsq",
        "nlsq:NLSQ",
        "NLSQ's trust region, with one solver and one padded length for all curves, so that it compiles once.",
        _TOLERANCES | {"x_scale": str, "max_nfev": int},
        sample=100,
        compiles=True,
    ),
    "pyswarms": Peer(
        "pyswarms",
        "looped:pyswarms",
        "pyswarms' GlobalBestPSO.",
        # It has no default coefficients. These are the constriction of Clerc & Kennedy (2002).
        {"n_particles": 50, "iters": int, "w": 0.7298, "c1": 1.49618, "c2": 1.49618, "bh_strategy": "intermediate"}
        | {"ftol": 1e-13, "ftol_iter": 50},
        sample=32,
        draws=True,
    ),
    "optimistix": Peer(
        "optimistix",
        "mapped:optimistix",
        "optimistix's LevenbergMarquardt under vmap. It takes no bounds.",
        {"rtol": 1e-8, "atol": 1e-8, "max_steps": 256},
        sample=256,
        compiles=True,
    ),
    "evosax": Peer(
        "evosax",
        "mapped:evosax",
        "evosax's CMA_ES under vmap. It has no rule to stop, and spends the budget.",
        {"population_size": 16, "generations": int, "std_init": 0.3},
        sample=64,
        compiles=True,
        draws=True,
    ),
    "numba-lm": Peer(
        "numba",
        "numba_lm:NumbaLM",
        "A hand-written Numba LM for the logistic, on all cores. It takes no bounds.",
        {"tolerance": 1e-9, "max_steps": 200},
        compiles=True,
    ),
}

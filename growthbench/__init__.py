"""Fit growth curves in large batches, and compare the optimizers that do it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from growthbench.core import forks, source  # noqa: F401 (one watches for forks, and one notes what is on disk)
from growthbench.core.versions import VERSION

if TYPE_CHECKING:
    from growthbench import dynamics
    from growthbench.api import fit
    from growthbench.bench.api import benchmark
    from growthbench.bench.least_squares import LeastSquares
    from growthbench.core.errors import InputError
    from growthbench.core.status import Status
    from growthbench.estimators.base import Estimate
    from growthbench.experiments import dose_response
    from growthbench.fits import Fits
    from growthbench.groups.controls import versus
    from growthbench.io import read
    from growthbench.pure import Solution, solver
    from growthbench.scale.run import fit_files

__version__ = VERSION
__all__ = [
    "Estimate",
    "Fits",
    "InputError",
    "LeastSquares",
    "Solution",
    "Status",
    "benchmark",
    "dose_response",
    "dynamics",
    "fit",
    "fit_files",
    "read",
    "solver",
    "versus",
]

# Names load on first use, so that the command line can print its help without importing JAX.
_HOMES = {
    "Estimate": "estimators.base",
    "Fits": "fits",
    "InputError": "core.errors",
    "LeastSquares": "bench.least_squares",
    "Solution": "pure",
    "Status": "core.status",
    "benchmark": "bench.api",
    "dose_response": "experiments",
    "fit": "api",
    "fit_files": "scale.run",
    "read": "io",
    "solver": "pure",
    "versus": "groups.controls",
}


def __getattr__(name: str) -> Any:
    if name == "dynamics":
        return import_module("growthbench.dynamics")
    if name not in _HOMES:
        raise AttributeError(f"module 'growthbench' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"growthbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__

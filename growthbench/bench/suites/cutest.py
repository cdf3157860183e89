"""CUTEst's small least-squares problems (Gould, Orban & Toint 2015), as the package sif2jax writes them in JAX."""

import inspect
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import numpy as np

from growthbench.bench.least_squares import LeastSquares
from growthbench.core.errors import InputError
from growthbench.engine.programs import own_settings

_MOST_PARAMETERS = 12
_SIZES = "n", "N", "NDP"  # by which a large problem is known without building its start, which can take minutes


@dataclass(frozen=True)
class _Residuals:
    """It travels to the worker as a name."""

    name: str

    def __call__(self, x: Any) -> Any:
        problem = _collection()[self.name]
        takes_args = len(inspect.signature(problem.residual).parameters) > 1
        return problem.residual(jax.numpy.asarray(x), *[problem.args] * takes_args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The import must not wait for the first call, which is traced."""
        vars(self).update(state)
        _collection()


def problems() -> tuple[list[LeastSquares], list[str]]:
    """The problems, and why any are left out. sif2jax gives 0 as their least values, so the referee must search."""
    found, refusals = [], []
    for name, problem in _collection().items():
        with own_settings():
            others = [replace(problem, y0_iD=i) for i in sorted(problem.provided_y0s - {problem.y0_iD})]
            starts, bounds = np.array([each.y0 for each in (problem, *others)], float), problem.bounds
        try:
            starts = starts if bounds is None else np.clip(starts, *map(np.asarray, bounds))  # as CUTEst's users do
            found.append(LeastSquares(_Residuals(name), starts, bounds, name=name))
        except InputError as error:
            refusals.append(str(error))
    return found, refusals


@cache
def _collection() -> dict[str, Any]:
    config: Any = jax.config  # noqa: TID251 (importing sif2jax turns float64 on for the whole process)
    had_float64 = config.jax_enable_x64
    with own_settings():
        import sif2jax

        config.update("jax_enable_x64", had_float64)
        usable = [problem for problem in sif2jax.nonlinear_equations_problems if hasattr(problem, "residual")]
        usable = [each for each in usable if all(getattr(each, size, 0) <= _MOST_PARAMETERS for size in _SIZES)]
        return {problem.name: problem for problem in usable if problem.num_variables() <= _MOST_PARAMETERS}

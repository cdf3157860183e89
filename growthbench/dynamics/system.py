"""A growth equation with values for its parameters, and the questions that can be put to it."""

from typing import Any, NamedTuple

import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import require, resolve_count
from growthbench.dynamics.catalogue import find_law
from growthbench.dynamics.ode import integrate

_SCAN = 4096  # points at which two growth rates are compared
_quietly = np.errstate(all="ignore")  # what does not exist comes out as NaN


class Equilibrium(NamedTuple):
    level: Any
    eigenvalue: Any  # a disturbance goes as exp(eigenvalue t); for the discrete map, as eigenvalue^t
    stable: Any


class Inflection(NamedTuple):
    time: Any
    level: Any
    slope: Any


class Yield(NamedTuple):
    level: Any
    rate: Any


class System:
    """`System("allee", K=100, r=0.5, N0=30, threshold=20)`. A parameter may be left out until an answer needs it.

    Each parameter is a number or an array, such as a column of fits, and answers have their shape. One that does not
    exist, such as the time to a level that is never reached, is NaN. `t0` is the time at which the size is N0.
    """

    def __init__(self, model: str, /, *, t0: Any = 0.0, **parameters: Any) -> None:
        self._model, self._law = model, find_law(model, parameters, t0)

    def __repr__(self) -> str:
        values = self._law.values | ({"t0": self._law.t0} if self._law.t0.any() else {})
        return f"System({', '.join([repr(self._law.name), *(f'{name}={x}' for name, x in values.items())])})"

    @_quietly
    def curve(self, t: Any, *, seed: int = 0) -> np.ndarray:
        """N at the times `t`, along a last axis. `seed` is for the random equations."""
        rng = np.random.default_rng(resolve_count(seed, "seed", 0, 2**32 - 1))
        sizes = self._law.along_time().curve(self._elapsed(t), rng)
        return sizes if np.ndim(t) else sizes[..., 0][()]

    @_quietly
    def slope(self, t: Any) -> np.ndarray:
        """dN/dt at the times `t`, along a last axis."""
        slopes = self._law.along_time().slope(self._elapsed(t))
        return slopes if np.ndim(t) else slopes[..., 0][()]

    @_quietly
    def integrate(self, t: Any, *, rtol: float = 1e-9, atol: float = 0.0) -> np.ndarray:
        """Solves the differential equation numerically from the earliest of the times `t`: a check on `curve`."""
        times, law = as_numbers(t, "t"), self._law
        require(times.size, "t must be a list of finite times.")
        first = np.asarray(self.curve(times.min()))
        law.equation(times.min() - law.t0, first)  # refuses a model that has none
        return integrate(lambda time, size: law.equation(time - law.t0, size), times, first, rtol=rtol, atol=atol)

    def sweep(self, name: str, values: Any, t: Any, *, seed: int = 0) -> np.ndarray:
        """The curve for each of the `values` of one parameter, with the others held: (values, times)."""
        values = as_numbers(values, f"The values of {name}")
        require(values.ndim == 1 and values.size and self._is_single(), "Sweep one system over a list of values.")
        return System(self._model, t0=self._law.t0, **self._law.values | {name: values}).curve(t, seed=seed)

    @_quietly
    def growth_rate(self, level: Any) -> Any:
        """dN/dt at a size."""
        return self._shaped(self._law.rate(self._levels(level)))

    @_quietly
    def per_capita_rate(self, level: Any) -> Any:
        """(dN/dt) / N at a size."""
        return self._shaped(self._law.per_capita(self._levels(level)))

    @_quietly
    def equilibria(self) -> list[Equilibrium]:
        """The sizes that do not change, smallest first."""
        found = []
        for level, eigenvalue in self._law.equilibria():
            is_absent = np.isnan(level)
            eigenvalue = np.where(is_absent, np.nan, eigenvalue)
            stable = np.abs(eigenvalue) < 1 if self._law.counts_steps else eigenvalue.real < 0
            if not is_absent.all():
                found.append(Equilibrium(*map(self._shaped, (level, eigenvalue, stable))))
        return found

    @_quietly
    def maximum_yield(self) -> Yield:
        """The maximum sustainable yield: the size at which growth is fastest, and the harvest rate that holds it."""
        level = self._law.peak()
        rate = self._law.rate(np.asarray(level))
        return Yield(*(self._shaped(np.where(rate > 0, x, np.nan)) for x in (level, rate)))

    @_quietly
    def inflection(self) -> Inflection:
        """Where the curve is steepest; for the delay equation, where it first is."""
        time, level, slope = self._law.inflection()
        return Inflection(
            *(self._shaped(np.where(np.isfinite(time), x, np.nan)) for x in (time + self._law.t0, level, slope))
        )

    @_quietly
    def time_to(self, level: Any) -> Any:
        """When the curve first has that size."""
        time = self._law.time_at(self._levels(level))
        return self._shaped(np.where(np.isfinite(time), time + self._law.t0, np.nan))

    def equal_growth_times(self, other: "System", start: float, stop: float) -> np.ndarray:
        """The times from `start` to `stop` at which first one curve and then the other is the faster."""
        from scipy.optimize import brentq

        are_single = isinstance(other, System) and all(map(System._is_single, (self, other)))
        require(are_single, "Compare two single systems.")
        require(-np.inf < start < stop < np.inf, "start and stop must be finite, with start the earlier.")

        def lead(time: float) -> float:
            return float(self.slope(time) - other.slope(time))

        times = np.linspace(start, stop, _SCAN)
        mine, theirs = self.slope(times), other.slope(times)
        # On a plateau the rates are rounding errors, whose order means nothing.
        is_clear = np.abs(mine - theirs) > 1e-11 * np.nanmax(np.abs([mine, theirs]), initial=0)
        times, sides = times[is_clear], np.sign(mine - theirs)[is_clear]
        changes = np.flatnonzero(sides[1:] != sides[:-1])
        return np.array([brentq(lead, times[at], times[at + 1], xtol=1e-15 * (stop - start)) for at in changes])

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self._law.t0.shape, *(value.shape for value in self._law.values.values()))

    def _is_single(self) -> bool:
        return self._shape() == ()

    def _shaped(self, answer: Any) -> Any:
        return np.broadcast_to(answer, np.broadcast_shapes(np.shape(answer), self._shape())).copy()[()]

    def _matching(self, shape: tuple[int, ...], what: str) -> None:
        fits = all(a == b or 1 in (a, b) for a, b in zip(shape[::-1], self._shape()[::-1], strict=False))
        require(fits, f"{what} must be the same for all curves, or given for each of {self._shape()}.")

    def _levels(self, level: Any) -> np.ndarray:
        levels = as_numbers(level, "level")
        self._matching(levels.shape, "level")
        return levels

    def _elapsed(self, t: Any) -> np.ndarray:
        times = np.atleast_1d(as_numbers(t, "t"))
        require(times.size and not np.isinf(times).any(), "t must hold at least one time, and none that is infinite.")
        self._matching(times.shape[:-1], "t")
        return times - self._law.t0[..., None]

"""The logistic in whole generations, in a random environment, and in single births and deaths."""

from typing import Any

import numpy as np
from scipy.special import exprel

from growthbench.core.errors import require
from growthbench.dynamics.law import Law, Undefined
from growthbench.models.base import CAPACITY, INITIAL, POSITIVE_RATE, Parameter, Pick, Unit

MAX_STEPS = 1_000_000  # for one curve
_FINEST = 0.02  # the largest r dt and sigma^2 dt in a step of the stochastic equation


class MapLaw(Law):
    """N' = R N (1 - N / K) (May 1976). R is a multiplier, and the fixed point is K (1 - 1 / R), not K."""

    counts_steps = True
    parameters = CAPACITY, Parameter("R", Unit.PURE, low=0, high=4), INITIAL

    def check(self) -> None:
        super().check()
        is_above = self.values.get("N0", np.nan) > self.values.get("K", np.nan)
        require(not np.any(is_above), "The discrete map needs N0 of at most K, or the next generation is negative.")

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        pick("R", 1.3, 2.8)
        pick("N0", 0.005 * capacity, 0.05 * capacity)

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        marks, places = _marks(self, u)
        require(np.allclose(marks, marks.round(), rtol=0), "The discrete map takes whole numbers of generations as t.")
        _check_steps(marks[-1])
        size, sizes = np.broadcast_arrays(self["N0"], self["K"], self["R"])[0], []
        for generations in np.diff(marks.round(), prepend=0):
            for _ in range(int(generations)):
                size = self["R"] * size * (1 - size / self["K"])
            sizes.append(size)
        return np.concatenate(sizes, axis=-1)[..., places]

    def rate(self, size: Any) -> Any:
        """The change in one generation."""
        return size * (self["R"] * (1 - size / self["K"]) - 1)

    def equation(self, u: Any, size: Any) -> Any:
        raise self.lacks("derivative in time")

    def equilibria(self) -> list[tuple[Any, Any]]:
        factor = self["R"]
        return [(0.0, factor), (np.where(factor > 1, self["K"] * (1 - 1 / factor), np.nan), 2 - factor)]

    def peak(self) -> np.ndarray:
        return self["K"] * np.maximum(1 - 1 / self["R"], 0) / 2


class RandomLaw(Law):
    def slope(self, u: np.ndarray) -> np.ndarray:
        raise self.lacks("derivative in time")

    def lacks(self, what: str) -> Undefined:
        return Undefined(f"{super().lacks(what)} Analyse verhulst, which is the same equation without chance.")


class StochasticLaw(RandomLaw):
    """dN = r N (1 - N / K) dt + sigma N dW, in Itô's sense. The population persists if sigma^2 < 2 r."""

    parameters = CAPACITY, POSITIVE_RATE, INITIAL, Parameter("sigma", Unit.PURE, low=0)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        pick("r", 8, 14)
        pick("N0", 0.01 * capacity, 0.08 * capacity)
        pick("sigma", 0.05, 0.15)

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """1 / N obeys a linear equation, which each step solves exactly for a straight piece of the path of W."""
        assert rng is not None
        marks, places = _marks(self, u)
        capacity, r, size, sigma = np.broadcast_arrays(*(self[p.name] for p in self.parameters))
        gaps, sizes = np.diff(marks, prepend=0), []
        counts = np.maximum(np.ceil(gaps * np.nanmax([r, sigma**2], initial=0) / _FINEST), 1)
        _check_steps(counts.sum())
        for gap, count in zip(gaps, counts, strict=True):
            step = gap / count
            for _ in range(int(count)):
                gain = (r - sigma**2 / 2) * step + sigma * np.sqrt(step) * rng.standard_normal(size.shape)
                size = size * np.exp(gain) / (1 + size * (r * step / capacity) * exprel(gain))
            sizes.append(size)
        return np.concatenate(sizes, axis=-1)[..., places]


class BirthDeathLaw(RandomLaw):
    """Each individual breeds at r + mortality and dies at mortality + r N / K, simulated exactly (Gillespie 1977)."""

    parameters = CAPACITY, POSITIVE_RATE, INITIAL, Parameter("mortality", Unit.RATE, low=0)

    def typical_ranges(self, pick: Pick) -> None:
        capacity = pick("K", 1, 1)
        rate = pick("r", 8, 14)
        pick("N0", 0.05 * capacity, 0.1 * capacity)
        pick("mortality", 0.2 * rate, 0.5 * rate)

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """N0 is rounded to a whole number."""
        assert rng is not None
        marks, places = _marks(self, u)
        capacity, r, size, mortality = np.broadcast_arrays(*(self[p.name] for p in self.parameters))
        _check_steps(np.nanmax(size + 2 * capacity * (r + mortality) * marks[-1], initial=0))
        size, sizes = size.round(), []
        for gap in np.diff(marks, prepend=0):
            # Waiting times have no memory, so one that overruns the mark is simply drawn again.
            left = np.full(size.shape, gap)
            while True:
                births, deaths = size * (r + mortality), size * (mortality + r * size / capacity)
                left = left - rng.standard_exponential(size.shape) / (births + deaths)
                if not (left > 0).any():
                    break
                size = size + (left > 0) * np.where(rng.random(size.shape) * (births + deaths) < births, 1, -1)
            sizes.append(np.where(np.isnan(left), np.nan, size))
        return np.concatenate(sizes, axis=-1)[..., places]


def _marks(law: Law, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times in order, and the place of each time among them."""
    require(u.size == u.shape[-1], f"The model {law.name} needs the same times and t0 for all curves.")
    require(np.all(u >= 0), f"The model {law.name} starts at t0, so no time may be earlier, or missing.")
    return np.unique(u.ravel(), return_inverse=True)


def _check_steps(steps: float) -> None:
    require(
        steps <= MAX_STEPS,
        f"A curve would take about {steps:.2g} steps; the limit is {MAX_STEPS:,}. Take a shorter time or lower values.",
    )

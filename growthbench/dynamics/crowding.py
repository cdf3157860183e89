"""Equations that start from a size N0: dN/dt = N (r - c N), and its variants with a lag, a delay or a threshold."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import exprel

from growthbench.core.errors import require
from growthbench.dynamics.characteristic import delay_root
from growthbench.dynamics.law import Law
from growthbench.dynamics.roots import first_root
from growthbench.models.allee import Allee, travel_time
from growthbench.models.baranyi import Baranyi
from growthbench.models.base import INITIAL, Model, Parameter, Pick, Unit
from growthbench.models.delay import Delay
from growthbench.models.exponential import Exponential
from growthbench.models.verhulst import Verhulst


class VerhulstLaw(Law):
    describes: ClassVar[type[Model]] = Verhulst

    @property
    def growth(self) -> np.ndarray:
        return self["r"]

    @property
    def capacity(self) -> np.ndarray:
        return self["K"]

    @property
    def crowding(self) -> np.ndarray:
        return self.growth / self.capacity

    def rate(self, size: Any) -> Any:
        return size * (self.growth - self.crowding * size)

    def equilibria(self) -> list[tuple[Any, Any]]:
        return [(0.0, self.growth), (np.where(self.capacity > 0, self.capacity, np.nan), -self.growth)]

    def peak(self) -> np.ndarray:
        return np.maximum(self.capacity, 0) / 2

    def time_at(self, size: np.ndarray) -> np.ndarray:
        first, r = self["N0"], self.growth
        odds = (size / first) * (1 - first / self.capacity) / (1 - size / self.capacity)
        time = np.where(r == 0, (1 / size - 1 / first) / self.crowding, np.log(odds) / r)
        return np.where(size == first, 0, np.where(size > 0, time, np.nan))


class ExponentialLaw(VerhulstLaw):
    describes = Exponential

    @property
    def capacity(self) -> np.ndarray:
        return np.asarray(np.inf)

    def equilibria(self) -> list[tuple[Any, Any]]:
        return [(0.0, self.growth)]

    def peak(self) -> np.ndarray:
        return np.asarray(np.nan)


class AgeStructuredLaw(VerhulstLaw):
    """Only adults breed and compete: dN/dt = (births adult_share - mortality) N - competition adult_share N^2."""

    parameters = (
        INITIAL,
        Parameter("adult_share", Unit.PURE, low=0, high=1),
        Parameter("births", Unit.RATE, low=0),
        Parameter("mortality", Unit.RATE, low=0),
        Parameter("competition", Unit.PURE, low=0),
    )

    @property
    def growth(self) -> np.ndarray:
        return self["births"] * self["adult_share"] - self["mortality"]

    @property
    def crowding(self) -> np.ndarray:
        return self["competition"] * self["adult_share"]

    @property
    def capacity(self) -> np.ndarray:
        return self.growth / self.crowding

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        # This form holds through r = 0, where K vanishes.
        exponent = np.minimum(-self.growth * u, 700)
        divisor = np.exp(exponent) + self.crowding * self["N0"] * u * exprel(exponent)
        return self["N0"] / np.where(divisor > 0, divisor, np.nan)

    def typical_ranges(self, pick: Pick) -> None:
        pick("N0", 0.01, 0.08)
        gross = pick("births", 25, 35) * pick("adult_share", 0.5, 0.7)
        pick("mortality", 0.2 * gross, 0.4 * gross)
        pick("competition", 1e-4, 1e-3)


class BaranyiLaw(VerhulstLaw):
    """`rate` is that of cells that have left their lag behind."""

    describes = Baranyi

    def equation(self, u: Any, size: Any) -> Any:
        xp = size.__array_namespace__()
        return self.rate(size) / (1 + np.expm1(self["h0"]) * xp.exp(-self["r"] * u))

    def time_at(self, size: np.ndarray) -> np.ndarray:
        clock = super().time_at(size)
        time = clock + (self["h0"] + np.log1p(np.expm1(-self["h0"]) * np.exp(-self["r"] * clock))) / self["r"]
        return np.where(clock >= 0, time, np.nan)

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # The curve is a logistic between a floor, which it had before t0, and K.
        capacity, active = self["K"], self["N0"] * np.exp(-self["h0"])
        floor = capacity * (self["N0"] - active) / (capacity - active)
        time = np.log(capacity / active - 1) / self["r"]
        return np.where(time >= 0, time, np.nan), (floor + capacity) / 2, self["r"] * (capacity - floor) / 4


class DelayLaw(VerhulstLaw):
    """`rate` is that of a population that has had its size for as long as the delay."""

    describes = Delay

    def curve(self, u: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        sizes = super().curve(u)
        require(
            not np.any(np.isnan(sizes) & np.isfinite(u + sum(self.values.values()))),
            "The delay equation cannot be solved accurately here. Its limits are r tau of about 10, r tau N0 / K of "
            "about 300, and r t of about 20,000.",
        )
        return sizes

    def equation(self, u: Any, size: Any) -> Any:
        raise self.lacks("ordinary differential equation. Its curve is already a numerical solution")

    def slope(self, u: np.ndarray) -> np.ndarray:
        return np.where(u < 0, 0, self.curve(u) * self.per_capita_at(u))

    def equilibria(self) -> list[tuple[Any, Any]]:
        return [(0.0, self["r"]), (self["K"], delay_root(self["r"], self["tau"]))]

    def time_at(self, size: np.ndarray) -> np.ndarray:
        law = self.along_time()
        return self._first_time(lambda u: law.curve(u) - size[..., None], np.zeros_like(size))

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        law = self.along_time()

        def bend(u: np.ndarray) -> np.ndarray:
            """The second derivative of N, over N."""
            return law.per_capita_at(u) ** 2 - law["r"] * law.slope(u - law["tau"]) / law["K"]

        time = self._first_time(bend, np.zeros(()))
        time = np.where(time > 0, time, np.nan)
        return time, law.curve(time[..., None])[..., 0], law.slope(time[..., None])[..., 0]

    def per_capita_at(self, u: np.ndarray) -> np.ndarray:
        return self["r"] * (1 - self.curve(u - self["tau"]) / self["K"])

    def _first_time(self, function: Any, like: np.ndarray) -> np.ndarray:
        """Searches until the curve has settled to ten digits, or gone through its first cycles."""
        swing = self["r"] * self["tau"]
        trough = swing * np.maximum(self["N0"] / self["K"], np.exp(swing - 1))
        horizon = (np.abs(np.log(self["N0"] / self["K"])) + 23 + 8 * swing + 2 * trough) / self["r"] + like
        return first_root(function, np.zeros_like(horizon), np.where(np.isinf(horizon), 0, horizon))


class AlleeLaw(Law):
    describes = Allee

    def check(self) -> None:
        super().check()
        is_above = self.values.get("threshold", np.nan) >= self.values.get("K", np.nan)
        require(not np.any(is_above), "The threshold of allee must lie below K.")

    def rate(self, size: Any) -> Any:
        return self["r"] * size * (1 - size / self["K"]) * (size / self["threshold"] - 1)

    def equilibria(self) -> list[tuple[Any, Any]]:
        capacity, threshold, r = self["K"], self["threshold"], self["r"]
        return [(0.0, -r), (threshold, r * (1 - threshold / capacity)), (capacity, r * (1 - capacity / threshold))]

    def peak(self) -> np.ndarray:
        return self._extreme(1)

    def time_at(self, size: np.ndarray) -> np.ndarray:
        time = travel_time(self["N0"], size, self["K"], self["threshold"], np) / self["r"]
        return np.where(size == self["N0"], 0, time)

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A population that dies out has its own, where it falls fastest."""
        size = self._extreme(np.sign(self["N0"] - self["threshold"]))
        return self.time_at(size), size, self.rate(size)

    def _extreme(self, side: Any) -> np.ndarray:
        capacity, threshold = self["K"], self["threshold"]
        return (capacity + threshold + side * np.sqrt(capacity**2 - threshold * capacity + threshold**2)) / 3

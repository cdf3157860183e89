"""The Richards family, dN/dt = r N (1 - (N / K)^nu) / nu, and the Bass curve."""

from typing import Any

import numpy as np
from scipy.special import boxcox, inv_boxcox

from growthbench.dynamics.law import Law
from growthbench.models.bass import Bass
from growthbench.models.sigmoid import Sigmoid


class RichardsLaw(Law):
    describes = Sigmoid

    @property
    def shape(self) -> np.ndarray:
        assert self.model is not None
        return self["nu"] if self.model.nu is None else np.asarray(self.model.nu)

    def rate(self, size: Any) -> Any:
        xp, nu = size.__array_namespace__(), self.shape
        logs = xp.log(xp.where(size == 0, 1, size / self["K"]))
        room = -xp.where(nu == 0, logs, xp.expm1(nu * logs) / np.where(nu == 0, 1, nu))
        return self["r"] * xp.where(size == 0, self["K"] * (nu == -1), size * room)

    def per_capita(self, size: np.ndarray) -> np.ndarray:
        nu = self.shape
        return self["r"] * np.where((size == 0) & (nu <= 0), np.inf, -boxcox(size / self["K"], nu))

    def slope(self, u: np.ndarray) -> np.ndarray:
        size = self.curve(u)
        return np.where(size == 0, 0, self.rate(size))  # the curve waits at 0 until its onset

    def equilibria(self) -> list[tuple[Any, Any]]:
        return [(np.where(self.shape > -1, 0, np.nan), self.per_capita(np.zeros(()))), (self["K"], -self["r"])]

    def peak(self) -> np.ndarray:
        return self["K"] * np.where(self.shape == -1, 0, 1 / inv_boxcox(1.0, self.shape))

    def time_at(self, size: np.ndarray) -> np.ndarray:
        odds = boxcox(self["K"] / size, self.shape)
        odds = np.where((size == 0) & (self.shape < 0), -1 / self.shape, odds)
        return self["t_mid"] - self.t0 - np.log(odds) / self["r"]

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = self.peak()
        return np.where(self.shape > -1, self["t_mid"] - self.t0, np.nan), size, self.rate(size)


class BassLaw(Law):
    """dN/dt = (p + q N / K)(K - N)"""

    describes = Bass

    def rate(self, size: Any) -> Any:
        return (self["p"] + self["q"] * size / self["K"]) * (self["K"] - size)

    def per_capita(self, size: np.ndarray) -> np.ndarray:
        return self.rate(size) / size

    def slope(self, u: np.ndarray) -> np.ndarray:
        return np.where(u < 0, 0, super().slope(u))

    def equilibria(self) -> list[tuple[Any, Any]]:
        return [(np.where(self["p"] == 0, 0, np.nan), self["q"]), (self["K"], -self["p"] - self["q"])]

    def peak(self) -> np.ndarray:
        return self["K"] * np.maximum(1 - self["p"] / self["q"], 0) / 2

    def time_at(self, size: np.ndarray) -> np.ndarray:
        share, p, q = np.where(size >= 0, size / self["K"], np.nan), self["p"], self["q"]
        return (np.log1p(share * q / p) - np.log1p(-share)) / (p + q)

    def inflection(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        time, size, slope = super().inflection()
        return np.where(self["q"] >= self["p"], time, np.nan), size, slope

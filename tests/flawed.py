"""Logistics of known truth with the flaws of measured curves, all on one time axis so that tests share programs."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

T = np.linspace(0, 30, 48)


class Drawn(NamedTuple):
    y: np.ndarray
    K: np.ndarray
    r: np.ndarray


def draw(kind, count=500, seed=0, t=T):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return rng.uniform(low, high, (count, 1))

    def noise(size, memory=0.0):
        return size * lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((count, len(t))))

    K = 10 ** (between(2.5, 4) if kind in ("counts", "totals", "rounded") else between(-0.5, 0.3))
    r, middle = between(0.5, 1), between(8, 13)
    mean, rate = K * expit(r * (t - middle)), between(0.08, 0.2)
    dying = mean * np.exp(-between(0.03, 0.12) * np.maximum(t - middle - 7 / r, 0))
    spikes = (rng.random(mean.shape) < 0.04) * rng.uniform(0.3, 1.2, mean.shape) * K
    y = {
        "clean": lambda: mean + noise(0.02 * K),
        "rounded": lambda: np.round(mean + noise(0.02 * K)),
        "blank left in": lambda: mean + between(0.06, 0.2) + noise(0.01 * K),
        "blank overdone": lambda: mean - between(0.04, 0.1) * K + noise(0.01 * K),
        "death": lambda: dying + noise(0.01 * K),
        "bubbles": lambda: mean + spikes + noise(0.015 * K),
        "everything": lambda: dying + spikes / 2 * (spikes > 0.7 * K) + 0.1 + noise(0.01 * K),
        "proportional": lambda: mean * (1 + noise(0.08)),
        "counts": lambda: rng.poisson(mean),
        "totals": lambda: rng.poisson(np.diff(mean, prepend=0)).cumsum(axis=1),
        "uneven": lambda: mean + noise(0.004 * K + 0.03 * mean),
        "wandering": lambda: mean + noise(0.015 * K, memory=0.6),
        "line": lambda: K * t / 30 + noise(0.01 * K),
        "wandering line": lambda: K * t / 30 + noise(0.01 * K, memory=0.6),
        "square": lambda: K * (t / 30) ** 2 + noise(0.005 * K),
        "exponential": lambda: np.exp(rate * t) * (1 + noise(0.1)),
        "early outbreak": lambda: rng.poisson(between(1, 10) * np.exp(rate * t)).cumsum(axis=1),
        "drifting blank": lambda: 0.1 - between(0.002, 0.01) * np.expm1(-t / between(3, 20)) + noise(0.0007),
    }[kind]()
    return Drawn(y.astype(float), K[:, 0], r[:, 0])


def culture(t, inoculum, rate, lag, capacity=1.0):
    """Baranyi and Roberts's curve."""
    clock = t + np.log(np.exp(-rate * t) + np.exp(-rate * lag) - np.exp(-rate * (t + lag))) / rate
    return capacity / (1 + (capacity / inoculum - 1) * np.exp(-rate * clock))

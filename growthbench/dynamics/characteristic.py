"""Stability of the delayed logistic: a disturbance of K goes as exp(z t), where z = -r exp(-z tau)."""

from typing import Any

import numpy as np
from scipy.special import lambertw

from growthbench.core.curves import as_numbers
from growthbench.core.errors import require


def delay_root(r: Any, tau: Any) -> Any:
    """The characteristic root with the largest real part. It is complex, and K is overshot, if r tau > 1 / e."""
    r, tau = as_numbers(r, "r"), as_numbers(tau, "tau")
    require(not np.any((r < 0) | (tau < 0)), "r and tau cannot be negative.")
    # SciPy has no value at the branch point itself.
    branch = np.where(r * tau == np.exp(-1), -1, lambertw(-r * tau))
    return (-r * np.exp(-branch))[()]


def delay_threshold(r: Any = 1.0) -> Any:
    """The delay at which the leading root crosses into the right half plane, so that K gives way to a cycle."""
    from scipy.optimize import brentq

    r = as_numbers(r, "r")
    require(not np.any(r <= 0), "r must be above 0.")
    return (brentq(lambda tau: delay_root(1.0, tau).real, 0.5, 10, xtol=1e-15) / r)[()]

"""The distribution of the largest of several t statistics that share a control (Dunnett 1955).

Given the control's error they are independent, so two plain integrals serve for any number of levels. SciPy integrates
at random in as many dimensions as there are levels, which takes minutes for a plate of strains.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

_SIZES = np.linspace(0, 12, 1201)  # of the largest normal statistic
_ERRORS = np.arange(0.05, 12, 0.1)  # of the control, in its standard errors; their sign makes no difference
_LARGEST_LOADING = 0.995  # beyond which that grid would be too coarse


def p_values(t: np.ndarray, loadings: np.ndarray, dof: float) -> np.ndarray:
    """Two-sided, for the whole family. The correlation of two statistics is the product of their loadings."""
    single = 2 * special.stdtr(dof, -np.abs(t))
    middles = (_SIZES[1:] + _SIZES[:-1]) / 2
    with np.errstate(divide="ignore"):
        family = special.chdtr(dof, dof * (middles / t[:, None]) ** 2) @ _masses(loadings)
    return np.clip(family, single, np.minimum(len(loadings) * single, 1))  # which holds far beyond the grid too


def critical_value(level: float, loadings: np.ndarray, dof: float) -> float:
    """The half-width, in standard errors, of intervals that hold all together."""
    single, bonferroni = special.stdtrit(dof, 1 - (1 - level) / 2 / np.array([1, len(loadings)]))
    return optimize.brentq(
        lambda t: p_values(np.array([t]), loadings, dof)[0] - (1 - level), single / 2, 2 * bonferroni
    )


def loadings_of(factors: np.ndarray) -> np.ndarray:
    """The one factor nearest to the correlations `factors @ factors.T` (Hsu 1992).

    It is exact without blocks, or if each block holds every level.
    """
    own = (factors**2).sum(axis=1)
    loadings = np.sqrt(own)
    for _ in range(50 if len(own) > 2 else 0):
        others = (factors @ (loadings @ factors) - own * loadings) / (loadings @ loadings - loadings**2)
        loadings = (loadings + np.clip(others, 0, 1)) / 2
    return loadings if len(own) != 2 else np.full(2, np.sqrt(abs(factors[0] @ factors[1])))


def _masses(loadings: np.ndarray) -> np.ndarray:
    """The chance that the largest lies between each two of `_SIZES`."""
    kinds, counts = np.unique(np.minimum(loadings, _LARGEST_LOADING).round(3), return_counts=True)
    return _masses_of(tuple(kinds), tuple(counts))


@lru_cache(maxsize=64)
def _masses_of(kinds: tuple[float, ...], counts: tuple[int, ...]) -> np.ndarray:
    sizes, log_within = _SIZES[1:, None], 0.0
    for loading, count in zip(kinds, counts, strict=True):
        beyond = sum(special.ndtr((sign * loading * _ERRORS - sizes) / np.sqrt(1 - loading**2)) for sign in (1, -1))
        with np.errstate(divide="ignore"):
            log_within = log_within + count * np.log1p(-np.minimum(beyond, 1))
    density = np.exp(-(_ERRORS**2) / 2)
    return -np.diff(-np.expm1(log_within) @ density / density.sum(), prepend=1)

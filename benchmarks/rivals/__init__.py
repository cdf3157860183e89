"""What a user would write by hand to fit logistics. Each takes (t, y) and returns the sums of squares."""

import contextlib
import ctypes
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

from growthbench.bench.peers.numba_lm import solve

_COMPILE = "gcc -O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp -fPIC -c -o logistic.o"
# Linking with -ffast-math would make the whole process flush tiny numbers to zero.
_LINK = "gcc -shared -fopenmp logistic.o -o logistic.so -lmvec -lm"


def logistic(t, capacity, rate, midpoint):
    return capacity / (1 + np.exp(-rate * (t - midpoint)))


def by_scipy(t, y):
    rss = np.full(len(y), np.nan)
    for row, values in enumerate(y):
        start = values.max(), 4 / np.ptp(t), t[np.abs(values - values.max() / 2).argmin()]
        with contextlib.suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            rss[row] = np.sum((values - logistic(t, *curve_fit(logistic, t, values, start)[0])) ** 2)
    return rss


def compiled_numba():
    """The benchmark's Numba peer, from the same guess as the C."""
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def guess(t, width, y):
        starts = np.empty((len(y), 3))
        for row in numba.prange(len(y)):
            capacity, area, spread = y[row, -4:].mean(), 0.0, 0.0
            for i in range(len(t)):
                z = y[row, i] / capacity
                area, spread = area + width[i] * z, spread + width[i] * z * (1 - z)
            starts[row] = capacity, 1 / max(spread, (t[-1] - t[0]) / len(t) / 2), t[-1] - area
        return starts

    return lambda t, y: solve(t[None], y, guess(t, np.convolve(np.diff(t), [0.5, 0.5]), y), 50, 1e-9)[:, 5]


def compiled_c():
    """Needs gcc, with OpenMP and glibc's vector mathematics."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*_COMPILE.split(), Path(__file__).with_name("logistic.c")], cwd=folder, check=True)
        subprocess.run(_LINK.split(), cwd=folder, check=True)
        fit = ctypes.CDLL(f"{folder}/logistic.so").fit
    fit.argtypes = [ctypes.c_long, ctypes.c_int, *[np.ctypeslib.ndpointer(float, flags="C")] * 3]

    def by_c(t, y):
        if not fit(*y.shape, t, y, rss := np.empty(len(y))):
            raise ValueError("The C takes a multiple of 8 curves, of 4 to 1,024 points.")
        return rss

    return by_c

"""Yuan & Nie (2011): three-sum and a particle swarm on Gause's four series, beside six earlier methods."""

import math
from itertools import product

import numpy as np
from scipy.special import chdtrc

from growthbench.fits import Fits
from growthbench.papers.fitting import GAUSE, cell, evaluate, fit_series, least_squares, observed, paper_form
from growthbench.papers.published import Values, labelled, printed

SOURCE = "yuan_nie_2011"
SWARM = "three-sum+pso(particles=100, iterations=200, inertia=0.4, tolerance=0)"

# The paper quotes these methods' results without their algorithms. All of them seek the least-squares optimum.
_QUOTED = ("marquardt", "simplex", "genetic", "cubic_design", "improved_simplex")
# Wan & Liang's cells, at the K that their printed a and r imply.
_CELLS = {"gause_III": (130.544, 5), "gause_IV": (59.697, 5)}


def values() -> Values:
    found = _three_sum() | _printed_curves()
    optima, swarms = least_squares(GAUSE), _swarms()
    for row, name in enumerate(GAUSE):
        found |= labelled(name, "three_sum_pso", paper_form(swarms, row))
        for method in _QUOTED:
            found |= labelled(name, method, paper_form(optima, row))
    for name, (capacity, n) in _CELLS.items():
        line = cell(name, capacity, n)
        found |= labelled(name, "enumeration", {"a": line["a"], "r": line["r"]})
    return found


def convergence() -> dict[str, np.ndarray]:
    """The swarm's best point on the first series, at its start and after each iteration."""
    trace = {name: steps[0, 1:] for name, steps in _swarms().trace.items()}  # the first step is three-sum's
    return {"RSS": trace["rss"], "K": trace["K"], "a": trace["r"] * trace["t_mid"], "r": trace["r"]}


def _swarms() -> Fits:
    return fit_series(GAUSE, SWARM, trace=True)


def _three_sum() -> Values:
    curve = paper_form(fit_series(GAUSE, "three-sum", trace=True))
    t, _ = observed(GAUSE[0])
    a = curve["a"] - curve["r"] * t[len(t) % 3]  # the paper counts time from the first point that it keeps
    return labelled(GAUSE[0], "three_sum", curve | {"a": a, "A": math.exp(a)})


def _printed_curves() -> Values:
    """How well the curves of Table 2 fit, with their parameters as printed."""
    rows = list(product(GAUSE, ("enumeration", *_QUOTED, "three_sum_pso")))
    curves = [(printed(SOURCE, *row, "K"), printed(SOURCE, *row, "a"), printed(SOURCE, *row, "r")) for row in rows]
    fits = evaluate([name for name, _ in rows], curves)
    found: Values = {}
    for row, (name, method) in enumerate(rows):
        t, y = observed(name)
        quality = {
            "RSS": fits["rss"][row],
            "RSS with fitted values rounded down": np.sum((y - np.floor(fits.predict(t)[row])) ** 2),
            "pearson_r": fits["correlation"][row],
            "chi_square": fits["chi_square"][row],
            # The paper takes no degrees of freedom off for the fitted parameters.
            "significant at 0.05 (1 = yes)": chdtrc(len(y) - 1, fits["chi_square"][row]) < 0.05,
        }
        found |= labelled(name, method, quality)
    return found

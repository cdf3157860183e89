"""Draws the suite `tough` and writes it into the package: `python benchmarks/make_tough.py`.

Each optimum is the best of many descents by SciPy's MINPACK from starts all over the parameters. A draw is kept only if
several descents agree on it, it lies inside the model's domain, and its Jacobian has full rank. A loss that falls on
towards infinite parameters fails the last test. No optimizer of growthbench has a say in which draws are kept.
"""

import json

import numpy as np
from scipy.optimize import leastsq
from scipy.special import expit

from growthbench.bench.shapes import find_shape, slopes
from growthbench.bench.suites.tough import FILE, MODELS
from growthbench.models.base import Unit

CURVES = dict.fromkeys(MODELS, 16) | {"several minima": 32}  # the one kind that is about the global search
STARTS = 40  # for each parameter
AGREEING = 3
WORST_CONDITION = 1e5
SMALL_BASIN = 0.3  # the most of the descents that may find the best of several minima


def times(rng, low, high):
    """Uneven, from 0 to 1."""
    inner = np.sort(rng.uniform(0, 1, rng.integers(low, high + 1) - 2))
    return np.r_[0, (inner + np.linspace(0, 1, len(inner) + 2)[1:-1]) / 2, 1]


def two_steps(rng, t, rates):
    share, first, second = rng.uniform(0.35, 0.65), rng.uniform(0.15, 0.35), rng.uniform(0.6, 0.85)
    return share * expit(rng.uniform(*rates) * (t - first)) + (1 - share) * expit(rng.uniform(*rates) * (t - second))


def draw(kind, rng):
    """Times from 0 to 1, the true curve, and the noise as a share of its height."""
    curve, between = find_shape(MODELS[kind]).curve, rng.uniform
    if kind == "several minima":  # a steep rise with a few readings that have gone wrong
        t = times(rng, 12, 24)
        y = curve(t, 1, between(20, 60), between(0.3, 0.7))
        wrong = rng.choice(len(t), 3, replace=False)
        y[wrong] = np.abs(y[wrong] - between(0.5, 1, 3))
        return t, y, 0.05
    if kind == "narrow valley":  # precise data that end before the plateau, so that K, r and nu trade off
        t = times(rng, 20, 32)
        return t, curve(t, 1, between(5, 10), between(0.75, 1), between(0.5, 3)), 0.001
    if kind == "partial curve":  # it ends well before the inflection
        t = times(rng, 12, 32)
        return t, curve(t, 1, between(5, 12), between(1.15, 1.35)), 0.003
    if kind == "few points":
        t = times(rng, 4, 6)
        return t, curve(t, 1, between(8, 25), between(0.3, 0.7)), 0.03
    if kind == "richards":  # far from the symmetry of the logistic, either way
        t, nu = times(rng, 12, 32), rng.choice([between(-0.4, 0.1), between(4, 10)])
        return t, curve(t, 1, between(6, 12) * max(1, nu / 2), between(0.3, 0.6), nu), 0.02
    if kind == "baranyi":  # a small inoculum, which trades off with the lag
        t = times(rng, 16, 32)
        return t, curve(t, 1, between(12, 25), 10 ** between(-2.3, -1.3), between(2, 6)), 0.003
    if kind == "baseline":  # a small rise on a high background, of which one end is not seen
        t = times(rng, 12, 32)
        return t, curve(t, 1, between(5, 15), rng.choice([between(0, 0.3), between(0.7, 1)]), between(2, 20)), 0.001
    t = times(rng, 24, 32)
    return t, two_steps(rng, t, (15, 40)), 0.015


def anywhere(parameter, rng):
    if parameter.unit is Unit.TIME or parameter.name == "baseline":
        return rng.uniform(-0.2, 1.3)
    if parameter.unit is Unit.RATE:
        return 10 ** rng.uniform(0, 2.5) * (-1 if parameter.low < 0 and rng.random() < 0.1 else 1)
    if parameter.unit is Unit.PURE:
        return parameter.low + 10 ** rng.uniform(-1, 1.4)
    return 10 ** rng.uniform(-2.5, 1)


def optimum(shape, t, y, rng):
    """(rss, parameters, whether it is hidden among other minima), or None if it cannot be trusted."""
    height = np.abs(y).max()
    factor, u, z = shape.units(0, t[-1], height)[0], t / t[-1], y / height
    low, high = np.array([(p.low, p.high) for p in shape.parameters]).T

    def residuals(p):
        return np.fmin(shape.curve(u, *np.clip(p, low, high)) - z, 1e9)

    def descend(start, tolerance, steps):
        p = leastsq(residuals, start, ftol=tolerance, xtol=tolerance, maxfev=steps, factor=1, full_output=True)[0]
        return np.sum(residuals(p) ** 2), np.clip(p, low, high)

    def jacobian(p):
        return slopes(lambda members: shape.values(u, members), p)

    def is_isolated(p):
        relative = jacobian(p) * np.maximum(np.abs(p), 0.01)
        inside = (p > low + 1e-4).all() and (p < high).all()
        return inside and np.isfinite(relative).all() and np.linalg.cond(relative) < WORST_CONDITION

    starts = ([anywhere(p, rng) for p in shape.parameters] for _ in range(STARTS * len(low)))
    ends = sorted((descend(start, 1e-10, 500) for start in starts), key=lambda end: end[0])
    loss, best = descend(ends[0][1], 1e-15, 50_000)
    agreeing = sum(end[0] < loss * (1 + 1e-6) for end in ends)
    if not is_isolated(best) or agreeing < AGREEING:
        return None
    for _ in range(20):  # central differences give the digits that MINPACK's forward ones miss
        trial = best - np.linalg.lstsq(jacobian(best), residuals(best), rcond=None)[0]
        best = trial if np.sum(residuals(trial) ** 2) <= loss * (1 + 1e-13) else best
    minima = {f"{end[0]:.3g}" for end in ends if end[0] < 0.8 * len(z) * z.var() and is_isolated(end[1])}
    params = best * factor
    return float(shape.rss(t, y[None], params[None])[0]), params, len(minima) > 1 and agreeing < SMALL_BASIN * len(ends)


def problems(kind, rng):
    shape, count = find_shape(MODELS[kind]), 0
    while count < CURVES[kind]:
        t, y, noise = draw(kind, rng)
        y = y + noise * y.max() * rng.standard_normal(len(y))
        scales = 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-1, 3)
        t, y = (np.array([float(f"{x:.5g}") for x in values * s]) for values, s in zip((t, y), scales, strict=True))
        found = optimum(shape, t, y, rng)
        if found and (kind != "several minima" or found[2]):
            count += 1
            series = f"{kind.replace(' ', '_')}_{count:02}"
            row = {"series": series, "difficulty": kind, "t": t.tolist(), "y": y.tolist()}
            yield row | {"rss": found[0], "params": [float(f"{x:.12g}") for x in found[1]]}


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        rows = [row for seed, kind in enumerate(MODELS) for row in problems(kind, np.random.default_rng(seed))]
    FILE.write_text("".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows), encoding="utf-8")

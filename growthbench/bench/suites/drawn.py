"""The suites with known truth. They are drawn from a fixed seed, so every run has the same problems."""

from dataclasses import replace
from itertools import product

import numpy as np

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import SuiteCurve
from growthbench.bench.shapes import Shape, find_shape
from growthbench.models.base import Unit

_DESIGN = {
    "noise": ("0.01", "0.04", "0.12"),  # as a share of the largest value seen
    "noise_kind": ("constant", "proportional", "heavy-tailed"),
    "points": ("8", "16", "32"),
    "seen": ("0.6", "0.9", "plateau"),  # the share of the capacity at the last point
}
_STAND_IN = ModelSpec("logistic")  # makes the curves for a user's model, of whose parameters nothing is known
_REPLICATES = "a", "b", "c"
_BATCH_CURVES, _BATCH_POINTS, _BATCH_NOISE = 500, 32, 0.03

# Ranges of the truth where the capacity and the rate are 1: by a parameter's name, or else by its unit.
_RANGES: dict[object, tuple[float, float]] = {
    "K": (1, 1),
    "N0": (0.01, 0.05),
    "threshold": (0.002, 0.008),
    "p": (0.01, 0.1),
    Unit.LEVEL: (0.01, 0.05),
    Unit.RATE: (1, 1),
    Unit.TIME: (2.5, 5),
    Unit.DURATION: (0.2, 0.6),
    Unit.PURE: (0.4, 2.5),
}


def synthetic(model: ModelSpec) -> list[SuiteCurve]:
    if model.names:
        return _refitted(synthetic(_STAND_IN), model)
    shape, rng, cases = find_shape(model), np.random.default_rng(1), []
    for *levels, replicate in product(*_DESIGN.values(), _REPLICATES):
        factors = dict(zip(_DESIGN, levels, strict=True))
        truth = _truth(shape, rng)
        t = np.linspace(0, _duration(shape, truth, factors["seen"]), int(factors["points"]))
        mean = _mean(shape, t, truth)
        y = mean + float(factors["noise"]) * _noise(factors["noise_kind"], mean, rng)
        span, height = 10 ** rng.uniform(-1, 2), 10 ** rng.uniform(-1, 3)
        truth = truth * shape.units(0, span, height)[0]
        cases.append(
            SuiteCurve("_".join([*levels, replicate]), t * span, y * height, model, truth=truth, factors=factors)
        )
    return cases


def batch(model: ModelSpec) -> list[SuiteCurve]:
    """A day's readings on one time axis, with sizes over four decades."""
    if model.names:
        return _refitted(batch(_STAND_IN), model)
    shape, rng, cases = find_shape(model), np.random.default_rng(2), []
    t = np.linspace(0, 24, _BATCH_POINTS)
    for number in range(_BATCH_CURVES):
        truth = _truth(shape, rng)
        span = t[-1] / (_duration(shape, truth, "plateau") * rng.uniform(0.9, 1.8))
        truth = truth * shape.units(0, span, 10 ** rng.uniform(-1, 3))[0]
        mean = _mean(shape, t, truth)
        cases.append(
            SuiteCurve(str(number), t, mean + _BATCH_NOISE * _noise("constant", mean, rng), model, truth=truth)
        )
    return cases


def _refitted(cases: list[SuiteCurve], model: ModelSpec) -> list[SuiteCurve]:
    return [replace(case, model=model, truth=None) for case in cases]


def _truth(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    return np.array([rng.uniform(*_RANGES.get(p.name, _RANGES[p.unit])) for p in shape.parameters])


def _mean(shape: Shape, t: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return shape.curve(t, *truth)


def _duration(shape: Shape, truth: np.ndarray, seen: str) -> float:
    t = np.geomspace(0.01, 20, 400) - 0.01
    reached = _mean(shape, t, truth) >= (0.99 if seen == "plateau" else float(seen))
    return t[reached.argmax() if reached.any() else -1] * (1.25 if seen == "plateau" else 1)


def _noise(kind: str, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "heavy-tailed":
        return mean.max() * rng.standard_t(3, len(mean)) / np.sqrt(3)
    return (mean if kind == "proportional" else mean.max()) * rng.standard_normal(len(mean))

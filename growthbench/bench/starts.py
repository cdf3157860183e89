"""Starts at a chosen distance from the optimum. They are drawn from a series' name, so every solver gets the same."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from growthbench.bench.problems import DRAWN_STARTS, Suite, SuiteCurve, digest
from growthbench.bench.reference import rough_point
from growthbench.bench.shapes import Shape, find_shape, slopes
from growthbench.core.errors import InputError, require, unknown
from growthbench.models.base import Parameter, Unit

GIVEN = "given"
# In the column `start`, where 0 is the model's own and NIST's are 1 and 2.
_NUMBERS = {"near": 3, "far": 4, "random": 5, GIVEN: 6}

# A size is multiplied or divided by a factor in this range. A time or a baseline is moved by a share of the data's.
_FACTORS = {"near": (1.05, 1.2), "far": (3, 10), "random": (1, 30)}
_SHIFTS = {"near": (0.01, 0.04), "far": (0.25, 0.5)}
# Random starts, where the times span 1 and the largest value is 1.
_ANYWHERE = {Unit.LEVEL: (0.03, 3), Unit.RATE: (1, 100), Unit.DURATION: (0.01, 0.5), Unit.PURE: (0.2, 10)}
_ANY_TIME, _ANY_BASELINE = (-0.25, 1.25), (-0.5, 1)


def read_starts(asked: Iterable[Any]) -> tuple[tuple[str, ...], dict[str, float]]:
    """The kinds of start, and the values of the kind `GIVEN`, which are written as a dict or as "a=1, b=2"."""
    kinds = []
    values: dict[str, float] = {}
    for start in asked:
        if isinstance(start, str) and "=" not in start:
            if start not in DRAWN_STARTS:
                raise unknown("start", start, DRAWN_STARTS)
            kinds.append(start)
            continue
        try:
            pairs = start.items() if isinstance(start, Mapping) else [item.split("=") for item in start.split(",")]
            given = {name.strip(): float(value) for name, value in pairs}
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"A start is near, far, random, or values like a=1,b=0.5, not {start!r}.") from None
        require(given and np.isfinite(list(given.values())).all(), f"A start needs finite values, not {start!r}.")
        require(not given.keys() & values.keys(), "A parameter is given two starts. Run them apart.")
        kinds.append(GIVEN)
        values |= given
    return tuple(dict.fromkeys(kinds)), values


def with_starts(suite: Suite, given: Mapping[str, float]) -> Suite:
    """Each series once from each kind of start, in the place of those that it came with. It needs the references."""
    if not suite.starts:
        return suite
    series = {case.series: case for case in suite.cases}.values()
    cases = []
    for case in series:
        shape = find_shape(case.model)
        centre = _centre(shape, case)
        for kind in suite.starts:
            values = [given.get(name, np.nan) for name in shape.names] if kind == GIVEN else _draw(case, centre, kind)
            start, factors = dict(zip(shape.names, values, strict=True)), {**case.factors, "start": kind}
            cases.append(replace(case, start=start, start_number=_NUMBERS[kind], start_kind=kind, factors=factors))
    return replace(suite, cases=cases, starts=())


def fingerprints(suite: Suite, given: Mapping[str, float]) -> list[str]:
    """Of the problems that `with_starts` will make, before the references are known."""
    if not suite.starts:
        return [case.fingerprint for case in suite.cases]
    return [
        replace(
            case, start={name: given.get(name, np.nan) for name in find_shape(case.model).names}, start_kind=kind
        ).fingerprint
        for case in suite.cases
        for kind in suite.starts
    ]


def _centre(shape: Shape, case: SuiteCurve) -> np.ndarray:
    known = case.reference and case.reference.params
    return known if isinstance(known, np.ndarray) and np.isfinite(known).all() else rough_point(shape, *case.points)


def _draw(case: SuiteCurve, centre: np.ndarray, kind: str) -> np.ndarray:
    shape, (t, y) = find_shape(case.model), case.points
    if len(t) == 0 or np.ptp(t) == 0 or np.ptp(y) == 0:
        return centre
    rng = np.random.default_rng(int(digest(case.series, kind), 16))
    places, signs = rng.random(len(centre)), rng.choice([-1, 1], len(centre))
    if shape.keeps_units and not case.model.units:
        return centre + _reach(shape, t, centre) * (_between(_FACTORS[kind], places) ** signs - 1)
    factor, shift = shape.units(t[0], np.ptp(t), np.abs(y).max())
    move = _anywhere if kind == "random" else partial(_moved, kind)
    scaled = map(move, shape.parameters, (centre - shift) / factor, places, signs)
    return np.array([np.clip(x, p.low, p.high) for x, p in zip(scaled, shape.parameters, strict=True)]) * factor + shift


def _moved(kind: str, parameter: Parameter, value: float, place: float, sign: int) -> float:
    if parameter.unit is Unit.TIME or parameter.name == "baseline":
        return value + sign * _between(_SHIFTS[kind], place)
    origin = _origin(parameter)
    return origin + (value - origin) * _between(_FACTORS[kind], place) ** sign


def _anywhere(parameter: Parameter, value: float, place: float, sign: int) -> float:
    """Of the optimum it keeps only the sign, since anyone can see whether a curve rises."""
    if parameter.unit is Unit.TIME or parameter.name == "baseline":
        low, high = _ANY_TIME if parameter.unit is Unit.TIME else _ANY_BASELINE
        return low + place * (high - low)
    origin = _origin(parameter)
    return origin + np.copysign(_between(_ANYWHERE[parameter.unit], place), value - origin)


def _origin(parameter: Parameter) -> float:
    """From which its size is counted: -1 for the nu of Richards."""
    return parameter.low if parameter.unit is Unit.PURE and np.isfinite(parameter.low) else 0


def _reach(shape: Shape, t: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A user's parameter itself, or less if less moves the curve by its own size: a tenth of a year is not near."""
    curve, jacobian = shape.values(t, centre[None]), slopes(partial(shape.values, t), centre)
    with np.errstate(all="ignore"):
        return np.copysign(np.fmin(np.abs(centre), np.linalg.norm(curve) / np.linalg.norm(jacobian, axis=0)), centre)


def _between(ends: tuple[float, float], place: Any) -> Any:
    return ends[0] * (ends[1] / ends[0]) ** place

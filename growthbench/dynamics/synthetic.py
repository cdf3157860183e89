"""Noisy curves with known parameters, made a piece at a time."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import require, resolve_count, unknown
from growthbench.dynamics.catalogue import find_law
from growthbench.dynamics.law import Law
from growthbench.models.base import Model, Unit
from growthbench.noise import find_noise

MAX_POINTS = 1_000_000
MAX_CURVES = 10**10
MAX_IN_MEMORY = 500_000_000  # values that `draw` returns at once
NOISE_KINDS = ("gaussian", "proportional", "poisson", "cumulative")

_PIECE = 2**19  # values; part of what a seed means
_HEIGHTS = 100, 1000
_SPAN = 24.0
_PER_TIME = {Unit.RATE: -1, Unit.TIME: 1, Unit.DURATION: 1}  # the power of time in a unit


class Sampled(NamedTuple):
    t: np.ndarray  # (points,)
    y: np.ndarray  # (curves, points)
    truth: dict[str, np.ndarray]  # (curves,) for each parameter


class SimulatedPiece(NamedTuple):
    """Some of the curves, with random streams of their own."""

    rows: np.ndarray
    truth: dict[str, np.ndarray]
    for_paths: np.random.Generator
    for_noise: np.random.Generator


def draw(
    model: str | Model = "logistic",
    curves: int = 1,
    points: int = 32,
    seed: int = 0,
    noise: float = 0.03,
    *,
    noise_kind: str = "gaussian",
    span: float | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Sampled:
    """(t, y, truth) of curves at even times from 0 to `span`. The parameters not `fixed` are drawn.

    `noise` is a standard deviation: as a share of the curve's largest value if `gaussian`, and of each value if
    `proportional`. `poisson` draws counts, and `cumulative` adds up counts of the increments; 0 turns any kind off.
    Without a `span`, one is chosen to suit the fixed parameters.
    """
    recipe = Recipe(model, curves, points, seed, noise, noise_kind, span, fixed or {})
    require(
        curves * points <= MAX_IN_MEMORY,
        f"That is {curves * points:,} values; the limit in memory is {MAX_IN_MEMORY:,}. Use growthbench simulate.",
    )
    y, truth = np.empty((curves, points)), {name: np.empty(curves) for name in recipe.names}
    for piece in recipe.pieces():
        y[piece.rows] = recipe.observe(piece)
        for name, values in piece.truth.items():
            truth[name][piece.rows] = values
    return Sampled(recipe.t, y, truth)


class Recipe:
    """The checked arguments of `draw`. A fixed value is one number, or one for each curve."""

    def __init__(
        self,
        model: str | Model,
        curves: int,
        points: int,
        seed: int,
        noise: float,
        noise_kind: str,
        span: float | None,
        fixed: Mapping[str, Any],
    ) -> None:
        self.curves = resolve_count(curves, "curves", 1, MAX_CURVES)
        self.seed = resolve_count(seed, "seed", 0, 2**32 - 1)
        points = resolve_count(points, "points", 2, MAX_POINTS)
        if noise_kind not in NOISE_KINDS:
            raise unknown("kind of noise", noise_kind, NOISE_KINDS)
        require(0 <= noise <= 100, f"noise must be from 0 to 100, not {noise!r}.")
        self.model, self.noise, self.noise_kind = model, noise, noise_kind
        self.law = find_law(model, fixed)
        self.names = [parameter.name for parameter in self.law.parameters]
        self.fixed = {name: as_numbers(value, name) for name, value in fixed.items()}
        for name, value in self.fixed.items():
            require(value.shape in ((), (curves,)), f"{name} must be one number, or one for each of the curves.")
            require(np.isfinite(value).all(), f"{name} must be finite.")
        self.typical = _pick(self.law, np.full((1, len(self.names)), 0.5), {}, {})
        missing = [name for name in self.names if name not in self.typical and name not in fixed]
        require(not missing, f"Nothing is known of the parameters of a formula, so set {', '.join(missing)}.")
        if span is None:
            span = points - 1.0 if self.law.counts_steps else self._suitable_span()
        require(0 < span < math.inf, f"span must be a finite time above 0, not {span!r}.")
        self.t = np.linspace(0, span, points)

    def pieces(self) -> Iterator[SimulatedPiece]:
        size = max(_PIECE // len(self.t), 1)
        for first in range(0, self.curves, size):
            rows = np.arange(first, min(first + size, self.curves))
            for_values, *others = np.random.default_rng([self.seed, first]).spawn(3)
            fixed = {name: np.broadcast_to(x, self.curves)[rows] for name, x in self.fixed.items()}
            yield SimulatedPiece(
                rows, self._values(for_values.random((len(rows), len(self.names) + 1)), fixed), *others
            )

    def observe(self, piece: SimulatedPiece) -> np.ndarray:
        """(curves, points), with noise."""
        with np.errstate(all="ignore"):
            clean = find_law(self.model, piece.truth).along_time().curve(self.t, piece.for_paths)
        require(
            np.isfinite(clean).all(),
            f"With these values {self.law.name} is not finite up to t = {self.t[-1]:g}. Change them or the span.",
        )
        return self._blur(np.broadcast_to(clean, (len(piece.rows), len(self.t))), piece.for_noise)

    def first_values(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in next(self.pieces()).truth.items()}

    def _suitable_span(self) -> float:
        """The longest of the spans at which a fixed rate or time would be typical, to two digits."""
        spans = []
        for parameter in self.law.parameters:
            name, power = parameter.name, _PER_TIME.get(parameter.unit)
            if power and name in self.fixed and (ratio := np.median(self.fixed[name]) / self.typical[name][0]):
                spans += [abs(ratio) ** power] if ratio > 0 or power < 0 else []
        return float(f"{max(spans, default=_SPAN):.2g}")

    def _values(self, uniform: np.ndarray, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        levels = [p.name for p in self.law.parameters if p.unit is Unit.LEVEL and np.all(fixed.get(p.name, 0) > 0)]
        height = _HEIGHTS[0] * (_HEIGHTS[1] / _HEIGHTS[0]) ** uniform[:, -1]
        if levels:  # the first level that is fixed sets the scale of the others
            height = fixed[levels[0]] / _pick(self.law, uniform, {}, {})[levels[0]]
        units = {
            p.name: height if p.unit is Unit.LEVEL else self.t[-1] ** _PER_TIME.get(p.unit, 0)
            for p in self.law.parameters
        }
        values = _pick(self.law, uniform, fixed, units) | fixed
        return {name: values[name] for name in self.names}

    def _blur(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return clean if self.noise == 0 else find_noise(self.noise_kind).draw(clean, self.noise, rng)


def _pick(law: Law, uniform: np.ndarray, fixed: Mapping[str, Any], units: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Values from the law's ordinary ranges, times their `units`. A range may follow from a fixed value before it."""
    picked: dict[str, np.ndarray] = {}

    def pick(name: str, low: Any, high: Any) -> np.ndarray:
        unit = units.get(name, 1.0)
        scaled = fixed[name] / unit if name in fixed else low + (high - low) * uniform[:, len(picked)]
        picked[name] = scaled * unit
        return scaled

    with np.errstate(all="ignore"):
        law.typical_ranges(pick)
    return picked

"""The suite on which optimizers differ. `benchmarks/make_tough.py` draws its curves and finds their optima."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, Suite, SuiteCurve
from growthbench.models.base import Unit

FILE = Path(__file__).with_name("tough.jsonl")
TWO_PHASES = ModelSpec(
    "K1*expit(rate1*(t-t1)) + K2*expit(rate2*(t-t2))",
    names=("K1", "rate1", "t1", "K2", "rate2", "t2"),
    units=(Unit.LEVEL, Unit.RATE, Unit.TIME) * 2,
)
# The kinds of difficulty, and the model that is fitted to each.
MODELS = {
    "several minima": ModelSpec("logistic"),
    "narrow valley": ModelSpec("richards"),
    "partial curve": ModelSpec("logistic"),
    "few points": ModelSpec("logistic"),
    "richards": ModelSpec("richards"),
    "baranyi": ModelSpec("baranyi"),
    "baseline": ModelSpec("logistic", baseline=True),
    "two phases": TWO_PHASES,
}
HAS_OWN_MODELS = "The problems of tough have their own models, of which --model can pick logistic, richards or baranyi."


def suites(models: Sequence[ModelSpec], starts: tuple[str, ...]) -> list[Suite]:
    """All the problems as one suite, or a suite for each of `models` that has some."""
    everything = cases()
    parts = {model.label: [case for case in everything if case.model == model] for model in models}
    return [
        Suite("tough", name, part, starts=starts) for name, part in (parts or {"mixed": everything}).items() if part
    ]


def cases() -> list[SuiteCurve]:
    return [_case(**json.loads(line)) for line in FILE.read_text(encoding="utf-8").splitlines()]


def _case(series: str, difficulty: str, t: list[float], y: list[float], rss: float, params: list[float]) -> SuiteCurve:
    model, reference = MODELS[difficulty], Reference(rss, np.array(params))
    return SuiteCurve(
        series, np.array(t, float), np.array(y, float), model, reference, factors={"difficulty": difficulty}
    )

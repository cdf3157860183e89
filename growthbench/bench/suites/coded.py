"""Suites of problems that are defined in code."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from growthbench.bench.least_squares import LeastSquares
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import CODED, Reference, Suite, SuiteCurve, digest
from growthbench.bench.shipping import pack
from growthbench.core.errors import require

_PROBES = 3  # points at which a function is tried, to know it by


def suite_of(name: str, problems: Any) -> Suite:
    """From one problem or several. Those of one name are numbered."""
    problems = problems if isinstance(problems, Sequence) else [problems]
    is_usable = problems and all(isinstance(problem, LeastSquares) for problem in problems)
    require(is_usable, f"The suite {name} must be a gb.LeastSquares, or a list of them.")
    seen: Counter[str] = Counter()
    cases = []
    for problem in problems:
        seen[problem.name] += 1
        cases += _cases(problem, problem.name + (f" #{seen[problem.name]}" if seen[problem.name] > 1 else ""))
    return Suite(name, CODED, cases)


def _cases(problem: LeastSquares, series: str) -> list[SuiteCurve]:
    names = tuple(f"x{i}" for i in range(problem.starts.shape[1]))
    bounds = tuple(zip(*problem.bounds.tolist(), strict=True))
    source = pack(problem.residuals, series)
    model = ModelSpec(CODED, names, source=source, digest=_digest(problem), bounds=bounds)
    t, reference = np.arange(float(problem.count)), None if problem.best is None else Reference(problem.best)
    return [
        SuiteCurve(series, t, 0 * t, model, reference, dict(zip(names, start, strict=True)), number, f"start {number}")
        for number, start in enumerate(problem.starts, 1)
    ]


def _digest(problem: LeastSquares) -> str:
    """Of its values, which unlike its pickle are the same under another Python, and to seven digits on any machine."""
    probes = np.clip(np.random.default_rng(0).uniform(0.1, 1, (_PROBES, problem.starts.shape[1])), *problem.bounds)
    with np.errstate(all="ignore"):
        losses = [f"{np.sum(np.square(problem.at(probe))):.6e}" for probe in probes]
    return digest(losses, problem.bounds.tolist())

"""NIST's Statistical Reference Datasets for nonlinear regression, read from their `.dat` files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, SuiteCurve
from growthbench.bench.shapes import find_shape
from growthbench.core.errors import InputError, require

_CERTIFIED_DIGITS = 11
_PARAMETER = re.compile(r"^ *(b\d+) *=((?:[ \t]+\S+){4})[ \t]*$", re.MULTILINE)


def is_nist(path: Path) -> bool:
    with path.open("rb") as file:
        return b"NIST/ITL StRD" in file.read(200)


def read_nist(path: Path) -> list[SuiteCurve]:
    """The problem from each of its two starts."""
    text = path.read_text(encoding="latin-1")
    predictors = int(_find(r"(\d+) +Predictor", text, "number of predictors"))
    require(predictors == 1, f"it has {predictors} predictors, and a curve has only one")
    lines = dict(_PARAMETER.findall(text))
    require(lines, "it lists no parameters with two starts and a certified value")
    try:
        values = np.array([line.split() for line in lines.values()], dtype=float)
        rss = float(_find(r"Residual Sum of Squares: *(\S+)", text, "certified sum of squares"))
        y, t = np.array(_find(r"^Data: +y +x *$(.*)", text, "data").split(), dtype=float).reshape(-1, 2).T
    except ValueError as error:
        raise InputError(str(error)) from None
    expected = int(_find(r"Number of Observations: *(\d+)", text, "number of observations"))
    require(len(y) == expected, f"it holds {len(y)} of its {expected} observations")

    formula = "".join(_find(r"^ *y *=(.{1,2000}?)\+ *e *$", text, "formula for y").split())
    formula = re.sub(r"\bx\b", "t", formula).replace("[", "(").replace("]", ")")
    model = ModelSpec(formula, tuple(lines))
    find_shape(model)
    case = SuiteCurve.of(path.stem, t, y, model, Reference(rss, values[:, 2], _CERTIFIED_DIGITS))
    starts = [dict(zip(lines, values[:, i], strict=True)) for i in (0, 1)]
    return [
        replace(case, start=start, start_number=i, start_kind=f"nist {i}", factors={"start": f"nist {i}"})
        for i, start in enumerate(starts, 1)
    ]


def _find(pattern: str, text: str, what: str) -> str:
    match = re.search(pattern, text, re.MULTILINE | re.DOTALL)
    if match is None:
        raise InputError(f"it has no {what}")
    return match[1]

"""How near the parameters come to a known truth, and how often their intervals hold it."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import SuiteCurve
from growthbench.bench.shapes import Shape

REFERENCE = "reference"


def errors(method: str, shape: Shape, cases: Sequence[SuiteCurve], answers: Answers) -> pl.DataFrame:
    """A row for each parameter of each problem that has a finite optimum."""
    truth = np.array([case.truth for case in cases])
    error = (answers.params - truth) / shape.sizes(truth)
    covered = np.where(np.isnan(answers.low + answers.high), np.nan, (answers.low <= truth) & (truth <= answers.high))
    each = len(shape.names)
    frame = pl.DataFrame(
        {
            "parameter": np.tile(shape.names, len(cases)),
            "error": np.where(np.isfinite(error), error, np.nan).ravel(),
            "covered": covered.ravel(),
            **{name: np.repeat([case.factors[name] for case in cases], each) for name in cases[0].factors},
        }
    )
    scored = np.repeat([case.reference is not None and np.isfinite(case.reference.rss) for case in cases], each)
    return frame.filter(scored).fill_nan(None).with_columns(method=pl.lit(method))


def errors_of_reference(shape: Shape, cases: Sequence[SuiteCurve]) -> pl.DataFrame:
    """What noise alone leaves, at the exact optimum."""
    params = np.array([case.reference.params for case in cases if case.reference])
    return errors(REFERENCE, shape, cases, Answers.blank(len(cases), len(shape.names), "ok")._replace(params=params))


def recovery(rows: pl.DataFrame, factors: Sequence[str]) -> Iterator[pl.DataFrame]:
    error, covered = pl.col("error"), pl.col("covered")
    for frame in _by_level(rows, factors):
        yield frame.group_by("method", "parameter", "factor", "level", maintain_order=True).agg(
            runs=pl.len(),
            answers=error.count(),
            bias=error.mean(),
            rmse=(error**2).mean().sqrt(),
            median_error=error.abs().median(),
            intervals=covered.count(),
            coverage=covered.mean(),
        )


def _by_level(rows: pl.DataFrame, factors: Sequence[str]) -> Iterator[pl.DataFrame]:
    yield rows.with_columns(factor=pl.lit("all"), level=pl.lit("all"))
    for factor in factors:
        yield rows.with_columns(factor=pl.lit(factor), level=pl.col(factor))

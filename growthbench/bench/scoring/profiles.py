"""Performance profiles (Dolan & Moré 2002), data profiles (Moré & Wild 2009), expected running time (Hansen et al.
2021) and convergence curves. A run's cost is its evaluations, at least 1; an unsolved run's is infinite."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from growthbench.bench.problems import ProblemBatch
from growthbench.bench.referee import TOLERANCE, gap

TOLERANCES = TOLERANCE, 1e-4, 1e-2
_SMALLEST_GAP = 1e-12
_HAS_COST = (pl.col("evaluations").count() > 0) & pl.col("evaluations_counted").all()  # of a method's runs


def profiles(runs: pl.DataFrame, budget: int) -> Iterator[pl.DataFrame]:
    """For each method, the share of its scored runs whose measure is at most x."""
    runs = runs.filter("has_optimum")
    # Finest where good methods differ: within a factor of 16.
    costs = 2 ** np.r_[0:4:0.125, 4 : np.ceil(np.log2(max(budget, 16))) + 0.5 : 0.5]
    yield from _shares(runs, pl.col("gap"), 10 ** np.arange(-12, 0.1, 0.5), "accuracy", None)
    counted = runs.filter(_HAS_COST.over("method"))
    for tolerance in TOLERANCES:
        spent = pl.when(pl.col("gap") <= tolerance).then(pl.col("evaluations").clip(1))
        yield from _shares(counted, spent / spent.min().over("row", "seed"), costs, "performance", tolerance)
        yield from _shares(counted, spent / (pl.col("parameters") + 1), costs, "data", tolerance)


def _shares(
    runs: pl.DataFrame, measure: pl.Expr, grid: np.ndarray, profile: str, tolerance: float | None
) -> Iterator[pl.DataFrame]:
    measured = runs.select("method", measure.fill_null(np.inf).alias("value"))
    for (method,), group in measured.group_by("method", maintain_order=True):
        share = np.searchsorted(np.sort(group["value"].to_numpy()), grid, side="right") / len(group)
        yield pl.DataFrame({"x": grid, "share": share}).with_columns(
            method=pl.lit(method), profile=pl.lit(profile), tolerance=pl.lit(tolerance, pl.Float64)
        )


def cost(budget: int) -> pl.Expr:
    """Of each of a method's runs, unless they were not counted. One that hung or crashed spent the budget."""
    otherwise = pl.when(pl.col("status") == "not_applicable").then(0).otherwise(budget)
    return pl.when(_HAS_COST).then(pl.col("evaluations").fill_null(otherwise))


def expected_running_time(budget: int) -> pl.Expr:
    """Over a group of runs: the evaluations of all, for each success."""
    solved = pl.col("solved").sum()
    return pl.when((solved > 0) & _HAS_COST).then(cost(budget).filter("has_optimum").sum() / solved)


def convergence(batch: ProblemBatch, reference: np.ndarray, trace: np.ndarray, budget: int) -> pl.DataFrame:
    """The best gap so far by evaluations. `trace` is (curves, steps, 1 + parameters), with NaN for no step."""
    grid = np.unique(np.geomspace(1, budget, 48).round())
    best = np.full((len(batch), len(grid)), np.inf)
    for row, steps in enumerate(trace):
        repeated = batch.take(np.full(len(steps), row))
        gaps = np.fmin(gap(repeated, repeated.rss(steps[:, 1:]), reference[row]), np.inf)
        best[row] = np.where(steps[:, :1] <= grid, gaps[:, None], np.inf).min(axis=0)
    quartiles = np.quantile(np.maximum(best, _SMALLEST_GAP), [0.5, 0.25, 0.75], axis=0, method="inverted_cdf")
    columns = dict(zip(("gap", "gap_low", "gap_high"), np.where(np.isinf(quartiles), np.nan, quartiles), strict=True))
    return pl.DataFrame({"evaluations": grid, **columns, "solved_share": np.mean(best <= TOLERANCE, axis=0)})

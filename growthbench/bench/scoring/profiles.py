"""Performance profiles (Dolan & Moré 2002), data profiles (Moré & Wild 2009), expected running time and the runtime
distribution (Hansen et al. 2021), and convergence curves. All charge a run until it first reaches a target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from growthbench.bench.referee import LADDER, TOLERANCE

TOLERANCES = TOLERANCE, 1e-4, 1e-2
_SMALLEST_GAP = 1e-12
# Of a method's runs.
_HAS_COST = (pl.col("evaluations").count() > 0) & pl.col("evaluations_counted").all()
HAS_HITS = _HAS_COST & (pl.col("first_hit").is_not_null() | ~pl.col("solved")).all()


def profiles(runs: pl.DataFrame, budget: int) -> Iterator[pl.DataFrame]:
    """For each method, the share of its scored runs whose measure is at most x."""
    runs = runs.filter("has_optimum")
    # Finest where good methods differ: within a factor of 16.
    costs = 2 ** np.r_[0:4:0.125, 4 : np.ceil(np.log2(max(budget, 16))) + 0.5 : 0.5]
    yield from _shares(runs, pl.col("gap"), 10 ** np.arange(-12, 0.1, 0.5), "accuracy", None)
    counted = runs.filter(HAS_HITS.over("method"))
    paired = counted.filter(pl.col("seed") <= pl.col("seed").max().over("method").min())  # a stored run may have fewer
    for name, tolerance in reversed(LADDER.items()):
        if tolerance in TOLERANCES:
            spent = pl.col(name).clip(1)
            yield from _shares(paired, spent / spent.min().over("row", "seed"), costs, "performance", tolerance)
            yield from _shares(counted, spent / (pl.col("parameters") + 1), costs, "data", tolerance)
    pairs = counted.unpivot(list(LADDER), index=["method", "parameters"])
    yield from _shares(pairs, pl.col("value") / pl.col("parameters"), costs, "runtime", None)


def _shares(
    runs: pl.DataFrame, measure: pl.Expr, grid: np.ndarray, profile: str, tolerance: float | None
) -> Iterator[pl.DataFrame]:
    measured = runs.select("method", measure.fill_null(np.inf).alias("value"))
    for (method,), group in measured.group_by("method", maintain_order=True):
        share = np.searchsorted(np.sort(group["value"].to_numpy()), grid, side="right") / len(group)
        yield pl.DataFrame({"x": grid, "share": share}).with_columns(
            method=pl.lit(method), profile=pl.lit(profile), tolerance=pl.lit(tolerance, pl.Float64)
        )


def cost(budget: int, until: str = "first_hit") -> pl.Expr:
    """Of each of a method's runs, unless they were not counted. One that hung or crashed spent the budget."""
    otherwise = pl.when(pl.col("status") == "not_applicable").then(0).otherwise(budget)
    return pl.when(HAS_HITS if until in LADDER else _HAS_COST).then(pl.coalesce(until, "evaluations", otherwise))


def expected_running_time(budget: int, until: str = "first_hit") -> pl.Expr:
    """Over a group of runs: the evaluations of all, for each success."""
    solved, costs = pl.col("solved").sum(), cost(budget, until).filter("has_optimum")
    return pl.when((solved > 0) & (costs.count() > 0)).then(costs.sum() / solved)


def convergence(runs: pl.DataFrame, budget: int) -> Iterator[pl.DataFrame]:
    """By evaluations, the quartiles of the last target reached, and of the answer once a run has ended."""
    grid = np.unique(np.geomspace(1, budget, 48).round())
    counted = runs.filter("has_optimum").filter(HAS_HITS.over("method"))
    for (method,), own in counted.group_by("method", maintain_order=True):
        best = np.full((len(own), len(grid)), np.inf)
        levels: dict[str, Any] = LADDER | {"evaluations": own["gap"].to_numpy()[:, None]}
        for name, level in levels.items():
            best = np.where(own[name].to_numpy()[:, None] <= grid, np.fmin(best, level), best)
        quartiles = np.quantile(np.maximum(best, _SMALLEST_GAP), [0.5, 0.25, 0.75], axis=0, method="inverted_cdf")
        gaps = dict(zip(("gap", "gap_low", "gap_high"), np.where(np.isinf(quartiles), np.nan, quartiles), strict=True))
        curve = pl.DataFrame({"evaluations": grid, **gaps, "solved_share": np.mean(best <= TOLERANCE, axis=0)})
        yield curve.with_columns(method=pl.lit(method))

"""One row for each method of a suite, and the same scores for each kind of problem."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from growthbench.bench.problems import Suite, SuiteCurve
from growthbench.bench.referee import FAULTS
from growthbench.bench.scoring.profiles import cost, expected_running_time
from growthbench.bench.scoring.ranking import rank_by_cost, rank_by_success
from growthbench.bench.solvers import Solver
from growthbench.bench.timing import Rounds

_Z = 1.959964
_WITHIN = {"within_1e-2": 1e-2, "within_1e-4": 1e-4, "within_1e-6": 1e-6}


def summarise(
    suite: Suite, runs: pl.DataFrame, solvers: Sequence[Solver], timings: Mapping[str, Rounds], budget: int
) -> pl.DataFrame:
    scored, status = pl.col("has_optimum"), pl.col("status")
    source = pl.when(pl.col("evaluations_counted").all()).then(pl.lit("counted")).otherwise(pl.lit("claimed"))
    counts = runs.group_by("method", maintain_order=True).agg(
        **_grades(budget),
        problems=pl.col("row").n_unique(),
        sampled=pl.col("row").n_unique() < len(suite.cases),
        ert_to_stop=expected_running_time(budget, "evaluations"),
        runs=pl.len(),
        independent=pl.col("series").filter(scored).n_unique(),
        false_success=pl.when(pl.col("claimed").count() > 0).then(pl.col("false_success").sum()),
        false_alarms=pl.col("false_alarm").sum(),
        no_optimum=(~scored).sum(),
        admitted=pl.col("admitted").sum(),
        faults=status.is_in(FAULTS).sum(),
        declined=(status == "not_applicable").sum(),
        beats_reference=pl.col("beats_reference").sum(),
        # A run with no answer has no correct digit.
        median_lre=pl.when(pl.col("rss").is_null()).then(0).otherwise("lre").filter(scored).median(),
        median_parameter_error=pl.col("parameter_error").median(),
        median_evaluations=pl.col("evaluations").filter(scored).median(),
        evaluations_source=pl.when(pl.col("evaluations").count() > 0).then(source),
    )
    apart = {each.label for each in solvers if each.sees_data}
    ranks = rank_by_success(runs, apart)
    cost_ranks = rank_by_cost(runs.with_columns(cost=cost(budget).over("method")), apart)
    times = {label: {"timed_batch": rounds.curves, **rounds.columns()} for label, rounds in timings.items()}
    details = pl.DataFrame(
        [
            {"method": each.label, "kind": each.kind, "sees_data": each.sees_data}
            | {"rank": ranks.get(each.label), "cost_rank": cost_ranks.get(each.label)}
            | times.get(each.label, {"timed_batch": None, **Rounds(0).columns()})
            for each in solvers
        ],
        infer_schema_length=None,
    )
    details = details.fill_nan(None).cast({"rank": pl.Int64, "cost_rank": pl.Int64, "timed_batch": pl.Int64})
    low, high = wilson(pl.col("solved_share"), pl.col("independent"))
    order = "sees_data", "rank", "cost_rank", -pl.col("solved_share"), "ert", "median_excess"
    return (
        counts.join(details, on="method", maintain_order="left")
        .with_columns(tied_with_best=pl.col("rank") == 1, solved_low=low, solved_high=high)
        .sort(order, nulls_last=True, maintain_order=True)
    )


def breakdown(runs: pl.DataFrame, cases: Sequence[SuiteCurve], budget: int) -> Iterator[pl.DataFrame]:
    """The scores at each level of each factor: the start, the kind of difficulty, or one of the synthetic design."""
    design = pl.DataFrame([dict(case.factors) for case in cases])[runs["row"].to_numpy()]
    for factor in design.columns:
        leveled = runs.with_columns(factor=pl.lit(factor), level=design[factor]).filter("has_optimum")
        yield leveled.group_by("method", "factor", "level", maintain_order=True).agg(**_grades(budget))


def wilson(share: pl.Expr, count: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Wilson's 95% interval. Counting each series once, whatever the seeds and starts, errs on the wide side."""
    weight = _Z**2 / count
    centre, reach = share + weight / 2, (weight * share * (1 - share) + weight**2 / 4).sqrt()
    return ((centre - reach) / (1 + weight)).clip(0, share), ((centre + reach) / (1 + weight)).clip(share, 1)


def _grades(budget: int) -> dict[str, pl.Expr]:
    """How close a group of runs came. Shares keep failures in the denominator, and the median is of the answers."""
    scored, gap = pl.col("has_optimum"), pl.col("gap")
    return {
        "scored": scored.sum(),
        "solved": pl.col("solved").sum(),
        "solved_share": pl.col("solved").filter(scored).mean(),
        **{name: (gap <= limit).fill_null(False).filter(scored).mean() for name, limit in _WITHIN.items()},
        "answered_share": pl.col("rss").is_not_null().filter(scored).mean(),
        "median_excess": pl.col("excess").median(),
        "ert": expected_running_time(budget),
    }

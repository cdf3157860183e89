"""What the reader of a run should know beside its scores."""

from collections.abc import Iterator

import polars as pl

from growthbench.bench.problems import Remark
from growthbench.bench.referee import FAULTS


def remarks(runs: pl.DataFrame, summary: pl.DataFrame) -> Iterator[Remark]:
    """About faults, subsamples, costs that could not be counted, and references that were beaten."""
    faults = runs.filter(pl.col("status").is_in(FAULTS)).group_by("method", "status", maintain_order=True)
    for method, status, count, message in faults.agg(pl.len(), pl.col("message").first()).rows():
        yield Remark("fault", method, f"{count:,} runs ended as {status}. {message or ''}".strip())
    sampled = summary.filter("sampled").group_by("method", maintain_order=True).agg(pl.col("problems").max())
    for method, problems in sampled.rows():
        yield Remark(
            "sampled", method, f"It is slow, and took a seeded sample of {problems} problems of larger suites."
        )
    for method in summary.filter(evaluations_source="claimed")["method"].unique(maintain_order=True):
        message = "Its evaluations could not be counted, so they are its own claim, and it has no cost or cost rank."
        yield Remark("uncounted", method, message)
    beaten = runs.filter("beats_reference").sort(pl.col("rss") / pl.col("first_reference"), maintain_order=True)
    for (suite, model), rows in beaten.group_by("suite", "model", maintain_order=True):
        series, method, rss, reference = rows.select("series", "method", "rss", "first_reference").row(0)
        message = (
            f"The reference was beaten on {rows['series'].n_unique():,} series, most on {series} by {method}: "
            f"rss {rss:.7g} against {reference:.7g}. All runs are scored against the better value."
        )
        yield Remark("beaten", f"{suite} ({model})", message)

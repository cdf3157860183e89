"""The lines with which a command that fits curves ends."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


def print_tally(table: "pl.LazyFrame") -> int:
    """Says on standard error what was done to the curves, and how many have each warning and each status.

    Returns the number that are flagged, other than blanks.
    """
    import polars as pl

    from growthbench.core.status import Status
    from growthbench.report.decisions import decisions

    pairs = table.group_by("status", "warnings").agg(pl.len().cast(pl.Int64)).collect(engine="streaming")
    words = pairs.select("len", word=pl.col("warnings").str.split(";")).explode("word")
    words = words.filter(~pl.col("word").is_in(["", "used_as_blank"]))
    warnings = words.group_by("word").sum().sort("len", "word", descending=[True, False])
    counts, total = dict(pairs.group_by("status").agg(pl.sum("len")).iter_rows()), pairs["len"].sum()

    # A folder that an earlier release finished has no such columns.
    phrases = decisions(table) if "rate_source" in table.collect_schema() else []
    lines = [f"Decided: {'; '.join(phrases)}."] if phrases else []
    if warnings.height:
        lines.append(f"Warnings: {', '.join(f'{n:,} {word}' for word, n in warnings.iter_rows())}.")
    lines.append(f"{total:,} curve{'s' * (total != 1)}:")
    for status in Status:
        if count := counts.get(word := status.name.lower()):
            lines.append(f"  {count:>{len(f'{total:,}')},} {word}" + (f"  {status.advice}" if status else ""))
    print("\n".join(lines), file=sys.stderr)
    is_blank = pl.col("warnings").str.contains("used_as_blank", literal=True)
    return int(pairs.filter((pl.col("status") != "ok") & ~is_blank)["len"].sum())

"""Replicates summarised after fitting."""

from collections.abc import Sequence

import polars as pl

from growthbench.core.errors import require
from growthbench.groups import tables
from growthbench.groups.responses import estimates


def summarise(frame: pl.DataFrame, by: str | Sequence[str], columns: Sequence[str]) -> pl.DataFrame:
    """A row per group of `by`, in order of appearance: `n`, then `n_S` for each status S, then for each column C
    `C_n`, `C_mean` and `C_sd`, over the fits that have a value for it.
    """
    groups = tables.columns(frame.lazy(), by)
    require(groups, "Name at least one column to summarise by.")
    figures = {"n": pl.len()} | {f"n_{word}": (pl.col("status") == word).sum() for word in tables.STATUSES}
    for name in columns:
        values = estimates(name)
        figures |= {f"{name}_n": values.count(), f"{name}_mean": values.mean(), f"{name}_sd": values.std()}
    keys = [pl.col(name).alias(f"input_{name}" if name in figures else name) for name in groups]
    return frame.group_by(keys, maintain_order=True).agg(**figures)

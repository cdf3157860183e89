"""Replicates summarised after fitting."""

from collections.abc import Sequence

import polars as pl

from growthbench.core.errors import require, unknown
from growthbench.core.status import Status

_NO_ESTIMATES = ["poor_fit", "not_converged"]


def summarise(
    frame: pl.DataFrame, by: str | Sequence[str], columns: Sequence[str], of_data: Sequence[str] = ()
) -> pl.DataFrame:
    """A row per group of `by`, in order of appearance: `n`, then `n_S` for each status S, then for each column C
    `C_n`, `C_mean` and `C_sd`, over the fits that have a value for it.

    The parameters of a poor or unfinished fit are no estimates, so only columns in `of_data` count for those.
    """
    groups = list(dict.fromkeys(_column(frame, name) for name in ([by] if isinstance(by, str) else by)))
    require(groups, "Name at least one column to summarise by.")
    status = pl.col("status")
    figures = {"n": pl.len()} | {f"n_{each.name.lower()}": (status == each.name.lower()).sum() for each in Status}
    for name in columns:
        values = pl.col(_column(frame, name, carried=False)).cast(pl.Float64).fill_nan(None)
        values = values if name in of_data else values.filter(~status.is_in(_NO_ESTIMATES))
        figures |= {f"{name}_n": values.count(), f"{name}_mean": values.mean(), f"{name}_sd": values.std()}
    keys = [pl.col(name).alias(f"input_{name}" if name in figures else name) for name in groups]
    return frame.group_by(keys, maintain_order=True).agg(**figures)


def _column(frame: pl.DataFrame, name: str, carried: bool = True) -> str:
    """The column that the user means. One carried over from the input may have been given a prefix."""
    spellings = [f"input_{name}", name] if carried else [name]
    folded = {column.casefold(): column for column in frame.columns}
    found = [spelling for spelling in spellings if spelling in frame.columns]
    found += [folded[spelling.casefold()] for spelling in spellings if spelling.casefold() in folded]
    if not found:
        raise unknown("column", name, frame.columns)
    return found[0]

"""The hold-out check in words: how a parameter drifts as the data grow."""

import sys
from statistics import median

import polars as pl

from growthbench.core.errors import printable

_SERIES_SHOWN = 6


def print_drift(check: pl.DataFrame, name: str, count: int) -> None:
    """Every window of a few series, or else a line for each window over all series."""
    lines = [f"Hold-out check: {name} from the earlier points alone, and the error on the later ones."]
    windows = check.height // count
    if count <= _SERIES_SHOWN:
        for number, row in enumerate(check.iter_rows(named=True)):
            if number % windows == 0:
                lines.append(printable(row["series"]))
            if row["points"]:
                found = row["status"] if row[name] is None else f"{name} = {row[name]:.5g}"
                ends = row[f"{name}_low"], row[f"{name}_high"]
                found += "" if None in ends else f" ({ends[0]:.5g} to {ends[1]:.5g})"
                error = "" if row["holdout_rmse"] is None else f", later RMSE {row['holdout_rmse']:.4g}"
                lines.append(f"  to t = {row['t_last']:g}: {found}{error}")
    else:
        final = pl.col(name).last().over(pl.int_range(pl.len()) // windows)
        moved = check.select(
            "share", drift=pl.col(name) / final - 1, missed=~final.is_between(f"{name}_low", f"{name}_high")
        ).drop_nulls()
        for (share,), group in sorted(moved.filter(pl.col("share") < 1).group_by("share"), key=lambda pair: pair[0]):
            lines.append(
                f"  first {share:.0%} of the points: median {median(group['drift']):+.1%} from the final {name}, "
                f"which lies outside the interval for {group['missed'].sum():,} of {group.height:,} series"
            )
        lines.append("  --holdout FILE writes this for every series.")
    print("\n".join(lines), file=sys.stderr)

"""What was decided for a table of fits, in a few phrases."""

import polars as pl

from growthbench.report.text import counted, number, printable

_MOST_NAMED = 12


def decisions(table: pl.LazyFrame) -> list[str]:
    """Empty if every curve got plain least squares and the model's own rate. The table may be of any size."""
    is_blank = pl.col("warnings").str.contains("used_as_blank", literal=True)
    columns = table.collect_schema()
    source = pl.col("blank_source") if "blank_source" in columns else pl.lit("")
    has_range = pl.col("mu_max_low").is_not_null() if "mu_max_low" in columns else pl.lit(False)
    has_baseline = pl.col("baseline_se") > 0 if "baseline_se" in columns else pl.lit(False)
    # A parameter of a user's model may have taken the place of either.
    plain = {"blank": 0.0, "noise": "gaussian"}
    table = table.with_columns(pl.lit(value).alias(name) for name, value in plain.items() if f"{name}_se" in columns)
    totals, noises, blanks, grown = pl.collect_all(
        [
            table.select(
                blanks=is_blank.sum(),
                shown=(source == "rise").any(),
                unknown=(source == "unknown").any(),
                open=(has_range & pl.col("mu_max").is_null()).sum(),
                blanked=(pl.col("blank") != 0).sum(),
                low=pl.col("blank").filter(pl.col("blank") != 0).min(),
                high=pl.col("blank").filter(pl.col("blank") != 0).max(),
                baselines=has_baseline.sum(),
                peaks=(pl.col("points_after_peak") > 0).sum(),
                wild=pl.col("wild_points").cast(pl.Int64).sum(),
                with_wild=(pl.col("wild_points") > 0).sum(),
                rates=(pl.col("rate_source") == "data").sum(),
            ),
            table.filter(~pl.col("noise").is_in(["gaussian", "robust"])).group_by("noise").len().sort("noise"),
            table.filter(is_blank).select("series").head(_MOST_NAMED),
            table.filter(pl.col("warnings").str.contains("contaminated_blank")).select("series").head(_MOST_NAMED),
        ],
        engine="streaming",
    )
    found, phrases = totals.row(0, named=True), []
    if found["blanked"]:
        level = " to ".join(dict.fromkeys(number(found[end]) for end in ("low", "high")))
        more = f" and {found['blanks'] - _MOST_NAMED:,} more" if found["blanks"] > _MOST_NAMED else ""
        wells = f" (wells {printable(', '.join(blanks['series']))}{more})" if found["blanks"] else ""
        shown = " (the starting level, out of which the cultures rise exponentially)" * found["shown"]
        phrases.append(f"subtracted a blank of {level}{wells}{shown}")
    if len(grown):
        phrases.append(f"left {printable(', '.join(grown['series']))} out of the blank, since something grew there")
    if found["open"]:
        phrases.append(
            f"found no blank, and so gave only a range for the mu_max of {counted(found['open'], 'curve')}: pass "
            "--blank with what the medium alone reads, or --blank 0 if the values hold none"
        )
    elif found["unknown"]:
        phrases.append("found no blank")
    phrases += [
        f"{what} {counted(count, 'curve')}"
        for what, count in [
            ("fitted a baseline under", found["baselines"]),
            ("left out the decline of", found["peaks"]),
            (f"left {counted(found['wild'], 'wild point')} out of", found["with_wild"]),
            *((f"used {noise} noise for", count) for noise, count in noises.iter_rows()),
            ("read mu_max and lag off the data of", found["rates"]),
        ]
        if count
    ]
    return phrases

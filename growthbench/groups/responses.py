"""What each well of a table of fits counts as, when wells are compared."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from growthbench.core.errors import require, unknown
from growthbench.groups.tables import STATUSES

_NEED_THE_BLANK = ("mu_max", "doubling_time", "lag")
_OF_THE_DATA = (*_NEED_THE_BLANK, "mu_max_low", "mu_max_high", "peak", "t_peak", "auc_observed")
_RATE_OR_YIELD = re.compile(r"^(mu_max(_low|_high)?|r|K|max_slope|auc)$|(?i:(\b|_)(rate|yield)(\b|_))")
# Of the wells that grew. Doubt about the blank falls on the faint ones, so the rest would be no fair sample.
_MOST_IN_DOUBT = 0.25


def estimates(name: str) -> pl.Expr:
    """The parameters of a poor or unfinished fit are no estimates, but what was read off its data still counts."""
    values = pl.col(name).cast(pl.Float64)
    is_sound = ~pl.col("status").cast(pl.String).is_in(["poor_fit", "not_converged"])
    return pl.when(values.is_finite() & (is_sound | (name in _OF_THE_DATA))).then(values)


def is_rate_or_yield(name: str) -> bool:
    """And so is 0 where nothing grew, as a lag or a doubling time is not."""
    return bool(_RATE_OR_YIELD.search(name))


def responses(table: pl.LazyFrame, name: str) -> pl.DataFrame:
    """For each well: its `value`, or null; whether it `grew`, if that is known; and whether it served as a `blank`."""
    schema, status = table.collect_schema(), pl.col("status").cast(pl.String)
    for word in table.select(status.filter(~status.is_in(STATUSES)).first()).collect()["status"].drop_nulls():
        raise unknown("status", word, STATUSES)  # or a well called "dead" would count as one that grew
    table = table.with_columns(numbers(table, name, "The response"))
    value, has_bracket = estimates(name), name in _NEED_THE_BLANK and "mu_max_high" in schema and "mu_max" in schema
    is_blank = pl.col("warnings").cast(pl.String).str.contains("used_as_blank") if "warnings" in schema else None
    wells = table.select(
        value=pl.when(status == "no_growth").then(0.0).otherwise(value) if is_rate_or_yield(name) else value,
        grew=pl.when(~status.is_in(["too_few_points", "not_applicable"])).then(status != "no_growth"),
        blank=pl.lit(False) if is_blank is None else is_blank.fill_null(False),
        in_doubt=estimates("mu_max").is_null() & estimates("mu_max_high").is_not_null() if has_bracket else False,
    ).collect()
    require(wells.height, "The table has no rows.")
    living = wells.filter("grew")
    doubts = living.filter("in_doubt", pl.col("value").is_null()).height
    way_on = (
        "Fit again with the blank: its wells (--blank A1,A2), its value, or --blank 0 if the readings hold none. "
        "Or choose a response that needs no blank, such as max_slope."
    )
    require(
        doubts <= _MOST_IN_DOUBT * living.height,
        f"{name} is empty for {doubts:,} of the {living.height:,} wells that grew, because the blank is unknown. "
        + way_on,
    )
    cause = f"The blank may be unknown. {way_on}" if name in _NEED_THE_BLANK else "Their statuses say why."
    require(living["value"].count() or not living.height, f"{name} is empty for every well that grew. {cause}")
    return wells.drop("in_doubt")


def numbers(table: pl.LazyFrame, name: str, what: str) -> pl.Series:
    """A column that must hold numbers, or nothing."""
    cells = table.select(name).collect().to_series()
    if not cells.dtype.is_numeric():
        cells = cells.cast(pl.String).str.strip_chars().replace("", None)
    values = cells.cast(pl.Float64, strict=False)
    words = cells.filter(values.is_null()).drop_nulls()
    require(
        words.is_empty(),
        f"{what} must be numbers, but the column {name} holds {words.first()!r:.40}. "
        "Write each as a plain number, without a unit, or choose another column.",
    )
    return values.fill_nan(None)


def grouped(table: pl.LazyFrame, names: Sequence[str], rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    """The distinct entries of these columns in order of appearance, and the number of each row's."""
    if not names:
        return pl.DataFrame(), np.zeros(rows, np.int64)
    keys = table.select(names).collect()
    first = keys.select(key=pl.struct(pl.all())).with_row_index().select(pl.first("index").over("key")).to_series()
    places, codes = np.unique(first, return_inverse=True)
    return keys[places], codes

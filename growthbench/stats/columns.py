"""The columns of the results, and which of them each status leaves empty."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from growthbench.core.errors import require
from growthbench.core.status import Status

LEADING = ("series", "model", "method", "status", "warnings", "points", "t0", "time_unit", "time_origin")
QUALITY = ("rss", "rmse", "r2", "aicc", "steps", "evaluations")
DERIVED = ("max_slope", "t_max_slope", "mu_max", "doubling_time", "lag", "lag_linear", "auc")
OBSERVED = ("peak", "t_peak", "auc_observed")
TESTS = ("correlation", "chi_square", "chi_square_p")
DECIDED = ("blank", "blank_source", "noise", "t_last", "points_after_peak", "wild_points", "rate_source")
RATES = ("mu_max", "doubling_time", "lag")  # the derived columns that may come from the data
TANGENT = ("tangent_time", "tangent_size", "tangent_zero")  # where mu_max was read; for the report, and in no table
SPREADS = ("se", "low", "high")

_OF_DOSES = (Status.NO_EFFECT, Status.MIDPOINT_NOT_IDENTIFIED)
_UNDETERMINED = (Status.TOO_FEW_POINTS, Status.NO_GROWTH, Status.NOT_APPLICABLE, Status.NOT_IDENTIFIED, *_OF_DOSES)
# Before a curve bends, only the product of the Bass model's K and p shows in the data.
_NEEDS_CAPACITY = ("K", "t_mid", "p", "max_slope", "t_max_slope", "lag_linear")
# All that a step has is its two levels and its place.
_KNOWN_OF_A_STEP = ("K", "baseline", "t_mid", "t_max_slope", "auc", "top", "bottom", "ec50")

# The statuses under which some parameter is unknown.
INCOMPLETE = (*_UNDETERMINED, Status.CAPACITY_NOT_IDENTIFIED, Status.RATE_NOT_IDENTIFIED)


class Words(NamedTuple):
    """A column of text with few distinct entries."""

    words: Sequence[str]
    codes: np.ndarray

    def spelled(self) -> np.ndarray:
        return np.array(self.words, dtype=object)[self.codes]


def interval_columns(names: Iterable[str]) -> list[str]:
    return [f"{name}_{spread}" for name in names for spread in SPREADS]


def emptied_by(name: str, spread: bool = False) -> tuple[Status, ...]:
    """The statuses that leave a parameter or a derived quantity empty or, with `spread`, its interval."""
    if spread and name in DERIVED:
        return INCOMPLETE
    # The place of a step is known to within a gap between samples, which no standard error describes.
    needs_rate = name not in _KNOWN_OF_A_STEP or (spread and name in ("t_mid", "ec50"))
    return (
        *_UNDETERMINED,
        *[Status.CAPACITY_NOT_IDENTIFIED] * (name in _NEEDS_CAPACITY),
        *[Status.RATE_NOT_IDENTIFIED] * needs_rate,
    )


def check_parameter_names(names: Sequence[str]) -> None:
    """One named like `OBSERVED`, or `blank` or `noise`, takes that column's place."""
    taken = {*LEADING, *QUALITY, *DERIVED, *TESTS, *DECIDED, *interval_columns([*names, *DERIVED])} - {"blank", "noise"}
    for name in names:
        require(name not in taken, f"The parameter {name!r} is named like a column of the results. Rename it.")

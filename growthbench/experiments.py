"""`dose_response`: `fit` once more, on a table of fits."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from growthbench.api import fit
from growthbench.groups.doses import DoseResponse
from growthbench.groups.tables import load


def dose_response(
    table: Any,
    dose: str = "dose",
    response: str = "mu_max",
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """A row for each group: the Hill curve of its response against the dose, with `ec50`, `ic50` and `mic`.

    Args:
        table: The result of `fit`, a data frame of its columns, or the path of such a table or folder.
        dose: The column of doses, which may be 0.
        response: The column that answers to them. A well that did not grow has a rate or a yield of 0.
        by: The columns that tell the groups apart, such as the strain and the drug.
        level: The confidence level of the intervals.
    """
    return DoseResponse(fit, load(table), dose, response, by, level).table

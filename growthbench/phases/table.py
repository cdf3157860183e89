"""A row for each phase of each curve of a table of fits."""

import numpy as np
import polars as pl

from growthbench.core.errors import require
from growthbench.core.status import Status
from growthbench.phases.measure import FindPhases, Phase
from growthbench.stats.table import FitTable

_USUALLY = 8  # phases at most; if a curve has more, a larger program is run
_DOUBT = 0.25  # the share by which two readings of one rate may differ
# In a well that never grew, a decline takes these shares of its level and of the usual rise of the other wells.
_OF_THE_LEVEL, _OF_A_RISE = 1 / 3, 0.1
_KINDS = pl.Series(["decline", "growth"])


def phase_table(table: FitTable) -> pl.DataFrame:
    """`row` is the curve's place in the table."""
    require(not table.parts[0].model.of_doses, "A response against doses has no phases.")
    # A baseline that was asked for is no part of the culture.
    zero = np.nan_to_num(table["baseline"]) if "baseline" in table.parts[0].model.names else np.zeros(len(table))
    counts, phases = table.whole.read(FindPhases(_USUALLY), zero)
    counts[table.status == Status.TOO_FEW_POINTS] = 0
    if counts.max() > _USUALLY:
        phases = table.whole.read(FindPhases(2 ** int(counts.max() - 1).bit_length()), zero)[1]
    is_phase, grew = np.arange(phases.change.shape[1]) < counts[:, None], table.status != Status.NO_GROWTH
    is_phase &= grew[:, None] | _is_lysis(phases, grew & (counts > 0))
    rows, numbers = np.nonzero(is_phase)
    t_start, t_end, _, change, rates = (values[rows, numbers] for values in phases)

    fitted = table["mu_max"][rows]
    is_open = np.isnan(fitted) & np.isfinite(table["mu_max_high"][rows] if "mu_max_high" in table.columns else np.nan)
    is_open |= ~grew[rows] & is_open.any()  # such a well has no rate of its own to show that the blank is unknown
    rate = np.where(is_open & ~(np.abs(rates[:, 1] / rates[:, 0] - 1) <= _DOUBT), np.nan, rates[:, 0])
    # The default has read the rate of a curve's first rise already, and two figures for it would only confuse.
    is_same = (numbers == 0) & (table["rate_source"][rows] == "data") & (np.abs(rate / fitted - 1) <= _DOUBT)
    rate = np.where(((counts[rows] == 1) | is_same) & (change > 0), fitted, rate)
    figures = {"phase": is_phase.cumsum(axis=1)[is_phase], "kind": _KINDS.gather((change > 0).astype(int))}
    figures |= {"t_start": t_start, "t_end": t_end, "change": change, "mu_max": rate}
    series = pl.Series(table["series"].tolist(), dtype=pl.String).gather(rows)
    return pl.DataFrame({"row": rows, "series": series, **figures}, nan_to_null=True)


def _is_lysis(phases: Phase, grew: np.ndarray) -> np.ndarray:
    """Rather than the drift of a sterile well, which may be a large share of the little that its blank leaves."""
    usual = np.median(np.abs(phases.change[grew]).max(axis=1)) if grew.any() else 0
    stays_above_zero = phases.level + phases.change > -_OF_A_RISE * phases.level
    return stays_above_zero & (-phases.change > np.maximum(_OF_THE_LEVEL * phases.level, _OF_A_RISE * usual))

"""The default's growth rate and lag: those of the model, or of the steepest line through the data."""

import numpy as np

from growthbench.core.status import Status
from growthbench.default.rates import Early, read_lines, sees_start
from growthbench.engine.batch import Batch
from growthbench.stats.uncertainty import student

SOURCES = ("", "model", "data")
_NONE, _MODEL, _DATA = range(len(SOURCES))
_NO_RATE = (Status.TOO_FEW_POINTS, Status.NO_GROWTH, Status.NOT_APPLICABLE)


class Rates:
    def __init__(
        self, batch: Batch, status: np.ndarray, mu: np.ndarray, early: Early, baseline: np.ndarray, floor: float
    ) -> None:
        """`mu` is the model's own rate."""
        is_flagged, is_said = status != Status.OK.value, "baseline" in {*batch.spec.model.names} - {*batch.given.found}
        has_rate = ~is_flagged
        has_rate[is_flagged] = ~np.isin(status[is_flagged], _NO_RATE)
        self._lines = read_lines(batch, has_rate, ~early.fits | is_flagged, baseline, is_said, floor)
        self._has_lag, self._source = sees_start(batch, early.start), np.isfinite(mu).astype(np.int32)
        if self._lines:
            rows, line, is_needed = self._lines[:3]
            has_line, is_poor = np.isfinite(line.values["mu_max"]), status[rows] == Status.POOR_FIT
            is_void = (~line.grew & is_flagged[rows]) | (is_poor & ~has_line)
            is_wrong = (is_needed & ~(is_flagged[rows] & early.fits[rows] & (baseline[rows] <= 0))) | is_poor
            is_wrong |= self._source[rows] == _NONE
            self._source[rows] = np.select([is_void, has_line & is_wrong], [_NONE, _DATA], self._source[rows])

    @property
    def source(self) -> np.ndarray:
        """For each curve, a place in `SOURCES`."""
        source = self._source.copy()
        if self._lines:
            source[self._lines.rows[self._lines.is_open]] = _NONE
        return source

    def merged(self, values: np.ndarray, name: str, spread: str, level: float) -> np.ndarray:
        """The model's `values` for a rate or its spread, with those of the data where they take its place."""
        if name == "lag":
            values[~self._has_lag] = np.nan
        if not self._lines:
            return values
        rows, line, _, other, is_open = self._lines
        found = line.errors[name] if spread == "se" else line.values[name]
        if spread in ("low", "high"):
            step = student(level, line.dof) * line.errors[name]
            found = found + step if spread == "high" else np.maximum(found - step, 0)
        chosen = np.choose(self._source[rows], [np.nan, values[rows], found])
        if name == "mu_max" and spread in ("low", "high"):
            # Where the blank is in doubt, the range spans both readings of it.
            own, outer = line.values[name], np.fmax if spread == "high" else np.fmin
            spanned = np.where(np.isfinite(other if spread == "high" else own), outer(own, other), np.nan)
            ends = np.where(is_open, spanned, outer(chosen, np.where(np.isfinite(other), spanned, np.nan)))
            values[rows] = np.where(self._source[rows] == _NONE, np.nan, ends)
        else:
            values[rows] = np.where(is_open, np.nan, chosen)
        return values

"""What became of a curve: one status, and any number of warnings."""

from enum import IntEnum, IntFlag, auto

import numpy as np


class Status(IntEnum):
    """The codes that `gb.solver` returns. Tables hold the names in lower case."""

    OK = 0
    TOO_FEW_POINTS = 1
    NO_GROWTH = 2
    CAPACITY_NOT_IDENTIFIED = 3
    RATE_NOT_IDENTIFIED = 4
    POOR_FIT = 5
    NOT_CONVERGED = 6
    NOT_APPLICABLE = 7
    NOT_IDENTIFIED = 8
    NO_EFFECT = 9
    MIDPOINT_NOT_IDENTIFIED = 10

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        """Takes a JAX scalar too, which is unhashable and so is not looked up by newer Pythons."""
        return next((status for status in cls if status.value == value), None)

    @property
    def advice(self) -> str:
        """What the status means, and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "The fit can be used.",
    Status.TOO_FEW_POINTS: "There are no more distinct times than parameters: measure more often, or fix a parameter.",
    Status.NO_GROWTH: "Nothing grew beyond noise or drift, as in a sterile or fully inhibited well.",
    Status.CAPACITY_NOT_IDENTIFIED: "The curve has not levelled off, so K is unknown: measure for longer, fix K, "
    "or fit the exponential.",
    Status.RATE_NOT_IDENTIFIED: "The change falls between samples, so its steepness is unknown: measure more often "
    "around it.",
    Status.POOR_FIT: "The model does not describe the curve: look at it, then try a time window or another model.",
    Status.NOT_CONVERGED: "The method reached its step limit: raise the limit, give a start, or use auto.",
    Status.NOT_APPLICABLE: "This method or noise model cannot take this curve: `warnings` says why.",
    Status.NOT_IDENTIFIED: "Other parameter values give the same curve: fix one of them, or simplify the model.",
    Status.NO_EFFECT: "The response does not change with the dose. Without a dose of 0, the least dose may already "
    "have had its whole effect.",
    Status.MIDPOINT_NOT_IDENTIFIED: "The doses do not reach both plateaus, so ec50 is unknown: widen their range, or "
    "fix top or bottom.",
}


class WarningFlag(IntFlag):
    """The words of the `warnings` column."""

    # About the input.
    INFINITE_VALUES = auto()
    NONPOSITIVE_DROPPED = auto()
    DOWNWARD_CORRECTION = auto()
    # Why a curve was not applicable.
    NEGATIVE_COUNTS = auto()
    UNSUPPORTED_MODEL = auto()
    UNSUPPORTED_OPTION = auto()
    NEEDS_POSITIVE_VALUES = auto()
    NEEDS_MORE_POINTS = auto()
    NEEDS_PLATEAU = auto()
    TOO_MANY_CELLS = auto()
    NO_SOLUTION = auto()
    OUTSIDE_BOUNDS = auto()
    # About the fit.
    LACK_OF_FIT = auto()
    OUTLIERS = auto()
    DECLINE_AFTER_PEAK = auto()
    UNMODELLED_BASELINE = auto()
    AT_BOUND = auto()
    LITTLE_GROWTH = auto()
    RATE_NOT_IDENTIFIED = auto()  # as well as the capacity, which the status names
    USED_AS_BLANK = auto()
    CONTAMINATED_BLANK = auto()


def status_words(codes: np.ndarray) -> np.ndarray:
    return np.array([status.name.lower() for status in Status], dtype=object)[codes]


def warning_words(bits: np.ndarray) -> np.ndarray:
    """Each curve's notes as words joined by semicolons."""
    kinds, which = np.unique(bits, return_inverse=True)
    words = [";".join(str(note.name).lower() for note in WarningFlag if kind & note.value) for kind in kinds]
    return np.array(words, dtype=object)[which]

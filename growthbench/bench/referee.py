"""Scores answers. It takes the parameters from a solver, and works out the loss itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import ProblemBatch, Reference, SuiteCurve
from growthbench.bench.reference import is_plainly_good
from growthbench.bench.shapes import Shape

TOLERANCE = 1e-6  # on the sum of squares, relative to the reference
FALSE_SUCCESS = 1e-2
_FLOOR = 1e-14  # of sum(y^2): what rounding leaves of an exact fit
FAULTS = "error", "timeout", "crashed", "not_finite", "out_of_bounds", "over_budget"

RULES = (
    "The referee recomputes each sum of squares (rss) from the parameters at which a method ended.",
    "A run is solved if rss <= reference (1 + 1e-6) + 1e-14 sum(y^2). Failures of any kind stay in the denominator.",
    "The reference is the certified or supplied optimum, or else a multi-start that is none of the solvers.",
    "A false success is a claim of convergence with rss more than 1% above the reference.",
    "A false alarm is a solved run that is called not converged, or a warning on a close, well-determined fit.",
    "Problems with no finite optimum are scored apart: a method admits one by flagging its answer.",
    "All methods get the same start, bounds and budget. A loss costs 1 evaluation, a Jacobian 1 for each parameter.",
    "The harness counts a plug-in's evaluations itself. Where it cannot, the plug-in has no cost.",
    "Profiles and expected running time count evaluations until a method stopped. Convergence curves ignore when it "
    "stopped.",
    "Each seed has its own random numbers on each problem.",
    "A method ranks ahead of another if it wins on more series (a sign test, p < 0.05), and by more than the luck of "
    "the seeds (Mantel-Haenszel, p < 0.02 allowing for the number of pairs).",
    "The cost rank is by evaluations for each success: a paired t-test that they differ by over 10%, with p < 0.02 "
    "over all pairs.",
    "Times are warm, with NumPy arrays in and out and methods in turns. Compiling is timed apart, with no cache.",
)


def judge(batch: ProblemBatch, cases: Sequence[SuiteCurve], answers: Answers, budget: int) -> pl.DataFrame:
    """A row for each curve of the batch. `cases` are the batch's own, and have their references."""
    references = [case.reference or Reference() for case in cases]
    reference, status, rss = (
        np.array([known.rss for known in references]),
        answers.status.copy(),
        batch.rss(answers.params),
    )
    answered = np.isin(status, ("ok", "not_converged"))
    status[answered & np.isnan(rss)] = "not_finite"
    status[answered & np.isfinite(rss) & ~batch.shape.allows(answers.params)] = "out_of_bounds"
    status[(answers.evaluations > budget) & np.isfinite(rss)] = "over_budget"
    failed = np.isin(status, FAULTS)
    rss[failed] = np.nan

    has_optimum, excess = np.isfinite(reference), gap(batch, rss, reference)
    # A good answer that cost too much is no success, but nor is its claim false.
    is_wrong = has_optimum & ~(excess <= FALSE_SUCCESS) & (status != "over_budget")
    solved, flagged = excess <= TOLERANCE, ~failed & ~np.isin(status, ("ok", "not_applicable"))
    alarms = solved & flagged
    # An optimum can be reached and yet be a poor fit, or leave a parameter open. To say that is no false alarm.
    for row in np.flatnonzero(alarms & (status != "not_converged")).tolist():
        t, y = cases[row].points
        alarms[row] = is_plainly_good(batch.shape, t, y, answers.params[row])
    with np.errstate(all="ignore"):
        relative = (rss - reference) / np.maximum(reference, _floor(batch))
    frame = pl.DataFrame(
        {
            "series": [case.series for case in cases],
            "start": pl.Series([case.start_number for case in cases], dtype=pl.Int32),
            "start_kind": [case.start_kind for case in cases],
            "difficulty": pl.Series([case.factors.get("difficulty") for case in cases], dtype=pl.String),
            "status": status.tolist(),
            "rss": rss,
            "reference_rss": reference,
            "solved": solved,
            "excess": relative,
            "lre": np.where(failed, np.nan, correct_digits(answers.params, references)).round(2),
            "parameter_error": np.where(failed, np.nan, parameter_error(batch.shape, answers.params, references)),
            "evaluations": answers.evaluations.astype(float),
            "evaluations_counted": answers.counted,
            "has_optimum": has_optimum,
            "claimed": answers.claimed.astype(float),
            "admitted": ~has_optimum & flagged,
            "false_alarm": alarms,
            "beats_reference": rss < reference * (1 - TOLERANCE) - _floor(batch),
            "message": answers.message.tolist(),
            "gap": excess,
            "parameters": np.full(len(batch), len(batch.shape.names)),
            "row": batch.rows,
        }
    ).fill_nan(None)
    claimed = pl.col("claimed").cast(pl.Boolean)
    return frame.with_columns(claimed, false_success=pl.when(claimed.is_not_null()).then(claimed & pl.Series(is_wrong)))


def gap(batch: ProblemBatch, rss: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The least tolerance at which a run counts as solved. NaN if it has no answer or no reference."""
    excess = rss - reference - _floor(batch)
    with np.errstate(all="ignore"):
        return np.where(excess <= 0, 0, excess / reference)


def correct_digits(params: np.ndarray, references: Sequence[Reference]) -> np.ndarray:
    """The log relative error of the worst parameter, from 0 to the number of digits that the reference has."""
    known = _known(references, params.shape[1])
    with np.errstate(all="ignore"):
        worst = np.max(np.abs(params - known) / np.where(known == 0, 1, np.abs(known)), axis=1)
        return np.clip(-np.log10(worst), 0, [reference.digits for reference in references]) + 0.0


def parameter_error(shape: Shape, params: np.ndarray, references: Sequence[Reference]) -> np.ndarray:
    """Of the worst parameter, in units of `Shape.sizes`."""
    known = _known(references, params.shape[1])
    return np.max(np.abs(params - known) / shape.sizes(known), axis=1)


def _known(references: Sequence[Reference], count: int) -> np.ndarray:
    unknown: Any = np.full(count, np.nan)
    return np.array([unknown if r.params is None or np.isnan(r.digits) else r.params for r in references], float)


def _floor(batch: ProblemBatch) -> np.ndarray:
    return _FLOOR * np.nansum(batch.y**2, axis=1)

"""Scores answers. It takes the parameters from a solver, and works out the loss itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment

from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import ProblemBatch, Reference, SuiteCurve
from growthbench.bench.reference import is_plainly_good
from growthbench.bench.shapes import Shape

TOLERANCE = 1e-6  # on the sum of squares, relative to the reference
FALSE_SUCCESS = 1e-2
# The targets, by the column that holds the evaluations at which a run first reached each.
LADDER = {f"first_hit_1e{power}": float(f"1e{power}") for power in range(4, -6, -1)} | {"first_hit": TOLERANCE}
_NOTABLE = 0.01  # the share of the tolerance by which a run must pass a reference to take its place
_SAME_CURVE = 1e-9  # the share of a curve's size by which rounding may change it
FAULTS = "error", "timeout", "crashed", "not_finite", "out_of_bounds", "over_budget"

RULES = (
    "The referee recomputes each sum of squares (rss) from the parameters at which a method ended.",
    "A run is solved if rss <= reference (1 + 1e-6) + 1e-14 sum(y^2); for a problem in code, the rss of its start "
    "stands for sum(y^2). Failures of any kind stay in the denominator.",
    "The reference is the best value known: certified, supplied, or from a multi-start, unless some run did better.",
    "A false success is a claim of convergence with rss more than 1% above the reference.",
    "A false alarm is a solved run that is called not converged, or a warning on a close, well-determined fit.",
    "Problems with no finite optimum are scored apart: a method admits one by flagging its answer.",
    "All methods get the same start, bounds and budget, and a box that holds the optimum. A loss costs 1 evaluation, "
    "a Jacobian 1 for each parameter.",
    "The harness counts a plug-in's evaluations itself. Where it cannot, the plug-in has no cost.",
    "Expected running time and the profiles charge a run until it first reaches a target, and one that misses it "
    "until it stops. A hit counts if the answer keeps it.",
    "Each seed has its own random numbers on each problem.",
    "A method ranks ahead of another by an exact paired permutation test over the series. Under Holm's rule, luck "
    "parts any two equal methods of a suite in under 2% of runs.",
    "The cost rank is by evaluations for each success: a paired t-test that they differ by over 10%, under that rule.",
    "Methods that read the curve or ignore the start are ranked apart: no optimizer loses a place to them.",
    "Times are warm, with NumPy arrays in and out and methods in turns. Compiling is timed apart, with no cache.",
)


def checked(batch: ProblemBatch, answers: Answers, budget: int) -> tuple[np.ndarray, np.ndarray]:
    """The status of each answer, and its rss, which is NaN after a fault."""
    status, rss = answers.status.copy(), batch.rss(answers.params)
    answered = np.isin(status, ("ok", "not_converged"))
    status[answered & np.isnan(rss)] = "not_finite"
    status[answered & np.isfinite(rss) & ~batch.shape.allows(answers.params)] = "out_of_bounds"
    status[(answers.evaluations > budget) & np.isfinite(rss)] = "over_budget"
    return status, np.where(np.isin(status, FAULTS), np.nan, rss)


def judge(batch: ProblemBatch, cases: Sequence[SuiteCurve], answers: Answers, budget: int) -> pl.DataFrame:
    """A row for each curve of the batch. `cases` are the batch's own, and have their references."""
    references = [case.reference or Reference() for case in cases]
    reference, (status, rss) = np.array([known.rss for known in references]), checked(batch, answers, budget)
    failed = np.isin(status, FAULTS)
    flagged = ~failed & ~np.isin(status, ("ok", "not_applicable"))
    alarms = flagged & (gap(rss, reference, batch.floor) <= TOLERANCE)
    # An optimum can be reached and yet be a poor fit, or leave a parameter open. To say that is no false alarm.
    for row in np.flatnonzero(alarms & (status != "not_converged")).tolist():
        t, y = cases[row].points
        alarms[row] = is_plainly_good(batch.shape, t, y, answers.params[row])
    known = _known(references, len(batch.shape.names))
    params = np.where(failed[:, None], np.nan, answers.params)
    for row in np.flatnonzero(np.isfinite(params + known).all(axis=1) & batch.shape.keeps_units).tolist():
        params[row] = aligned(batch.shape, cases[row].points[0], params[row], known[row])
    frame = describe(batch, cases).with_columns(
        status=pl.Series(status.tolist()),
        rss=rss,
        lre=correct_digits(params, references).round(2),
        parameter_error=np.max(np.abs(params - known) / batch.shape.sizes(known), axis=1),
        evaluations=answers.evaluations.astype(float),
        evaluations_counted=answers.counted,
        claimed=answers.claimed.astype(float),
        admitted=np.isnan(reference) & flagged,
        false_alarm=alarms,
        message=pl.Series(answers.message.tolist()),
        is_watched=answers.counted,
        **first_hits(answers.trace, targets(reference, batch.floor)),
    )
    return graded(frame.fill_nan(None).cast({"claimed": pl.Boolean}))


def describe(batch: ProblemBatch, cases: Sequence[SuiteCurve]) -> pl.DataFrame:
    """The columns of a run that are the same for every method."""
    columns = {
        "series": [case.series for case in cases],
        "start": pl.Series([case.start_number for case in cases], dtype=pl.Int32),
        "start_kind": [case.start_kind for case in cases],
        "difficulty": pl.Series([case.factors.get("difficulty") for case in cases], dtype=pl.String),
        "reference_rss": np.array([(case.reference or Reference()).rss for case in cases], float),
        "floor": batch.floor,
        "parameters": np.full(len(batch), len(batch.shape.names)),
        "row": batch.rows,
    }
    return pl.DataFrame(columns).fill_nan(None)


def graded(runs: pl.DataFrame) -> pl.DataFrame:
    """With the columns that follow from `rss` and `reference_rss`."""
    rss, reference, floor = (runs[name].to_numpy() for name in ("rss", "reference_rss", "floor"))
    with np.errstate(all="ignore"):
        excess = (rss - reference) / np.maximum(reference, floor / TOLERANCE)
    runs = runs.with_columns(gap=gap(rss, reference, floor), excess=excess, has_optimum=np.isfinite(reference))

    def within(tolerance: float) -> pl.Expr:
        return (pl.col("gap") <= tolerance).fill_null(False)

    # A good answer that cost too much is no success, but nor is its claim false.
    is_wrong = pl.col("has_optimum") & ~within(FALSE_SUCCESS) & (pl.col("status") != "over_budget")
    # A target that was not seen to be reached on the way, as by a closed form, is reached with the answer.
    hits = {
        name: pl.when(within(tolerance) & pl.col("is_watched")).then(pl.min_horizontal(name, "evaluations"))
        for name, tolerance in LADDER.items()
    }
    return runs.fill_nan(None).with_columns(
        solved=within(TOLERANCE),
        false_alarm=pl.col("false_alarm") & within(TOLERANCE),
        false_success=pl.when(pl.col("claimed").is_not_null()).then(pl.col("claimed") & is_wrong),
        **hits,
    )


def gap(rss: np.ndarray, reference: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The least tolerance at which a run counts as solved. NaN if it has no answer or no reference.

    The floor grows with the tolerance, so that an exact fit has a ladder of targets too.
    """
    with np.errstate(all="ignore"):
        return np.where(rss <= reference, 0, (rss - reference) / (reference + floor / TOLERANCE))


def targets(reference: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """(curves, targets): the rss at each tolerance of the ladder."""
    return reference[:, None] + np.outer(reference + floor / TOLERANCE, list(LADDER.values()))


def beats(rss: np.ndarray, reference: np.ndarray, floor: np.ndarray, share: float = _NOTABLE) -> np.ndarray:
    """Whether each rss is below its reference by that share of the tolerance."""
    return rss < reference - share * (TOLERANCE * reference + floor)


def first_hits(trace: np.ndarray, goals: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the ladder, from (curves, steps, 2) evaluations and rss."""
    hits = (np.where(trace[:, :, 1] <= goal[:, None], trace[:, :, 0], np.nan) for goal in goals.T)
    return {name: np.fmin.reduce(each, axis=1, initial=np.nan) for name, each in zip(LADDER, hits, strict=True)}


def correct_digits(params: np.ndarray, references: Sequence[Reference]) -> np.ndarray:
    """The log relative error of the worst parameter, from 0 to the number of digits that the reference has."""
    known = _known(references, params.shape[1])
    with np.errstate(all="ignore"):
        worst = np.max(np.abs(params - known) / np.where(known == 0, 1, np.abs(known)), axis=1)
        return np.clip(-np.log10(worst), 0, [reference.digits for reference in references]) + 0.0


def aligned(shape: Shape, t: np.ndarray, params: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`params` in the order and with the signs of `known`, where that is the same curve, as when terms are swapped."""
    sizes = [np.log(np.abs(each) + np.finfo(float).tiny) for each in (known, params)]
    swapped = params[linear_sum_assignment(np.subtract.outer(*sizes) ** 2)[1]]
    forms = np.array([np.copysign(swapped, known), swapped, np.copysign(params, known), params])
    curves = shape.values(t, forms)
    with np.errstate(all="ignore"):
        same = np.abs(curves - curves[-1]).max(axis=1) <= _SAME_CURVE * np.abs(curves[-1]).max()
    return forms[same.argmax() if same.any() else -1]


def _known(references: Sequence[Reference], count: int) -> np.ndarray:
    unknown: Any = np.full(count, np.nan)
    return np.array([unknown if r.params is None or np.isnan(r.digits) else r.params for r in references], float)

"""What `auto` does with the options that the caller has left unsaid.

Every curve first gets the plain fit. One that passes the screen with no hint of a flaw keeps it, and one that is
only noisy goes on to the later stages. The others are examined, sorted by what was found, and fitted as if the caller
had said so.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from growthbench.core.status import Status
from growthbench.engine.batch import Batch
from growthbench.engine.loop import Outcome
from growthbench.engine.stages import Progress, compile_ahead, fit_batch
from growthbench.engine.threads import side_by_side
from growthbench.estimators.auto import Auto
from growthbench.estimators.auto.evidence import IN_DOUBT, NO_RIVAL_BUT_A_STEP
from growthbench.estimators.auto.screen import CleanScreen
from growthbench.estimators.base import Estimator
from growthbench.models.baseline import WithBaseline
from growthbench.noise import all_noises
from growthbench.noise.gaussian import GAUSSIAN
from growthbench.prepare.flaws import FindFlaws, Flaws
from growthbench.stats.fitted import Fitted, Settings
from growthbench.stats.pieces import ModelFit, Piece

_SCREENED = 0.25  # the share of the progress at which the plain fit is done
_SOME_CURVES = 32  # in doubt, of which one is then likely to need every stage
_FEW_CURVES = 16_384  # whose progress is not worth showing


class Unsaid(NamedTuple):
    baseline: bool = False
    noise: bool = False
    decline: bool = False


class FitJob(NamedTuple):
    method: Estimator
    settings: Settings
    trace: bool
    progress: Progress | None


def fit_models(batches: Sequence[Batch], unsaid: Unsaid, job: FitJob) -> list[ModelFit]:
    """Models are compared on the same points under the same noise, which the first built-in one decides for all."""
    count, share = len(batches[0]), 1 / len(batches)
    order = sorted(range(len(batches)), key=lambda number: batches[number].spec.model.keeps_units)
    leader = batches[order[0]]
    fits = {order[0]: ModelFit(leader.spec.model, count, _fit(leader, unsaid, _part(job, 0, share)))}
    decided = fits[order[0]].take(np.arange(count)).pieces if len(batches) > 1 else []
    for done, number in enumerate(order[1:], 1):
        spec, given, pieces = batches[number].spec, batches[number].given, []
        parts = _shares(_part(job, done * share, share), [piece.rows for piece in decided])
        for (rows, first), part in zip(decided, parts, strict=True):
            batch = first.batch.under(replace(spec, noise=first.batch.spec.noise), given.take(rows))
            for own, fit in _fit(batch, Unsaid(unsaid.baseline), part):
                fit.outcome = _with_wild_points(fit.outcome, first.column("wild_points")[own])
                pieces.append(Piece(rows[own], fit))
        fits[number] = ModelFit(spec.model, count, pieces)
    return [fits[number] for number in range(len(batches))]


def _fit(batch: Batch, unsaid: Unsaid, job: FitJob) -> list[Piece]:
    model, noise, everyone = batch.spec.model, batch.spec.noise, np.arange(len(batch))
    is_auto = isinstance(job.method, Auto)
    job = job._replace(settings=replace(job.settings, rates_from_data=is_auto and not model.keeps_units))
    unsaid = unsaid._replace(decline=unsaid.decline and not model.overshoots)
    if not any(unsaid) or model.keeps_units or noise.accumulates:
        outcome = fit_batch(job.method, batch, job.trace, job.progress)
        if is_auto:
            _mark_flat_wells(batch, outcome)
        return [Piece(everyone, Fitted(batch, outcome, job.settings))]

    outcome = fit_batch(CleanScreen(), batch, job.trace, _part(job, 0, _SCREENED).progress)
    _mark_flat_wells(batch, outcome)
    plain, pieces = Fitted(batch, outcome, job.settings), []
    in_doubt = outcome.status == IN_DOUBT.value
    if batch.spec.budget:
        can_pay = outcome.evaluations + FindFlaws.most_evaluations(len(model.names)) < batch.spec.budget
        outcome.status[in_doubt & ~can_pay] = Status.NOT_CONVERGED
        in_doubt &= can_pay
    rows = np.flatnonzero(in_doubt)
    if len(rows):
        doubted = batch.take(rows).drafted()
        work: list[Callable[[], Any]] = [partial(_find_flaws, doubted, outcome.params[rows], unsaid)]
        if len(rows) > max(len(batch) / 2, _SOME_CURVES) and len(batch) <= _FEW_CURVES and not batch.spec.budget:
            work.append(partial(compile_ahead, job.method, doubted, job.trace))  # on a core that would stand idle
        flaws = side_by_side(call, work)[0]
        outcome.evaluations[rows] += flaws.evaluations
        outcome.status[rows[flaws.is_flat]], in_doubt[rows[flaws.is_flat]] = Status.NO_GROWTH, False
        mended = _mended(doubted, flaws, outcome.evaluations[rows], _part(job, _SCREENED, 1 - _SCREENED))
        pieces += [Piece(rows[own], fit) for own, fit in mended]
    if (is_noisy := outcome.status == NO_RIVAL_BUT_A_STEP.value).any():
        noisy = plain.take(rows := np.flatnonzero(is_noisy))
        judged = fit_batch(job.method, noisy.batch.drafted(), job.trace, outcome=noisy.outcome)
        pieces.append(Piece(rows, Fitted(noisy.batch, judged, job.settings)))
        in_doubt |= is_noisy
    if 2 * in_doubt.sum() <= len(batch):
        return [Piece(everyone, plain), *pieces]
    settled = np.flatnonzero(~in_doubt)
    return [Piece(settled, plain.take(settled)), *pieces] if len(settled) else pieces


def _mended(batch: Batch, flaws: Flaws, spent: np.ndarray, job: FitJob) -> list[Piece]:
    spec, batch = batch.spec, batch.masked(flaws.left_out)

    def fit(rows: np.ndarray, progress: Progress | None = None) -> Piece:
        noise, has_baseline = all_noises()[flaws.noise[rows[0]]], bool(flaws.has_baseline[rows[0]])
        mended = replace(spec, model=WithBaseline(spec.model) if has_baseline else spec.model, noise=noise)
        group = batch.take(rows).under(mended)
        outcome = fit_batch(job.method, group, job.trace, progress, spent[rows])
        settings = replace(job.settings, found_baseline=has_baseline)
        return Piece(rows, Fitted(group, _with_wild_points(outcome, flaws.wild_points[rows]), settings))

    kinds = np.where(flaws.is_flat, -1, 2 * flaws.noise + flaws.has_baseline)
    groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds[kinds >= 0])]
    if len(batch) <= _FEW_CURVES:
        return side_by_side(fit, groups)
    return [fit(rows, part.progress) for rows, part in zip(groups, _shares(job, groups), strict=True)]


def _find_flaws(batch: Batch, params: np.ndarray, unsaid: Unsaid) -> Flaws:
    """With `left_out` laid out like the values."""
    spec, curves = batch.spec, batch.curves
    task = FindFlaws(None if unsaid.noise else spec.noise, unsaid.decline, unsaid.baseline, curves.sigma is not None)
    model = WithBaseline(spec.model) if unsaid.baseline else spec.model
    rough = batch.under(replace(spec, model=model, noise=GAUSSIAN, dtype="float64", budget=None))
    count, params = len(batch), np.pad(params, [(0, 0), (0, int(unsaid.baseline))])
    kinds = (int, count), (bool, count), (bool, count), (bool, len(curves.y)), (float, count), (float, count)
    flaws = Flaws(*(np.zeros(size, kind) for kind, size in kinds))
    for rows, part in rough.by_width():
        found = part.map(task, params[rows])
        for name in ("noise", "has_baseline", "is_flat", "wild_points", "evaluations"):
            getattr(flaws, name)[rows] = getattr(found, name)
        owners, places = np.nonzero(found.left_out)
        flaws.left_out[curves.offsets[rows[owners]] + places] = True
    return flaws


def _mark_flat_wells(batch: Batch, outcome: Outcome) -> None:
    """Less its blank, the drift of a sterile well looks like growth from nothing."""
    if batch.curves.blanks is not None:
        rows = np.flatnonzero(batch.curves.blanks["is_flat"])
        outcome.status[rows[outcome.status[rows] != Status.TOO_FEW_POINTS]] = Status.NO_GROWTH


def _with_wild_points(outcome: Outcome, counts: np.ndarray) -> Outcome:
    return outcome._replace(columns={**outcome.columns, "wild_points": counts})


def _part(job: FitJob, first: float, share: float) -> FitJob:
    """A job whose progress covers that share of this one's, from `first` on."""
    progress = job.progress
    return job._replace(progress=progress and (lambda done: progress(min(first + share * done, 1))))


def _shares(job: FitJob, groups: Sequence[np.ndarray]) -> list[FitJob]:
    """A part of the job for each group of rows."""
    sizes = np.array([len(rows) for rows in groups]) / sum(len(rows) for rows in groups)
    return [
        _part(job, first, size) for first, size in zip((sizes.cumsum() - sizes).tolist(), sizes.tolist(), strict=True)
    ]

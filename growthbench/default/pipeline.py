"""The default fit from beginning to end. Before it, `blanks` has settled the blank of each plate.

1. `Screen` fits plain least squares. A curve beyond doubt, whose residuals hint at nothing, is done. One that is
   only noisy gets a short form of 3. The wells of a plate skip this, since a culture is hardly ever so clean.
2. `Examine` finds the decline, the top, the wild points, the noise and the baseline of each other curve, fits it with
   those, and screens that fit. A flat well or a mere drift ends here, as `no_growth`.
3. `Search` takes the curves that are still in doubt to their best fit, and `rules` gives their status.

Running totals leave at 2, and take 1 and 3 under their own noise. `rates` is read when the columns are.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from growthbench.core.status import Status
from growthbench.default.auto import Auto
from growthbench.default.blanks import UNKNOWN
from growthbench.default.examine import Automatic, Examine, Findings
from growthbench.default.screen import Doubt, Screen
from growthbench.default.search import Search
from growthbench.engine.batch import Batch
from growthbench.engine.loop import Outcome
from growthbench.engine.stages import Progress, Stage, fit_batch, go_on, part_of, ticker
from growthbench.estimators.base import Estimator
from growthbench.models.baseline import WithBaseline
from growthbench.noise.cumulative import Cumulative

_PLAIN_STEPS = 10  # a plain fit that takes longer is in doubt


class Group(NamedTuple):
    """Curves that were fitted by the same programs. A later group overrides an earlier one, which saves a copy."""

    rows: np.ndarray  # rising positions in the batch
    batch: Batch  # with what was found in them
    outcome: Outcome
    found: Findings | None = None


def fit_models(
    batches: Sequence[Batch], method: Estimator, automatic: Automatic, trace: bool, progress: Progress | None
) -> list[list[Group]]:
    """Models are compared on the same points under the same noise, which the first built-in one decides for all."""
    first, *others = sorted(range(len(batches)), key=lambda number: batches[number].spec.model.is_users)
    fits = {first: _fit(batches[first], method, automatic, None, trace, part_of(progress, 0, 1 / len(batches)))}
    for done, number in enumerate(others, 1):
        spec, given, fits[number] = batches[number].spec, batches[number].given, []
        for rows, led, _, found in apart(fits[first], np.arange(len(batches[first]))):
            batch = led.under(replace(spec, noise=led.spec.noise), given.take(rows))
            groups = _fit(batch, method, Automatic(automatic.baseline), found, trace, None)
            fits[number] += [x._replace(rows=rows[x.rows], found=_take(found, x.rows)) for x in groups]
        if progress:
            progress((done + 1) / len(batches))
    return [fits[number] for number in range(len(batches))]


def _fit(
    batch: Batch, method: Estimator, automatic: Automatic, led: Findings | None, trace: bool, progress: Progress | None
) -> list[Group]:
    spec, blanks, everyone = batch.spec, batch.curves.blanks, np.arange(len(batch))
    if not isinstance(method, Auto):
        return [Group(everyone, batch, fit_batch(method, batch, trace, progress))]
    assert blanks is not None
    automatic = automatic._replace(decline=automatic.decline and not spec.model.overshoots)
    if not (any(automatic) or led) or spec.model.is_users or spec.noise.accumulates:
        return [Group(everyone, batch, _with_flat_wells(fit_batch(method, batch, trace, progress), batch))]

    cost = Examine.most_evaluations(len(spec.model.names))
    can_pay = not spec.budget or spec.budget > cost
    groups, doubted, spent = [], (blanks["on_plate"] | (led is not None)) & can_pay, np.zeros(len(batch))
    if not doubted.all():
        screen = Stage(Screen(max_steps=_PLAIN_STEPS, spares_noisy=True, is_wary=True), trace)
        plain = batch.map(screen, progress=ticker(part_of(progress, 0, 1 / 3), len(batch)))
        plain = go_on([Search(steep_only=True)], batch.may_draft(), plain, trace)
        groups, spent = (
            [Group(everyone, batch, _with_flat_wells(plain, batch))],
            np.where(doubted, 0, plain.evaluations),
        )
        doubted |= (plain.doubt == Doubt.ANY) & (spent + cost < (spec.budget or np.inf))

    if len(rows := np.flatnonzero(doubted)):
        some = (batch if len(rows) == len(batch) else batch.take(rows)).may_draft()
        top = (np.full(len(rows), -np.inf), np.full(len(rows), np.inf)) if led is None else _take(led.top, rows)
        treated, outcome, found = _examine(
            some, automatic, (spent[rows], top, blanks["is_flat"][rows]), trace, part_of(progress, 1 / 3, 2 / 3)
        )
        are_totals = found.are_totals
        outcome.doubt[are_totals] = Doubt.NONE
        outcome = go_on([Search()], treated, outcome, trace, part_of(progress, 2 / 3, 1))
        groups.append(Group(rows, treated, _with_flat_wells(outcome, treated), found))

        if are_totals.any():
            totals = some.take(np.flatnonzero(are_totals)).under(replace(spec, noise=Cumulative()))
            groups.append(Group(rows[are_totals], totals, fit_batch(method, totals, trace)))
    return apart(groups, everyone) if 2 * len(rows) > len(batch) else groups


def _examine(
    batch: Batch, automatic: Automatic, extra: Any, trace: bool, progress: Progress | None
) -> tuple[Batch, Outcome, Findings]:
    """Also gives the batch with what was found in it."""
    curves, spec, tick = batch.curves, batch.spec, ticker(progress, len(batch))
    batch = batch.under(replace(spec, model=WithBaseline(spec.model)) if automatic.baseline else spec)
    assert curves.blanks is not None
    may_be_totals = ~curves.blanks["on_plate"] & (curves.blanks["source"] == UNKNOWN)
    seeks_totals = automatic.noise and curves.sigma is None and bool(may_be_totals.any())
    task, sigma, parts = Examine(automatic, curves.sigma is not None, seeks_totals, trace), np.empty(len(curves.y)), []
    for rows, part in batch.by_width():
        outcome, found = part.map(task, None, _take(extra, rows), progress=tick)
        curves.fill(sigma, rows, found.sigma)
        parts.append((rows, (outcome, found._replace(sigma=None))))
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    outcome, found = jax.tree.map(lambda *x: np.concatenate(x)[order], *(results for _, results in parts))
    found = found._replace(are_totals=found.are_totals & may_be_totals)
    batch = batch.having(sigma=sigma, **{"points_after_peak": found.points_after_peak} if automatic.decline else {})
    return batch.under(batch.spec, batch.given._replace(found=found.ranges)), outcome, found


def _with_flat_wells(outcome: Outcome, batch: Batch) -> Outcome:
    """Less its blank, the drift of a sterile well looks like growth from nothing."""
    assert batch.curves.blanks is not None
    outcome.status[batch.curves.blanks["is_flat"]] = Status.NO_GROWTH
    return outcome


def apart(groups: Sequence[Group], rows: np.ndarray) -> list[Group]:
    """Those `rows` of the batch, in groups that do not overlap."""
    owner = np.zeros(max(group.rows[-1] for group in groups) + 1, int)
    for number, group in enumerate(groups):
        owner[group.rows] = number
    parts = []
    for number in np.unique(owner[rows]):
        places, group = np.flatnonzero(owner[rows] == number), groups[number]
        own = np.searchsorted(group.rows, rows[places])
        is_whole = np.array_equal(own, np.arange(len(group.rows)))
        parts.append(Group(places, *(group[1:] if is_whole else (group.batch.take(own), *_take(group[2:], own)))))
    return parts


def _take(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)

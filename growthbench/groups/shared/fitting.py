"""The course of a fit with shared parameters.

Each curve is first fitted alone, which settles its blank, its baseline, its noise and the points to leave out. The
groups are then fitted jointly. Last, each curve is fitted as usual with the shared values held, and the doubt about
those is added to its intervals.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np
import polars as pl

from growthbench.arguments import resolve_given
from growthbench.core.curves import Curves
from growthbench.core.errors import require, unknown
from growthbench.core.options import Keywords
from growthbench.core.status import Status
from growthbench.engine.batch import Batch
from growthbench.fits import Fits
from growthbench.groups import tables
from growthbench.groups.responses import grouped
from growthbench.groups.shared import joint
from growthbench.groups.shared.doubt import doubt_of, verdict
from growthbench.groups.shared.eliminate import Eliminate, Eliminated
from growthbench.groups.shared.result import SharedFits, SharedTable
from growthbench.models.base import Model
from growthbench.models.baseline import WithBaseline
from growthbench.noise import find_noise
from growthbench.problem import FitSpec
from growthbench.stack import Stack
from growthbench.stats.table import FitTable

_NO_SAY = (Status.NO_GROWTH, Status.NO_EFFECT, Status.POOR_FIT, Status.NOT_APPLICABLE)


def fit_shared(
    fit: Callable[..., Fits], curves: Curves, stack: Stack, options: Keywords, models: list[Model], trace: bool
) -> Fits:
    """`fit` fits curves one by one. The values in `options` have a row for each curve."""
    shared, (curves, codes) = _checked(options, models), _groups(curves, stack, options.group)
    keywords = vars(options) | {"shared": None, "group": None}
    alone = fit(curves, **keywords)
    decides, status = alone["method"][0] == "auto", alone._table.status  # noqa: SLF001
    batch, params, has_baseline = _as_treated(alone, models[0], options, decides)
    names, has_say = batch.spec.model.names, ~np.isin(status, _NO_SAY)
    places = [names.index(name) for name in shared]
    evaluate = _evaluator(batch, Eliminate(shared), has_baseline, _noises(alone, codes, has_say, options))
    with np.errstate(all="ignore"):
        parts = _begun(evaluate, params, places, joint.Groups(codes, has_say), alone.ok)
        is_finite = np.isfinite(parts.loss + parts.matrix.sum(axis=(1, 2)) + parts.gradient.sum(axis=1))
        groups = joint.Groups(codes, has_say & is_finite & (parts.dof > 0))
        is_log = np.array([batch.spec.model.parameters[place].is_logarithmic for place in places])
        converged = joint.solve(evaluate, parts, groups, places, is_log)
        held = fit(curves, trace=trace, **keywords | _held(options, models[0], batch, parts, groups, shared))

        variances = np.column_stack([held[f"{name}_se"] ** 2 for name in names])
        doubt = doubt_of(parts, groups, variances, not decides, options.absolute_sigma)
        judged = verdict(doubt, names, places, parts.sizes) if decides else np.zeros_like(status)
    table = held._table  # noqa: SLF001
    rules: list[tuple[Any, Any]] = [
        (~has_say, status),
        (~groups.is_member, np.where(table.status == Status.OK, Status.NOT_APPLICABLE, table.status)),
        (judged != Status.OK, judged),
        (~converged[codes], Status.NOT_CONVERGED),
    ]
    status = np.select([holds for holds, _ in rules], [found for _, found in rules], table.status)
    return SharedFits(cast(FitTable, SharedTable(table, shared, batch, doubt, status)), stack)


def _checked(options: Keywords, models: list[Model]) -> tuple[str, ...]:
    given = [options.shared] if isinstance(options.shared, str) else options.shared
    require(isinstance(given, list | tuple), f'shared names parameters, as in ["r"], not {options.shared!r}.')
    require(len(models) == 1, "Shared parameters need one model for all curves, not a choice among several.")
    shared = tuple(dict.fromkeys(name.strip() for text in given for name in str(text).split(",")))
    model, fixed = models[0], options.fixed or {}
    for name in shared:
        require(name != "baseline" or name in model.names, "shared names the baseline, so pass baseline=True.")
        if name not in model.names:
            raise unknown(f"parameter of {model.label} in shared:", name, model.names)
        require(name not in fixed, f"{name} is both fixed and shared. Choose one.")
    require(
        set(model.names) - {*shared, *fixed},
        "No parameter is left to each curve, so a group is one curve. Join its series with pool when reading them.",
    )
    for name in ("bootstrap", "derived_intervals"):
        require(not getattr(options, name), f"{name} takes one curve at a time, so it cannot go with shared.")
    return shared


def _groups(curves: Curves, stack: Stack, group: Any) -> tuple[Curves, np.ndarray]:
    """Each curve's group as a number. Labels that were given become the column `group`."""
    described = pl.LazyFrame({name: x.tolist() for name, x in curves.descriptors.items()}, strict=False)
    is_names = isinstance(group, list | tuple) and all(isinstance(x, str) and x in curves.descriptors for x in group)
    if group is None or isinstance(group, str) or is_names:
        require(
            not group or curves.descriptors,
            "No column describes these curves. Give a plate map, or group a label for each curve.",
        )
        return curves, grouped(described, tables.columns(described, group), len(curves))[1]
    labels = np.asarray(stack.flatten(group, "group"))
    require(
        labels.shape == (len(curves),),
        f"group must name columns that describe the curves, or hold a label for each of the {len(curves):,}.",
    )
    labels = labels if labels.dtype.kind in "biuf" else labels.astype(str)
    labelled = replace(curves, descriptors={**curves.descriptors, "group": labels})
    return labelled, np.unique(labels, return_inverse=True)[1]


def _as_treated(alone: Fits, model: Model, options: Keywords, decides: bool) -> tuple[Batch, np.ndarray, np.ndarray]:
    """The points that each curve's own fit used, its parameters, and whether they include a baseline."""
    batch, raw = alone._table.whole, alone.raw  # noqa: SLF001
    has_baseline = np.full(len(alone), "baseline" in model.names)
    if "baseline" in raw and "baseline" not in model.names:
        model, has_baseline = WithBaseline(model), np.nan_to_num(raw["baseline"]) != 0
        raw = raw | {"baseline": np.nan_to_num(raw["baseline"])}
    if options.stop_at_peak or decides:
        is_out = np.isnan(alone.residuals)
        is_out &= ~is_out.all(axis=1, keepdims=True)
        batch = batch.masked(is_out[np.arange(is_out.shape[1]) < batch.curves.lengths[:, None]])
    given = resolve_given(model, len(alone), options.start, options.bounds, options.fixed)
    return batch.under(FitSpec(model), given).may_draft(), np.column_stack([raw[x] for x in model.names]), has_baseline


def _noises(alone: Fits, codes: np.ndarray, has_say: np.ndarray, options: Keywords) -> np.ndarray:
    """For each curve, the commonest of its group: losses of different kinds cannot be added up."""
    if options.noise is not None or "noise" in alone.raw:
        return np.full(len(codes), options.noise or "gaussian")
    own = alone["noise"].astype(str)
    kinds, numbers = np.unique(np.where(own == "robust", "gaussian", own), return_inverse=True)  # wild points are out
    votes = np.zeros((codes.max() + 1, len(kinds)))
    np.add.at(votes, (codes, numbers), has_say)
    return kinds[votes.argmax(axis=1)[codes]]


def _evaluator(batch: Batch, task: Eliminate, has_baseline: np.ndarray, noises: np.ndarray) -> joint.Evaluate:
    kinds = {kind: noises == kind for kind in np.unique(noises)}

    def evaluate(params: np.ndarray, wanted: np.ndarray) -> Eliminated:
        masks = {kind: mask & wanted for kind, mask in kinds.items() if (mask & wanted).any()}
        found = [
            batch.under(replace(batch.spec, noise=find_noise(str(kind)))).map(task, params, has_baseline, mask)
            for kind, mask in masks.items()
        ]
        order = np.argsort(np.concatenate([np.flatnonzero(mask) for mask in masks.values()]))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[order], *found)

    return evaluate


def _begun(
    evaluate: joint.Evaluate, params: np.ndarray, places: list[int], groups: joint.Groups, is_ok: np.ndarray
) -> Eliminated:
    """At the median of the curves' own values, by preference of those that are ok."""
    everyone = np.ones(len(params), bool)
    guessed = params if np.isfinite(params[groups.is_member]).all() else evaluate(params, everyone).params
    rank = groups.is_member * (1 + is_ok * 1.0)
    frame = pl.DataFrame(guessed[:, places], orient="row").fill_nan(None).with_columns(group=groups.codes, rank=rank)
    medians = pl.exclude("group", "rank").filter(pl.col("rank") == pl.max("rank")).median().over("group")
    starts = np.array([params, np.where(params == 0, 0, np.nan)])
    starts[:, :, places] = frame.select(medians).to_numpy()
    # A curve's own fit may have run off to a step or an exponential, from which there is no way back.
    own, fresh = (evaluate(start, everyone) for start in starts)
    is_better = (fresh.loss < own.loss) | np.isnan(own.loss)
    for old, new in zip(own, fresh, strict=True):
        old[is_better] = new[is_better]
    return own


def _held(
    options: Keywords, model: Model, batch: Batch, parts: Eliminated, groups: joint.Groups, shared: tuple[str, ...]
) -> dict[str, Any]:
    """The keywords that hold the shared parameters at the joint optimum, and start the others there."""
    fixed, start, given = dict(options.fixed or {}), {}, batch.given
    for name, values in zip(model.names, parts.params.T, strict=False):
        if name in shared:  # a group without members needs some value too, which is never shown
            fixed[name] = np.nan_to_num(groups.total(values) / groups.sizes, nan=1)[groups.codes]
        elif name not in fixed:
            values = np.where(groups.is_member, values, given.start.get(name, np.nan))
            start[name] = np.clip(values, given.low.get(name, -np.inf), given.high.get(name, np.inf))
    bounds = {name: pair for name, pair in (options.bounds or {}).items() if name not in shared}
    return {"fixed": fixed, "start": start, "bounds": bounds}

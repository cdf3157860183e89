"""Fits to the earlier part of each curve, judged by the part that they did not see."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.curves import Curves
from growthbench.engine.stages import fit_batch
from growthbench.engine.tiles import Task
from growthbench.estimators.base import Estimator
from growthbench.models.base import Role
from growthbench.prepare.window import after
from growthbench.problem import Problem
from growthbench.stats.combination import inverse_error_weights
from growthbench.stats.fitted import Fitted
from growthbench.stats.model_fit import ModelFit

SHARES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_WEIGHING_SHARE = 0.8  # of a curve's points are fitted, and the rest decide the weights of a combination


class HeldOut(NamedTuple):
    fit: Fitted
    last: np.ndarray  # the last time that was fitted
    rmse: np.ndarray  # over the later points


@dataclass(frozen=True)
class _LaterError(Task):
    def __call__(self, problem: Problem, extra: Any, key: Array) -> Array:
        sample = problem.sample
        later = sample.present & (sample.times > extra)
        squares = jnp.where(later, (sample.y - problem.curve(problem.start_params)) ** 2, 0)
        return jnp.sqrt(squares.sum() / later.sum()) * sample.height


def hold_out(whole: Fitted, method: Estimator, share: float) -> HeldOut:
    """Fits the first `share` of each curve's points again, with no help from the fit of the whole."""
    batch, last = whole.batch, time_at_share(whole.batch.curves, share)
    if share == 1:
        return HeldOut(whole, last, np.full(len(batch), np.nan))
    # The top was read off the later points.
    ranges = {name: x for name, x in batch.given.found.items() if name != batch.spec.model.named(Role.CAPACITY)}
    early = batch.masked(after(batch.curves, last)).under(batch.spec, batch.given._replace(found=ranges))
    outcome = fit_batch(method, early)
    rmse = np.where(np.isfinite(outcome.params[:, 0]), batch.map(_LaterError(), outcome.params, last), np.nan)
    return HeldOut(Fitted(early, outcome, whole.settings), last, rmse)


def forecast_weights(fits: Sequence[ModelFit], method: Estimator) -> np.ndarray:
    """(models, curves), by the inverse of the held-out error. A fit that gives no forecast gets none."""
    errors = np.array([fit.gather(lambda group: hold_out(group, method, _WEIGHING_SHARE).rmse) for fit in fits])
    usable = np.array(
        [fit.gather(lambda group: group.is_complete | group.batch.spec.noise.accumulates) for fit in fits]
    )
    return inverse_error_weights(np.where(usable, np.where(np.isnan(errors), np.inf, errors), np.nan))


def time_at_share(curves: Curves, share: float) -> np.ndarray:
    """The time by which each curve has that share of its observed points; NaN if it has none."""
    times = np.full(len(curves), np.nan)
    for block in curves.blocks():
        seen = np.isfinite(block.t) & np.isfinite(block.y)
        place = np.maximum(np.floor(share * seen.sum(axis=1) + 1e-9).astype(int) - 1, 0)
        times[block.rows] = np.sort(np.where(seen, block.t, np.nan), axis=1)[np.arange(len(seen)), place]
    return times


def usual_spacing(curves: Curves) -> np.ndarray:
    """The median gap between each curve's distinct observed times; NaN if it has none."""
    spacing = np.full(len(curves), np.nan)
    for block in curves.blocks():
        t = np.sort(np.where(np.isfinite(block.t) & np.isfinite(block.y), block.t, np.nan), axis=1)
        gaps = np.diff(t, axis=1, append=np.nan)
        gaps = np.sort(np.where(gaps > 0, gaps, np.nan), axis=1)
        spacing[block.rows] = gaps[np.arange(len(gaps)), (gaps > 0).sum(axis=1) // 2]
    return spacing

"""The shared parameters of every group at once: Gauss-Newton on the sums of what its curves have left."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from growthbench.groups.shared.eliminate import Eliminated

_MOST_STEPS = 100
_SETTLED, _NEAR = 1e-11, 1e-6  # shares of the loss that a further step would gain: to stop, and to count as converged
_SHORTEST = 1e-3  # the share of a step that is still worth trying
_RIDGE = 1e-13

Evaluate = Callable[[np.ndarray, np.ndarray], Eliminated]  # of the parameters of all curves, and which are wanted


class Groups(NamedTuple):
    codes: np.ndarray  # each curve's group
    is_member: np.ndarray  # whether it has a say there

    def total(self, values: np.ndarray) -> np.ndarray:
        """A row for each group."""
        flat, count = values[self.is_member].reshape(-1, values[0].size), self.codes.max() + 1
        sums = [np.bincount(self.codes[self.is_member], column, count) for column in flat.T]
        return np.column_stack(sums).astype(float).reshape(count, *values.shape[1:])

    @property
    def sizes(self) -> np.ndarray:
        return self.total(np.ones(len(self.codes)))


def solve(evaluate: Evaluate, curves: Eliminated, groups: Groups, places: list[int], is_log: np.ndarray) -> np.ndarray:
    """Brings `curves` to the optimum, in place, and says which groups reached it. `places` are the shared columns."""
    codes, members = groups
    reach, is_active = np.ones(codes.max() + 1), groups.sizes > 0
    low, high = limits = np.zeros((2, len(reach), len(places))) + np.array([-np.inf, np.inf])[:, None, None]
    np.maximum.at(low, codes[members], curves.limits[members, 0])
    np.minimum.at(high, codes[members], curves.limits[members, 1])
    for _ in range(_MOST_STEPS):
        value, size = (groups.total(x) / groups.sizes[:, None] for x in (curves.params[:, places], curves.sizes))
        loss, gradient = groups.total(curves.loss), groups.total(curves.gradient)
        is_free = ~np.isclose(value, np.where(gradient < 0, low, high), 1e-12, 0)
        step = np.einsum("gij,gj->gi", inverted(groups.total(curves.matrix), is_free), gradient)
        gain = (step * gradient).sum(axis=1) - groups.total(curves.rounding)
        is_active &= (gain > _SETTLED * loss) & (reach > _SHORTEST)
        if not is_active.any():
            break
        step *= (reach / np.maximum(np.abs(step) / np.maximum(np.abs(value), size), 1).max(axis=1))[:, None]
        params, wanted = curves.params.copy(), members & is_active[codes]
        params[:, places] = np.clip(np.where(is_log, value * np.exp(step / value), value + step), *limits)[codes]
        tried, losses = evaluate(params, wanted), curves.loss.copy()
        losses[wanted] = tried.loss
        is_better = groups.total(losses) < loss
        for old, new in zip(curves, tried, strict=True):
            old[wanted & is_better[codes]] = new[is_better[codes[wanted]]]
        reach = np.where(is_better, np.minimum(2 * reach, 1), reach / 4)
    return gain <= _NEAR * loss


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("gii->gi", matrices)


def inverted(matrices: np.ndarray, is_free: np.ndarray | bool = True) -> np.ndarray:
    """Whatever the units. A parameter without effect gets a vast variance, and one that is not free gets none."""
    scale = is_free / np.sqrt(np.maximum(diagonals(matrices), 1e-200))
    scales = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices * scales, posinf=0, neginf=0))
    return vectors / np.maximum(values, _RIDGE)[:, None, :] @ vectors.transpose(0, 2, 1) * scales

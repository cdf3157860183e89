"""How well a group determines its shared parameters, and what that adds to the doubt about each curve's own."""

from typing import NamedTuple

import numpy as np
from scipy import special

from growthbench.core.status import Status
from growthbench.groups.shared.eliminate import Eliminated
from growthbench.groups.shared.joint import Groups, diagonals, inverted

_CHANCE_OF_DISCORD = 0.1  # curves that disagree more than their noise would this often set the interval themselves
# The largest relative error at which each still counts as known, and the status beyond it.
_KNOWN = {
    "r": (1 / 2, Status.RATE_NOT_IDENTIFIED),
    "K": (1 / 3, Status.CAPACITY_NOT_IDENTIFIED),
    "hill": (1 / 2, Status.RATE_NOT_IDENTIFIED),
    "ec50": (1, Status.MIDPOINT_NOT_IDENTIFIED),
}
_VAST = 100  # typical sizes of a shared parameter, beyond which its error says that it has no effect of its own


class Doubt(NamedTuple):
    """A row for each curve, which has P parameters. S of them are shared."""

    params: np.ndarray  # (P,) at the joint optimum
    shifts: np.ndarray  # (S, P) how they move with one standard error in each independent direction of the shared ones
    dof: np.ndarray  # of those errors
    scale: np.ndarray  # from the curve's own noise to its group's, as a variance; NaN if each keeps its own


def doubt_of(curves: Eliminated, groups: Groups, variances: np.ndarray, is_pooled: bool, is_absolute: bool) -> Doubt:
    """`variances` are those that `fit` gives each curve while the shared values are held. They tell its noise."""
    logs = np.log(variances / curves.variances)
    dispersion = np.exp(np.where(np.isfinite(logs), logs, 0).sum(axis=1) / np.isfinite(logs).sum(axis=1))
    dispersion = np.where(np.isnan(dispersion), curves.pearson / curves.dof, dispersion)
    codes, inverse, scale = groups.codes, inverted(groups.total(curves.matrix)), np.full(len(dispersion), np.nan)
    if is_absolute:
        covariance, dof = inverse, np.full(len(inverse), np.inf)
    elif is_pooled:
        dof = groups.total(curves.dof) - curves.gradient.shape[1]
        common = groups.total(dispersion * curves.dof) / np.where(dof > 0, dof, np.nan)
        covariance, scale = inverse * common[:, None, None], np.nan_to_num(common[codes] / dispersion, nan=1)
    else:
        covariance, dof = _sandwich(curves, groups, inverse, dispersion)
    errors = np.sqrt(diagonals(covariance))
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / _outer(errors), posinf=0, neginf=0))
    roots = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1) * errors[:, None, :]
    shifts = np.where(groups.is_member[:, None, None], roots[codes] @ curves.follows, np.nan)
    return Doubt(curves.params, shifts, dof[codes], scale)


def verdict(doubt: Doubt, names: tuple[str, ...], places: list[int], sizes: np.ndarray) -> np.ndarray:
    """With the shared values held, a curve can look better determined than it is."""
    errors = np.linalg.norm(doubt.shifts, axis=1)
    status = np.where((errors[:, places] < _VAST * sizes).all(axis=1), Status.OK, Status.NOT_IDENTIFIED)
    for name, (largest, otherwise) in _KNOWN.items():
        if name in names:
            status[errors[:, names.index(name)] > largest * np.abs(doubt.params[:, names.index(name)])] = otherwise
    return status


def _sandwich(
    curves: Eliminated, groups: Groups, inverse: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of each group's shared parameters, and its degrees of freedom.

    Each curve has a noise of its own, and the curves may disagree by more than that, as replicates usually do.
    """
    codes, count, shared = groups.codes, groups.sizes, curves.gradient.shape[1]
    left = curves.dof - shared / count[codes]
    left = np.where(left > 0, left, np.nan)
    parts = inverse[codes] @ curves.matrix @ inverse[codes] * (dispersion * curves.dof / left)[:, None, None]
    within = groups.total(parts)
    dof = (diagonals(within) ** 2 / groups.total(diagonals(parts) ** 2 / left[:, None])).min(axis=1)  # Satterthwaite

    others = inverted(groups.total(curves.matrix)[codes] - curves.matrix)
    jackknife = groups.total(np.einsum("cij,cj->ci", others, curves.gradient) ** 2) * (1 - 1 / count)[:, None]
    excess = np.maximum(jackknife / diagonals(within), 1)
    disagree = special.fdtrc(count - 1, dof, excess.max(axis=1)) < _CHANCE_OF_DISCORD / shared
    widening = np.sqrt(np.where(disagree[:, None], excess, 1))
    return within * _outer(widening), np.where(disagree, np.minimum(count - 1, dof), dof)


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]

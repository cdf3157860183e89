"""Counts for each period, added up to running totals."""

from dataclasses import replace

import numpy as np

from growthbench.core.curves import Curves
from growthbench.core.errors import InputError, require

_SKIP = 1.5  # times the shortest period: months differ by less


def added_up(curves: Curves) -> Curves:
    """A count that is missing between two others is taken to lie on their line, and its total is left out."""
    require(curves.sigma is None, "With incidence the noise is that of counts, so it takes no sigma.")
    totals, bridged, skips = np.full(len(curves.y), np.nan), 0, 0
    for block in curves.blocks():
        order = np.argsort(np.broadcast_to(block.t, block.y.shape), axis=1)
        t, counts = (np.take_along_axis(np.broadcast_to(x, order.shape), order, axis=1) for x in (block.t, block.y))
        seen = np.isfinite(t) & np.isfinite(counts)
        repeats = (t[:, 1:] == t[:, :-1]) & seen[:, 1:] & seen[:, :-1]
        if repeats.any():
            name = str(curves.names[block.rows[repeats.any(axis=1).argmax()]])
            raise InputError(f"Series {name!r} has two counts for one period. Add them up, or part the series.")
        is_inner = np.logical_or.accumulate(seen, axis=1) & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        counts, gaps = np.where(seen, counts, 0), is_inner & ~seen
        for row in np.flatnonzero(gaps.any(axis=1)):
            counts[row, gaps[row]] = np.interp(t[row, gaps[row]], t[row, seen[row]], counts[row, seen[row]])
        totals[(curves.offsets[block.rows, None] + order)[seen]] = counts.cumsum(axis=1)[seen]
        steps = np.diff(t, axis=1)
        bridged += gaps.sum()
        skips += (steps > _SKIP * np.where(steps > 0, steps, np.inf).min(axis=1, keepdims=True, initial=np.inf)).sum()
    notes = [f"Missing counts ({bridged:,}) were taken to lie between those beside them."] if bridged else []
    notes += [f"Where the times skip a period ({skips:,}), the next count was taken to cover it."] if skips else []
    return replace(curves, y=totals, notes=(*curves.notes, *notes))

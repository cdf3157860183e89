"""Maps a task over a batch of curves: NumPy in and out."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from growthbench.core.curves import Curves
from growthbench.engine.chunks import BlockRun, Layout
from growthbench.engine.devices import Placement, is_out_of_memory
from growthbench.engine.programs import Signature
from growthbench.engine.rehearsal import Rehearsal
from growthbench.engine.tiles import DataTask, Packed, Task, TilePlan
from growthbench.models.exponential import Exponential
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec

_DRAFT_TILE = 8  # curves; a wider tile gains only by being vectorised
_SMALL_JOB = 2**19  # points, which padded or unoptimised programs fit in less time than a better one takes to compile
_JOB = ContextVar("points", default=0)


@contextmanager
def part_of_job(points: int) -> Iterator[None]:
    """A small piece of a job of so many points takes the programs of the other pieces, and needs none of its own."""
    token = _JOB.set(points)
    try:
        yield
    finally:
        _JOB.reset(token)


class Batch:
    """Curves, with the model, noise and per-curve settings under which they are fitted."""

    def __init__(
        self, curves: Curves, spec: FitSpec, given: ParameterConstraints, seed: Any, placement: Placement
    ) -> None:
        """Each value of `given` has an entry for each curve. So may `seed`."""
        self.spec, self.given, self.seed, self.placement = spec, given, seed, placement
        # A lone curve gets programs of its own, since filling a tile with copies would take most of its time.
        self.is_lone, self._widths = len(curves) == 1, curves.widths()
        self.is_small, self._drafts = max(len(curves.y), _JOB.get()) <= _SMALL_JOB, False
        self._padded: list[Layout] = []
        self._rehearsal: Rehearsal | None = None
        self._hold(curves)

    def __len__(self) -> int:
        return len(self.curves)

    def under(self, spec: FitSpec, given: ParameterConstraints | None = None) -> "Batch":
        """The same curves under another model or noise."""
        other = copy.copy(self)
        other.spec, other.given = spec, self.given if given is None else given
        return other

    def may_draft(self) -> "Batch":
        """The same batch, for programs that are optimised only if the whole job is large enough to repay it."""
        other: Batch = copy.copy(self)
        other._drafts = self.placement.memory is None
        return other

    def in_rehearsal(self, rehearsal: Rehearsal) -> "Batch":
        """The same batch, for which `map` only has its programs compiled, and makes its results up."""
        other: Batch = copy.copy(self)
        other._rehearsal = rehearsal
        return other

    def masked(self, left_out: np.ndarray) -> "Batch":
        """Without the points that are marked, in an array laid out like the values."""
        return self.having(y=np.where(left_out, np.nan, self.curves.y))

    def having(self, **fields: np.ndarray) -> "Batch":
        """With other values or sigmas at the same times."""
        other: Batch = copy.copy(self)
        other._hold(replace(self.curves, **fields))  # type: ignore[arg-type]
        return other

    def take(self, rows: np.ndarray) -> "Batch":
        """Some of the curves. They keep their padding, and so the programs of the whole batch."""
        other: Batch = self.under(self.spec, self.given.take(rows))
        other.seed = self.seed[rows] if np.ndim(self.seed) else self.seed
        other._widths = None if self._widths is None else self._widths[rows]
        other._hold(self.curves.take(rows))
        return other

    def by_width(self) -> Iterator[tuple[np.ndarray, "Batch"]]:
        """(rows, their batch) for each padded length, for a task that has a result for each point."""
        for layout in self._padded:
            yield layout.block.rows, self if len(self._padded) == 1 else self.take(layout.block.rows)

    def _hold(self, curves: Curves) -> None:
        """Part of a batch that had to be sorted is sorted too, and so shares its programs."""
        was_sorted = {layout.block.y.shape[1] for layout in self._padded if layout.sorts}
        self.curves = curves
        self._padded = [Layout(block, block.y.shape[1] in was_sorted) for block in curves.blocks(self._widths)]

    def _layouts(self) -> list[Layout]:
        """A model that uses all its times is given just those that were observed, unless it takes no fewer."""
        model, first = self.spec.model, self._padded[0]
        if not model.uses_all_times or model.needs_every_point:
            return self._padded
        if self._widths is None and not (first.sorts or first.has_gaps):
            return self._padded
        observed = self.curves.observed()
        widths = np.where(observed.lengths > 1, observed.lengths, max(observed.lengths.max(), 1))
        return [Layout(block) for block in observed.blocks(widths)]

    def map(
        self,
        task: Task,
        params: np.ndarray | None = None,
        extra: Any = None,
        wanted: np.ndarray | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> Any:
        """The task's results as a tree of arrays with a row for each curve, or for each `wanted` one (at least one).

        `params` (curves, parameters) becomes each problem's start. `extra` is a tree of arrays with a row for each
        curve. `progress` is called with the number of curves in each finished chunk.
        """
        slots = None if wanted is None else np.cumsum(wanted) - 1
        count = len(self) if slots is None else slots[-1] + 1
        results: Packed | None = None
        for layout in self._layouts():
            members = None if wanted is None else np.flatnonzero(wanted[layout.block.rows])
            while members is None or len(members):
                run = self._run(task, layout, params, extra, members)
                if self._rehearsal:
                    results = self._rehearsal.stand_in(run, count)
                    break
                try:
                    run.compile()
                    results = results or run.empty_results(count)
                    run.compute(slots, results.table, progress)
                except (RuntimeError, ValueError, MemoryError) as error:
                    if not is_out_of_memory(error):
                        raise
                    self.placement = replace(self.placement, halvings=run.halved().halvings)
                members = run.unfinished()
        assert results is not None
        return results.unpack()

    def read(self, task: DataTask, extra: Any = None, wanted: np.ndarray | None = None) -> Any:
        """`map`, under a model that the task never looks at."""
        return self.under(FitSpec(Exponential()), ParameterConstraints()).may_draft().map(task, None, extra, wanted)

    def outlines(
        self, task: Task, params: np.ndarray | None = None, extra: Any = None
    ) -> list[tuple[TilePlan, Signature]]:
        """What `map` would compile: a program for each block."""
        runs = [self._run(task, layout, params, extra, None) for layout in self._layouts()]
        return [(run.plan, run.arguments) for run in runs]

    def _run(self, task: Task, layout: Layout, params: Any, extra: Any, members: np.ndarray | None) -> BlockRun:
        rows, seeds = layout.block.rows, self.seed if np.ndim(self.seed) else None
        settings = self.given, params, extra, seeds
        if len(rows) < len(self):
            settings = jax.tree.map(lambda array: array[rows], settings)
        count = len(rows if members is None else members)
        # A few curves would leave most of a wide tile idle.
        draft = self._drafts * (_DRAFT_TILE if self.is_small else int(count <= _DRAFT_TILE))
        placement, seed = replace(self.placement, draft=draft), self.seed if seeds is None else 0
        return BlockRun(task, self.spec, layout, settings, seed, members, placement, self.is_lone, self.is_small)

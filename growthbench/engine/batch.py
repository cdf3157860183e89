"""Maps a task over a batch of curves: chunks of a fixed size, a thread for each core, NumPy in and out."""

import copy
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

from growthbench.core.curves import Block, Curves
from growthbench.engine.devices import Placement, cores, is_out_of_memory
from growthbench.engine.programs import Signature, compiled, own_settings, signature
from growthbench.engine.tiles import DataTask, Packed, Rows, Task, TilePlan
from growthbench.models.exponential import Exponential
from growthbench.problem import FitSpec, ParameterConstraints

_ALIGNMENT = 64  # bytes; XLA reads an array so aligned in place
_DRAFT_TILE = 8  # curves; a wider tile gains only by being vectorised
_SMALL_JOB = 2**19  # points, which unoptimised programs fit in less time than optimising them would take


class Batch:
    """Curves, with the model, noise and per-curve settings under which they are fitted."""

    def __init__(
        self, curves: Curves, spec: FitSpec, given: ParameterConstraints, seed: Any, placement: Placement
    ) -> None:
        """Each value of `given` has an entry for each curve. So may `seed`."""
        self.spec, self.given, self.seed, self.placement = spec, given, seed, placement
        # A lone curve gets programs of its own, since filling a tile with copies would take most of its time.
        self.is_lone, self._widths = len(curves) == 1, curves.widths()
        self._is_small, self._may_draft = len(curves.y) <= _SMALL_JOB, False
        self._blocks: list[tuple[Block, bool]] = []  # each with whether it is sorted
        self._hold(curves)

    def __len__(self) -> int:
        return len(self.curves)

    def under(self, spec: FitSpec, given: ParameterConstraints | None = None) -> "Batch":
        """The same curves under another model or noise."""
        other = copy.copy(self)
        other.spec, other.given = spec, self.given if given is None else given
        return other

    def drafted(self) -> "Batch":
        """The same batch, for programs that are optimised only if the whole job is large enough to repay it."""
        other: Batch = copy.copy(self)
        other._may_draft = self.placement.memory is None
        return other

    def placement_for(self, count: int) -> Placement:
        """For a program that will run on `count` of the curves. A few would leave most of a wide tile idle."""
        width = _DRAFT_TILE if self._is_small else int(count <= _DRAFT_TILE)
        return replace(self.placement, draft=width * self._may_draft)

    def masked(self, left_out: np.ndarray) -> "Batch":
        """Without the points that are marked, in an array laid out like the values."""
        other: Batch = copy.copy(self)
        other._hold(replace(self.curves, y=np.where(left_out, np.nan, self.curves.y)))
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
        for block, _ in self._blocks:
            yield block.rows, self if len(self._blocks) == 1 else self.take(block.rows)

    def _hold(self, curves: Curves) -> None:
        """Part of a batch that had to be sorted is sorted too, and so shares its programs."""
        was_sorted = {block.y.shape[1] for block, sort in self._blocks if sort}
        blocks = curves.blocks(self._widths)
        self.curves, self._blocks = curves, [(b, b.y.shape[1] in was_sorted or _needs_sorting(b)) for b in blocks]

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
        results: Packed | None = None
        for block, sort in self._blocks:
            members = None if wanted is None else np.flatnonzero(wanted[block.rows])
            while members is None or len(members):
                job = _Job(self, task, block, sort, params, extra, members)
                try:
                    like = job.compile().out_info
                    if results is None:
                        count = len(self) if slots is None else slots[-1] + 1
                        results = Packed(_table(count, like.table.shape[1]), like.layout)
                    job.run(slots, results.table, progress)
                    break
                except (RuntimeError, ValueError, MemoryError) as error:
                    if not is_out_of_memory(error):
                        raise
                members = job.unfinished()
                halvings = job.placement.halved(job.footprint, job.count).halvings
                self.placement = replace(self.placement, halvings=halvings)
        assert results is not None
        return results.unpack()

    def read(self, task: DataTask, extra: Any = None, wanted: np.ndarray | None = None) -> Any:
        """`map`, under a model that the task never looks at."""
        return self.under(FitSpec(Exponential()), ParameterConstraints()).drafted().map(task, None, extra, wanted)

    def outlines(
        self, task: Task, params: np.ndarray | None = None, extra: Any = None
    ) -> list[tuple[TilePlan, Signature]]:
        """What `map` would compile: a program for each block."""
        jobs = [_Job(self, task, block, sort, params, extra, None) for block, sort in self._blocks]
        return [(job.plan, job.arguments) for job in jobs]


class _Job:
    """One task on a block's `members` (None: all)."""

    def __init__(
        self, batch: Batch, task: Task, block: Block, sort: bool, params: Any, extra: Any, members: np.ndarray | None
    ) -> None:
        seeds = batch.seed if np.ndim(batch.seed) else None
        self.block, self.members, self.seed = block, members, np.uint32(batch.seed if seeds is None else 0)
        self.count, self.done = len(block.rows if members is None else members), 0
        self.footprint = task.footprint(block.y.shape[1]) * batch.spec.model.memory_factor
        self.placement = batch.placement_for(self.count).narrowed(self.footprint, len(block.rows))
        self.is_whole = len(block.rows) == len(batch)
        self.shared_t = block.t if block.t.ndim == 1 else None
        settings = batch.given, params, extra, seeds
        if not self.is_whole:
            settings = jax.tree.map(lambda array: array[block.rows], settings)
        self.rows = Rows(block.t if self.shared_t is None else None, block.y, block.sigma, *settings)
        tile, chunk = (1, 1) if batch.is_lone else self.placement.shape(self.footprint, self.count)
        self.shards = len(self.placement.devices)
        self.tile, self.chunk = tile * self.shards, chunk * self.shards  # over all devices
        like = jax.tree.map(lambda array: jax.ShapeDtypeStruct((self.chunk, *array.shape[1:]), array.dtype), self.rows)
        packs = task.needs_sorting and not sort and (self.placement.draft > 0 or _has_gaps(block))
        self.plan = TilePlan(
            task, batch.spec, sort, tile, self.placement.memory is not None, self.placement.draft > 0, packs
        )
        self.arguments = signature((self.shared_t, like, np.int32(0), self.seed))

    def compile(self) -> Any:
        self.program = compiled(self.plan, self.arguments, self.placement)
        return self.program

    def unfinished(self) -> np.ndarray:
        return np.arange(self.done, self.count) if self.members is None else self.members[self.done :]

    def run(self, slots: np.ndarray | None, table: np.ndarray, progress: Callable | None) -> None:
        """Computes the members into `table`, at their `slots` (None: their own positions)."""
        members, count, threads = self.members, self.count, self.placement.threads
        # Equal pieces, in a number that keeps every thread busy to the end.
        pieces = threads * math.ceil(count / (self.chunk * threads))
        size = self.tile * math.ceil(count / (pieces * self.tile))
        call = self._call if self.shards == 1 else self._call_devices

        def work(first: int) -> int:
            last = min(first + size, count)
            piece = slice(first, last) if members is None else members[first:last]
            rows = piece if self.is_whole else self.block.rows[piece]
            table[rows if slots is None else slots[rows]] = call(piece, last - first)
            return last - first

        firsts = range(0, count, size)
        for finished in map(work, firsts) if len(firsts) == 1 else _in_threads(work, firsts, threads):
            self.done += finished
            if progress:
                progress(finished)

    def _call(self, piece: slice | np.ndarray, count: int) -> np.ndarray:
        def fill(array: np.ndarray) -> np.ndarray:
            if isinstance(piece, slice) and _is_ready(whole := array[piece.start :][: self.chunk], self.chunk):
                return whole
            buffer = _aligned((self.chunk, *array.shape[1:]), array.dtype)
            buffer[:count] = array[piece]
            return buffer

        with own_settings():
            packed = self.program(self.shared_t, jax.tree.map(fill, self.rows), np.int32(count), self.seed)
            return np.asarray(packed.table)[:count]

    def _call_devices(self, piece: slice | np.ndarray, count: int) -> np.ndarray:
        """Deals the curves out in turn, so that a run of hard ones is shared. The last may be repeated to even up."""
        share = math.ceil(count / self.shards)
        dealt = np.minimum(np.arange(share * self.shards).reshape(share, self.shards).T, count - 1)
        chosen = dealt + piece.start if isinstance(piece, slice) else piece[dealt]

        def fill(array: np.ndarray) -> np.ndarray:
            buffer = _aligned((self.chunk, *array.shape[1:]), array.dtype)
            buffer.reshape(self.shards, -1, *array.shape[1:])[:, :share] = array[chosen]
            return buffer

        with own_settings():
            packed = self.program(self.shared_t, jax.tree.map(fill, self.rows), np.int32(share), self.seed)
            table = np.asarray(packed.table)
        return np.stack([part[:share] for part in np.split(table, self.shards)], 1).reshape(dealt.size, -1)[:count]


def _in_threads(work: Callable[[int], int], firsts: range, threads: int) -> Iterator[int]:
    """Results in order. After a failure no thread is left at work, to hold memory or to write late."""
    futures = [pool(threads).submit(work, first) for first in firsts]
    try:
        for future in futures:
            yield future.result()
    finally:
        wait([future for future in futures if not future.cancel()])


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """For fits that are each too small to keep the cores busy. They compile side by side too."""
    with ThreadPoolExecutor(cores(), thread_name_prefix="growthbench") as threads:
        return list(threads.map(work, items))


def snapshot(curves: Curves) -> Curves:
    """A private copy, so that columns computed later do not see what the caller has since done to the arrays."""

    def copy(array: np.ndarray) -> np.ndarray:
        if array.nbytes < 2**22:
            return array.copy()
        # Fresh memory is slow to touch for the first time, so every core takes a share.
        fresh = _aligned(array.shape, array.dtype)
        list(pool(cores()).map(np.copyto, np.array_split(fresh, cores()), np.array_split(array, cores())))
        return fresh

    sigma = None if curves.sigma is None else copy(curves.sigma)
    return replace(curves, t=copy(curves.t), y=copy(curves.y), sigma=sigma)


@cache
def pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="growthbench")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.cache_clear)


def _table(rows: int, columns: int) -> np.ndarray:
    """A narrow table is read by columns. Turning each chunk while it is still in cache costs next to nothing."""
    return np.empty((rows, columns), order="F" if columns <= 32 else "C")


def _is_ready(rows: np.ndarray, chunk: int) -> bool:
    """Whether XLA can read these rows as a chunk where they lie."""
    return len(rows) == chunk and rows.flags.c_contiguous and rows.ctypes.data % _ALIGNMENT == 0


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _has_gaps(block: Block) -> bool:
    with np.errstate(all="ignore"):
        return not all(np.isfinite(x.sum()) for x in (block.t, block.y, block.sigma) if x is not None)


def _needs_sorting(block: Block) -> bool:
    """Whether the block breaks what `Sample` assumes of unsorted input. Sorting costs more than a whole fit."""
    earlier, later = block.t[..., :-1], block.t[..., 1:]
    if (later > earlier).all() or ((later > earlier) | np.isnan(later)).all():
        return False
    in_order = (later >= earlier).all()
    return not (in_order and block.sigma is None and (np.isfinite(block.y) & (block.y > 0)).all())

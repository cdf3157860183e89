"""Runs one task on a block of curves: in chunks of a fixed size, with a thread for each core."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np

from growthbench.core.curves import Block, shared_length
from growthbench.engine.devices import Placement
from growthbench.engine.memory import ALIGNMENT, Resident, aligned
from growthbench.engine.programs import Program, compiled, own_settings, program, signature
from growthbench.engine.threads import in_shares, in_threads
from growthbench.engine.tiles import Packed, Rows, Task, TilePlan
from growthbench.problem import FitSpec

_NARROW = 32  # columns, up to which a table is read by columns


class Layout:
    """A block, and how its points must be rearranged for `Sample`."""

    def __init__(self, block: Block, sorts: bool = False) -> None:
        self.block, self.sorts = block, sorts or _needs_sorting(block)
        self._padded = {block.y.shape[1]: (block.t, block.y, block.sigma)}

    def padded(self, width: int) -> tuple[Any, Any, Any]:
        """t, y and sigma, with missing points added."""

        def pad(points: np.ndarray) -> np.ndarray:
            wider = np.full((*points.shape[:-1], width), np.nan)
            wider[..., : points.shape[-1]] = points
            return wider

        if width not in self._padded:
            self._padded[width] = jax.tree.map(pad, self._padded[self.block.y.shape[1]])
        return self._padded[width]

    @cached_property
    def has_replicates(self) -> bool:
        return bool((self.block.t[..., 1:] == self.block.t[..., :-1]).any())

    @cached_property
    def has_gaps(self) -> bool:
        arrays = [x for x in (self.block.t, self.block.y, self.block.sigma) if x is not None]
        # On a device, closing gaps is cheaper than fetching the values to look.
        return any(isinstance(x, Resident) or not all(in_shares(_is_finite, x)) for x in arrays)


class BlockRun:
    """The task on a block's `members` (None: all). `settings` are the last fields of `Rows`, for the whole block."""

    def __init__(
        self,
        task: Task,
        spec: FitSpec,
        layout: Layout,
        settings: tuple[Any, ...],
        seed: int,
        members: np.ndarray | None,
        placement: Placement,
        is_lone: bool,
        is_small: bool,
    ) -> None:
        self._block = block = layout.block
        self._members, self._seed = members, np.uint32(seed)
        self._count, self._done, self._left = len(block.rows if members is None else members), 0, [np.zeros(0, int)]
        width = block.y.shape[1]
        if is_small and task.shares_lengths and not (spec.model.is_opaque or isinstance(block.y, Resident)):
            width = shared_length(width)
        self._footprint = task.footprint(width) * spec.model.memory_factor
        self._placement = placement = placement.narrowed(self._footprint, len(block.rows))
        t, y, sigma = layout.padded(width)
        self._shared_t = t if t.ndim == 1 else None
        self._rows = Rows(t if self._shared_t is None else None, y, sigma, *settings)
        tile, chunk = (1, 1) if is_lone else placement.shape(self._footprint, self._count)
        self._shards = len(placement.devices)
        self._tile, self._chunk = tile * self._shards, chunk * self._shards  # over all devices

        is_gpu, is_draft = placement.memory is not None, placement.draft > 0
        sorts = layout.sorts or (task.needs_sorting and layout.has_replicates)
        packs = (task.needs_sorting or spec.noise.needs_sorting) and not sorts and (is_draft or layout.has_gaps)
        defers = is_gpu and chunk > placement.shape(self._footprint, 1)[1]
        is_full = not (is_small or is_gpu or is_draft or t.ndim > 1 or layout.has_gaps)
        self.plan = TilePlan(task, spec, sorts, tile, is_gpu, is_draft, packs, defers, is_full)
        like = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self._chunk, *x.shape[1:]), x.dtype), self._rows)
        self.arguments = signature((self._shared_t, like, np.int32(0), self._seed))

    def compile(self) -> None:
        self._program = compiled(self.plan, self.arguments, self._placement)

    def traced(self) -> Program:
        """Enough for `empty_results`."""
        self._program = traced = program(self.plan, self.arguments, self._placement)
        return traced

    def empty_results(self, count: int) -> Packed:
        like = self._program.out_info[0]
        columns = like.table.shape[0] // self._shards if self.plan.gpu else like.table.shape[1]
        # Turning a CPU's chunk while it is still in cache costs next to nothing, and a GPU's comes turned.
        return Packed(
            np.empty((count, columns), order="F" if self.plan.gpu or columns <= _NARROW else "C"), like.layout
        )

    def compute(self, slots: np.ndarray | None, table: np.ndarray, progress: Callable[[int], None] | None) -> None:
        """Writes the members' results into `table`, at their `slots` (None: their own positions)."""
        members, count, threads = self._members, self._count, self._placement.threads
        # Equal pieces, in a number that keeps every thread busy to the end.
        pieces = threads * math.ceil(count / (self._chunk * threads))
        size = self._tile * math.ceil(count / (pieces * self._tile))
        call = self._call if self._shards == 1 else self._call_devices
        is_whole = len(self._block.rows) == len(table if slots is None else slots)

        def work(first: int) -> tuple[int, np.ndarray]:
            last = min(first + size, count)
            piece = slice(first, last) if members is None else members[first:last]
            rows = piece if is_whole else self._block.rows[piece]
            with own_settings():
                table[rows if slots is None else slots[rows]], unfinished = call(piece, last - first)
            return last - first, first + np.flatnonzero(unfinished)

        for tried, left in in_threads(work, range(0, count, size), threads):
            self._done += tried
            self._left.append(left)
            if progress:
                progress(tried - len(left))

    def unfinished(self) -> np.ndarray:
        """The members that were deferred, or not reached before memory ran out."""
        places = np.concatenate([*self._left, np.arange(self._done, self._count)])
        return places if self._members is None else self._members[places]

    def halved(self) -> Placement:
        return self._placement.halved(self._footprint, self._count)

    def _call(self, piece: slice | np.ndarray, count: int) -> tuple[np.ndarray, Any]:
        def fill(array: Any) -> Any:
            if isinstance(array, Resident):
                return jax.device_put(array.chunk(piece, self._chunk), self._placement.device)
            if isinstance(piece, slice) and self._is_ready(whole := array[piece.start :][: self._chunk]):
                return whole
            buffer = aligned((self._chunk, *array.shape[1:]), array.dtype)
            buffer[:count] = array[piece]
            return buffer

        packed, unfinished = self._program(self._shared_t, jax.tree.map(fill, self._rows), np.int32(count), self._seed)
        table = np.asarray(packed.table)
        return (table.T if self.plan.gpu else table)[:count], self.plan.defers and np.asarray(unfinished)[:count]

    def _call_devices(self, piece: slice | np.ndarray, count: int) -> tuple[np.ndarray, Any]:
        """Deals the curves out in turn, so that a run of hard ones is shared. The last may be repeated to even up."""
        shards, share = self._shards, math.ceil(count / self._shards)
        dealt = np.minimum(np.arange(share * shards).reshape(share, shards).T, count - 1)
        chosen = dealt + piece.start if isinstance(piece, slice) else piece[dealt]

        def fill(array: np.ndarray) -> np.ndarray:
            buffer = aligned((self._chunk, *array.shape[1:]), array.dtype)
            buffer.reshape(shards, -1, *array.shape[1:])[:, :share] = array[chosen]
            return buffer

        def collect(results: jax.Array, are_turned: bool) -> np.ndarray:
            parts = [(part.T if are_turned else part)[:share] for part in np.split(np.asarray(results), shards)]
            return np.stack(parts, 1).reshape(dealt.size, -1)[:count]

        packed, unfinished = self._program(self._shared_t, jax.tree.map(fill, self._rows), np.int32(share), self._seed)
        return collect(packed.table, self.plan.gpu), self.plan.defers and collect(unfinished, False)

    def _is_ready(self, rows: np.ndarray) -> bool:
        """Whether XLA can read these rows as a chunk where they lie."""
        is_aligned = self.plan.gpu or rows.ctypes.data % ALIGNMENT == 0
        return len(rows) == self._chunk and rows.flags.c_contiguous and is_aligned


def _is_finite(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()))


def _needs_sorting(block: Block) -> bool:
    """Whether the block breaks what `Sample` assumes of unsorted input. Sorting costs more than a whole fit."""
    earlier, later = block.t[..., :-1], block.t[..., 1:]
    if (later > earlier).all() or ((later > earlier) | np.isnan(later)).all():
        return False
    if isinstance(block.y, Resident) or block.sigma is not None or not (later >= earlier).all():
        return True
    return not (np.isfinite(block.y) & (block.y > 0)).all()

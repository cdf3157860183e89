"""The batched program: a task for one curve, mapped over a chunk of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.engine.loop import TILE
from growthbench.engine.queue import in_tiles
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem
from growthbench.sample import Sample

_VECTOR = 16  # float32s in 512 bits
_SCRAMBLE = 1e6 * math.pi  # irrational, so that values on a grid do not tie
_DEFERRED = 8  # a chunk leaves at most one curve in so many, so that a smaller program takes them


class Rows(NamedTuple):
    """The inputs of a program. Every array has a row for each curve."""

    t: Any  # None where the times are shared
    y: Any
    sigma: Any
    given: ParameterConstraints
    params: Any  # natural parameters to begin from, or None
    extra: Any  # whatever else the task takes
    seed: Any = None  # None where the seed is shared


@dataclass(frozen=True)
class Task(ABC):
    """Something to compute for each curve. Equal tasks share compiled programs."""

    describes_fit: ClassVar[bool] = False  # and so has nothing to say of a curve whose parameters are NaN
    needs_sorting: ClassVar[bool] = False  # whether the missing points must come last, and replicates in no order
    shares_lengths: ClassVar[bool] = True  # whether a small job may be padded, so that its program serves other lengths

    @abstractmethod
    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        """A tree of arrays. If their shapes depend on the number of points, map it over `Batch.by_width`."""

    def attempt(self, problem: Problem, extra: Any, key: Array, may_leave: Array) -> tuple[Any, Array]:
        """The same within a tile, and whether the curve was left unfinished."""
        return self(problem, extra, key), jnp.array(False)

    @property
    def likes_padding(self) -> bool:
        """Whether its loops run along the points, and so are quickest if these fill whole vectors."""
        return False

    def footprint(self, points: int) -> int:
        """Roughly how many numbers the task keeps in memory for one curve."""
        return 8 * points


@dataclass(frozen=True)
class DataTask(Task):
    """Something to read off the observations alone, so that one program serves every model and noise."""

    needs_sorting = True

    @abstractmethod
    def read(self, sample: Sample, extra: Any) -> Any: ...

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        return self.read(problem.sample, extra)


@dataclass(frozen=True)
class TilePlan:
    """Everything that a program is specialised to, apart from the shapes of its inputs."""

    task: Task
    spec: FitSpec
    sort: bool
    tile: int
    gpu: bool = False
    draft: bool = False
    packs: bool = False  # whether to move the missing points of curves that are in order to their ends
    defers: bool = False  # whether a chunk that is one tile leaves its slowest curves for the host to gather
    is_full: bool = False  # see `Sample.of`

    @property
    def pads(self) -> bool:
        """Whether to add missing points. A user's function is given the points as they are."""
        model = self.spec.model
        return self.task.likes_padding and model.pointwise and not (self.gpu or model.is_opaque)


def sweep(plan: TilePlan, shared_t: Array | None, rows: Rows, count: Array, seed: Array) -> tuple["Packed", Any]:
    """Runs the task on the first `count` rows. The rest are never read, so any batch size reuses the program.

    A plan that `defers` also says which rows it left unfinished.
    """
    size, lanes = len(rows.y), jnp.arange(plan.tile, dtype=jnp.int32)

    @jax.jit  # so that asking for its shape and calling it trace it once between them
    def work(which: Array, may_leave: Array) -> tuple[Packed, Array]:
        def one(row: Rows) -> tuple[Any, Array]:
            t, y, sigma = row.t if shared_t is None else shared_t, row.y, row.sigma
            if plan.pads:
                t, y, sigma = jax.tree.map(_in_whole_vectors, (t, y, sigma))
            by_time = jnp.arange(len(t), dtype=jnp.int32) if plan.packs else None
            if plan.sort:
                by_time = jnp.lexsort((_scrambled(y), t)) if plan.task.needs_sorting else jnp.argsort(t)
            traits = plan.task.describes_fit, plan.is_full
            problem = Problem.build(plan.spec, t, y, sigma, row.given, row.params, by_time, *traits)
            key = jax.random.key(seed if row.seed is None else row.seed, impl="threefry2x32")
            return plan.task.attempt(problem, row.extra, key, may_leave)

        tile = jax.tree.map(lambda array: array.at[which].get(mode="promise_in_bounds"), rows)
        results, unfinished = jax.vmap(one, axis_name=TILE)(tile)
        return Packed.of(results), unfinished

    if size == plan.tile:
        packed, unfinished = work(lanes % count, jnp.int32(plan.defers * size // _DEFERRED))
    else:
        like = jax.tree.map(lambda x: jnp.zeros((size, x.shape[1]), x.dtype), jax.eval_shape(work, lanes, count)[0])
        packed = in_tiles(work, jnp.arange(size, dtype=jnp.int32), count, plan.tile, like)
    # The host reads the table by columns, and a GPU turns it far sooner than the host would.
    return Packed(packed.table.T, packed.layout) if plan.gpu else packed, unfinished if plan.defers else None


def _scrambled(y: Array) -> Array:
    """A key that shuffles the replicates at one time, in the same way whatever their order and their unit."""
    size = jnp.where(jnp.isfinite(y), y, 0)
    return jnp.nan_to_num(size * (_SCRAMBLE / jnp.max(jnp.abs(size))) % 1)


def _in_whole_vectors(points: Array) -> Array:
    """Each point that is left over from a vector costs as much as a whole vector does."""
    if len(points) < _VECTOR or len(points) % _VECTOR == 0:
        return points
    return jnp.concatenate([points, jnp.full(-len(points) % _VECTOR, jnp.nan, points.dtype)])


@jax.tree_util.register_pytree_node_class
class Packed:
    """A tree of results as the columns of one float64 table, which takes one scatter and one transfer."""

    def __init__(self, table: Any, layout: Any) -> None:
        self.table, self.layout = table, layout

    @classmethod
    def of(cls, results: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(results)
        table = jnp.concatenate([x.reshape(len(x), -1).astype(jnp.float64) for x in leaves], axis=1)
        return cls(table, (structure, tuple((leaf.shape[1:], np.dtype(leaf.dtype)) for leaf in leaves)))

    def unpack(self) -> Any:
        """The tree again, from a NumPy table. Its floating-point leaves are views."""
        structure, kinds = self.layout
        leaves, first = [], 0
        for shape, dtype in kinds:
            last = first + math.prod(shape)
            leaf = self.table[:, first:last].reshape(len(self.table), *shape)
            leaves.append(leaf if dtype.kind == "f" else leaf.astype(dtype))
            first = last
        return structure.unflatten(leaves)

    def tree_flatten(self) -> tuple[tuple[Any], Any]:
        return (self.table,), self.layout

    @classmethod
    def tree_unflatten(cls, layout: Any, children: tuple[Any]) -> "Packed":
        return cls(children[0], layout)

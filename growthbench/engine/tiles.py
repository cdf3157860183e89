"""The batched program: a queue of curves, worked off a tile at a time.

A tile is small enough to stay in cache. Its curves step together, and the slowest are put back in the queue to begin
again among their like. Beginning again, rather than resuming, makes an answer independent of a curve's neighbours.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.engine.loop import TILE
from growthbench.problem import FitSpec, ParameterConstraints, Problem
from growthbench.sample import Sample

_VECTOR = 8  # float64s in 512 bits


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
    needs_sorting: ClassVar[bool] = False  # whether the missing points must come last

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

    @property
    def pads(self) -> bool:
        """Whether to add missing points. A user's function is given the points as they are."""
        model = self.spec.model
        return self.task.likes_padding and model.pointwise and not (self.gpu or model.keeps_units)


def sweep(plan: TilePlan, shared_t: Array | None, rows: Rows, count: Array, seed: Array) -> "Packed":
    """Runs the task on the first `count` rows. The rest are never read, so any batch size reuses the program."""
    size, lanes = len(rows.y), jnp.arange(plan.tile, dtype=jnp.int32)

    @jax.jit  # so that asking for its shape and calling it trace it once between them
    def work(which: Array, may_leave: Array) -> tuple[Packed, Array]:
        def one(row: Rows) -> tuple[Any, Array]:
            t, y, sigma = row.t if shared_t is None else shared_t, row.y, row.sigma
            if plan.pads:
                t, y, sigma = jax.tree.map(_in_whole_vectors, (t, y, sigma))
            if plan.packs:
                t, y, sigma, order = _packed(t, y, sigma)
            problem = Problem.build(plan.spec, t, y, sigma, row.given, row.params, plan.sort, plan.task.describes_fit)
            if plan.packs:
                problem.sample = problem.sample._replace(order=order)
            key = jax.random.key(seed if row.seed is None else row.seed, impl="threefry2x32")
            return plan.task.attempt(problem, row.extra, key, may_leave)

        tile = jax.tree.map(lambda array: array.at[which].get(mode="promise_in_bounds"), rows)
        results, unfinished = jax.vmap(one, axis_name=TILE)(tile)
        return Packed.of(results), unfinished

    if size == plan.tile:
        return work(jnp.where(lanes < count, lanes, 0), jnp.array(False))[0]

    def take_tile(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        queue, head, tail, table = carry
        waiting = tail - head
        which = queue[(head + jnp.where(lanes < waiting, lanes, 0)) % size]  # spare lanes repeat the first curve
        packed, unfinished = work(which, waiting > plan.tile)
        places = jnp.cumsum(unfinished, dtype=jnp.int32)
        queue = queue.at[jnp.where(unfinished, (tail + places - 1) % size, size)].set(which, mode="drop")
        table = table.at[which].set(packed.table, mode="promise_in_bounds")
        return queue, head + plan.tile, tail + places[-1], table

    like = jax.eval_shape(work, lanes, count > 0)[0]
    table = jnp.zeros((size, like.table.shape[1]), like.table.dtype)
    carry: tuple[Array, ...] = jnp.arange(size, dtype=jnp.int32), jnp.int32(0), count, table
    return Packed(lax.while_loop(lambda carry: carry[1] < carry[2], take_tile, carry)[-1], like.layout)


def _packed(t: Array, y: Array, sigma: Array | None) -> tuple[Any, ...]:
    """The observed points first, and where each was. It takes a tenth of the time that sorting does."""
    present = jnp.isfinite(t) & jnp.isfinite(y) & (True if sigma is None else jnp.isfinite(sigma))
    places, before = jnp.arange(len(y), dtype=jnp.int32), jnp.cumsum(present, dtype=jnp.int32)
    goal = jnp.where(present, before - 1, before[-1] + places - before)
    order = jnp.zeros_like(places).at[goal].set(places, mode="promise_in_bounds", unique_indices=True)
    return *jax.tree.map(lambda x: x.at[order].get(mode="promise_in_bounds"), (t, y, sigma)), order


def _in_whole_vectors(points: Array) -> Array:
    """Each point that is left over from a vector costs as much as a whole vector does. Padding costs about two."""
    if len(points) < 2 * _VECTOR or len(points) % _VECTOR <= 2:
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
        table = jnp.concatenate([leaf.reshape(len(leaf), -1).astype(jnp.float64) for leaf in leaves], axis=1)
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

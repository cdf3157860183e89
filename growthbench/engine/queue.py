"""A queue of curves, worked off a tile at a time.

A tile is small enough to stay in cache. Its curves step together, and the slowest are put back in the queue to begin
again among their like. Beginning again, rather than resuming, makes an answer independent of a curve's neighbours.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# (a tile's rows, how many of them it may leave unfinished) -> (their results, which ones it left)
Work = Callable[[Array, Array], tuple[Any, Array]]


def in_tiles(work: Work, queue: Array, count: Array, tile: int, results: Any) -> Any:
    """`results`, a tree of arrays, with new values in the first `count` rows that `queue` names."""
    size, lanes = len(queue), jnp.arange(tile, dtype=jnp.int32)

    def take_tile(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        queue, head, tail, results = carry
        waiting = tail - head
        which = queue[(head + jnp.where(lanes < waiting, lanes, 0)) % size]  # spare lanes repeat the first curve
        found, unfinished = work(which, jnp.where(waiting > tile, jnp.int32(tile), 0))
        places = jnp.cumsum(unfinished, dtype=jnp.int32)
        queue = queue.at[jnp.where(unfinished, (tail + places - 1) % size, size)].set(which, mode="drop")
        results = jax.tree.map(lambda old, new: old.at[which].set(new, mode="promise_in_bounds"), results, found)
        return queue, head + tile, tail + places[-1], results

    return lax.while_loop(lambda carry: carry[1] < carry[2], take_tile, (queue, jnp.int32(0), count, results))[-1]

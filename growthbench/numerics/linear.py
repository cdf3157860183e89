"""Small symmetric systems, solved without LAPACK.

Batched LAPACK calls are slow for matrices this small, can deadlock when called from several threads, and become
cuSOLVER calls on a GPU. A matrix here is its lower triangle, as rows of scalars, so that under `vmap` each entry is
a contiguous vector over curves.
"""

from collections.abc import Sequence
from itertools import zip_longest

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.numerics.reduce import sums

Vector = tuple[Array, ...]
Triangle = tuple[Vector, ...]

_RIDGE = 1e-15  # keeps the rest of a matrix usable where two parameters trade off exactly
_LARGEST_UNROLLED = 5  # beyond this, compiling the unrolled solve takes longer than it saves


def diagonal(matrix: Triangle) -> Vector:
    return tuple(row[-1] for row in matrix)


def dot(a: Sequence[Array], b: Sequence[Array]) -> Array:
    first, *rest = (x * y for x, y in zip(a, b, strict=True))
    return sum(rest, first)


def dense(matrix: Triangle) -> Array:
    size = range(len(matrix))
    return jnp.stack([jnp.stack([matrix[max(i, j)][min(i, j)] for j in size]) for i in size])


def solve(matrix: Triangle, vector: Sequence[Array], ridge: Sequence[Array]) -> Vector:
    """x with (matrix + diag(ridge)) x = vector, by an LDL' factorisation. An infinite ridge pins its entry at 0."""
    size = len(vector)
    if size > _LARGEST_UNROLLED:
        return tuple(_eliminate(dense(matrix) + jnp.diag(jnp.stack(ridge)), jnp.stack(vector)[:, None])[:, 0])
    rows = [[*row[:-1], row[-1] + extra] for row, extra in zip(matrix, ridge, strict=True)]
    x, pivots = list(vector), []
    for k in range(size):
        pivots.append(1 / rows[k][k])
        for i in range(k + 1, size):
            factor = rows[i][k] * pivots[k]
            x[i] -= factor * x[k]
            for j in range(k + 1, i + 1):
                rows[i][j] -= factor * rows[j][k]
    for k in reversed(range(size)):
        x[k] = (x[k] - sum(rows[i][k] * x[i] for i in range(k + 1, size))) * pivots[k]
    return tuple(x)


def gram(weight: Array | int, columns: Sequence[Array]) -> Triangle:
    totals = iter(sums([weight * a * b for i, a in enumerate(columns) for b in columns[: i + 1]]))
    return tuple(tuple(next(totals) for _ in range(i + 1)) for i in range(len(columns)))


def invert(matrix: Triangle, pinned: Sequence[Array | bool] = ()) -> Triangle:
    """A parameter without influence gets an enormous variance, a pinned one none, and neither affects the rest."""
    pairs = zip_longest(diagonal(matrix), pinned, fillvalue=False)
    ridge = [jnp.where(is_pinned, jnp.inf, _RIDGE * entry + 1e-200) for entry, is_pinned in pairs]
    units = jnp.eye(len(matrix), dtype=matrix[0][0].dtype)
    columns = jax.vmap(lambda unit: solve(matrix, tuple(unit), ridge))(units)
    return tuple(tuple(columns[i][j] for j in range(i + 1)) for i in range(len(matrix)))


def times(matrix: Triangle, vector: Sequence[Array]) -> Vector:
    size = range(len(matrix))
    return tuple(dot([matrix[max(i, j)][min(i, j)] for j in size], vector) for i in size)


def quadratic(matrix: Triangle, vector: Sequence[Array]) -> Array:
    return dot(vector, times(matrix, vector))


def inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix. An infinite diagonal entry gives a row and column of zeros."""
    return _eliminate(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def _eliminate(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan elimination, which needs no pivoting for a positive definite matrix."""
    size = len(matrix)

    def clear(k: Array, table: Array) -> Array:
        row = jnp.where(jnp.isinf(table[k, k]), 0, table[k] / table[k, k])
        return jnp.where(jnp.arange(size)[:, None] == k, row, table - table[:, k, None] * row[None, :])

    return lax.fori_loop(0, size, clear, jnp.concatenate([matrix, right], axis=1))[:, size:]

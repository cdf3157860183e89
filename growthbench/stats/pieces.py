"""One model's fit of a batch, in pieces that each have their own noise and baseline."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from growthbench.models.base import Model
from growthbench.stats.fitted import Fitted


class Piece(NamedTuple):
    rows: np.ndarray  # rising positions in the batch
    fit: Fitted


class ModelFit:
    """A later piece overrides an earlier one, so that the first may hold the whole batch without a copy."""

    def __init__(self, model: Model, count: int, pieces: Sequence[Piece]) -> None:
        self.model, self.count, self.pieces = model, count, pieces

    def gather(self, compute: Callable[..., np.ndarray], *per_curve: np.ndarray) -> np.ndarray:
        """Each curve's row of `compute(its fit, *its rows of per_curve)`, which must return a new array."""
        values = np.empty(0)
        for number, (rows, fit) in enumerate(self.pieces):
            if len(rows) == self.count:
                values = compute(fit, *per_curve)
                continue
            found = compute(fit, *(array[rows] for array in per_curve))
            if number == 0:
                values = np.empty((self.count, *found.shape[1:]), found.dtype)
            values[rows] = found
        return values

    def column(self, name: str) -> np.ndarray:
        return self.gather(lambda fit: fit.column(name))

    def take(self, rows: np.ndarray) -> "ModelFit":
        """These curves, in pieces that do not overlap."""
        owner = np.zeros(self.count, int)
        for number, piece in enumerate(self.pieces):
            owner[piece.rows] = number
        pieces = []
        for number in np.unique(owner[rows]):
            places, (own, fit) = np.flatnonzero(owner[rows] == number), self.pieces[number]
            pieces.append(Piece(places, fit.take(np.searchsorted(own, rows[places]))))
        return ModelFit(self.model, len(rows), pieces)

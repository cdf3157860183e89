"""One model's fit of a whole batch."""

from collections.abc import Callable, Sequence

import numpy as np

from growthbench.default.pipeline import Group, apart
from growthbench.models.base import Model
from growthbench.stats.fitted import Fitted, Settings


class ModelFit:
    """A named method fits one group. The default has up to three: clean curves, examined ones and running totals."""

    def __init__(self, model: Model, groups: Sequence[Group], settings: Settings) -> None:
        self.model, self.groups, self.settings = model, groups, settings
        self.fits = [Fitted(group.batch, group.outcome, settings, group.found) for group in groups]

    def gather(self, compute: Callable[..., np.ndarray], *per_curve: np.ndarray) -> np.ndarray:
        """Each curve's row of `compute(its fit, *its rows of per_curve)`.

        The rows of a result that belong to a later group are overwritten.
        """
        if len(self.fits) == 1:
            return compute(self.fits[0], *per_curve)
        count, values = max(group.rows[-1] for group in self.groups) + 1, None
        for (rows, *_), fit in zip(self.groups, self.fits, strict=True):
            if len(rows) == count:
                values = compute(fit, *per_curve)
                continue
            found = compute(fit, *(array[rows] for array in per_curve))
            values = np.empty((count, *found.shape[1:]), found.dtype) if values is None else values
            values[rows] = found
        assert values is not None
        return values

    def column(self, name: str) -> np.ndarray:
        return self.gather(lambda fit: fit.column(name))

    def take(self, rows: np.ndarray) -> "ModelFit":
        """These curves, in groups that do not overlap."""
        return ModelFit(self.model, apart(self.groups, rows), self.settings)

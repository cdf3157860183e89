"""Choosing a model for each curve."""

from collections.abc import Sequence

import numpy as np

from growthbench.core.status import Status
from growthbench.stats.model_fit import ModelFit


def choose(fits: Sequence[ModelFit]) -> np.ndarray:
    """For each curve, the fit with the least AICc among those that are ok or, if none is, among all.

    A curve too short to have an AICc goes to the model that is listed first.
    """
    aicc = np.nan_to_num([fit.column("aicc") for fit in fits], nan=np.inf)
    flagged = np.array([fit.gather(lambda group: group.outcome.status != Status.OK) for fit in fits])
    return np.lexsort((aicc, flagged), axis=0)[0]

import numpy as np
import pytest

from growthbench.bench.adapters.base import Answers
from growthbench.bench.problems import Case, Suite, Reference
from growthbench.datasets import papers

# Gause I: the optimum in 40-digit arithmetic, as K, r and t_mid = a / r.
GAUSE = Reference(8639.917156, np.array([448.1826154, 0.80475972, 3.81715305 / 0.80475972]))


@pytest.fixture
def gause():
    return Suite("papers", "logistic", [Case.of("I", *papers()["gause_I"], "logistic", GAUSE)])


@pytest.fixture
def answer():
    """Makes one curve's `Answers`."""

    def make(params, status="ok", claimed=np.nan, evaluations=10):
        return Answers.blank(1, len(params), status)._replace(
            params=np.array([params], float), claimed=np.array([claimed]), evaluations=np.array([evaluations])
        )

    return make

import numpy as np
import pytest

from growthbench.bench.adapters.base import Answers
from growthbench.bench.calls import perform
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import Reference, Suite, SuiteCurve
from growthbench.datasets import papers

# Gause I: the optimum in 40-digit arithmetic, as K, r and t_mid = a / r.
GAUSE = Reference(8639.917156, np.array([448.1826154, 0.80475972, 3.81715305 / 0.80475972]))


@pytest.fixture
def gause():
    return Suite("papers", "logistic", [SuiteCurve.of("I", *papers()["gause_I"], ModelSpec("logistic"), GAUSE)])


@pytest.fixture
def answer():
    """Makes one curve's `Answers`."""

    def make(params, status="ok", claimed=np.nan, evaluations=10):
        return Answers.blank(1, len(params), status)._replace(
            params=np.array([params], float), claimed=np.array([claimed]), evaluations=np.array([evaluations])
        )

    return make


class InProcess:
    """Stands in for the worker, so that these runs share their programs. It records the solvers' calls."""

    def __init__(self):
        self.calls, self.limit = [], None

    def call(self, function, *arguments, timeout=None):
        if function is perform:
            if len(self.calls) == self.limit:
                raise KeyboardInterrupt
            self.calls.append((str(arguments[0]).rpartition(":")[2], arguments[1].seed))
        return function(*arguments)

    def close(self):
        pass


@pytest.fixture
def worker(monkeypatch):
    worker = InProcess()
    monkeypatch.setattr("growthbench.bench.run.Worker", lambda prepare: worker)
    return worker

"""What a solver is given, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from growthbench.bench.problems import ProblemBatch

LEVEL = 0.95  # of the intervals whose coverage is scored
_RESTART_STRIDE = np.uint32(2_246_822_519)  # odd, so that a curve's seeds all differ


@dataclass(frozen=True, eq=False)
class Job:
    """One call of a solver."""

    batch: ProblemBatch
    seed: int
    budget: int
    dtype: str = "float64"
    device: str | None = None
    targets: np.ndarray | None = None  # (curves, targets) of rss, to watch for
    intervals: bool = False
    restarts: bool = False
    attempts: np.ndarray | None = None  # for a restart: how many came before on each curve
    spent: np.ndarray | None = None  # and what they took of the budget

    @property
    def seeds(self) -> np.ndarray:
        seeds = self.batch.seeds(self.seed)
        return seeds if self.attempts is None else seeds + self.attempts.astype(np.uint32) * _RESTART_STRIDE

    @property
    def budgets(self) -> np.ndarray:
        """What is left for each curve."""
        return np.full(len(self.batch), self.budget) - (0 if self.spent is None else self.spent.astype(int))


class Answers(NamedTuple):
    """A solver's own account, with a row for each curve. NaN is whatever it does not report."""

    params: np.ndarray  # (curves, parameters) in natural units
    status: np.ndarray
    claimed: np.ndarray  # 1 if it claims convergence, else 0
    evaluations: np.ndarray
    counted: np.ndarray  # whether the evaluations are more than a plug-in's own word
    message: np.ndarray
    low: np.ndarray  # with `high`, an interval for each parameter
    high: np.ndarray
    trace: np.ndarray  # (curves, steps, 2): evaluations and rss, at least wherever a target was first reached

    @classmethod
    def blank(cls, curves: int, parameters: int, status: str, message: str = "") -> "Answers":
        def unknown(*shape: int) -> np.ndarray:
            return np.full((curves, *shape), np.nan)

        statuses, messages = (np.full(curves, text, dtype=object) for text in (status, message))
        params, low, high = (unknown(parameters) for _ in range(3))
        counted = np.ones(curves, bool)
        return cls(params, statuses, unknown(), unknown(), counted, messages, low, high, unknown(0, 2))


class Measures(NamedTuple):
    """Of one call. NaN is not measured."""

    seconds: float = np.nan  # without compiling
    compile_seconds: float = np.nan  # for the programs of this call, whenever they were compiled
    programs: float = np.nan  # a number that is the same for calls that share their programs
    compiled: float = 0.0  # the seconds of that in this very call
    transfer_seconds: float = np.nan
    peak_bytes: float = np.nan
    is_watched: float = False  # whether it was made for its targets, and not as it is timed


class DeclinedError(Exception):
    """The solver does not take this kind of problem. The message says why."""


class Adapter(ABC):
    uses_device = False
    compiles_once = False  # whether one program serves every shape of data
    takes_start = True
    side_by_side = 1  # how many restarts are worth making in one call
    watches = False  # whether targets change the call, which then says nothing of its speed
    _compiling = 0.0

    @abstractmethod
    def prepare(self, job: Job) -> Callable[[], Any]:
        """The call to time. Imports and whatever else is done once come before it."""

    @abstractmethod
    def read(self, result: Any, job: Job, count: int) -> Answers:
        """The answers for the first `count` curves, from what the call returned."""

    def compile_seconds(self) -> float:
        """What it has spent on compiling so far."""
        return self._compiling


def stacked(traces: Sequence[Any]) -> np.ndarray:
    """`Answers.trace`, from the (evaluations, rss) pairs of each curve."""
    table = np.full((len(traces), max(map(len, traces), default=0), 2), np.nan)
    for row, steps in enumerate(traces):
        table[row, : len(steps)] = steps if len(steps) else np.nan
    return table

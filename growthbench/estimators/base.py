"""What an estimator supplies. The mathematics is for one curve; the engine owns loops, batches and precision."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.core.errors import require
from growthbench.core.status import WarningFlag
from growthbench.models.base import Model
from growthbench.parameters import Point
from growthbench.problem import Problem
from growthbench.sample import flag_if

MAX_STEPS = 1_000_000
MAX_MEMBERS = 100_000  # of a swarm or population


class Estimate(NamedTuple):
    """What a user's own method may return. What it leaves as None stays empty in the results."""

    params: Any
    converged: Any = None
    evaluations: Any = None


class Answer(NamedTuple):
    """Where an estimator ended. Unless it names a status, the engine derives one."""

    params: Point
    evaluations: Array | float  # NaN if unknown
    converged: Array | bool | None = None  # None: the method makes no such claim
    notes: Array | int = 0  # `WarningFlag` bits that say why the method does not apply
    status: Array | None = None
    warnings: Array | int = 0  # `WarningFlag` bits about an answer that stands
    columns: Mapping[str, Array] = {}  # scalars that this method adds to the results
    loss: Array | None = None  # at `params`, if `Problem` itself has just computed it there
    doubt: Array | None = None  # what is left for a later stage to settle; 0 for nothing


def declined(problem: Problem, why: WarningFlag) -> Answer:
    return Answer(jnp.full(len(problem.free), jnp.nan, problem.dtype), 0.0, notes=flag_if(True, why))


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two trees of the same shape."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


@dataclass(frozen=True)
class Estimator(ABC):
    """The settings of a method. Equal settings share compiled programs. `__post_init__` checks them."""

    name: ClassVar[str]
    reads_neighbours: ClassVar[bool] = False  # see `Task.needs_sorting`
    minimises: ClassVar[bool] = True  # whether it seeks the least loss, as the classical estimators do not
    likes_padding: ClassVar[bool] = False  # see `Task.likes_padding`

    def stages(self) -> tuple["Estimator", ...]:
        """The programs to run in turn, each from the answer of the one before."""
        return (self,)

    @property
    def settles(self) -> int:
        """The `Answer.doubt` of the curves that this stage takes. With 0 it takes them all."""
        return 0

    def follower(self) -> "Estimator | None":
        """What goes on from its answer within the same program."""
        return None

    def without_shortcuts(self) -> "Estimator":
        """The method as a trace of its steps shows it, and with an answer that moves smoothly with the data."""
        return self

    def check(self, model: Model, points: int) -> None:  # noqa: B027
        """Raises `InputError`, before anything is traced, if curves this long would take too much work."""

    def footprint(self, points: int) -> int:
        """Roughly how many numbers a step keeps in memory for one curve. The engine sizes its tiles by it."""
        return 8 * points

    def __str__(self) -> str:
        changed = [f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if getattr(self, f.name) != f.default]
        return f"{self.name}({', '.join(changed)})" if changed else self.name


@dataclass(frozen=True)
class Direct(Estimator):
    """A method that needs no loop from the engine."""

    @abstractmethod
    def estimate(self, problem: Problem, key: Array) -> Answer: ...


@dataclass(frozen=True)
class Iterative(Estimator):
    """A method that improves a state step by step.

    The state is a NamedTuple with at least `params` (the best point so far), `loss` (its loss), `evaluations` (so
    far, in the working dtype) and `done` (whether the method's own stopping rule is met).
    """

    # Whether taking `step_limit` steps is the method's own way to end, as for a swarm, rather than a failure.
    runs_out: ClassVar[bool] = False
    # Calls of `step` that only evaluate the start, and so are not counted. They save compiling the same code in `init`.
    opening_steps: ClassVar[int] = 0
    # Whether stepping a state that is done leaves its answer as it was. `answer` is then called once, at the end,
    # and may be costly. Otherwise it is called after every step.
    rests_when_done: ClassVar[bool] = False

    @property
    @abstractmethod
    def step_limit(self) -> int: ...

    @abstractmethod
    def init(self, problem: Problem, key: Array) -> Any: ...

    @abstractmethod
    def step(self, problem: Problem, state: Any, index: Array, key: Array) -> Any:
        """`index` counts from 0. It and `key` are the same for all curves, so random numbers are drawn just once."""

    def answer(self, problem: Problem, state: Any) -> Answer:
        return Answer(state.params, state.evaluations, state.done)


def check_setting(method: Estimator, setting: str, low: float, high: float, *, whole: bool = False) -> None:
    value = getattr(method, setting)
    kind = "a whole number" if whole else "a number"
    is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
    require(
        is_number and low <= value <= high,
        f"{method.name}: {setting} must be {kind} from {low:,} to the limit of {high:,}, not {value!r}.",
    )


def check_choice(method: Estimator, setting: str, *choices: Any) -> None:
    value = getattr(method, setting)
    require(value in choices, f"{method.name}: {setting} must be {' or '.join(map(repr, choices))}, not {value!r}.")

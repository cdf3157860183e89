"""What a run is asked to do."""

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from growthbench.core.errors import require, resolve_count

DEFAULT_BUDGET = 50_000
UNTIMED = "none"
_LIMITS = {"seeds": 1000, "budget": 10**9, "largest_batch": 10**7}
# Built-in methods and peers always end, but on a busy machine they may compile for minutes.
_PLUGIN_TIMEOUT, _TIMEOUT = 60.0, 900.0


@dataclass(frozen=True)
class BenchOptions:
    """An empty tuple or None leaves the choice to the benchmark."""

    output: Path | None = None
    suites: tuple[Any, ...] = ()  # text, or problems in code
    methods: tuple[Any, ...] = ()  # text, functions, optax optimizers, or dicts of those by label
    models: tuple[Any, ...] = ()  # text or functions
    starts: tuple[Any, ...] = ()  # text, or a dict of values
    seeds: int | None = None
    budget: int = DEFAULT_BUDGET
    device: str | None = None
    dtype: str | None = None
    timeout: float | None = None
    timed: tuple[str, ...] = ()  # the names of suites, or UNTIMED
    largest_batch: int | None = None
    full: bool = False
    restarts: bool = False
    against: str | None = None
    export: str | None = None

    def __post_init__(self) -> None:
        for name, most in _LIMITS.items():
            if (value := getattr(self, name)) is not None or name == "budget":
                object.__setattr__(self, name, resolve_count(value, f"--{name.replace('_', '-')}", 1, most))
        require(
            self.timeout is None or (isinstance(self.timeout, Real) and 0 < self.timeout < math.inf),
            f"--timeout must be a positive number of seconds, not {self.timeout!r}.",
        )
        require(self.device in (None, "cpu", "gpu"), f'--device must be "cpu" or "gpu", not {self.device!r}.')
        for name in ("full", "restarts"):
            require(isinstance(value := getattr(self, name), bool), f"{name} must be True or False, not {value!r}.")
        require(self.export in (None, "ioh"), f'--export must be "ioh", not {self.export!r}.')
        require(self.output or not self.export, "export needs output, the folder to write in.")

    def times(self, suite: str) -> bool:
        return not self.timed or suite in self.timed

    def time_limit(self, kind: str) -> float:
        """For a solver of this kind."""
        return float(self.timeout or (_PLUGIN_TIMEOUT if kind == "plug-in" else _TIMEOUT))

    @property
    def precision(self) -> str:
        """The dtype in which accuracy is scored."""
        return self.dtype or "float64"

    @property
    def timed_dtypes(self) -> tuple[str, ...]:
        return ("float64", "float32") if self.full and self.dtype is None else (self.precision,)

    @property
    def batch_sizes(self) -> list[int]:
        largest = self.largest_batch or (10**6 if self.full else 10**5)
        return [10**power for power in range(8) if 10**power < largest] + [largest]

"""A solver's times over the rounds of one measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from growthbench.bench.adapters.base import Measures

RATES = "fits_per_second", "fits_per_second_low", "fits_per_second_high"
_MOST_ROUNDS = 7
_ENOUGH_SECONDS = 1.0


@dataclass
class Rounds:
    """The first round warms up. It counts only if it compiled nothing, and was so slow that there is no second."""

    curves: int
    least_rounds: int = 0
    seconds: list[float] = field(default_factory=list)
    compile_seconds: float = np.nan

    def add(self, calls: Sequence[tuple[int, Measures]]) -> None:
        """One round, as the number of curves in each call and its measures. Calls that failed have no time."""
        timed = [(count, measures) for count, measures in calls if np.isfinite(measures.seconds)]
        if not self.seconds and timed:
            self.curves = sum(count for count, _ in timed)
            if any(measures.compiled for _, measures in timed):  # no clock catches all that a first call costs
                self.least_rounds = max(self.least_rounds, 1)
            # Calls that share programs report the same growing total.
            self.compile_seconds = sum({m.programs: m.compile_seconds for _, m in timed}.values())
        is_whole = sum(count for count, _ in timed) == self.curves
        self.seconds.append(sum(measures.seconds for _, measures in timed) if is_whole else np.nan)

    @property
    def warm(self) -> np.ndarray:
        seconds = np.array(self.seconds[1:] or self.seconds)
        return seconds[np.isfinite(seconds)]

    @property
    def wants_more(self) -> bool:
        spent, rounds = sum(self.seconds), len(self.seconds) - 1
        return bool(np.isfinite(spent)) and (
            rounds < self.least_rounds or (rounds < _MOST_ROUNDS and spent < _ENOUGH_SECONDS)
        )

    def columns(self) -> dict[str, float]:
        rates = self.curves / self.warm if len(self.warm) else np.array([np.nan])
        figures = float(np.median(rates)), float(rates.min()), float(rates.max())
        return dict(zip(RATES, figures, strict=True), compile_seconds=self.compile_seconds)

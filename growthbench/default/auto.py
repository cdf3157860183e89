"""The default method: the global optimum, and a verdict on whether the data determine it."""

from dataclasses import dataclass

from growthbench.default.screen import Screen
from growthbench.default.search import Search
from growthbench.estimators.base import Estimator
from growthbench.estimators.chain import Chain


@dataclass(frozen=True)
class Auto(Estimator):
    """Levenberg-Marquardt, a global search where in doubt, and a diagnosis."""

    name = "auto"

    def stages(self) -> tuple[Estimator, ...]:
        return Screen(spares_noisy=True), Search(steep_only=True), Search()

    def without_shortcuts(self) -> Estimator:
        return Chain((Screen(), Search()))

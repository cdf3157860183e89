"""The default method: the global optimum, and a verdict on whether the data determine it.

Every curve gets a cheap start and Levenberg-Marquardt (`screen`). Only those left in any doubt go on to a global
search (`search`), and are then compared with the simpler shapes that the model tends to (`diagnosis`, `verdict`).
"""

from dataclasses import dataclass

from growthbench.estimators.auto.diagnosis import Diagnosis
from growthbench.estimators.auto.screen import Screen
from growthbench.estimators.auto.search import Search, SteepSearch
from growthbench.estimators.base import Estimator


@dataclass(frozen=True)
class Auto(Estimator):
    """Levenberg-Marquardt, a global search where in doubt, and a diagnosis."""

    name = "auto"

    def stages(self) -> tuple[Estimator, ...]:
        return Screen(), Search(), SteepSearch(), Diagnosis()

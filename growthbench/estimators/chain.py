"""Methods run in turn, and the estimator that a string such as `three-sum+pso(particles=50)` names."""

from dataclasses import dataclass, fields

from growthbench.core.errors import unknown
from growthbench.estimators import METHODS
from growthbench.estimators.base import Estimator
from growthbench.estimators.plugin import plugin_method
from growthbench.estimators.spelling import Link, read_links


@dataclass(frozen=True)
class Chain(Estimator):
    """Each link starts from the answer of the one before, or from the model's own start if there was none."""

    links: tuple[Estimator, ...]

    def stages(self) -> tuple[Estimator, ...]:
        return tuple(stage for link in self.links for stage in link.stages())

    def __str__(self) -> str:
        return "+".join(map(str, self.links))


def improves_a_start(estimator: Estimator) -> bool:
    """Whether it steps on until it meets a tolerance, as the classical estimators and enumeration do not."""
    return hasattr(estimator, "tolerance")


def parse_method(text: str) -> Estimator:
    links = tuple(plugin_method(link) if link.file else built_in_method(link) for link in read_links(text))
    return links[0] if len(links) == 1 else Chain(links)


def built_in_method(link: Link) -> Estimator:
    method = METHODS.find(link.name)
    known = [field.name for field in fields(method)]
    for name in link.settings:
        if name not in known:
            raise unknown(f"{method.name} setting", name, known)
    return method(**link.values)

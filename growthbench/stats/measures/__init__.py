"""Groups of columns that stand on their own, one to a file."""

from functools import cache

from growthbench.core.registry import Registry
from growthbench.stats.measures.base import Measure

MEASURES = Registry(__name__, "measure")


@cache
def measures_by_column() -> dict[str, Measure]:
    measures = [MEASURES.find(name)() for name in MEASURES.names()]
    return {column: measure for measure in measures for column in measure.columns}

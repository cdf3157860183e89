"""What a group of columns supplies."""

from dataclasses import dataclass
from typing import ClassVar

from growthbench.engine.tiles import Task


@dataclass(frozen=True)
class Measure(Task):
    """Returns its `columns` by name, in natural units. The fit is at `problem.start`.

    One that is also a `DataTask` sees all of a curve's points, and no fit.
    """

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]

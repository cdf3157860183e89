"""The programs that a GPU would run, built on a machine that has none."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from growthbench.engine.batch import Batch
from growthbench.engine.devices import Placement
from growthbench.engine.programs import own_settings, staged
from growthbench.engine.stages import Stage
from growthbench.engine.tiles import Task, TilePlan
from growthbench.estimators.base import Estimator

_TYPICAL_MEMORY = 16 * 2**30


def stage_tasks(method: Estimator, batch: Batch) -> Iterator[tuple[Task, np.ndarray | None]]:
    """Each stage of a method as a task, with `params` of the shape that the stage before would leave it."""
    for number, stage in enumerate(method.stages()):
        yield Stage(stage), np.zeros((len(batch), len(batch.spec.model.names))) if number else None


def gpu_programs(
    task: Task, batch: Batch, params: Any = None, extra: Any = None, placement: Placement | None = None
) -> Iterator[tuple[TilePlan, Any, Any]]:
    """(plan, jitted function, argument shapes) for each block of the batch, in a GPU's batch shape."""
    placement = placement or Placement(batch.placement.devices[:1], _TYPICAL_MEMORY)
    moved = Batch(batch.curves, batch.spec, batch.given, batch.seed, placement)
    for plan, arguments in moved.outlines(task, params, extra):
        yield plan, *staged(plan, arguments, placement.devices)


def lower_for_cuda(work: Estimator | Task, batch: Batch, params: Any = None, extra: Any = None) -> list[str]:
    """The StableHLO of every program of a method or task. Raises if one has no CUDA lowering or calls the host."""
    tasks = stage_tasks(work, batch) if isinstance(work, Estimator) else [(work, params)]
    with own_settings():
        return [
            jax.export.export(function, platforms=["cuda"])(*shapes).mlir_module()
            for task, start in tasks
            for _, function, shapes in gpu_programs(task, batch, start, extra)
        ]

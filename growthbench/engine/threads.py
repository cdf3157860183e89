"""The engine's threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from growthbench.core.forks import refuse_if_forked

_SHARED_BYTES = 2**22


@cache
def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="growthbench")


def in_threads(work: Callable[[Any], Any], items: Sequence[Any], threads: int) -> Iterator[Any]:
    """Results in order. After a failure no thread is left at work, to hold memory or to write late."""
    if len(items) == 1:
        yield work(items[0])
        return
    futures = [pool(threads).submit(work, item) for item in items]
    try:
        for future in futures:
            yield future.result()
    finally:
        wait([future for future in futures if not future.cancel()])


def in_shares(work: Callable[..., Any], *arrays: np.ndarray) -> list[Any]:
    """Every core takes a share of the rows of large arrays."""
    if arrays[0].nbytes < _SHARED_BYTES:
        return [work(*arrays)]
    refuse_if_forked()  # the pool's threads are gone
    return list(pool(cores()).map(work, *(np.array_split(array, cores()) for array in arrays)))


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """For fits that are each too small to keep the cores busy. They compile side by side too."""
    if len(items) == 1:
        return [work(items[0])]
    with ThreadPoolExecutor(cores(), thread_name_prefix="growthbench") as threads:
        return list(threads.map(work, items))

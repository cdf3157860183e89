"""Going through a job on made-up results, so that each of its programs is traced while those before it are compiled.

Tracing holds Python's lock, and compiling does not. In the job itself they would take turns, since the inputs of a
program follow from the results of the last.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from growthbench.engine.chunks import BlockRun
from growthbench.engine.threads import cores
from growthbench.engine.tiles import Packed


class _AtHand(Exception):
    """A program is compiled already, and those after it most likely are too."""


class Rehearsal:
    def __init__(self, compilers: ThreadPoolExecutor) -> None:
        self._compilers = compilers

    def stand_in(self, run: BlockRun, count: int) -> Packed:
        """Results of 0 and 1 in turn, so that some curves take each way through the job."""
        if (program := run.traced()).is_at_hand:
            raise _AtHand
        self._compilers.submit(program.compiled)  # if that fails, the job tries again and meets the error itself
        results = run.empty_results(count)
        results.table[:] = np.arange(count)[:, None] % 2
        return results


def rehearse(job: Callable[[Rehearsal], Any]) -> None:
    """It pays only for a job that is sure to need most of its programs."""
    if cores() == 1:
        return
    with ThreadPoolExecutor(cores(), "growthbench") as compilers:
        try:
            with suppress(_AtHand), np.errstate(all="ignore"):
                job(Rehearsal(compilers))
            compilers.shutdown()
        finally:
            compilers.shutdown(cancel_futures=True)  # after Ctrl-C

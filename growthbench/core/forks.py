"""Whether this process was forked from one in which JAX had started. Importing the package begins the watch."""

import os
import sys
import threading
from pathlib import Path

from growthbench.core.errors import require

_started_in: list[int] = []  # the id of the process that forked while JAX was running
_THREADS = Path("/proc/self/task")


def refuse_if_forked() -> None:
    """A fork copies none of the threads that JAX has started, and a program would wait for them for ever."""
    require(
        not _started_in or _started_in[0] == os.getpid(),
        "JAX cannot run in a process that was forked after it had started. Make the workers with "
        'multiprocessing.get_context("spawn"), or give all the curves to one gb.fit, which uses every core.',
    )


def _has_started() -> bool:
    """JAX has no public way to ask this without starting it."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", bool)())


def _before_fork() -> None:
    if not _started_in and _has_started():
        _started_in.append(os.getpid())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)
# A fork before this import shows in a JAX that has started, and yet has no threads.
if _has_started() and _THREADS.is_dir() and len(os.listdir(_THREADS)) <= threading.active_count():
    _started_in.append(os.getppid())

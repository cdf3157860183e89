"""Whether this process was forked from one in which JAX had started. Importing the package begins the watch."""

import os
import sys

from growthbench.core.errors import require

_started_in: list[int] = []  # the ids of the processes that forked while JAX was running


def refuse_if_forked() -> None:
    """A fork copies none of the threads that JAX has started, and a program would wait for them for ever."""
    require(
        not _started_in or _started_in[0] == os.getpid(),
        "JAX cannot run in a process that was forked after it had started. Make the workers with "
        'multiprocessing.get_context("spawn"), or give all the curves to one gb.fit, which uses every core.',
    )


def _before_fork() -> None:
    """JAX has no public way to ask this without starting it."""
    if not _started_in and getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", bool)():
        _started_in.append(os.getpid())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)

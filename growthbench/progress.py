"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LOG_SECONDS = 10


@contextmanager
def meter(label: str, quiet_seconds: float) -> Iterator[Callable[[float], None]]:
    """Yields what to call with the share that is done. Work that ends within `quiet_seconds` shows nothing."""
    due, logged = time.monotonic() + quiet_seconds, False
    bar: Any = None

    def show(share: float) -> None:
        nonlocal due, logged, bar
        if time.monotonic() < due and not (logged and share >= 1):
            return
        if not sys.stderr.isatty():
            due, logged = time.monotonic() + _LOG_SECONDS, True
            print(f"{label}: {int(100 * share)}%", file=sys.stderr, flush=True)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(
                Progress(console=Console(stderr=True), transient=True, speed_estimate_period=3600)
            )
            bar.add_task(label, total=1)
        bar.update(bar.task_ids[0], completed=share)

    with ExitStack() as stack:
        yield show

"""Who does the work: a few threads of this process, or a Dask cluster."""

import logging
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import polars as pl

from growthbench.core.errors import InputError, printable, require
from growthbench.core.versions import VERSION
from growthbench.progress import meter

MAX_WORKERS = 256  # on one machine
_THREADS = 3  # so that one piece is read and one written while a third is fitted
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 2  # before a pass shows its progress
_LOOPBACK = "127.0.0.1"


class Display(NamedTuple):
    """What goes to standard error."""

    notes: bool = False
    progress: bool = False

    def say(self, *notes: str) -> None:
        for note in notes if self.notes else ():
            print(printable(note), file=sys.stderr)


class Workers:
    """Runs functions elsewhere, and tells the user. Dask's futures and those of a thread pool are used alike."""

    def __init__(self, submit: Callable[..., Any] | None, width: Callable[[], int], display: Display) -> None:
        self._submit, self._width, self._display, self.say = submit, width, display, display.say
        self._trials: list[Any] = []

    def map(self, label: str, function: Callable[..., Any], *arguments: Sequence[Any]) -> Iterator[Any]:
        """Results in order. Only a few are asked for ahead, so that memory does not grow with their number."""
        if self._submit is None:
            yield from map(function, *arguments)
            return
        waiting, total = zip(*arguments, strict=True), len(arguments[0])
        futures: deque[Any] = deque()
        with meter(label, _QUIET_SECONDS if self._display.progress else math.inf) as show:
            try:
                for done in range(1, total + 1):
                    futures += (
                        self._submit(function, *x) for x in islice(waiting, max(self._width() - len(futures), 0))
                    )
                    yield futures.popleft().result()
                    show(done / total)
                    for trial in (trial for trial in self._trials if trial.done()):
                        trial.result()
            finally:
                for future in futures:
                    future.cancel()

    def try_out(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Runs beside the other work, which ends as soon as this fails."""
        assert self._submit is not None
        self._trials.append(self._submit(function, *arguments))


IN_TURN = Workers(None, int, Display())  # for work that is already on a worker


@contextmanager
def engage(client: Any, display: Display) -> Iterator[Workers]:
    if client is None:
        with ThreadPoolExecutor(_THREADS, thread_name_prefix="growthbench-piece") as pool:
            yield Workers(pool.submit, lambda: 2 * _THREADS, display)
        return
    distributed = _distributed()
    require(isinstance(client, distributed.Client), f"client must be a dask.distributed.Client, not {client!r}.")

    def submit(function: Callable[..., Any], *arguments: Any) -> Any:
        # Bound in advance, or Dask would look through the arguments for tasks of its own.
        return client.submit(partial(_on_worker, _edition(), function, arguments), pure=False)

    workers = Workers(submit, lambda: max(64, 8 * sum(client.nthreads().values())), display)
    if not client.nthreads():
        workers.say("The cluster has no workers yet. Waiting for the first.")
    try:
        yield workers
    except distributed.KilledWorker:
        raise InputError(
            "Workers died again and again on one piece, probably for lack of memory. Give them more, and repeat the "
            "command; the finished parts are kept."
        ) from None
    except (distributed.CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise InputError("The cluster was lost. Repeat the command to go on; the finished parts are kept.") from None


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a new cluster on this machine, or of the one at `scheduler`. None if neither is asked for."""
    if workers is None and scheduler is None:
        yield None
        return
    require(workers is None or scheduler is None, "Pass --workers to start a cluster or --scheduler to join one.")
    require(
        workers is None or 1 <= workers <= MAX_WORKERS, f"--workers must be from 1 to {MAX_WORKERS}, not {workers}."
    )
    distributed = _distributed()
    with ExitStack() as stack:
        address = scheduler if workers is None else stack.enter_context(local_cluster(workers))
        require(address != "", "--scheduler needs an address, such as tcp://HOST:8786.")
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address.") from None
        yield stack.enter_context(client)


def local_cluster(workers: int) -> Any:
    """Processes that listen on loopback alone. Left to itself, Dask serves HTTP on every interface."""
    return _distributed().LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        protocol="tcp://",
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a worker holds one piece, and has nothing that Dask could spill
        silence_logs=logging.CRITICAL,
    )


def _edition() -> tuple[str, int]:
    """What workers must agree in: their fits, and the hash by which they tell series apart."""
    return VERSION, pl.Series(["growthbench"]).hash()[0]


def _on_worker(edition: tuple[str, int], function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    require(edition == _edition(), "A worker has another version of growthbench or polars. Install the same on all.")
    return function(*arguments)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: pip install 'dask[distributed]'") from None
    return distributed

"""A process for the solvers, so that one that hangs or crashes costs its own turn and nothing more.

It is a fresh interpreter that talks through its standard streams. JAX's threads do not survive a fork, and
multiprocessing would run the caller's script a second time.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import IO, Any

from growthbench.bench.messages import describe
from growthbench.core.errors import InputError, require

_BEAT_SECONDS = 0.1
_STARTUP_SECONDS = 600
_EXIT_SECONDS = 5
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ENVIRONMENT = {
    # A cache would hide the time to compile.
    "GROWTHBENCH_CACHE": "",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}
_DEFAULTS = {
    "OMP_WAIT_POLICY": "passive",  # idle threads must not spin into the next solver's turn
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # a notebook may hold most of the GPU's memory already
}

_replies: IO[bytes] | None = None  # only in the worker
_last_beat = 0.0


class FaultError(Exception):
    """A call that gave no result. `status` is error, timeout or crashed."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Worker:
    """Runs one call at a time. After a timeout or a crash, the next call gets a new process."""

    def __init__(self, prepare: Callable[[], Any]) -> None:
        """Each new process calls `prepare` first, outside any time limit."""
        require(_replies is None, "A plug-in's file starts a benchmark as it is loaded. Move that call out of it.")
        self._prepare, self._is_prepared = prepare, False
        self._process: Any = None
        self._start()

    def call(self, function: Callable[..., Any], *arguments: Any, timeout: float = _STARTUP_SECONDS) -> Any:
        """`function` must be importable. Raises `FaultError`, which has an `InputError` as its cause if it was one."""
        if self._process is None:
            self._start()
        if not self._is_prepared:
            self._receive(_STARTUP_SECONDS)
            self._is_prepared = True
        self._request(function, *arguments)
        return self._receive(timeout)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            self._process = None

    def _start(self) -> None:
        """Does not wait, so that the process gets ready while its caller does."""
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_DEFAULTS | dict(os.environ) | _ENVIRONMENT,
        )
        self._inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        inbox, self._is_prepared = self._inbox, False
        _listen(self._process.stdout, inbox, at_end=lambda: inbox.put(("ended", None)))
        self._request(self._prepare)

    def _request(self, function: Callable[..., Any], *arguments: Any) -> None:
        # If the process has ended, the reply says so.
        with contextlib.suppress(OSError):
            _send(self._process.stdin, pickle.dumps((function, arguments)))

    def _receive(self, timeout: float) -> Any:
        kind = "beat"
        try:
            while kind == "beat":
                kind, value = self._inbox.get(timeout=min(timeout, threading.TIMEOUT_MAX))
        except Empty:
            self.close()
            raise FaultError("timeout", f"It gave no answer in {timeout:g} s. --timeout sets the limit.") from None
        if kind == "ended":
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_SECONDS)
            code = self._process.returncode
            self.close()
            raise FaultError("crashed", f"Its process ended with exit code {code}.")
        if kind == "raised":
            message, refusal = value
            raise FaultError("error", message) from (InputError(refusal) if refusal else None)
        return value


def heartbeat() -> None:
    """Tells the runner that a curve has been finished, which starts the time limit afresh."""
    global _last_beat
    if _replies is not None and (now := time.monotonic()) > _last_beat + _BEAT_SECONDS:
        _last_beat = now
        _send(_replies, ("beat", None))


def serve() -> None:
    """The worker's own loop. It ends when the runner does, even while a solver hangs."""
    global _replies
    requests, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A solver may neither read the requests nor print into the replies.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the runner, which then ends this process
    warnings.simplefilter("ignore")
    inbox: SimpleQueue[bytes] = SimpleQueue()
    _listen(requests, inbox, at_end=lambda: os._exit(1))
    while True:
        try:
            function, arguments = pickle.loads(inbox.get())
            _send(_replies, ("returned", function(*arguments)))
        except (Exception, SystemExit) as error:
            _send(_replies, ("raised", (describe(error), str(error) if isinstance(error, InputError) else "")))


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _listen(stream: IO[bytes], inbox: SimpleQueue[Any], at_end: Callable[[], Any]) -> None:
    def forward() -> None:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(stream))
        at_end()

    threading.Thread(target=forward, daemon=True).start()

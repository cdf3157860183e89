"""Compiled programs kept on disk, in the user's cache or the folder that GROWTHBENCH_CACHE names. Empty, it keeps none.

A program is filed under a digest of its own StableHLO, so it is never stale and outlives any edit that leaves it as it
was. Finding it by that digest takes tracing, which is most of a small job's time. So a link, filed under the plan and
the package's source, leads straight to it. JAX's own cache has no such link, and never repairs a truncated entry.
A folder or an entry that is of no use costs a compile and nothing else.
"""

import contextlib
import dataclasses
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from growthbench.core import source

VARIABLE = "GROWTHBENCH_CACHE"
_MOST_BYTES = 2**28  # the entries that were used longest ago go first
_BLOCK_BYTES = 4096  # that even a link takes on disk
_ABANDONED_SECONDS = 600  # after which a half-written entry is that of a process that was killed
_ENTRY = re.compile(r"[0-9a-f]{64}\.(program|link)|(?P<partial>tmp\w{8}\.program)")  # all else is the user's
_DIGEST_BYTES = 32
_LIBRARIES = "numpy", "scipy", "optax", "diffrax"  # whose code or results a trace may hold
_OUTER = "bench", "cli", "dynamics", "io", "papers", "report", "scale"  # packages that no inner program holds code of


@dataclasses.dataclass(frozen=True)
class Store:
    folder: Path
    device: Any
    settings: tuple[Any, ...]  # JAX's, which steer both tracing and compiling

    @classmethod
    def open(cls, devices: tuple[Any, ...]) -> "Store | None":
        """None if programs for these devices are not to be kept."""
        folder = os.path.expanduser(os.environ.get(VARIABLE, _users_cache()))
        config: Any = jax.config
        # A program that JAX took from its own cache is saved without its kernels, and fails when run.
        has_own = config.jax_compilation_cache_dir and config.jax_enable_compilation_cache
        settings = tuple(sorted(config.values.items()))
        return cls(Path(folder), devices[0], settings) if folder and len(devices) == 1 and not has_own else None

    def name(self, lowered: Any, options: dict[str, Any]) -> str:
        """Of the program that `lowered` compiles to."""
        return self._digest(lowered.as_text(), lowered.in_tree, lowered.out_tree, options) + ".program"

    def linked(self, plan: Any, arguments: Any) -> Any:
        """The program that this source last made for them, or None."""
        name = self._read(self._link(plan, arguments))
        return name and self.load(name.decode())

    def link(self, plan: Any, arguments: Any, name: str) -> None:
        """Not after an upgrade, since when this process may have loaded some modules of each version."""
        if source.on_disk() == source.IMPORTED:
            self._write(self._link(plan, arguments), name.encode())

    def load(self, name: str) -> Any:
        """The program, or None."""
        with contextlib.suppress(Exception):
            code, inputs, outputs = pickle.loads(self._read(name) or b"")
            return serialize_executable.deserialize_and_load(code, inputs, outputs, self.device.client, [self.device])
        return None

    def save(self, name: str, program: Any) -> None:
        with contextlib.suppress(Exception):
            self._write(name, pickle.dumps(serialize_executable.serialize(program)))

    def _link(self, plan: Any, arguments: Any) -> str:
        is_outer = type(plan.task).__module__.split(".")[1] in _OUTER
        code = [digest for part, digest in source.IMPORTED.items() if is_outer or part not in _OUTER]
        return self._digest(plan, arguments, code, [*map(_version, _LIBRARIES)]) + ".link"

    def _digest(self, *key: Any) -> str:
        device = self.device.id, self.device.device_kind, self.device.client.platform_version
        return hashlib.sha256(repr((key, device, self.settings, _machine())).encode()).hexdigest()

    def _read(self, name: str) -> bytes | None:
        entry = self.folder / name
        try:
            content = entry.read_bytes()
            # An entry is machine code, so one that another user could have written is not run.
            is_ours = not hasattr(os, "getuid") or entry.stat().st_uid == os.getuid()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            entry.touch()
        digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return body if is_ours and hashlib.sha256(body).digest() == digest else None

    def _write(self, name: str, body: bytes) -> None:
        with contextlib.suppress(OSError):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            handle, partial = tempfile.mkstemp(suffix=".program", dir=self.folder)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(hashlib.sha256(body).digest() + body)
                os.replace(partial, self.folder / name)
            finally:
                Path(partial).unlink(missing_ok=True)
            self._prune()

    def _prune(self) -> None:
        entries = []
        for name in filter(None, map(_ENTRY.fullmatch, os.listdir(self.folder))):
            with contextlib.suppress(FileNotFoundError):  # another process was first
                entries.append((name, (self.folder / name[0]).stat()))
        used = 0
        for name, status in sorted(entries, key=lambda entry: -entry[1].st_mtime):
            used += max(status.st_size, _BLOCK_BYTES)
            if used > _MOST_BYTES or (name["partial"] and time.time() - status.st_mtime > _ABANDONED_SECONDS):
                (self.folder / name[0]).unlink(missing_ok=True)


def _users_cache() -> str:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return os.path.join(base, "growthbench") if os.path.isabs(base) else ""


def is_plain(value: Any) -> bool:
    """Whether its `repr` says all about it. That of a user's function or optimizer does not."""
    if dataclasses.is_dataclass(value):
        is_ours = type(value).__module__.startswith("growthbench.")
        return is_ours and all(
            field.repr and is_plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        )
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    return isinstance(value, str | int | float | None)


def _version(library: str) -> str:
    """The one that is loaded, or else the one that would be."""
    return getattr(sys.modules.get(library), "__version__", None) or version(library)


@cache
def _machine() -> tuple[Any, ...]:
    """All else that decides the machine code. A home folder may be shared by unlike processors."""
    versions = jax.__version__, jax.lib.__version__, platform.python_version()
    return versions, platform.machine(), _processor(), os.environ.get("XLA_FLAGS")


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.processor()

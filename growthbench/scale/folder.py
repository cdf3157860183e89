"""The output folder: its lock, its manifest and its parts."""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import polars as pl

from growthbench.core.errors import InputError, require
from growthbench.io.write import atomic

FORMAT_VERSION = 1
# Raised whenever the same input and options give other columns, values or parts, as tests/scale/test_rules.py checks.
RULES = 5
_FIRST_WITH_FUNCTIONS = 3  # the rules from which a manifest knows the user's functions by what they compute
_FORMER_DEFAULTS = {"baseline": "False", "noise": "gaussian", "stop_at_peak": "False", "plain": "True", "blank": "0"}
_MANIFEST, _LOCK = "_manifest.json", "_lock"  # readers of Parquet pass over such names
_MARKER = re.compile(rb"[0-9]+\n\S+\n")  # where there is no flock, filelock locks by writing a process id and a host
_AFRESH = "Choose another folder, or delete this one to start afresh."


class Part(NamedTuple):
    path: Path
    mark: str | None  # a digest of the rules, the options and the number of parts; the first rules left none

    @property
    def is_finished(self) -> bool:
        """A part is never half written, but it may have been half copied."""
        with suppress(OSError, pl.exceptions.PolarsError), self.path.open("rb") as stream:
            return pl.read_parquet_metadata(stream).get("growthbench") == self.mark
        return False

    def write(self, frame: pl.DataFrame) -> None:
        # Fitted numbers hardly compress, so the quickest codec that every reader has loses little.
        packed = BytesIO()  # writing to a full disk itself, polars may report only a "transport error"
        frame.write_parquet(packed, compression="snappy", metadata={"growthbench": str(self.mark)})
        try:
            with atomic(self.path) as temporary:
                temporary.write_bytes(packed.getbuffer())
        except InputError as error:
            raise InputError(
                f"{error} The finished parts are whole, and the same command goes on from them."
            ) from error
        # The part is on disk. Its memory serves the next one, instead of pushing the input out of the system's cache.
        with suppress(OSError, AttributeError), self.path.open("rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Folder:
    """Parts written under other rules stay until all their successors, hidden beside them, are finished."""

    def __init__(self, path: Path, shown: str) -> None:
        self.path, self.shown = path, shown
        self._manifest: dict[str, Any] = {}
        self._next: dict[str, Any] = {}  # the manifest of the finished run

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the folder's lock. A run that fails before its first part leaves nothing behind."""
        existed, lock, stack = self.path.exists(), self.path / _LOCK, ExitStack()
        try:
            require(self.path.is_dir() or not existed, f"{self.shown} is a file. Name a folder to receive the parts.")
            self.path.mkdir(parents=True, exist_ok=True)
            others = [name for name in os.listdir(self.path) if not name.startswith(("_", "."))]
            others = [] if (self.path / _MANIFEST).exists() else others
            others += [_LOCK] * (lock.exists() and lock.stat().st_size > 0 and not _MARKER.match(lock.read_bytes()))
            require(
                not others,
                f"{self.shown} holds other files, such as {min(others, default='')}. Choose an empty folder.",
            )
            stack.enter_context(filelock.FileLock(lock, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {self.shown}. Wait for it, or choose another folder. If that run was "
                f"killed on another machine, delete {_LOCK} in the folder."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.shown}: {error.strerror}.") from None
        with stack:
            try:
                yield
            except Exception:
                self._clear_scratch()
                if not any(self.path.glob("*part-*")) and (self._manifest or not (self.path / _MANIFEST).exists()):
                    with suppress(OSError):
                        (self.path / _MANIFEST).unlink(missing_ok=True)
                        lock.unlink()
                        if not existed:
                            self.path.rmdir()
                raise
            finally:
                self._clear_scratch()

    def begin(self, run: Mapping[str, Any], former_options: Callable[[], Mapping[str, str]]) -> None:
        """Starts a manifest, or checks that the one there is for the same `run`: its inputs and options."""
        self._next = {"format_version": FORMAT_VERSION, "rules": RULES, **run, "parts": None}
        if not (self.path / _MANIFEST).exists():
            self._save(self._next)
            return
        self._manifest = self._checked(run, former_options)
        self._clear_scratch()
        for leftover in [*self.path.glob(".*part-*.tmp"), *self.path.glob(f".{_MANIFEST}.*.tmp")]:
            leftover.unlink(missing_ok=True)
        if "rules" not in self._manifest:  # of the one scratch folder that all runs then used, only what they put there
            for leftover in self.path.glob("_scratch/*"):
                if re.fullmatch(r"\.?((dealt|unpacked)-[0-9]+|routes\.npy)(\.[0-9a-f]+\.tmp)?", leftover.name):
                    leftover.unlink()
            with suppress(OSError):
                (self.path / "_scratch").rmdir()

    @property
    def begun_with(self) -> str:
        """The version of growthbench."""
        return self._manifest["growthbench"]

    @property
    def is_outdated(self) -> bool:
        return self._manifest.get("rules") != RULES

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self._parts(self._manifest)]

    @property
    def is_complete(self) -> bool:
        return bool(self.paths) and all(part.is_finished for part in self._parts(self._manifest))

    @property
    def sizes(self) -> dict[str, int] | None:
        """Those at which the user's functions were recorded."""
        return self._manifest.get("sizes")

    def pin(self, sizes: Mapping[str, int], functions: Mapping[str, list[str]]) -> None:
        """Records what the user's functions compute, or checks it against the record."""
        for option, digests in self._manifest.get("functions", {}).items():
            require(
                functions.get(option) == digests,
                f"{self.shown} holds another run: the function given as {option} has changed, or a value or a library "
                f"that it uses. Restore it to go on. {_AFRESH}",
            )
        self._next |= {"sizes": sizes, "functions": functions}

    def new_scratch(self) -> Path:
        """Named in the manifest, so that a later run knows what it may remove."""
        self._save(self._manifest | {"scratch": f"_scratch-{secrets.token_hex(6)}"})
        with suppress(OSError):  # writing there will say why
            (self.path / self._manifest["scratch"]).mkdir()
        return self.path / self._manifest["scratch"]

    def expect(self, count: int) -> list[Part]:
        """Where to write the parts."""
        self._next["parts"] = count
        if not self.is_outdated:
            require(self._manifest["parts"] in (None, count), f"{self.shown} was divided in another way. {_AFRESH}")
            self._save(self._manifest | self._next | {"growthbench": self.begun_with})
        pairs = zip(self._parts(self._next), self._parts(self._next, "_"), strict=True)
        replacing = self.is_outdated or "replaces" in self._manifest
        return [hidden if replacing and not own.is_finished else own for own, hidden in pairs]

    def finish(self) -> None:
        """Puts successors in their places. At no moment does the folder show parts of both kinds."""
        if self.is_outdated:
            self._save(self._next | {"scratch": self._manifest["scratch"], "replaces": len(self.paths)})
        successors = self._parts(self._manifest, "_")
        for old in self._parts({"parts": self._manifest.get("replaces")}):
            if not old._replace(mark=successors[0].mark).is_finished:
                old.path.unlink(missing_ok=True)
        for hidden, path in zip(successors, self.paths, strict=True):
            if hidden.is_finished:
                hidden.path.replace(path)

    def _parts(self, manifest: Mapping[str, Any], hiding: str = "") -> list[Part]:
        keys = "rules", "options", "parts", *{"functions"} & {*manifest}
        facts = json.dumps([manifest.get(key) for key in keys], sort_keys=True)
        mark = hashlib.sha256(facts.encode()).hexdigest()[:16] if "rules" in manifest else None
        ending = "next" if hiding else "parquet"
        return [Part(self.path / f"{hiding}part-{at:06}.{ending}", mark) for at in range(manifest["parts"] or 0)]

    def _checked(self, run: Mapping[str, Any], former_options: Callable[[], Mapping[str, str]]) -> dict[str, Any]:
        try:
            found = json.loads((self.path / _MANIFEST).read_bytes())
            require(
                found["format_version"] == FORMAT_VERSION,
                f"{self.shown} has format version {found['format_version']}, and this growthbench knows only "
                f"{FORMAT_VERSION}. Upgrade it, or choose another folder.",
            )
            is_former = found.get("rules", 1) < _FIRST_WITH_FUNCTIONS
            change = _change(found, {**run, "options": former_options()} if is_former else run)
            valid = "growthbench" in found and isinstance(found["parts"], int | None)
            valid = valid and re.fullmatch("(_scratch-[0-9a-f]+)?", found.get("scratch", "")) is not None
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            valid = False
        require(valid, f"The manifest in {self.shown} is damaged. {_AFRESH}")
        require(not change, f"{self.shown} holds another run: {change}. Repeat that run's command to go on. {_AFRESH}")
        return found

    def _save(self, manifest: dict[str, Any]) -> None:
        with atomic(self.path / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(manifest, indent=1) + "\n")
        self._manifest = manifest

    def _clear_scratch(self) -> None:
        if "scratch" in self._manifest:
            shutil.rmtree(self.path / self._manifest["scratch"], ignore_errors=True)


def _change(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    old, new = before["inputs"], now["inputs"]
    if len(old) != len(new):
        return f"its input was {len(old):,} file{'s' * (len(old) != 1)}, not {len(new):,}"
    for then, file in zip(old, new, strict=True):
        if then["sha256"] != file["sha256"] or (len(new) > 1 and then["name"] != file["name"]):
            same_name = then["name"] == file["name"]
            return f"the input {then['name']} has changed" if same_name else f"its input was {then['name']}"
    for name in sorted({*before["options"], *now["options"]}):
        was, given = (options.get(name, "the default") for options in (before["options"], now["options"]))
        unrecorded = "rules" not in before and (was, given.strip("'")) == ("the default", _FORMER_DEFAULTS.get(name))
        if was != given and not unrecorded:
            return f"the option {name} was {was}, and is now {given}"
    return ""

"""The output folder: its lock, its manifest and its parts."""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import polars as pl

from growthbench.errors import InputError, require
from growthbench.io.write import atomic

FORMAT_VERSION = 1
_MANIFEST, _LOCK, _SCRATCH = "_manifest.json", "_lock", "_scratch"  # readers of Parquet pass over such names
_AFRESH = "Choose another folder, or delete this one to start afresh."


class Folder:
    def __init__(self, path: Path, shown: str) -> None:
        self.path, self.shown, self.scratch = path, shown, path / _SCRATCH
        self._manifest: dict[str, Any] = {}

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the folder's lock. A run that fails before its first part leaves nothing behind."""
        existed = self.path.exists()
        try:
            require(self.path.is_dir() or not existed, f"{self.shown} is a file. Name a folder to receive the parts.")
            self.path.mkdir(parents=True, exist_ok=True)
            visible = [name for name in os.listdir(self.path) if not name.startswith(("_", "."))]
            require(
                not visible or (self.path / _MANIFEST).exists(),
                f"{self.shown} holds other files, such as {min(visible, default='')}. Choose an empty folder.",
            )
            lock = _locked(self.path / _LOCK, self.shown)
        except OSError as error:
            raise InputError(f"Cannot write in {self.shown}: {error.strerror}.") from None
        try:
            yield
        except Exception:
            if not any(self.path.glob("*.parquet")) and (self._manifest or not (self.path / _MANIFEST).exists()):
                self._clear(existed)
            raise
        finally:
            os.close(lock)

    def begin(self, run: Mapping[str, Any]) -> None:
        """Starts a manifest, or checks that the one there is for the same `run`: its inputs and options."""
        path = self.path / _MANIFEST
        if path.exists():
            self._manifest = self._checked(path, run)
        else:
            self._manifest = {"format_version": FORMAT_VERSION, **run, "parts": None}
            self._save()
        for leftover in [*self.path.glob(".part-*.tmp"), *self.path.glob(f".{_MANIFEST}.*.tmp")]:
            leftover.unlink(missing_ok=True)
        if self.is_complete:
            return
        if self.begun_with != run["growthbench"]:
            self.clear_scratch()  # scratch files are no part of the format
        try:
            self.scratch.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write in {self.shown}: {error.strerror}.") from None

    def expect(self, parts: int) -> None:
        if self._manifest["parts"] is None:
            self._manifest["parts"] = parts
            self._save()
        require(self._manifest["parts"] == parts, f"{self.shown} was divided into parts in another way. {_AFRESH}")

    @property
    def begun_with(self) -> str:
        """The version of growthbench."""
        return self._manifest["growthbench"]

    @property
    def parts(self) -> list[Path]:
        return [self.path / f"part-{number:06}.parquet" for number in range(self._manifest["parts"] or 0)]

    @property
    def is_complete(self) -> bool:
        return bool(self.parts) and all(map(is_whole, self.parts))

    def clear_scratch(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _checked(self, path: Path, run: Mapping[str, Any]) -> dict[str, Any]:
        try:
            found = json.loads(path.read_bytes())
            require(
                found["format_version"] == FORMAT_VERSION,
                f"{self.shown} has format version {found['format_version']}, and this growthbench knows only "
                f"{FORMAT_VERSION}. Upgrade it, or choose another folder.",
            )
            change = _change(found, run)
            valid = "growthbench" in found and isinstance(found["parts"], int | None)
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            valid = False
        require(valid, f"The manifest in {self.shown} is damaged. {_AFRESH}")
        require(not change, f"{self.shown} holds another run: {change}. Repeat that run's command to go on. {_AFRESH}")
        return found

    def _save(self) -> None:
        with atomic(self.path / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(self._manifest, indent=1) + "\n")

    def _clear(self, keep_folder: bool) -> None:
        self.clear_scratch()
        with suppress(OSError):
            (self.path / _MANIFEST).unlink(missing_ok=True)
            (self.path / _LOCK).unlink()
            if not keep_folder:
                self.path.rmdir()


def is_whole(part: Path) -> bool:
    """A part is never half written, but it may have been half copied."""
    try:
        with part.open("rb") as stream:
            return stream.seek(-4, os.SEEK_END) > 0 and stream.read() == b"PAR1"
    except OSError:
        return False


def write_part(frame: pl.DataFrame, part: Path) -> None:
    # Fitted numbers hardly compress, so the quickest codec that every reader has loses little.
    packed = BytesIO()  # writing to a full disk itself, polars may report only a "transport error"
    frame.write_parquet(packed, compression="snappy")
    try:
        with atomic(part) as temporary:
            temporary.write_bytes(packed.getbuffer())
    except InputError as error:
        raise InputError(f"{error} The finished parts are whole, and the same command goes on from them.") from error
    # The part is on disk. Its memory serves the next one, instead of pushing the input out of the system's cache.
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), part.open("rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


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
        if was != given:
            return f"the option {name} was {was}, and is now {given}"
    return ""


def _locked(path: Path, shown: str) -> int:
    """The system releases this kind of lock when its process ends, however it ends."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), os.stat(path)):  # unless a failing run has just removed it
            return descriptor
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    os.close(descriptor)
    raise InputError(f"Another run is writing to {shown}. Wait for it to end, or choose another folder.")

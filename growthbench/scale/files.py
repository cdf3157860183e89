"""The input files of a run: which they are, and whether they are still the same."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from growthbench.errors import InputError, require
from growthbench.io.write import PathLike, atomic

_TABLE = re.compile(r"(?i)\.(parquet|parq|pq|xlsx|(csv|tsv)(\.(gz|bz2|xz))?)$")
_PACKERS: dict[bytes, Callable[[str], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class File:
    path: str  # absolute, as a worker has a folder of its own
    shown: str  # as the user wrote it
    name: str  # within the folder that holds all the inputs
    size: int
    modified: int

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Makes sure that what was read is what the run began with."""
        try:
            try:
                yield
            finally:
                now = os.stat(self.path)
                require(
                    (now.st_size, now.st_mtime_ns) == (self.size, self.modified),
                    f"{self.shown} changed during the run. Let it be finished, then fit it into a new folder.",
                )
        except FileNotFoundError:
            raise InputError(f"{self.shown} is gone, or a worker cannot see it under the same path.") from None
        except OSError as error:
            raise InputError(f"Cannot read {self.shown}: {error.strerror or error}.") from None

    def head(self, size: int) -> bytes:
        with self.reading(), open(self.path, "rb") as stream:
            return stream.read(size)

    def identity(self) -> dict[str, Any]:
        """By content, so that a copy on another machine is the same input and an edit of equal size is not."""
        # In large blocks, because after each one this thread may have to wait its turn at the interpreter.
        digest, block = hashlib.sha256(), memoryview(bytearray(min(self.size + 1, 2**24)))
        with self.reading(), open(self.path, "rb") as stream:
            while count := stream.readinto(block):
                digest.update(block[:count])
        return {"name": self.name, "bytes": self.size, "sha256": digest.hexdigest()}

    def unpacked(self, target: Path) -> "File":
        """The file itself or, if it is compressed and so cannot be read from the middle, a plain copy at `target`."""
        head = self.head(8)
        opener = next((opener for magic, opener in _PACKERS.items() if head.startswith(magic)), None)
        if opener is None:
            return self
        if not target.exists():
            with atomic(target) as temporary, opener(self.path) as packed, temporary.open("wb") as plain:
                try:
                    shutil.copyfileobj(packed, plain, 2**22)
                except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
                    raise InputError(f"{self.shown} is truncated or damaged ({error}). Copy it again.") from None
        status = target.stat()
        return replace(self, path=str(target), size=status.st_size, modified=status.st_mtime_ns)


def find_files(inputs: Sequence[PathLike], output: Path) -> list[File]:
    """The files named, and the tables in and below the folders named, in the order of their names."""
    require(inputs, "Name at least one file or folder to fit.")
    paths: list[Path] = []
    for given in inputs:
        require(isinstance(given, str | os.PathLike), f"Name files or folders to fit, not a {type(given).__name__}.")
        path = Path(given).expanduser()
        require(str(path) != "-", "Standard input cannot be read twice, as a run in pieces must. Save it to a file.")
        require(os.path.exists(path), f"{path}: no such file. Check the name and the folder.")
        require(path.is_dir() or path.is_file(), f"{path} is a pipe or a device, not a file. Save it to a file.")
        require(not path.resolve().is_relative_to(output), f"{path} lies in the output folder. Choose another folder.")
        paths += _tables_in(path, output) if path.is_dir() else [path]
    unique = {os.path.abspath(path): path for path in paths}
    root = os.path.commonpath([os.path.dirname(path) for path in unique])
    files = []
    for full, path in unique.items():
        status = path.stat()
        files.append(File(full, str(path), Path(full).relative_to(root).as_posix(), status.st_size, status.st_mtime_ns))
    return files


def _tables_in(folder: Path, output: Path) -> list[Path]:
    def is_table(path: Path) -> bool:
        hidden = any(part.startswith(("_", ".", "~$")) for part in path.relative_to(folder).parts)
        return bool(_TABLE.search(path.name)) and not hidden and path.is_file()

    tables = sorted(path for path in folder.rglob("*") if is_table(path) and not path.resolve().is_relative_to(output))
    require(tables, f"{folder} holds no .parquet, .csv, .tsv or .xlsx files. Name the files to fit.")
    return tables

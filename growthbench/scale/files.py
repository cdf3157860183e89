"""The input files of a run: which they are, and whether they are still the same."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from growthbench.core.errors import require
from growthbench.io import sources
from growthbench.io.write import PathLike, atomic

_TABLE = re.compile(r"(?i)\.(parquet|parq|pq|xlsx|(csv|tsv)(\.(gz|bz2|xz))?)$")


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
        with sources.file_errors(self.shown):
            try:
                yield
            finally:
                require(os.path.exists(self.path), f"{self.shown} is gone, or a worker cannot see it under that path.")
                now = os.stat(self.path)
                require(
                    (now.st_size, now.st_mtime_ns) == (self.size, self.modified),
                    f"{self.shown} changed during the run. Let it be finished, then fit it into a new folder.",
                )

    def blocks(self, position: int = 0) -> Iterator[bytes]:
        with self.reading(), open(self.path, "rb") as stream:
            stream.seek(position)
            yield from iter(lambda: stream.read(min(sources.BLOCK_BYTES, self.size)), b"")

    def identity(self) -> dict[str, Any]:
        """By content, so that a copy on another machine is the same input and an edit of equal size is not."""
        with self.reading(), open(self.path, "rb") as stream:
            # In large blocks, because after each one this thread may have to wait its turn at the interpreter.
            digest, block = hashlib.sha256(), memoryview(bytearray(min(self.size + 1, 2**24)))
            while count := stream.readinto(block):
                digest.update(block[:count])
        return {"name": self.name, "bytes": self.size, "sha256": digest.hexdigest()}

    def unpacked(self, target: Path) -> "File":
        """The file itself or, if it is packed and so cannot be read from the middle, a plain copy at `target`."""
        with self.reading():
            descriptor = os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0))  # a stream without a name
            with open(descriptor, "rb") as stream, sources.unpacking(stream, self.shown) as content:
                if content is stream:
                    return self
                with atomic(target) as temporary, temporary.open("wb") as plain:
                    shutil.copyfileobj(content, plain, sources.BLOCK_BYTES)
        return replace(self, path=str(target), size=target.stat().st_size, modified=target.stat().st_mtime_ns)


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

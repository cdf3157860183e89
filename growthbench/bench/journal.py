"""Keeps each finished piece of work until the run is complete, so that an interrupted run can resume."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from growthbench.bench.problems import digest
from growthbench.io.write import atomic

FOLDER = ".unfinished"
Arrays = Mapping[str, np.ndarray]


class Journal:
    """A piece is filed under everything that it depends on, so work done under other options is never found."""

    def __init__(self, output: Path | None, context: object) -> None:
        """`context` is what all pieces depend on: the code and the machine. Without `output`, nothing is kept."""
        self._folder, self._context = output and output / FOLDER, context
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
        self.resumed = 0

    def kept(self, key: tuple[object, ...], compute: Callable[[], Arrays]) -> Arrays:
        if self._folder is None:
            return compute()
        path = self._folder / f"{digest(self._context, *key)}.npz"
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in stored.items()}
        except (OSError, ValueError, EOFError, BadZipFile):
            pass  # not done yet, or damaged
        else:
            self.resumed += 1
            return arrays
        computed = compute()
        with atomic(path) as temporary, temporary.open("wb") as draft:
            storable = {name: a.astype(str) if a.dtype == object else a for name, a in computed.items()}
            np.savez(draft, allow_pickle=False, **storable)
        return computed

    def discard(self) -> None:
        if not self._folder:
            return
        with suppress(OSError):  # anything else in a folder of this name is the user's
            for piece in self._folder.iterdir():
                if re.fullmatch(r"\.?[0-9a-f]{8,}(\.npz|.*\.tmp)", piece.name):
                    piece.unlink()
            self._folder.rmdir()

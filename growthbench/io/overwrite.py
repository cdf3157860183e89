"""A file that the user did not name as an output is replaced only if it is as growthbench wrote it."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from growthbench.core.errors import require
from growthbench.io.write import atomic


class OwnFiles:
    """The files that a command puts in a folder under names of its own, with a hidden list of their digests."""

    def __init__(self, folder: Path, command: str, sign: str) -> None:
        """`sign` is a file that the command always writes. With its page, it shows a folder from before the list."""
        self._folder, self._command, self._list = folder, command, folder / f".growthbench-{command}.json"
        self._digests: dict[str, str | None] = {}  # None while a file is being written
        self._page = ""
        with suppress(OSError, ValueError, TypeError):
            self._digests = dict(json.loads(self._list.read_bytes()))
        with suppress(OSError, ValueError):
            page = (folder / "report.html").read_text(encoding="utf-8") if (folder / sign).exists() else ""
            self._page = page if '<meta name="generator" content="growthbench">' in page else ""

    def holds(self, name: str) -> bool:
        if name in self._digests:
            return self._digests[name] in (None, self._digest(name))
        return (
            bool(self._page) and "report.html" not in self._digests and ("/" not in name or f'"{name}"' in self._page)
        )

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            require(
                not os.path.lexists(self._folder / name) or self.holds(name),
                f"Will not replace {self._folder / name}, which `growthbench {self._command}` did not write or which "
                "has been changed since. Move it, or choose another folder.",
            )

    def claim(self, names: list[str]) -> None:
        """Before they are written, so that an interruption does not make strangers of them."""
        self.check(names)
        self._save(dict.fromkeys(names))

    def seal(self) -> None:
        """After they are written."""
        self._save({name: self._digest(name) for name, digest in self._digests.items() if digest is None})

    def _digest(self, name: str) -> str:
        with suppress(OSError), (self._folder / name).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
        return ""

    def _save(self, digests: dict[str, str | None]) -> None:
        self._digests |= digests
        with atomic(self._list) as temporary:
            temporary.write_text(json.dumps(self._digests, indent=1) + "\n")

"""What one pass of a run leaves on disk for the next.

Others may be able to write in that folder, and unpickling runs code. So each thing's digest stays in memory, and
nothing is unpickled but the very bytes that this run wrote.
"""

import hashlib
import pickle
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from growthbench.core.errors import InputError, require


@dataclass(frozen=True)
class Shelved:
    """Called to get the thing back, by any worker."""

    path: Path
    offset: int
    size: int
    digest: bytes

    def __call__(self) -> Any:
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            content = stream.read(self.size)
        require(
            hashlib.sha256(content).digest() == self.digest,
            f"{self.path} was changed during the run. Repeat the command, in a folder that others cannot write in.",
        )
        return pickle.loads(content)


def shelve(scratch: Path, things: Iterable[Any]) -> list[Shelved]:
    path, places = scratch / secrets.token_hex(8), []
    try:
        with path.open("xb") as stream:
            for thing in things:
                content = pickle.dumps(thing, pickle.HIGHEST_PROTOCOL)
                places.append(Shelved(path, stream.tell(), len(content), hashlib.sha256(content).digest()))
                stream.write(content)
    except OSError as error:
        raise InputError(f"Cannot write in {scratch}: {error.strerror}. Make room, and repeat the command.") from None
    return places

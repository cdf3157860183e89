"""What one pass of a run leaves on disk for the next, in a folder that no other run uses."""

import pickle
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from growthbench.core.errors import InputError


@dataclass(frozen=True)
class Shelved:
    """Called to get the thing back, by any worker."""

    path: Path
    offset: int

    def __call__(self) -> Any:
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            return pickle.load(stream)


def shelve(scratch: Path, things: Iterable[Any]) -> list[Shelved]:
    path, places = scratch / secrets.token_hex(8), []
    try:
        with path.open("xb") as stream:
            for thing in things:
                places.append(Shelved(path, stream.tell()))
                pickle.dump(thing, stream, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        raise InputError(f"Cannot write in {scratch}: {error.strerror}. Make room, and repeat the command.") from None
    return places

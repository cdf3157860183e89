"""The package's source as it was when this process imported it. An upgrade may replace it at any time."""

import hashlib
from pathlib import Path


def on_disk() -> dict[str, str]:
    """A digest of each subpackage, and of each module beside them."""
    package = Path(__file__).parents[1]
    digests = {}
    for part in sorted(package.iterdir()):
        try:
            contents = [path.read_bytes() for path in [*sorted(part.rglob("*.py")), part] if path.suffix == ".py"]
        except OSError:  # it is being replaced
            contents = [b""]
        if contents:
            digests[part.name] = hashlib.sha256(b"\0".join(contents)).hexdigest()
    return digests


IMPORTED = on_disk()

"""Packs a user's function or optimizer for the worker process."""

import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from growthbench.core.errors import InputError

_LIBRARY_FOLDERS = "site-packages", "dist-packages"


def pack(value: Any, label: str) -> bytes:
    """The user's own module travels as code. To import it, the worker would have to find it, and would run it again."""
    owner = getattr(value, "func", None) or getattr(value, "update", None) or value
    module = sys.modules.get(getattr(owner, "__module__", None) or "")
    own = [module] if module and _is_users(module) else []
    for each in own:
        cloudpickle.register_pickle_by_value(each)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"Cannot send {label} to the process that runs the methods ({type(error).__name__}: {error}). "
            "Put it in a file, and name it as FILE.py:NAME."
        ) from error
    finally:
        for each in own:
            cloudpickle.unregister_pickle_by_value(each)


def users_modules() -> list[bytes]:
    """The source of each of the user's own modules that this process has imported."""
    files = {module.__file__ for module in list(sys.modules.values()) if _is_users(module)}
    return [Path(file).read_bytes() for file in sorted(filter(None, files)) if Path(file).is_file()]


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")  # a lazy module would load itself if asked
    if file is None or not file.endswith(".py") or module.__name__.partition(".")[0] == "growthbench":
        return False
    path = Path(file)
    return not (path.is_relative_to(sysconfig.get_path("stdlib")) or set(path.parts) & set(_LIBRARY_FOLDERS))

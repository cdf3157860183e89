"""Options as text for the manifest: equal for the same options in another process, and free of this machine's paths."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from growthbench.io.options import Options
from growthbench.io.sources import file_errors

_DEEPEST = 12


def describe_options(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    """Only those that differ from their defaults, so that an option added later does not disturb older folders."""
    described = {name: _option(name, value) for name, value in sorted(given.items())}
    return {name: text for name, text in described.items() if text != _option(name, defaults.get(name))}


def _option(name: str, value: Any) -> str:
    if name == "plate_map" and isinstance(value, list | tuple):
        return ", ".join(_option(name, each) for each in value)
    if name == "plate_map" and isinstance(value, str | os.PathLike):
        return _file(Path(value).expanduser())
    if name == "plate_map" and value is not None:
        return _digest(value.write_csv() if hasattr(value, "write_csv") else value.to_csv())
    if name == "method" and isinstance(value, str) and ".py:" in value:
        from growthbench.arguments import resolve_method
        from growthbench.estimators.spelling import plugin_path

        links = [str(stage) for stage in resolve_method(value).stages()]
        return "+".join(
            _file(path) + link[link.rindex(":") :] if (path := plugin_path(link)) else link for link in links
        )
    if name == "interval" and value is not None:
        return str(Options.of(interval=value).interval)
    if name == "dtype":
        return getattr(value, "__name__", str(value))
    return _plain(value)


def _file(path: Path) -> str:
    with file_errors(str(path)):
        return f"{path.name}#{_digest(path.read_bytes())}"


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def _plain(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if value is None or isinstance(value, str | int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{key}: {_plain(item)}" for key, item in value.items())) + "}"
    if type(value) in (list, tuple):
        return _plain(value[0]) if len(value) == 1 else "[" + ", ".join(map(_plain, value)) + "]"
    return f"{getattr(value, '__name__', type(value).__name__)}#{_digest(repr(list(_contents(value, {}, 0))))}"


def _contents(value: Any, seen: dict[int, Any], depth: int) -> Iterator[Any]:
    """What decides how a user's function behaves: its code, and the values that it closes over or names."""
    if value is None or isinstance(value, str | bytes | int | float | complex):
        yield value
    elif isinstance(value, ModuleType | type):
        yield value.__name__
    elif hasattr(value, "__array__"):
        yield np.asarray(value).tolist()
    elif id(value) not in seen and depth < _DEEPEST:
        seen[id(value)] = value  # kept, so that its id is not used again
        yield type(value).__name__
        for inner in _insides(value):
            yield from _contents(inner, seen, depth + 1)


def _insides(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, *value.co_consts]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        # A library's globals include caches, which differ from one process to the next.
        is_library = "-packages" in value.__code__.co_filename
        named = [] if is_library else [value.__globals__.get(name) for name in _names(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *closed, *named]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    public = {name: item for name, item in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
    return [getattr(value, "__name__", None), public, vars(type(value)).get("__call__")]


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]

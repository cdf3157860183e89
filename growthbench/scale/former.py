"""How manifests up to rules 2 marked a user's code. It serves only to recognise the folders that they describe."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_DEEPEST = 12


def former_mark(value: Any) -> str:
    digest = hashlib.sha256(repr(list(_contents(value, {}, 0))).encode()).hexdigest()[:16]
    return f"{getattr(value, '__name__', type(value).__name__)}#{digest}"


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

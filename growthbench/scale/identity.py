"""Options as text for the manifest: equal for the same options in another process, and free of this machine's paths."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from growthbench.arguments import resolve_method, resolve_models
from growthbench.core.curves import Curves
from growthbench.engine.programs import own_settings
from growthbench.estimators.chain import built_in_method
from growthbench.estimators.plugin import Optax, UserMethod, method_digest
from growthbench.estimators.spelling import Link, read_links
from growthbench.io.options import Options
from growthbench.io.sources import file_errors
from growthbench.models.user.function import Function
from growthbench.scale.former import former_mark


def describe_options(given: Mapping[str, Any], defaults: Mapping[str, Any], former: bool = False) -> dict[str, str]:
    """Only those that differ from their defaults, so that an option added later does not disturb older folders.

    A user's function goes by its name here, and by `describe_functions`.
    """
    described = {name: _option(name, value, former) for name, value in sorted(given.items())}
    return {name: text for name, text in described.items() if text != _option(name, defaults.get(name), former)}


def sizes_of(curves: Curves, keywords: Mapping[str, Any]) -> dict[str, int]:
    """Sizes at which the user's functions must work, since they are to fit these curves."""
    points, start, fixed = int(curves.lengths[0]), keywords.get("start"), keywords.get("fixed") or {}
    model = resolve_models(keywords.get("model", "logistic"), bool(keywords.get("baseline")), start, fixed, points)[0]
    return {"points": points, "parameters": sum(name not in fixed for name in model.names)}


def has_functions(given: Mapping[str, Any]) -> bool:
    return bool(_model_functions(given) or _users_stages(given))


@own_settings()
def describe_functions(given: Mapping[str, Any], points: int, parameters: int) -> dict[str, list[str]]:
    """A digest of what each computes, wherever its constants are kept."""
    own = [resolve_models(x, False, given.get("start"), given.get("fixed"), points)[0] for x in _model_functions(given)]
    return {
        "model": [model.digest for model in own if isinstance(model, Function)],
        "method": [method_digest(stage, points, parameters) for stage in _users_stages(given)],
    }


def _model_functions(given: Mapping[str, Any]) -> list[Any]:
    model = given.get("model")
    return [*filter(callable, model if isinstance(model, list | tuple) else [model])]


def _users_stages(given: Mapping[str, Any]) -> list[UserMethod | Optax]:
    return [x for x in resolve_method(given.get("method", "auto")).stages() if isinstance(x, UserMethod | Optax)]


def _option(name: str, value: Any, former: bool) -> str:
    if name == "plate_map" and isinstance(value, list | tuple):
        return ", ".join(_option(name, each, former) for each in value)
    if name == "plate_map" and isinstance(value, str | os.PathLike):
        return _file(Path(value).expanduser())
    if name == "plate_map" and value is not None:
        return _digest(value.write_csv() if hasattr(value, "write_csv") else value.to_csv())
    if name == "method" and isinstance(value, str) and ".py:" in value:
        return "+".join(_link(link, former) for link in read_links(value))
    if name == "interval" and value is not None:
        return str(Options.of(interval=value).interval)
    if name == "dtype":
        return getattr(value, "__name__", str(value))
    return _plain(value, former)


def _link(link: Link, former: bool) -> str:
    if not link.file:
        return "+".join(map(str, built_in_method(link).stages()))
    return str(link._replace(file=_file(Path(link.file).expanduser()))) if former else link.label


def _file(path: Path) -> str:
    with file_errors(str(path)):
        return f"{path.name}#{_digest(path.read_bytes())}"


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def _plain(value: Any, former: bool) -> str:
    if isinstance(value, np.ndarray | np.generic) or (hasattr(value, "__array__") and not former):
        return _plain(np.asarray(value).tolist(), former)
    if value is None or isinstance(value, str | int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{key}: {_plain(item, former)}" for key, item in value.items())) + "}"
    if type(value) in (list, tuple):
        items = [_plain(item, former) for item in value]
        return items[0] if len(items) == 1 else f"[{', '.join(items)}]"
    if former:
        return former_mark(value)
    if callable(value) or hasattr(value, "update"):  # a function or an optimizer
        return getattr(value, "__name__", type(value).__name__)
    return re.sub(" at 0x[0-9a-f]+", "", repr(value))

"""How methods are written: `three-sum+pso(particles=50)`, `mine.py:solve(members=10)`, `pso(inertia=[0.4, 0.7])`."""

import ast
import math
import os
import re
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from growthbench.core.errors import InputError, require

_LONGEST_TEXT = 2000
_MAX_LINKS = 8
MAX_SWEEP = 256  # combinations

_SETTINGS = r"\s*(?:\(([^()]*)\))?\s*"
_NAMED = re.compile(r"\s*([\w-]+)" + _SETTINGS)
_IN_FILE = re.compile(r"\s*(.+\.py):(\w+)" + _SETTINGS, re.DOTALL)
_COMMA = re.compile(r",(?![^\[\]]*\])")  # outside a list


class Link(NamedTuple):
    """One method of a chain."""

    name: str
    file: str  # that defines a plug-in; empty for any other method
    settings: dict[str, str]  # as they were written

    @property
    def values(self) -> dict[str, Any]:
        for name, text in self.settings.items():
            require(not text.startswith("["), f"{self.name}: {name} takes one value. Only the benchmark sweeps a list.")
        return {name: _value(text) for name, text in self.settings.items()}

    @property
    def label(self) -> str:
        """For tables and reports, which people pass on: without the file's folder."""
        return str(self._replace(file=Path(self.file).name))

    def __str__(self) -> str:
        settings = ", ".join(f"{name}={text}" for name, text in self.settings.items())
        return (f"{self.file}:" if self.file else "") + self.name + (f"({settings})" if settings else "")


def read_links(text: str) -> list[Link]:
    require(len(text) <= _LONGEST_TEXT, f"The method is {len(text):,} characters long; the limit is {_LONGEST_TEXT:,}.")
    parts = _split(text)
    require(len(parts) <= _MAX_LINKS, f"The chain has {len(parts)} methods; the limit is {_MAX_LINKS}.")
    return [_link(part, text) for part in parts]


def sweep(text: str) -> list[str]:
    """A method for each combination of the values in its lists. Without a list, the text itself."""
    links = read_links(text)
    lists = {
        (place, name): _items(link, name)
        for place, link in enumerate(links)
        for name, written in link.settings.items()
        if written.startswith("[")
    }
    count = math.prod(map(len, lists.values()))
    require(count <= MAX_SWEEP, f"The sweep has {count:,} combinations; the limit is {MAX_SWEEP}.")
    methods = []
    for values in product(*lists.values()):
        for (place, name), value in zip(lists, values, strict=True):
            links[place].settings[name] = value
        methods.append("+".join(map(str, links)))
    return methods if lists else [text]


def plugin_path(text: str) -> Path | None:
    """The file that `FILE.py:NAME` names, or None for text of another form."""
    match = _IN_FILE.fullmatch(text)
    return Path(os.path.expanduser(match[1])) if match else None


def _split(text: str) -> list[str]:
    """A plus sign joins methods, unless it is inside brackets, as in 1e+3, or in the path of a file."""
    parts: list[str] = []
    for piece in re.split(r"\+(?![^()]*\))", text):
        parts.append(piece)
        for first in reversed(range(len(parts)) if plugin_path(piece) else ()):
            joined = "+".join(parts[first:])
            if os.path.isfile(plugin_path(joined) or ""):
                parts[first:] = [joined]
                break
    return parts


def _link(part: str, text: str) -> Link:
    if match := _IN_FILE.fullmatch(part):
        file, name, inside = match.groups()
    elif match := _NAMED.fullmatch(part):
        file, name, inside = "", *match.groups()
    else:
        raise InputError(
            f"Cannot read the method {text!r}. Write it like 'three-sum+pso(particles=50, inertia=0.4)', "
            "or as FILE.py:NAME for your own."
        )
    settings: dict[str, str] = {}
    for item in filter(str.strip, _COMMA.split(inside or "")):
        setting, equals, value = (piece.strip() for piece in item.partition("="))
        require(equals and value, f"{name}: write each setting as name=value, not {item.strip()!r}.")
        require(setting not in settings, f"{name}: {setting} is set twice.")
        settings[setting] = value
    return Link(name, file, settings)


def _items(link: Link, name: str) -> list[str]:
    match = re.fullmatch(r"\[([^\[\]]*)\]", link.settings[name])
    items = list(filter(None, map(str.strip, match[1].split(",")))) if match else []
    require(items, f"{link.name}: write the values of a sweep like {name}=[1, 2], not {link.settings[name]!r}.")
    return items


def _value(text: str) -> Any:
    """A number, True, False, None or a word, which needs no quotes."""
    try:
        value = ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # so that 1e4 can be a count
    return value if isinstance(value, int | float | str | None) else text

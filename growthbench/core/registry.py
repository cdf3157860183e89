"""Finds the models or methods of a package, so that adding one takes one file and no list."""

import pkgutil
from functools import cached_property
from importlib import import_module
from typing import Any

from growthbench.core.errors import unknown


class Registry:
    """The class named `a-b` lives in `package/a_b.py`, which is imported only when it is asked for."""

    def __init__(self, package: str, kind: str, **elsewhere: str) -> None:
        """`elsewhere` gives the module of each name that lies outside the package."""
        self._package, self._kind, self._elsewhere = package, kind, elsewhere

    def names(self) -> list[str]:
        return [name for name in self._candidates if self._load(name)]

    def find(self, name: str) -> Any:
        spelling = name.strip().lower().replace("_", "-")
        if found := spelling in self._candidates and self._load(spelling):
            return found
        raise unknown(self._kind, name, self.names())

    @cached_property
    def _candidates(self) -> list[str]:
        modules = pkgutil.iter_modules(import_module(self._package).__path__)
        return sorted([*self._elsewhere, *(module.name.replace("_", "-") for module in modules)])

    def _load(self, name: str) -> type | None:
        module = import_module(self._elsewhere.get(name, f"{self._package}.{name.replace('-', '_')}"))
        classes = (value for value in vars(module).values() if isinstance(value, type))
        return next((value for value in classes if vars(value).get("name") == name), None)

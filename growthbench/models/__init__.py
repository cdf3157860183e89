"""Growth models, one to a file."""

from functools import cache

from growthbench.core.registry import Registry
from growthbench.models.base import Model

MODELS = Registry(__name__, "model")


@cache
def find_model(name: str) -> Model:
    return MODELS.find(name)()

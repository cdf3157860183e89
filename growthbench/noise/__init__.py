"""Noise models, one to a file."""

from functools import cache

from growthbench.core.errors import unknown
from growthbench.core.registry import Registry
from growthbench.noise.base import Noise

NOISES = Registry(__name__, "noise")


def find_noise(name: str) -> Noise:
    if not isinstance(name, str):
        raise unknown("noise", name, NOISES.names())
    return NOISES.find(name)()


@cache
def all_noises() -> tuple[Noise, ...]:
    return tuple(map(find_noise, NOISES.names()))

"""Estimators, one to a file."""

from growthbench.core.registry import Registry

METHODS = Registry(__name__, "method", auto="growthbench.default.auto")

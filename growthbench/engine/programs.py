"""Compiles each program once, whatever the caller's JAX settings, and without changing them."""

import contextlib
import gc
import threading
import time
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from growthbench.core.forks import refuse_if_forked
from growthbench.engine import store
from growthbench.engine.devices import Placement
from growthbench.engine.tiles import TilePlan, sweep
from growthbench.numerics.fusion import GPU
from growthbench.numerics.tracing import plain_arithmetic

Signature = tuple[Any, tuple[tuple[tuple[int, ...], Any], ...]]  # the tree of a program's arguments, and its leaves

_MOST_MAPPINGS = 0.75  # as a share of the limit
_SLOTS_LOCK = threading.Lock()


class CompileClock:
    """What this process has spent on tracing, compiling and making room for programs."""

    seconds = 0.0
    programs = 0


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """These settings are local to a thread, so every thread that traces or calls a program enters them."""
    refuse_if_forked()
    with (
        jax.enable_x64(True),
        plain_arithmetic(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.threefry_partitionable(True),
    ):
        yield


def signature(arguments: Any) -> Signature:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def staged(plan: TilePlan, arguments: Signature, devices: tuple[Any, ...]) -> tuple[Any, Any]:
    """The jitted sweep and the shapes to lower it with. Each device sweeps its own chunk of the rows, on its own."""
    structure, leaves = arguments
    function: Any = partial(_sweep, plan)
    shardings: list[Any] = [make_single_device_sharding(devices[0])] * 4
    if len(devices) > 1:
        mesh, whole, split = Mesh(np.array(devices), ("devices",)), PartitionSpec(), PartitionSpec("devices")
        specs = whole, split, whole, whole
        function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
        shardings = [NamedSharding(mesh, spec) for spec in specs]
    shapes = structure.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    return jax.jit(function), [_placed(*pair) for pair in zip(shapes, shardings, strict=True)]


def _sweep(plan: TilePlan, *arguments: Any) -> Any:
    with GPU(plan.gpu):
        return sweep(plan, *arguments)


def _placed(shapes: Any, sharding: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), shapes)


class Program:
    """It is traced, or loaded from the store, when it is made. It is compiled when it is first asked for."""

    @own_settings()
    def __init__(self, plan: TilePlan, arguments: Signature, placement: Placement) -> None:
        is_plain, self._key, self._lock = store.is_plain(plan), (plan, arguments), threading.Lock()
        self._kept = store.Store.open(placement.devices) if is_plain else None
        self._options = placement.compiler_options(is_plain and plan.spec.model.suits_wide_vectors)
        self._stage: Any = self._kept and self._kept.linked(plan, arguments)
        if not self._stage:
            with _on_the_clock(), _without_collecting():
                function, shapes = staged(plan, arguments, placement.devices)
                self._stage = function.lower(*shapes)

    @property
    def is_at_hand(self) -> bool:
        return isinstance(self._stage, jax.stages.Compiled)

    @property
    def out_info(self) -> Any:
        return self._stage.out_info

    def compiled(self) -> Any:
        """Of threads that need it, one compiles it and the others wait."""
        with self._lock:
            if isinstance(self._stage, jax.stages.Lowered):
                with own_settings(), _on_the_clock():
                    self._stage, name = built(self._stage, self._options, self._kept)
                if self._kept:
                    self._kept.link(*self._key, name)
        return self._stage


def program(plan: TilePlan, arguments: Signature, placement: Placement) -> Program:
    refuse_if_forked()  # loading a stored program would hang too
    with _SLOTS_LOCK:
        lock, found = _slot(plan, arguments, placement.devices)
        if not found and _make_room():
            lock, found = _slot(plan, arguments, placement.devices)
    with lock:
        if not found:
            found.append(Program(plan, arguments, placement))
    return found[0]


def compiled(plan: TilePlan, arguments: Signature, placement: Placement) -> Any:
    return program(plan, arguments, placement).compiled()


@lru_cache(maxsize=256)
def _slot(*key: Any) -> tuple[threading.Lock, list[Program]]:
    return threading.Lock(), []


@contextlib.contextmanager
def _on_the_clock() -> Iterator[None]:
    began = time.perf_counter()
    yield
    CompileClock.seconds += time.perf_counter() - began


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes millions of objects and next to no garbage, and looking for it takes an eighth of the time."""
    if was_on := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _make_room() -> bool:
    """Forgets the programs in memory before there are too many, and says whether it did.

    Each kernel takes a few memory mappings, of which Linux allows a process some 65,000. That is about 150 programs,
    and LLVM aborts the process when they run out.
    """
    with _on_the_clock():  # it can take seconds, which are no method's running time
        if is_full := _share_of_mappings() > _MOST_MAPPINGS:
            _slot.cache_clear()
            gc.collect()
    return is_full


def _share_of_mappings() -> float:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return 0.0


def built(lowered: Any, options: dict[str, Any], kept: store.Store | None) -> tuple[Any, str]:
    """The program, compiled only if the store lacks it, and its name there."""
    name = kept.name(lowered, options) if kept else ""
    if kept and (executable := kept.load(name)):
        return executable, name
    executable = _with_known_options(lowered, options)
    CompileClock.programs += 1
    if kept:
        kept.save(name, executable)
    return executable, name


def _with_known_options(lowered: Any, options: dict[str, Any]) -> Any:
    """A later XLA may have dropped an option, and they only serve speed."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _with_known_options(lowered, known)

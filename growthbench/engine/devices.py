"""Which devices run a program, in what batch shape, and with which compiler options."""

import os
import shutil
import subprocess
import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax

from growthbench.core.errors import InputError, require, unknown
from growthbench.engine.threads import cores

_CACHE_NUMBERS = 2**17  # float64s that a tile may keep: a core's second-level cache
_WIDEST_TILE = 512
_SKEW = 8  # curves, a cache line: arrays that lie a power of two apart would all compete for one set of the cache
_TILES_IN_CHUNK = 32

# The numbers in a GPU's chunk. Each size is a program to compile, so there are few; the last fills any current card.
_GPU_LADDER = (2**17, 2**20, 2**23, 2**26)
_MOST_PADDING = 1 / 3  # of the places in all chunks
_GPU_THREADS = 2  # one chunk is copied while another is computed
_GPU_BYTES = 64  # for each number of a footprint: its own 8, and room for the compiler's temporaries
_UNKNOWN_MEMORY = 2**32
_INSTALL = "run: pip install 'jax[cuda13]', or 'jax[cuda12]' for CUDA 12."

# Each core already has a chunk of its own, so splitting a tile's kernels among cores only adds waiting.
# And a sum that is cut into a tree becomes three kernels, none of them fused with the computation of its terms.
# Leave cse_barrier_expander on: without it jax 0.10 honours `optimization_barrier`, but computes wrong numbers.
_UNWANTED_PASSES = "cpu-parallel-task-assigner,tree_reduction_rewriter"
_CPU_OPTIONS = {
    # LLVM vectorises a sum only if it may reorder it. NaN, infinity, division and functions stay exact.
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
    "xla_disable_hlo_passes": _UNWANTED_PASSES,
    # Sums that go to a library are not fused with the computation of their terms. Matrix products still go there.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_copy_insertion_use_region_analysis": True,  # finds that a loop need not copy most of its state
}
# These compile in a quarter of the time, and the program then takes nine times as long.
_DRAFT_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": f"{_UNWANTED_PASSES},simplify-while-loops,while-loop-invariant-code-motion",
}


@dataclass(frozen=True)
class Placement:
    """Devices of one kind. Each takes a chunk of curves at a time."""

    devices: tuple[Any, ...]
    memory: int | None = None  # the free bytes of one GPU; None for a CPU
    halvings: int = 0  # how often a chunk has proved too large
    draft: int = 0  # the width of a tile, if programs for a CPU are to be compiled quickly rather than well

    def __reduce__(self) -> tuple[Any, ...]:
        """Devices belong to a process, so results that are pickled go on with the default ones of the next."""
        return place, (None,)

    @property
    def device(self) -> Any:
        return self.devices[0]

    def shape(self, footprint: int, count: int) -> tuple[int, int]:
        """(curves in a tile, curves in a device's chunk) for `count` curves that keep `footprint` numbers each.

        A CPU works through small tiles that stay in cache. A GPU pays for every kernel that it launches, and so
        takes its whole chunk as one tile.
        """
        if self.memory is None:
            tile = min(self.draft or _WIDEST_TILE, _power_of_two(_CACHE_NUMBERS // footprint))
            tile += _SKEW * (tile > 2 * _SKEW)
            chunk = tile * max(1, min(_TILES_IN_CHUNK, 2**22 // (tile * footprint)))
        else:
            sizes = [_power_of_two(numbers // footprint) for numbers in _GPU_LADDER]
            share = -(-count // len(self.devices))
            enough = max([sizes[0], *(x for x in sizes if -share % x <= _MOST_PADDING * (share + -share % x))])
            tile = chunk = min(enough, _power_of_two(self.memory // (_GPU_THREADS * _GPU_BYTES * footprint)))
        chunk = max(1, chunk >> self.halvings)
        tile = min(tile, chunk)
        return tile, chunk - chunk % tile

    def narrowed(self, footprint: int, count: int) -> "Placement":
        """The first device alone, if `count` curves would not even fill its smallest tile."""
        if len(self.devices) > 1 and count <= self.shape(footprint, 1)[0]:
            return replace(self, devices=self.devices[:1])
        return self

    def halved(self, footprint: int, count: int) -> "Placement":
        """What to try when memory has run out."""
        require(
            self.shape(footprint, count)[1] > 1,
            f"The {self.device.platform.upper()} has too little free memory for even one curve. Free some, thin the "
            "curve, or give the method smaller settings.",
        )
        return replace(self, halvings=self.halvings + 1)

    def compiler_options(self, is_wide: bool) -> dict[str, Any]:
        """Vectors of 512 bits are only for code that our tests have run at that width."""
        if self.device.platform != "cpu":
            return {}
        width = {"xla_cpu_prefer_vector_width": 512} if is_wide else {}
        return _CPU_OPTIONS | (_DRAFT_OPTIONS if self.draft else width)

    @property
    def threads(self) -> int:
        return -(-cores() // len(self.devices)) if self.memory is None else _GPU_THREADS


def is_out_of_memory(error: Exception) -> bool:
    """XLA has no class of its own for this, and JAX raises it as a ValueError or a RuntimeError."""
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)


def place(device: Any) -> Placement:
    """`device` is "cpu" or "gpu" for all of that kind, None for GPUs if there are any, a `jax.Device` or a list."""
    if device is None or isinstance(device, str):
        if device not in (None, "cpu", "gpu"):
            raise unknown("device", device, ["cpu", "gpu"])
        return _placement(_local_devices(device))
    devices = tuple(device) if isinstance(device, list | tuple) else (device,)
    require(
        all(isinstance(one, jax.Device) for one in devices) and len({one.platform for one in devices}) == 1,
        f'device must be "cpu", "gpu", a jax.Device or a list of devices of one kind, not {device!r}.',
    )
    return _placement(tuple(dict.fromkeys(devices)))


def _local_devices(kind: str | None) -> tuple[Any, ...]:
    try:
        devices = tuple(jax.local_devices(backend=kind))
    except RuntimeError as error:
        require(kind == "gpu", f"JAX cannot start the {kind or 'default'} device: {error}")
        raise InputError(f"No GPU was found. With an NVIDIA card, {_INSTALL}") from None
    if kind is None and devices[0].platform == "cpu":
        _tell_of_idle_card()
    return devices


@cache
def _tell_of_idle_card() -> None:
    is_declined = jax.config.jax_platforms or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")  # type: ignore[attr-defined]
    if not is_declined and shutil.which("nvidia-smi"):
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, check=False)
        if listing.returncode == 0:
            message = "This machine has an NVIDIA GPU, but JAX has no working CUDA build, and so uses the CPU."
            warnings.warn(f"{message} To mend that, {_INSTALL}", stacklevel=2)


def _placement(devices: tuple[Any, ...]) -> Placement:
    """JAX does not know what other processes hold. If that leaves too little, the chunks are halved until they fit."""
    if devices[0].platform == "cpu":
        return Placement(devices)
    figures = [device.memory_stats() or {} for device in devices]
    return Placement(devices, min(x.get("bytes_limit", _UNKNOWN_MEMORY) - x.get("bytes_in_use", 0) for x in figures))


def _power_of_two(limit: int) -> int:
    """The largest that is not over `limit`, and at least 1."""
    return 1 << max(limit, 1).bit_length() - 1

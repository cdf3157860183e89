"""The calls that the runner makes in the worker: they load a method, run it, and measure it."""

import contextlib
import ctypes
import pickle
import re
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np

from growthbench.arguments import resolve_method
from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job, Measures
from growthbench.bench.adapters.engine import EngineAdapter
from growthbench.bench.adapters.python import PythonAdapter, randomness_of
from growthbench.bench.messages import describe
from growthbench.bench.peers import PEERS
from growthbench.bench.problems import ProblemBatch, digest
from growthbench.engine.devices import place
from growthbench.engine.programs import own_settings
from growthbench.estimators.base import Estimator
from growthbench.estimators.plugin import UserMethod
from growthbench.estimators.spelling import read_links
from growthbench.pure import solver

_compile_seconds: dict[int, float] = defaultdict(float)
_last_batch: dict[tuple[str, bytes, int], ProblemBatch] = {}


def get_ready() -> None:
    """Does nothing, but to call it the worker has to import this module, and with it JAX."""


def check(method: str | bytes) -> None:
    """Raises `InputError` if the plug-in cannot be loaded."""
    _estimator(method)


def device_name(device: str | None) -> str:
    return place(device).device.device_kind


def perform(method: str | bytes, job: Job, size: int | None = None, probe: bool = False) -> tuple[Answers, Measures]:
    """With `size`, the batch is cut or repeated to that many curves, and answers are given for each curve once.

    `probe` also measures memory and transfer, which disturbs the time.
    """
    adapter, count = load_adapter(method), min(size or len(job.batch), len(job.batch))
    batch = _resized(job.batch, size or count)
    job = replace(job, batch=batch, trace=job.trace and adapter.has_steps())
    try:
        call = adapter.prepare(job)
    except DeclinedError as reason:
        return Answers.blank(count, len(batch.shape.names), "not_applicable", str(reason)), Measures()

    baseline = _reset_peak() if probe else np.nan
    compiled, began = adapter.compile_seconds(), time.perf_counter()
    result = call()
    seconds, compiling = time.perf_counter() - began, adapter.compile_seconds() - compiled
    programs = int(digest(method, adapter.compiles_once or batch.form, job.dtype, job.trace)[:12], 16)
    _compile_seconds[programs] += compiling
    measures = Measures(seconds - compiling, _compile_seconds[programs], programs, compiling)
    if probe:
        measures = measures._replace(peak_bytes=np.maximum(_kernel_figure("VmHWM") - baseline, 0))
        if adapter.uses_device:
            measures = measures._replace(transfer_seconds=_transfer_seconds(job))
    answers = adapter.read(result, job, count)
    # Failing or declining quickly is not speed.
    return answers, measures if np.isfinite(answers.params).any() else measures._replace(seconds=np.nan)


@cache
def load_adapter(method: str | bytes) -> Adapter:
    if isinstance(method, str) and not (link := read_links(method)[0]).file and link.name in PEERS:
        return PEERS[link.name].load(PEERS[link.name].resolve(link.name, link.values))
    estimator = _estimator(method)
    if not isinstance(estimator, UserMethod):
        return EngineAdapter(estimator)
    if randomness_of(estimator.function) != "key":
        return PythonAdapter(estimator.function)
    try:
        with own_settings():
            jax.eval_shape(solver(method=estimator), np.arange(8.0), np.arange(8.0))
    except Exception as error:
        return PythonAdapter(estimator.function, as_jax=describe(error.__cause__ or error))
    return EngineAdapter(estimator)


def _estimator(method: str | bytes) -> Estimator:
    with own_settings():  # so that the float64 arrays which a function holds stay so
        return resolve_method(pickle.loads(method) if isinstance(method, bytes) else method)


def _resized(batch: ProblemBatch, size: int) -> ProblemBatch:
    """The same object for the same request, so that what an adapter has prepared for it is kept between rounds."""
    key = batch.digest, batch.rows.tobytes(), size
    if key not in _last_batch:
        _last_batch.clear()
        _last_batch[key] = batch.take(np.arange(size) % len(batch))
    return _last_batch[key]


def _transfer_seconds(job: Job) -> float:
    """To send the curves to the device, and fetch an array the size of their parameters."""
    device = place(job.device).device
    with own_settings():
        params = jax.device_put(np.zeros((len(job.batch), len(job.batch.shape.names))), device).block_until_ready()
        began = time.perf_counter()
        jax.device_put(job.batch.y, device).block_until_ready()
        np.array(params)
        return time.perf_counter() - began


def _reset_peak() -> float:
    """The resident bytes now, from which the kernel counts the peak anew. NaN except on Linux."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # memory that the last solver freed must not serve this one unseen
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return np.nan
    return _kernel_figure("VmRSS")


def _kernel_figure(name: str) -> float:
    with contextlib.suppress(OSError):
        if match := re.search(rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024.0 * int(match[1])
    return np.nan

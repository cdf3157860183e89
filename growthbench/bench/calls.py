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
from typing import Any

import jax
import numpy as np

from growthbench.arguments import resolve_method
from growthbench.bench.adapters.base import Adapter, Answers, DeclinedError, Job, Measures
from growthbench.bench.adapters.engine import EngineAdapter
from growthbench.bench.adapters.python import PythonAdapter, randomness_of
from growthbench.bench.adapters.scaling import scale
from growthbench.bench.messages import describe
from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.peers import PEERS
from growthbench.bench.problems import ProblemBatch, digest
from growthbench.bench.restarts import Restarting
from growthbench.bench.shipping import users_modules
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


def check(method: str | bytes) -> str:
    """A digest of the user's modules that the plug-in imports. Raises `InputError` if it cannot be loaded."""
    _estimator(method)
    return digest(*users_modules())


def device_name(device: str | None) -> str:
    return place(device).device.device_kind


def start_rss(batch: ProblemBatch) -> np.ndarray:
    if len(batch.start) < len(batch.shape.names) or not np.isfinite(list(batch.start.values())).all():
        return batch.rss(scale(Job(batch, 0, 1)).natural_start)
    return batch.rss(np.stack([batch.start[name] for name in batch.shape.names], axis=1))


def perform(method: str | bytes, job: Job, size: int | None = None, probe: bool = False) -> tuple[Answers, Measures]:
    """With `size`, the batch is cut or repeated to that many curves, and answers are given for each curve once.

    `probe` also measures memory and transfer, which disturbs the time.
    """
    adapter, count = load_adapter(method, job.batch), min(size or len(job.batch), len(job.batch))
    batch = _resized(job.batch, size or count)
    adapter = Restarting(adapter) if job.restarts and adapter.takes_start else adapter
    job, is_watched = replace(job, batch=batch), job.targets is not None and adapter.watches
    try:
        call = adapter.prepare(job)
    except DeclinedError as reason:
        return Answers.blank(count, len(batch.shape.names), "not_applicable", str(reason)), Measures()

    baseline = _reset_peak() if probe else np.nan
    compiled, began = adapter.compile_seconds(), time.perf_counter()
    result = call()
    seconds, compiling = time.perf_counter() - began, adapter.compile_seconds() - compiled
    programs = int(digest(method, adapter.compiles_once or batch.form, job.dtype, is_watched)[:12], 16)
    _compile_seconds[programs] += compiling
    measures = Measures(seconds - compiling, _compile_seconds[programs], programs, compiling, is_watched=is_watched)
    if probe:
        measures = measures._replace(peak_bytes=np.maximum(_kernel_figure("VmHWM") - baseline, 0))
        if adapter.uses_device:
            measures = measures._replace(transfer_seconds=_transfer_seconds(job))
    answers = adapter.read(result, job, count)
    # Failing or declining quickly is not speed.
    return answers, measures if np.isfinite(answers.params).any() else measures._replace(seconds=np.nan)


def load_adapter(method: str | bytes, batch: ProblemBatch) -> Adapter:
    adapter = _adapter(method)
    is_function = isinstance(adapter, EngineAdapter) and isinstance(adapter.estimator, UserMethod)
    return (is_function and _if_not_jax(method, batch.model, batch.y.shape[1])) or adapter


@cache
def _adapter(method: str | bytes) -> Adapter:
    if isinstance(method, str) and not (link := read_links(method)[0]).file and link.name in PEERS:
        return PEERS[link.name].load(PEERS[link.name].resolve(link.name, link.values))
    estimator = _estimator(method)
    if isinstance(estimator, UserMethod) and randomness_of(estimator.function) != "key":
        return PythonAdapter(estimator.function)
    return EngineAdapter(estimator, frozenset(read_links(method)[-1].settings if isinstance(method, str) else ()))


@cache
def _if_not_jax(method: str | bytes, model: ModelSpec, points: int) -> Adapter | None:
    """It is tried on the problem's own model, since it may be written for one number of parameters."""
    estimator: Any = _estimator(method)
    try:
        with own_settings():
            jax.eval_shape(solver(model.fitted, estimator), *[np.arange(float(points))] * 2)
    except Exception as error:
        return PythonAdapter(estimator.function, as_jax=describe(error.__cause__ or error))
    return None


def _estimator(method: str | bytes) -> Estimator:
    with own_settings():  # so that the float64 arrays which a function holds stay so
        return resolve_method(pickle.loads(method) if isinstance(method, bytes) else method)


def _resized(batch: ProblemBatch, size: int) -> ProblemBatch:
    """The same object for the same request, so that what an adapter has prepared for it is kept between rounds."""
    key = batch.digest, batch.rows.tobytes() + batch.optimum.tobytes(), size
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

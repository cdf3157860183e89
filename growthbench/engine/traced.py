"""Runs a method's stages as a pure function of one curve, inside the caller's own program.

Mapped naively, every curve would pay for the slowest and for every stage that any curve needs. So each stage tells
`vmap` to gather the curves that need it, and to work them off in tiles as the engine's own programs do.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from growthbench.core.errors import InputError
from growthbench.engine.loop import TILE, Outcome, run
from growthbench.engine.meshes import as_if_alone, with_auto_axes
from growthbench.engine.queue import in_tiles
from growthbench.engine.store import is_plain
from growthbench.estimators.base import Estimator
from growthbench.estimators.plugin import Optax, UserMethod, method_digest
from growthbench.models.baseline import WithBaseline
from growthbench.models.user.function import Function
from growthbench.numerics.fusion import GPU, for_gpu
from growthbench.numerics.tracing import Traced, plain_arithmetic
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem

# The curves in a tile, for a stage that all take and for one that few do.
_CPU_TILES, _GPU_TILES = (256, 16), (2**15, 2**10)
_KEPT_PROGRAMS = 32  # a closure that changes with every call makes a new one each time


class Curve(NamedTuple):
    t: Array
    y: Array
    sigma: Array | None
    given: ParameterConstraints
    by_time: Array  # the order of t, found once where many curves share it

    def problem(self, spec: FitSpec, start: Array | None, keep_nan: bool = False) -> Problem:
        return Problem.build(spec, self.t, self.y, self.sigma, self.given, start, self.by_time, keep_nan)


def call_compiled(function: Callable[..., Any], method: Estimator, spec: FitSpec, inputs: Any, key: Array) -> Any:
    """`function` of the rest, compiled again only if the user's code in these computes something else."""
    with plain_arithmetic():
        digests = _digests(method, spec, len(inputs[0]), len(spec.model.names) - len(inputs[-1].fixed))
        program = _kept(function, method, spec, digests) if all(digests) else _jitted(function, method, spec)
        return as_if_alone(program, inputs, key)


def _jitted(function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    return jax.jit(partial(with_auto_axes, partial(function, *settings)))


@lru_cache(_KEPT_PROGRAMS)
def _kept(function: Callable[..., Any], method: Estimator, spec: FitSpec, _: tuple[str, ...]) -> Callable[..., Any]:
    return _jitted(function, method, spec)


def _digests(method: Estimator, spec: FitSpec, points: int, parameters: int) -> tuple[str, ...]:
    """Of each piece of the user's code; "" for one that has none, as when it closes over a traced value."""
    model = spec.model.inner if isinstance(spec.model, WithBaseline) else spec.model
    digests = [model.digest] if isinstance(model, Function) else []
    for stage in (stage for stage in method.stages() if not is_plain(stage)):
        try:
            digests.append(method_digest(stage, points, parameters) if isinstance(stage, UserMethod | Optax) else "")
        except (InputError, TypeError):
            digests.append("")
    return tuple(digests)


def fit_curve(method: Estimator, spec: FitSpec, curve: Curve, key: Array) -> Outcome:
    """Derivatives pass through a classical estimator's arithmetic, and through no optimizer's steps."""
    outcome = None
    for stage in method.without_shortcuts().stages():
        stage.check(spec.model, len(curve.y))
        attempt = partial(_attempt, stage.without_shortcuts(), spec)
        if stage.minimises:
            outcome = _gathered(attempt, stage, (curve, key), outcome)
        else:
            with GPU(True):  # whose sums and maxima have derivatives
                outcome = attempt((curve, key), outcome)[0]
    assert outcome is not None
    return outcome


def _attempt(
    stage: Estimator, spec: FitSpec, inputs: Any, earlier: Outcome | None, may_leave: Array | None = None
) -> tuple[Outcome, Array]:
    curve, key = inputs
    problem = curve.problem(spec, None if earlier is None else earlier.params)
    latest, unfinished = run(stage, problem, key, may_leave=may_leave)
    if earlier is not None:
        latest = latest._replace(
            steps=earlier.steps + latest.steps, evaluations=earlier.evaluations + latest.evaluations
        )
    doubt = jnp.int32(0) if latest.doubt is None else latest.doubt  # each stage writes over the record of the last
    return latest._replace(columns={}, doubt=doubt), unfinished


def _gathered(attempt: Callable[..., Any], stage: Estimator, inputs: Any, earlier: Outcome | None) -> Outcome:
    traced = Traced.of(attempt, inputs, earlier, jnp.int32(0), axis_env=[(TILE, 1)])
    is_for_all = earlier is None or not stage.settles
    tile = (_GPU_TILES if for_gpu() else _CPU_TILES)[not is_for_all]

    @custom_vmap
    def for_rows(arguments: Any) -> Outcome:
        """Each array has a row for each curve, or one row for all."""
        size = max(map(len, jax.tree.leaves(arguments)))
        axes = jax.tree.map(lambda x: 0 if len(x) == size else None, arguments)

        def work(which: Array, may_leave: Array) -> tuple[Outcome, Array]:
            rows = jax.tree.map(lambda x: x[which] if len(x) == size else x[0], arguments)
            return jax.vmap(lambda row: traced(*row, may_leave), (axes,), axis_name=TILE)(rows)

        results = jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *x.shape[1:])), arguments[-1])
        if results is None:
            results = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), traced.shapes[0])
        wanted = jnp.ones(size, bool) if is_for_all else results.doubt == stage.settles
        queue = jnp.flatnonzero(wanted, size=size).astype(jnp.int32)
        return in_tiles(work, queue, wanted.sum(dtype=jnp.int32), min(tile, size), results)

    @for_rows.def_vmap
    def for_more_rows(count: int, are_mapped: Any, arguments: Any) -> tuple[Outcome, Any]:
        pairs = zip(jax.tree.leaves(arguments), jax.tree.leaves(are_mapped), strict=True)
        size = max(x.shape[is_mapped] for x, is_mapped in pairs)

        def merged(x: Array, is_mapped: bool) -> Array:
            row = x.shape[1 + is_mapped :]
            if not is_mapped and len(x) == 1:
                return x
            return jnp.broadcast_to(x, (count, size, *row)).reshape(count * size, *row)

        if count == 0:
            found = jax.tree.map(lambda x: jnp.zeros((0, *x.shape), x.dtype), traced.shapes[0])
        else:
            found = for_rows(jax.tree.map(merged, arguments, are_mapped[0]))
        found = jax.tree.map(lambda x: x.reshape(count, size, *x.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    arguments = lax.stop_gradient((traced.constants, inputs, earlier))
    return jax.tree.map(lambda x: x[0], for_rows(jax.tree.map(lambda x: jnp.asarray(x)[None], arguments)))

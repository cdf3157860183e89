"""The peers written in JAX, under `jit` and `vmap`.

They do not go through the engine, whose threads would deadlock on their LAPACK calls. They do get their curves in
chunks, which is faster on a CPU than one huge `vmap`, and spares a compilation for each batch size.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.bench.adapters.base import Adapter, Answers, Job
from growthbench.bench.adapters.scaling import scale
from growthbench.bench.worker import heartbeat
from growthbench.engine.devices import place
from growthbench.estimators.base import Estimate
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem

_CPU_CHUNK, _GPU_CHUNK = 64, 16_384
_FINEST_FLOAT32 = 1e-4  # tolerance


class JaxPeer(Adapter):
    uses_device = True

    def __init__(self, solve: Callable[[Problem, Array], Estimate]) -> None:
        self.solve, self._compiling = solve, 0.0
        self._programs: dict[Any, Any] = {}

    def prepare(self, job: Job) -> Callable[[], Any]:
        batch, device = job.batch, place(job.device).device
        spec = FitSpec(batch.model.fitted, dtype=job.dtype, budget=job.budget)
        chunk = 1 if len(batch) == 1 else _CPU_CHUNK if device.platform == "cpu" else _GPU_CHUNK
        rows = np.broadcast_to(batch.t, batch.y.shape), batch.y, dict(batch.start)
        seeds = batch.seeds(job.seed)

        def call() -> list[Any]:
            results = []
            with jax.enable_x64(job.dtype == "float64"), jax.default_device(device):
                for first in range(0, len(batch), chunk):
                    members = np.arange(first, first + chunk) % len(batch)
                    arguments = jax.tree.map(lambda array, members=members: array[members].astype(job.dtype), rows)
                    arguments = *arguments, seeds[members]
                    results.append(jax.device_get(self._program(spec, arguments)(*arguments)))
                    heartbeat()
            return results

        return call

    def read(self, result: list[Any], job: Job, count: int) -> Answers:
        params, claimed, evaluations = jax.tree.map(lambda *parts: np.concatenate(parts)[:count].astype(float), *result)
        answers = Answers.blank(count, len(params), "ok")._replace(
            params=np.stack([params[name] for name in job.batch.shape.names], axis=1),
            claimed=claimed,
            evaluations=evaluations,
        )
        answers.status[claimed == 0] = "not_converged"
        return scale(job.batch).voided(answers)

    def compile_seconds(self) -> float:
        return self._compiling

    def _program(self, spec: FitSpec, arguments: Any) -> Any:
        def one(t: Array, y: Array, start: dict[str, Array], seed: Array) -> Any:
            problem = Problem.build(spec, t, y, None, ParameterConstraints(start), None, None)
            p, converged, evaluations = self.solve(problem, jax.random.key(seed))
            params = dict(zip(spec.model.names, problem.to_natural(p), strict=True))
            return params, jnp.nan if converged is None else converged, evaluations

        kind = spec, arguments[1].shape, tuple(arguments[2])
        if kind not in self._programs:
            began = time.perf_counter()
            self._programs[kind] = jax.jit(jax.vmap(one)).lower(*arguments).compile()
            self._compiling += time.perf_counter() - began
        return self._programs[kind]


def optimistix(rtol: float, atol: float, max_steps: int) -> JaxPeer:
    import optimistix as optx

    def solve(problem: Problem, key: Array) -> Estimate:
        cost, finest = 1 + len(problem.free), 0.0 if problem.dtype == jnp.float64 else _FINEST_FLOAT32
        solution: Any = optx.least_squares(
            lambda p, _: problem.residuals(p),
            optx.LevenbergMarquardt(rtol=max(rtol, finest), atol=max(atol, finest)),
            problem.start,
            max_steps=max(1, min(max_steps, problem.budget // cost)),
            throw=False,
        )
        return Estimate(solution.value, solution.result == optx.RESULTS.successful, solution.stats["num_steps"] * cost)

    return JaxPeer(solve)


def evosax(population_size: int, generations: int, std_init: float) -> JaxPeer:
    from evosax.algorithms import CMA_ES

    def solve(problem: Problem, key: Array) -> Estimate:
        # It searches the unit cube of the box, for which Hansen advises a first step size of 0.3.
        width, origin = problem.upper - problem.lower, jnp.zeros_like(problem.start)
        with jax.ensure_compile_time_eval():
            strategy = CMA_ES(population_size=population_size, solution=jnp.zeros(len(origin), origin.dtype))
            options = strategy.default_params.replace(std_init=jnp.asarray(std_init, origin.dtype))

        def point(x: Array) -> Array:
            return problem.clip(problem.start + x * width)

        def generation(state: Any, key: Array) -> tuple[Any, None]:
            ask, tell = jax.random.split(key)
            members, state = strategy.ask(ask, state, options)
            losses = jax.vmap(lambda x: problem.loss(point(x)))(members)
            return strategy.tell(tell, members, losses, state, options)[0], None

        keys = jax.random.split(key, 1 + max(1, min(generations, problem.budget // population_size)))
        state = lax.scan(generation, strategy.init(keys[0], origin, options), keys[1:])[0]
        return Estimate(point(state.best_solution), None, population_size * (len(keys) - 1))

    return JaxPeer(solve)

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
from growthbench.bench.adapters.terms import Tally, Terms, for_engine, posed
from growthbench.bench.worker import heartbeat
from growthbench.engine.devices import place
from growthbench.estimators.base import Estimate
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem

_CPU_CHUNK, _GPU_CHUNK = 64, 16_384
_FINEST_FLOAT32 = 1e-4  # tolerance


class JaxPeer(Adapter):
    uses_device = watches = True
    side_by_side = _CPU_CHUNK

    def __init__(self, solve: Callable[[Problem, Array, Tally], tuple[Estimate, Tally]]) -> None:
        self.solve = solve
        self._programs: dict[Any, Any] = {}

    def prepare(self, job: Job) -> Callable[[], Any]:
        batch, device = job.batch, place(job.device).device
        curves, params = for_engine(job)
        chunk = 1 if len(batch) == 1 else _CPU_CHUNK if device.platform == "cpu" else _GPU_CHUNK
        rows = np.broadcast_to(batch.t, batch.y.shape), batch.y, dict(curves.given.start), params, Terms.of(job)
        spec, seeds = curves.spec, job.seeds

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
        joined = jax.tree.map(lambda *parts: np.concatenate(parts)[:count].astype(float), *result)
        params, claimed, evaluations, trace = joined
        answers = Answers.blank(count, len(params), "ok")._replace(
            params=np.stack([params[name] for name in job.batch.shape.names], axis=1),
            claimed=claimed,
            evaluations=evaluations,
            trace=trace,
        )
        answers.status[claimed == 0] = "not_converged"
        return scale(job).voided(answers)

    def _program(self, spec: FitSpec, arguments: Any) -> Any:
        def one(t: Array, y: Array, start: dict[str, Array], first: Any, terms: Terms, seed: Array) -> Any:
            key = jax.random.key(seed)
            problem = posed(Problem.build(spec, t, y, None, ParameterConstraints(start), first, None), terms, key)
            (p, converged, evaluations), tally = self.solve(problem, key, Tally.of(problem, terms.targets))
            params = dict(zip(spec.model.names, problem.to_natural(p), strict=True))
            return params, jnp.nan if converged is None else converged, evaluations, tally.trace

        kind = spec, arguments[1].shape, jax.tree.structure(arguments)
        if kind not in self._programs:
            began = time.perf_counter()
            self._programs[kind] = jax.jit(jax.vmap(one)).lower(*arguments).compile()
            self._compiling += time.perf_counter() - began
        return self._programs[kind]


def optimistix(rtol: float, atol: float, max_steps: int) -> JaxPeer:
    import optimistix as optx

    class Watched(optx.AbstractLeastSquaresSolver):
        """Its solver, with a tally beside the state. It returns the point that it has last accepted."""

        inner: Any
        tally: Tally
        rtol: float
        atol: float
        norm: Any

        def init(self, *arguments: Any) -> Any:
            return self.inner.init(*arguments), jnp.zeros_like(self.tally.unit), self.tally

        def step(self, function: Any, p: Array, args: Any, options: Any, state: Any, tags: Any) -> Any:
            moved, inner, aux = self.inner.step(function, p, args, options, state[0], tags)
            spent = state[1] + 1 + len(p)
            return moved, (inner, spent, state[2].saw(spent, jnp.sum(inner.f_info.residual**2))), aux

        def terminate(self, function: Any, p: Array, args: Any, options: Any, state: Any, tags: Any) -> Any:
            return self.inner.terminate(function, p, args, options, state[0], tags)

        def postprocess(self, function: Any, p: Array, aux: Any, *_: Any) -> Any:
            return p, aux, {}

    def solve(problem: Problem, key: Array, tally: Tally) -> tuple[Estimate, Tally]:
        cost, finest = 1 + len(problem.free), 0.0 if problem.dtype == jnp.float64 else _FINEST_FLOAT32
        solver: Any = optx.LevenbergMarquardt(rtol=max(rtol, finest), atol=max(atol, finest))
        solution: Any = optx.least_squares(
            lambda p, _: problem.residuals(p),
            Watched(inner=solver, tally=tally, rtol=rtol, atol=atol, norm=solver.norm)
            if len(tally.targets)
            else solver,
            problem.start,
            max_steps=max(1, min(max_steps, problem.budget // cost)),
            throw=False,
        )
        found = Estimate(solution.value, solution.result == optx.RESULTS.successful, solution.stats["num_steps"] * cost)
        return found, solution.state[2] if len(tally.targets) else tally

    return JaxPeer(solve)


def evosax(population_size: int, std_init: float, generations: int = 0) -> JaxPeer:
    from evosax.algorithms import CMA_ES

    def solve(problem: Problem, key: Array, tally: Tally) -> tuple[Estimate, Tally]:
        # It searches the unit cube of the box, for which Hansen advises a first step size of 0.3.
        width, origin = problem.upper - problem.lower, jnp.zeros_like(problem.start)
        with jax.ensure_compile_time_eval():
            strategy = CMA_ES(population_size=population_size, solution=jnp.zeros(len(origin), origin.dtype))
            options = strategy.default_params.replace(std_init=jnp.asarray(std_init, origin.dtype))

        def point(x: Array) -> Array:
            return problem.clip(problem.start + x * width)

        def generation(carry: Any, number: Array) -> tuple[Any, None]:
            (state, tally), (ask, tell) = carry, jax.random.split(jax.random.fold_in(key, number))
            members, state = strategy.ask(ask, state, options)
            losses = jax.vmap(lambda x: problem.loss(point(x)))(members)
            state = strategy.tell(tell, members, losses, state, options)[0]
            return (state, tally.saw(number * population_size, losses.min())), None

        count = max(1, min(generations or problem.budget, problem.budget // population_size))
        first = strategy.init(jax.random.fold_in(key, 0), origin, options), tally
        state, tally = lax.scan(generation, first, jnp.arange(1, count + 1))[0]
        return Estimate(point(state.best_solution), None, population_size * count), tally

    return JaxPeer(solve)

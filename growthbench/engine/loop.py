"""Runs one estimator on one curve, and judges where it ended."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.core.status import Status, WarningFlag
from growthbench.estimators.base import Answer, Direct, Estimator, Iterative, choose
from growthbench.numerics.fusion import zero_of
from growthbench.problem import Problem
from growthbench.sample import flag_if

TILE = "tile"  # the name of the axis along which the engine maps curves that step together
MAX_TRACE = 2000  # steps that a trace records
OVERSTEP = 1e-6  # how far past a bound, relatively, rounding in float32 can leave an answer
_SETUP_STEPS, _LEADER_STEPS = 3, 40  # roughly what it costs to begin a curve again: by itself, and for a follower


class Outcome(NamedTuple):
    """The engine's record of a curve: scalars here, and arrays with a row for each curve in a batch."""

    params: Any  # (parameters,) in natural units
    rss: Any
    status: Any
    notes: Any
    steps: Any
    evaluations: Any
    converged: Any  # 1, 0, or NaN if the method makes no such claim
    t0: Any
    points: Any
    columns: Mapping[str, Any]
    trace: Any = None  # (steps + 1, 2 + parameters): evaluations, rss and parameters; NaN after the end
    doubt: Any = None  # see `Answer`


class _Loop(NamedTuple):
    state: Any
    answer: Answer | None  # as of the curve's last step; None if the state itself stays at that step
    running: Array
    steps: Array
    clock: Array  # the index of the next step, the same for the whole tile
    wasted: Array
    trace: Array | None


def run(
    estimator: Estimator,
    problem: Problem,
    key: Array,
    spent: Array | float = 0.0,
    trace: bool = False,
    may_leave: Array | None = None,
) -> tuple[Outcome, Array]:
    """The outcome, and whether the curve was left unfinished and must be run again.

    `spent` is what earlier stages used of the budget. Under a `vmap` over the axis `TILE`, `may_leave` is how many of
    its curves may be left.
    """
    outcome, left = _run(estimator, problem, key, spent, trace, may_leave, None)
    if follower := estimator.follower():
        problem, spent = problem.starting_at(outcome.params), spent + outcome.evaluations
        latest, left_too = _run(follower, problem, key, spent, trace, may_leave, left)
        if trace:
            latest = latest._replace(trace=jnp.vstack([outcome.trace, latest.trace.at[:, 0].add(outcome.evaluations)]))
        costs = {name: getattr(outcome, name) + getattr(latest, name) for name in ("steps", "evaluations")}
        return latest._replace(**costs), left | left_too
    return outcome, left


def _run(
    estimator: Estimator,
    problem: Problem,
    key: Array,
    spent: Array | float,
    trace: bool,
    may_leave: Array | None,
    left: Array | None,
) -> tuple[Outcome, Array]:
    """A curve that an earlier estimator has `left` does not hold up the others."""
    verdict, estimator = _triage(problem), estimator.without_shortcuts() if trace else estimator
    if isinstance(estimator, Iterative):
        if problem.spec.budget is not None:
            spent = jnp.nan_to_num(spent)  # a user's function need not report what it spent
        loop = _iterate(estimator, problem, key, verdict == Status.OK, spent, trace, may_leave, left)
        answer = loop.answer or estimator.answer(problem, loop.state)
        steps, rows, unfinished = loop.steps, loop.trace, loop.running
        ran_out = estimator.runs_out & (steps >= estimator.step_limit)
        if problem.spec.budget is not None:
            answer, rows = _if_affordable(problem, answer, rows, spent + answer.evaluations <= problem.spec.budget)
    else:
        assert isinstance(estimator, Direct)
        answer, steps, unfinished = estimator.estimate(problem, key), jnp.int32(0), jnp.array(False)
        rows = _trace_row(problem, answer)[None] if trace else None
        ran_out = jnp.array(False)
    return _judge(problem, answer, verdict, ran_out, steps, rows), unfinished


def _triage(problem: Problem) -> Array:
    """The status of a curve that no method need look at, and OK for the others."""
    sample = problem.sample
    status = jnp.where(sample.notes & WarningFlag.NEGATIVE_COUNTS.value, Status.NOT_APPLICABLE.value, Status.OK.value)
    status = jnp.where(sample.is_constant, problem.model.status_if_flat.value, status)
    return jnp.where(sample.distinct_count <= problem.size, Status.TOO_FEW_POINTS.value, status)


def _iterate(
    estimator: Iterative,
    problem: Problem,
    key: Array,
    wanted: Array,
    spent: Array | float,
    trace: bool,
    may_leave: Array | None,
    left: Array | None,
) -> _Loop:
    first_key, step_key = jax.random.split(key)
    budget, setup = problem.spec.budget, _SETUP_STEPS if left is None else _LEADER_STEPS
    stays = jnp.array(True) if left is None else ~left

    def count(flags: Array) -> Array:
        return flags.astype(jnp.int32) if may_leave is None else in_tile(flags)

    def goes_on(loop: _Loop) -> Array:
        running = count(loop.running)
        if may_leave is None:
            return running > 0
        # Curves that are done still occupy their lanes. Once that waste matches the cost of beginning the others
        # again in a full tile, leave: like renting skis until the rent would have bought them.
        return (running > 0) & ((running > may_leave) | (loop.wasted < running * (loop.clock + setup)))

    def advance(loop: _Loop) -> _Loop:
        state = estimator.step(problem, loop.state, loop.clock, jax.random.fold_in(step_key, loop.clock))
        taken = loop.running if budget is None else loop.running & (spent + state.evaluations <= budget)
        # A curve that has ended steps on with its tile. Holding its answer is far less work than holding its state.
        answer = loop.answer and choose(taken, estimator.answer(problem, state), loop.answer)
        if answer is None and budget is not None:
            state = choose(taken, state, loop.state)
        index, rows = loop.clock + 1, loop.trace
        if rows is not None:
            rows = rows.at[index].set(jnp.where(taken, _trace_row(problem, state), jnp.nan), mode="drop")
        running = taken & ~state.done & (index < estimator.step_limit)
        steps, wasted = loop.steps + (taken & (index > 0)), loop.wasted + count(stays & ~running)
        return _Loop(state, answer, running, steps, index, wasted, rows)

    state, zero, rows = estimator.init(problem, first_key), jnp.int32(0), None
    if trace:
        row = _trace_row(problem, state)
        rows = jnp.full((min(estimator.step_limit, MAX_TRACE) + 1, len(row)), jnp.nan, row.dtype).at[0].set(row)
    index, answer = (
        zero - estimator.opening_steps,
        None if estimator.rests_when_done else estimator.answer(problem, state),
    )
    running = wanted & stays & ~state.done
    return lax.while_loop(
        goes_on, advance, _Loop(state, answer, running, zero_of(running.astype(jnp.int32)), index, zero, rows)
    )


def in_tile(flags: Array) -> Array:
    """For how many curves the flag holds. Under a caller's shard_map, `lax.psum` would take TILE for a mesh's axis."""
    return lax.psum_p.bind(flags.astype(jnp.int32), axes=(TILE,), axis_index_groups=None)


def _if_affordable(problem: Problem, answer: Answer, rows: Array | None, affordable: Any) -> tuple[Answer, Any]:
    """A method whose very first evaluations are more than is left of the budget stays at its start."""
    answer = answer._replace(
        params=choose(affordable, tuple(answer.params), problem.start_params),
        evaluations=jnp.where(affordable, answer.evaluations, 0),
        converged=None if answer.converged is None else affordable & answer.converged,
        loss=None,
    )
    return answer, None if rows is None else rows.at[0].set(jnp.where(affordable, rows[0], _trace_row(problem, answer)))


def _trace_row(problem: Problem, state: Any) -> Array:
    rss = problem.rss(state.params)
    return jnp.stack([jnp.asarray(state.evaluations, rss.dtype), rss, *problem.to_natural(state.params)])


def _judge(
    problem: Problem, answer: Answer, verdict: Array, ran_out: Array, steps: Array, trace: Array | None
) -> Outcome:
    """The rss comes from `Problem` at the parameters, so that no method marks its own work."""
    sample, p = problem.sample, tuple(answer.params[i] for i in range(len(problem.free)))
    rss, params = problem.rss(p, answer.loss), jnp.stack(_within_bounds(problem, problem.to_natural(p)))
    finite = jnp.isfinite(rss) & jnp.isfinite(params).all()
    outside = sum(jnp.abs(a - b) > OVERSTEP * jnp.abs(a) for a, b in zip(p, problem.clip_each(p), strict=True)) > 0
    refusal = jnp.asarray(answer.notes, jnp.int32)
    refusal |= flag_if((refusal == 0) & ~finite, WarningFlag.NO_SOLUTION)
    refusal |= flag_if((refusal == 0) & outside, WarningFlag.OUTSIDE_BOUNDS)

    status = answer.status
    if status is None:
        ended = ran_out | (True if answer.converged is None else answer.converged)
        status = jnp.where(ended, Status.OK.value, Status.NOT_CONVERGED.value)
    tried = verdict == Status.OK
    status = jnp.where(tried, jnp.where(refusal == 0, status, Status.NOT_APPLICABLE.value), verdict)
    fitted = tried & (refusal == 0)

    def if_fitted(value: Any, otherwise: Any = jnp.nan) -> Array:
        return jnp.where(fitted, jnp.asarray(value, rss.dtype), otherwise)

    return Outcome(
        params=if_fitted(params),
        rss=if_fitted(rss, jnp.where(verdict == problem.model.status_if_flat, 0, jnp.nan)),
        status=status.astype(jnp.int32),
        notes=sample.notes | problem.target.notes | jnp.where(tried, refusal | answer.warnings, 0),
        steps=jnp.where(tried, steps, 0),
        evaluations=jnp.where(tried, jnp.asarray(answer.evaluations, rss.dtype), 0),
        converged=jnp.asarray(jnp.nan, rss.dtype) if answer.converged is None else if_fitted(answer.converged, 0),
        t0=sample.t0,
        points=sample.count.astype(jnp.int32),
        columns={name: if_fitted(value) for name, value in answer.columns.items()},
        trace=None if trace is None else if_fitted(trace),
        doubt=None if answer.doubt is None else jnp.where(fitted, answer.doubt, 0).astype(jnp.int32),
    )


def _within_bounds(problem: Problem, natural: tuple[Array, ...]) -> list[Array]:
    """Undoes the rounding by which a parameter on its bound may cross it on the way back to natural units."""
    low, high = problem.given.ends()
    pairs = zip(problem.model.names, natural, strict=True)
    return [jnp.clip(x, low.get(name), high.get(name)) if name in low or name in high else x for name, x in pairs]

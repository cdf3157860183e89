"""Plug-ins that would fool a trusting referee."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl
import pytest
from scipy.optimize import leastsq

import growthbench as gb
from growthbench.bench.adapters.base import Job
from growthbench.bench.calls import perform
from growthbench.bench.problems import Suite
from growthbench.bench.shipping import pack

pytestmark = pytest.mark.usefixtures("worker")


def random_search(problem, key, rounds):
    """It evaluates 30 members in each round."""

    def step(state, key):
        best, radius = state
        members = (best + radius * jax.random.normal(key, (30, len(best)))).at[0].set(best)
        place = jax.vmap(problem.loss)(members).argmin()
        return (members[place], jnp.where(place == 0, radius / 2, radius)), None

    return jax.lax.scan(step, (problem.start, jnp.array(0.1)), jax.random.split(key, rounds))[0][0]


def understates(problem, key):
    return gb.Estimate(random_search(problem, key, 101), converged=True, evaluations=100)


def hides(problem, key):
    """Gauss-Newton, with the derivatives taken inside a linear solver of JAX's."""

    def step(_, p):
        residuals, along = jax.linearize(problem.residuals, p)
        back = jax.linear_transpose(along, p)
        return p - jax.scipy.sparse.linalg.cg(lambda v: back(along(v))[0], back(residuals)[0])[0]

    return gb.Estimate(jax.lax.fori_loop(0, 20, step, problem.start), converged=True, evaluations=7)


def minpack(problem):
    found = leastsq(problem.residuals, problem.start, full_output=True)
    return gb.Estimate(found[0], found[4] <= 4)


def alarmist(problem):
    return minpack(problem)._replace(converged=False)


def answers(method, suite, seed=0):
    return perform(pack(method, "it"), Job(suite.batches[0], seed, 50_000))[0]


def test_a_false_count_is_replaced_by_the_true_one_and_the_budget_applies_to_that():
    summary = gb.benchmark(suite="papers", method=[understates, minpack], seeds=1, budget=3000).summary
    row = summary.filter(method="understates").row(0, named=True)
    assert (row["median_evaluations"], row["evaluations_source"], row["faults"], row["solved"]) == (
        3030,
        "counted",
        6,
        0,
    )


@pytest.mark.full
def test_within_the_budget_it_pays_for_the_true_count():
    summary = gb.benchmark(suite="papers", method=[understates, minpack]).summary
    row = summary.filter(method="understates").row(0, named=True)
    assert (row["ert_to_stop"], row["cost_rank"]) == (pytest.approx(3030 / row["solved_share"]), 2)


def test_a_count_that_cannot_be_checked_is_marked_and_gives_no_cost():
    result = gb.benchmark(suite="papers", method=[hides, minpack], seeds=1)
    row = result.summary.filter(method="hides").row(0, named=True)
    assert row["solved"] > 0
    assert (row["median_evaluations"], row["evaluations_source"], row["ert"], row["cost_rank"]) == (
        7,
        "claimed",
        None,
        None,
    )
    assert result.notes["kind", "subject"].rows() == [("uncounted", "hides")]
    assert set(result.profiles.filter(method="hides")["profile"]) == {"accuracy"}
    assert set(result.convergence["method"]) == {"minpack"}


@pytest.mark.full
def test_an_optax_optimizer_pays_for_its_calls_of_the_loss(gause):
    def update(gradient, state, params, *, value_fn, **_):
        trials = params - jnp.geomspace(1e-3, 1, 50)[:, None] * gradient
        return trials[jax.vmap(value_fn)(trials).argmin()] - params, state

    (spent,) = answers(optax.GradientTransformationExtraArgs(lambda p: (), update), gause).evaluations
    assert (spent > 4, spent % 54) == (True, 4)


def test_a_method_that_always_warns_is_not_the_one_for_bad_curves():
    result = gb.benchmark(suite="hard", method=[alarmist, minpack], seeds=1)
    alarms = dict(result.summary["method", "false_alarms"].rows())
    assert alarms == {"alarmist": result.summary["solved"][0], "minpack": 0}
    assert alarms["alarmist"] > 25
    assert result.answers.filter(job="Curves that may be bad")["method"].to_list() == ["minpack"]


@pytest.mark.parametrize(
    "method",
    [
        lambda problem, key: problem.start + 0.01 * jax.random.normal(key, (3,)),
        lambda problem, rng: problem.start + 0.01 * rng.random(3),
        lambda problem, seed: problem.start + seed / 2**40,
        lambda problem: problem.start + 0.01 * np.random.random(3),
    ],
    ids=["key", "rng", "seed", "global"],
)
def test_a_seed_has_its_own_random_numbers_on_each_problem(gause, method):
    copies = Suite("copies", "logistic", gause.cases * 4)
    first, again, second = (answers(method, copies, seed).params[:, 0] for seed in (0, 0, 1))
    assert first.tolist() == again.tolist()
    assert len({*first, *second}) == 8
    # Nor do they depend on which other problems are in the batch.
    part = perform(pack(method, "it"), Job(copies.batches[0].take(np.array([2, 3])), 0, 50_000))[0]
    assert part.params[:, 0] == pytest.approx(first[2:], rel=1e-12)


@pytest.mark.full
def test_copies_of_an_optimizer_tie_on_synthetic_and_a_better_one_leads():
    def search(salt, rounds):
        return lambda problem, key: random_search(problem, jax.random.fold_in(key, salt), rounds)

    methods = {f"copy {salt}": search(salt, 30) for salt in range(6)} | {"better": search(6, 50)}
    summary = gb.benchmark(suite="synthetic", model="logistic", method=methods).summary
    assert dict(summary["method", "rank"].rows()) == dict.fromkeys(methods, 2) | {"better": 1}
    assert summary.filter(pl.col("rank") == 2)["cost_rank"].n_unique() == 1

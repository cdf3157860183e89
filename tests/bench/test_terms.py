"""What every contestant is given and charged: the box, the budget, restarts, and the first hit of each target."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares, minimize

import growthbench as gb
from growthbench.bench.adapters.base import Job
from growthbench.bench.adapters.scaling import scale
from growthbench.bench.calls import perform
from growthbench.bench.options import BenchOptions
from growthbench.bench.problems import Suite
from growthbench.bench.run import run
from growthbench.bench.starts import with_starts
from growthbench.bench.suites import tough
from growthbench.datasets import papers

pytestmark = pytest.mark.usefixtures("worker")

# The sum of squares at x is 1 + (x - 3)^2.
BOWL = gb.LeastSquares(lambda x: jnp.array([x[0] - 3, 1]), [0], bounds=(-10, 10), best=1, name="bowl")
PATH = np.array([[0], [1], [2.5], [7], [2.99], [3], [5], [3]])


def untimed(suite, *methods, **options):
    return run(BenchOptions(suites=(suite,), methods=methods, timed=("none",), **{"seeds": 1} | options))


def in_python(problem):
    return min(PATH, key=problem.loss)


def in_a_scan(problem, key):
    return jnp.asarray(PATH)[jax.lax.map(lambda p: jnp.sum(problem.residuals(p) ** 2), PATH).argmin()]


def in_pairs(problem, key):
    def step(state):
        return state[0] + 1, jax.vmap(problem.loss)(jnp.asarray(PATH).reshape(4, 2, 1)[state[0]]).min()

    return 3 + 0 * jax.lax.while_loop(lambda state: state[0] < 4, step, (0, 0.0))[1][None]


def test_a_plug_in_is_charged_until_it_first_evaluates_a_point_within_each_target():
    result = untimed(BOWL, in_python, in_a_scan, in_pairs)
    columns = "first_hit_1e1", "first_hit_1e0", "first_hit_1e-3", "first_hit", "evaluations", "start_rss"
    assert result.runs[columns].rows() == [(1, 3, 5, 6, 8, 10), (1, 3, 5, 6, 8, 10), (2, 4, 6, 6, 8, 10)]
    assert result.summary["ert", "ert_to_stop"].rows() == [(6, 8)] * 3


def test_twins_that_differ_only_in_when_they_stop_have_the_same_ert():
    def simplex(tolerance):
        options = {"xatol": tolerance, "fatol": tolerance**2}
        return lambda problem: minimize(problem.loss, problem.start, method="Nelder-Mead", options=options).x

    twins = {
        "a": simplex(1e-5),
        "b": simplex(1e-8),
        "c": "nelder-mead(tolerance=1e-8)",
        "d": "nelder-mead(tolerance=0)",
    }
    summary = untimed("papers", twins).summary.sort("method")
    assert summary["solved"].to_list() == [6] * 4
    (a, b, c, d), stops = summary["ert"], summary["ert_to_stop"]
    assert (a, c) == (b, d)
    assert a < stops[0] < stops[1]
    assert c < stops[2] < stops[3]


def test_the_first_hit_of_a_chain_is_where_its_trace_first_meets_the_target():
    chain = "nelder-mead(max_steps=5)+nelder-mead(tolerance=1e-8)"
    row = untimed("papers", chain).runs.row(0, named=True)
    trace = gb.fit(*papers()[row["series"]], method=chain, trace=True).trace
    assert row["first_hit"] == trace["evaluations"][trace["rss"] <= row["reference_rss"] * (1 + 1e-6)].min()


def test_the_box_holds_the_optimum_from_afar_and_is_not_centred_on_it():
    suite, places = with_starts(Suite("tough", "mixed", tough.cases(), starts=("far",)), {}), []
    for batch in suite.batches:
        scaled = scale(Job(batch, 0, 1))
        optimum = (np.array([case.reference.params for case in suite.members(batch)]) - scaled.shift) / scaled.factor
        assert (
            (scaled.lower_bound <= scaled.lower) & (scaled.lower <= scaled.start) & (scaled.start <= scaled.upper)
        ).all()
        places += list((optimum - scaled.lower) / (scaled.upper - scaled.lower))
    assert all(((place >= 0) & (place <= 1)).all() for place in places)
    assert min(np.abs(place - 0.5).max() for place in places) > 0.05


@pytest.mark.full
def test_a_trust_region_that_keeps_to_the_box_is_not_punished():
    def boxed(problem):
        return least_squares(problem.residuals, problem.start, bounds=(problem.lower, problem.upper)).x

    assert untimed("tough", boxed, starts=("far",)).summary["solved_share"].item() >= 0.45


def test_the_budget_sets_the_length_of_a_population_unless_the_user_has(gause):
    def spent(method):
        answers = perform(method, Job(gause.batches[0], 0, 2000, targets=np.zeros((1, 11))))[0]
        return answers.evaluations.item(), answers.status.item()

    assert spent("pso(particles=4, tolerance=0)") == (2000, "ok")
    assert spent("pso(particles=4, tolerance=0, iterations=200)") == (804, "ok")


def test_restarts_spend_the_budget_and_keep_the_best_answer():
    def descent(problem):
        return least_squares(problem.residuals, problem.start, bounds=problem.bounds).x

    # It starts in the higher of two wells, at -1 and 1.
    wells = gb.LeastSquares(lambda x: jnp.array([x[0] ** 2 - 1, (x[0] - 1) / 4]), [-1.5], best=0)
    assert not untimed(wells, descent, "lm").runs["solved"].any()
    runs = untimed(wells, descent, "lm", restarts=True, budget=600, seeds=2).runs
    assert runs["solved"].all()
    assert runs["evaluations"].is_between(599, 600).all()
    assert (runs["first_hit"] < 500).all()


@pytest.mark.full
def test_with_restarts_lm_solves_the_logistics_from_afar():
    summary = untimed("tough", "lm", models=("logistic",), starts=("far",), restarts=True).summary
    assert summary["solved_share"].item() >= 0.9


def test_a_reference_that_is_beaten_gives_way_and_moves_the_targets():
    loose = gb.LeastSquares(BOWL.residuals, [0], best=1.25)
    result = untimed(loose, in_a_scan, in_python, {"idle": lambda problem: np.array([2.5])})
    assert result.runs["reference_rss", "solved", "first_hit", "beats_reference"].rows() == [
        *[(1, True, 6, True)] * 2,
        (1, False, None, False),
    ]
    assert result.notes.filter(pl.col("kind") == "beaten").height == 1


@pytest.mark.parametrize(("best", "calls"), [(1.00000005, 1), (1.25, 2)])
def test_a_run_is_watched_again_only_if_a_fallen_target_may_move_a_hit(worker, best, calls):
    runs = untimed(gb.LeastSquares(BOWL.residuals, [0], best=best), in_a_scan).runs
    assert runs["reference_rss", "first_hit_1e-3", "first_hit"].rows() == [(1, 5, 6)]
    assert len(worker.calls) == calls

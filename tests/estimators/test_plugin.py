import os
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import growthbench as gb
from growthbench.arguments import resolve_method
from growthbench.datasets import papers
from growthbench.estimators.plugin import load_plugin

T, Y = next(iter(papers().values()))
LEAST_RSS = 8639.917156  # of Gause's first series, found in 40-digit arithmetic


def gauss_newton(problem, key):
    def step(_, p):
        jacobian = jax.jacfwd(problem.residuals)(p)
        return p - jnp.linalg.solve(jacobian.T @ jacobian, jacobian.T @ problem.residuals(p))

    return gb.Estimate(jax.lax.fori_loop(0, 20, step, problem.start), True, 80)


def test_a_function_sees_only_the_public_view_and_is_traced_once():
    seen = []

    def method(problem, key):
        seen.append(({name for name in dir(problem) if not name.startswith("_")}, problem.budget))
        return gauss_newton(problem, key)

    for seed in range(2):
        fits = gb.fit(T, Y, method=method, seed=seed, budget=500)
    assert seen == [({"residuals", "loss", "jacobian", "gradient", "start", "lower", "upper", "bounds", "budget"}, 500)]
    assert fits["rss"] == pytest.approx(LEAST_RSS, rel=1e-8)
    assert (fits["status"], fits["evaluations"], fits["method"]) == ("ok", 80, "method")


@pytest.mark.parametrize("seed", [[1, 2], [-1], [0.5], [2**32]])
def test_seeds_for_each_curve_must_be_as_many_as_the_curves_and_whole(seed):
    with pytest.raises(gb.InputError, match="one for each of the 1 curves"):
        gb.fit(T, Y, method=gauss_newton, seed=seed)


def test_a_function_is_given_derivatives():
    def method(problem, key):
        def step(_, p):
            jacobian = problem.jacobian(p)
            return p - jnp.linalg.solve(2 * jacobian.T @ jacobian, problem.gradient(p))

        return jax.lax.fori_loop(0, 20, step, problem.start)

    assert gb.fit(T, Y, method=method)["rss"] == pytest.approx(LEAST_RSS, rel=1e-8)


def test_settings_of_a_file_go_to_its_function_or_make_its_optimizer(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import optax\ndef solve(problem, key, members=1, rule='a'): return members, rule\n"
        "def make(rate=0.1): return optax.scale(rate)\nready = make()"
    )
    method = resolve_method(f"{path}:solve(members=1e1, rule=b)")
    assert method.function(None, None) == (10, "b")
    assert method == resolve_method(f"{path}:solve(members=1e1, rule=b)") != resolve_method(f"{path}:solve(members=2)")
    assert resolve_method(f"{path}:make(rate=3)").optimizer().update(2.0, ())[0] == 6
    faults = {
        "solve(member=2)": "Did you mean 'members'",
        "solve(members=[1, 2])": "sweeps",
        "ready(a=1)": "no settings",
    }
    for text, message in faults.items():
        with pytest.raises(gb.InputError, match=message):
            resolve_method(f"{path}:{text}")


def test_a_loop_over_arrays_of_the_default_dtype_runs_in_float32():
    def climb(problem, key):
        def step(p, key):
            trial = p + 0.02 * jax.random.normal(key, p.shape)
            return jnp.where(problem.loss(trial) < problem.loss(p), trial, p), None

        return jax.lax.scan(step, problem.start, jax.random.split(key, 3000))[0]

    fits = gb.fit(T, Y, method=climb, dtype="float32")
    assert fits["rss"] == pytest.approx(LEAST_RSS, rel=0.02)
    assert np.isnan(fits["evaluations"]).all()


def test_in_the_solver_a_function_can_admit_failure():
    solution = jax.jit(gb.solver(method=lambda problem, key: gb.Estimate(problem.start, converged=False)))(T, Y)
    assert solution.status == gb.Status.NOT_CONVERGED
    assert solution.rss > LEAST_RSS


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda problem, key: 1 / 0, "raised ZeroDivisionError"),
        (lambda problem: problem.start, "positional argument"),
        (lambda problem, key: problem.start[:2], r"shape \(3,\) for K, r, t_mid, not of shape \(2,\)"),
        (lambda problem, key: None, "not None"),
        (lambda problem, key: (problem.start, True), "gb.Estimate"),
        (lambda problem, key: gb.Estimate(problem.start, problem.start > 0), "converged must be"),
        (lambda problem, key: problem.loss(problem.start[:2]), "the point to evaluate"),
        (lambda problem, key: np.asarray(problem.start), "must be written in JAX"),
        (optax.adam, r"such as optax.adam\(0.01\)"),
        (optax.GradientTransformation(lambda p: (), lambda g, state, p: 1 / 0), "optax raised ZeroDivisionError"),
        (3, "a name, a function or an optax optimizer"),
    ],
)
def test_a_faulty_method_gets_one_clear_error(method, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(T, Y, method=method)


def test_the_same_object_is_the_same_method():
    @dataclass
    class Unhashable:
        def __call__(self, problem, key):
            return problem.start

    instance, optimizer = Unhashable(), optax.adam(0.1)
    methods = [instance, instance, instance.__call__, instance.__call__, optimizer, optimizer, optax.adam(0.2)]
    assert len(set(map(resolve_method, methods))) == 4


def test_an_optax_optimizer_with_a_line_search():
    optimizer = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20))
    fits = gb.fit(T, Y, method=optimizer)
    assert fits["status"] == "ok"
    assert fits["rss"] == pytest.approx(LEAST_RSS, rel=1e-8)
    assert fits["evaluations"] > 4 * (fits["steps"] + 1)


def test_an_optimizer_that_crawls_spends_the_budget_and_claims_nothing():
    solution = jax.jit(gb.solver(method=optax.sgd(1e-9)))(T, Y)
    assert solution.status == gb.Status.NOT_CONVERGED
    assert solution.evaluations == 20_000


@pytest.mark.full
@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.02), optax.sgd(0.01, momentum=0.9)])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_common_optax_optimizers(optimizer, dtype):
    fits = gb.fit(T, Y, method=optimizer, dtype=dtype)
    assert fits["status"] == "ok"
    assert fits["rss"] == pytest.approx(LEAST_RSS, rel=1e-5)


def test_a_file_is_run_once_until_it_is_edited(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def method(problem, key): return 1")
    first, written = load_plugin(f"{path}:method"), path.stat().st_mtime_ns
    assert resolve_method(f"{path}:method") == resolve_method(f"{path}:method")
    path.write_text("def method(problem, key): return 2")
    os.utime(path, ns=(written, written))
    assert (first(0, 0), resolve_method(f"{path}:method").function(0, 0)) == (1, 2)


def test_a_file_as_a_link_of_a_chain_under_a_budget(tmp_path):
    path = tmp_path / "c++ (old)" / "mine.py"
    path.parent.mkdir()
    path.write_text("def nudge(problem, key): return 1.1 * problem.start")
    assert len(resolve_method(f"lm + {path}:nudge + pso(tolerance=1e+0)").links) == 3
    fits = gb.fit(T, Y, method=f"{path}:nudge+lm", budget=400)
    assert fits["rss"] == pytest.approx(LEAST_RSS, rel=1e-8)
    assert fits["method"] == "mine.py:nudge+lm"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "No such file"),
        ("def method(:", "SyntaxError"),
        ("raise SystemExit(3)", "failed to load: SystemExit"),
        ("def methods(problem, key): pass", "Did you mean 'methods'"),
        ("method = 3", "must be a name, a function or an optax optimizer"),
    ],
)
def test_a_faulty_file_gets_one_clear_error(tmp_path, source, message):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(gb.InputError, match=message):
        gb.fit(T, Y, method=f"{tmp_path}/mine.py:method")

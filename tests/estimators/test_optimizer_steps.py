"""Single steps of the optimizers, against independent implementations and their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from growthbench.datasets import papers
from growthbench.estimators.de import three_others
from growthbench.estimators.nelder_mead import NelderMead
from growthbench.models import find_model
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec, Problem


def test_differential_evolution_draws_every_triple_of_other_members_once():
    count = 6
    cells = np.stack(np.meshgrid(*[(np.arange(n) + 0.5) / n for n in (5, 4, 3)])).reshape(3, -1)
    draws = np.repeat(cells.T[:, :, None], count, axis=2).astype(np.float32)
    triples = np.array(jax.jit(jax.vmap(three_others))(draws))
    for member in range(count):
        drawn = set(map(tuple, triples[:, :, member].T))
        assert len(drawn) == 5 * 4 * 3
        assert all(len({member, *triple}) == 4 for triple in drawn)


def test_the_simplex_takes_the_steps_of_scipy_at_the_same_cost():
    method, (t, y) = NelderMead(), next(iter(papers().values()))

    def build():
        return Problem.build(
            FitSpec(find_model("logistic")), jnp.asarray(t), jnp.asarray(y), None, ParameterConstraints(), None, None
        )

    with jax.enable_x64(True):
        state = jax.jit(lambda: method.init(build(), None))()
        step, loss = jax.jit(lambda state: method.step(build(), state, 0, None)), jax.jit(lambda p: build().loss(p))
        first = np.array(state.simplex.vertices).T
        for _ in range(50):
            state = step(state)
        options = {"initial_simplex": first, "adaptive": True, "maxfev": int(state.evaluations), "xatol": 0, "fatol": 0}
        theirs = minimize(lambda p: float(loss(p)), first[0], method="Nelder-Mead", options=options)
    ours = np.array(state.simplex.vertices).T[np.argsort(np.array(state.simplex.losses))]
    np.testing.assert_allclose(ours, theirs.final_simplex[0], rtol=1e-9)

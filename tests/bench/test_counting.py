"""The harness's count of a JAX function's evaluations, on a loss of three parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from growthbench.bench.adapters.counting import Counter, priced

P, MEMBERS = np.array([1.0, 2, 3], np.float32), np.arange(30, dtype=np.float32).reshape(10, 3)
residuals = priced(lambda p: jnp.tile(p, 4) - 1, 1)
loss = priced(lambda p: jnp.sum(p**2), 1)


def halve(p):
    """Until the loss, which is 14 at P, is below 1: 3 tests and 2 steps."""
    return lax.while_loop(lambda p: loss(p) > 1, lambda p: p / 2 + 0 * residuals(p)[0], p)


def descend(p):
    return loss(lax.scan(lambda p, _: (p - 0.1 * jax.grad(loss)(p), None), p, length=4)[0])


CASES = {
    "none": (lambda p: p, 0),
    "python loop": (lambda p: sum(loss(p + i) for i in range(3)), 3),
    "vmap in vmap": (lambda p: jax.vmap(lambda a: jax.vmap(lambda b: loss(a + b))(MEMBERS))(MEMBERS), 100),
    "vmap of one point": (lambda p: jax.vmap(lambda _: loss(p))(MEMBERS), 1),
    "vmap in scan": (lambda p: lax.scan(lambda p, _: (p, jax.vmap(loss)(p + MEMBERS)), p, length=7)[1], 70),
    "fori_loop": (lambda p: lax.fori_loop(2, 7, lambda i, p: p / jax.jit(loss)(p), p), 5),
    "map in batches": (lambda p: lax.map(loss, p + MEMBERS, batch_size=4), 10),
    "checkpoint": (lambda p: jax.checkpoint(loss)(p), 1),
    "grad": (jax.grad(loss), 4),
    "grad in vmap": (lambda p: jax.vmap(jax.grad(loss))(p + MEMBERS), 40),
    "grad in scan": (descend, 17),
    "jacfwd": (jax.jacfwd(residuals), 4),
    "jacrev": (jax.jacrev(residuals), 4),
    "jacrev in vmap": (lambda p: jax.vmap(jax.jacrev(residuals))(p + MEMBERS), 40),
    "jvp": (lambda p: jax.jvp(loss, (p,), (p,)), 2),
    "while": (halve, 5),
    "while in vmap": (lambda p: jax.vmap(halve)(jnp.stack([p, p / 2])), 10),  # the lanes step together
    "while in scan": (lambda p: lax.scan(lambda q, x: (q * x, jax.jit(halve)(q + 0 * p)), p, np.float32([2, 1])), 12),
    "cond": (lambda p: lax.cond(p[0] > 0, lambda: loss(p), lambda: jax.vmap(loss)(p + MEMBERS).min()), 1),
}


@pytest.mark.parametrize("name", CASES)
def test_counts_without_changing_the_result(name):
    (function, expected), counter = CASES[name], Counter()
    (result, count), plain = jax.jit(lambda p: (counter.count(lambda: function(p)), function(p)))(P)
    assert (count, counter.saw_all) == (expected, True)
    jax.tree.map(np.testing.assert_allclose, result, plain)


def test_each_curve_of_a_batch_has_its_own_count():
    counts = jax.jit(jax.vmap(lambda p: Counter().count(lambda: halve(p))[1]))(np.stack([P, P / 2, P / 4]))
    assert counts.tolist() == [5, 3, 1]


def test_it_knows_what_it_cannot_count():
    def newton(p):
        return jax.scipy.sparse.linalg.cg(lambda v: jax.jvp(jax.grad(loss), (p,), (v,))[1], p)[0]

    counter = Counter()
    jax.eval_shape(lambda p: counter.count(lambda: newton(p)), P)
    assert not counter.saw_all

"""`solver`: the estimators as pure JAX functions of one curve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.arguments import resolve_given, resolve_method, resolve_model
from growthbench.core.errors import require
from growthbench.core.status import Status
from growthbench.engine.traced import fit_curve
from growthbench.noise import find_noise
from growthbench.problem import FitSpec


class Solution(NamedTuple):
    """`params` is where the estimator ended, whatever the status, as in `Fits.raw`."""

    params: dict[str, Array]
    rss: Array
    status: Array  # a `gb.Status` code; 0 is OK
    steps: Array
    evaluations: Array

    @property
    def ok(self) -> Array:
        return self.status == Status.OK.value


def solver(
    model: Any = "logistic",
    method: Any = "auto",
    *,
    baseline: bool = False,
    noise: str = "gaussian",
    start: Any = None,
    bounds: Any = None,
    fixed: Any = None,
) -> Callable[..., Solution]:
    """Returns `solve(t, y, key=None, sigma=None)`, for use under the caller's own `jit` and `vmap`.

    `t`, `y` and `sigma` are (points,), with NaN for missing values, and their dtype is the working precision.
    `gb.fit(..., seed=n)` corresponds to `key=jax.random.key(n)`; the default is seed 0.
    """
    is_choice = model == "best" or isinstance(model, list | tuple)
    require(not is_choice, "solver takes one model. To choose among several for each curve, use fit.")
    chosen, estimator = resolve_model(model, baseline, start, fixed), resolve_method(method)
    noise_model, given = find_noise(noise), resolve_given(chosen, 1, start, bounds, fixed)

    def solve(t: Any, y: Any, key: Array | None = None, sigma: Any = None) -> Solution:
        t, y = jnp.asarray(t), jnp.asarray(y)
        require(
            y.ndim == 1 and len(y) > 0 and t.shape == y.shape and (sigma is None or jnp.shape(sigma) == y.shape),
            f"solve takes one curve, with t and y of shape (points,), not {t.shape} and {y.shape}. Use jax.vmap.",
        )
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            dtype = jnp.promote_types(jnp.result_type(t, y, float), jnp.float32)
            outcome = fit_curve(
                estimator,
                FitSpec(chosen, noise_model, dtype.name),
                t.astype(dtype),
                y.astype(dtype),
                None if sigma is None else jnp.asarray(sigma, dtype),
                jax.tree.map(lambda values: jnp.asarray(values[0], dtype), given),
                jax.random.key(0) if key is None else key,
            )
        params = dict(zip(chosen.names, outcome.params, strict=True))
        return Solution(params, outcome.rss, outcome.status, outcome.steps, outcome.evaluations)

    return solve

"""`solver`: the estimators as pure JAX functions of one curve."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.arguments import is_users, resolve_given, resolve_method, resolve_model
from growthbench.core.errors import require
from growthbench.core.forks import refuse_if_forked
from growthbench.core.status import Status
from growthbench.engine.traced import Curve, call_compiled, fit_curve
from growthbench.estimators.base import Estimator
from growthbench.estimators.dosed import method_for
from growthbench.noise import find_noise
from growthbench.numerics.fusion import GPU
from growthbench.problem import FitSpec
from growthbench.stats.columns import INCOMPLETE
from growthbench.stats.implicit import frozen_unless, optimum
from growthbench.stats.uncertainty import Linearised, Trust


class Solution(NamedTuple):
    """`params` is where the estimator ended, whatever the status, as in `Fits.raw`.

    The errors are NaN where the status leaves a parameter undetermined, and 0 for one that is fixed.
    """

    params: dict[str, Array]
    rss: Array
    status: Array  # a `gb.Status` code; 0 is OK
    steps: Array
    evaluations: Array
    standard_errors: dict[str, Array]
    covariance: Array  # (parameters, parameters), in the model's order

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
    """Returns `solve(t, y, key=None, sigma=None, *, start, bounds, fixed)`, for `jit`, `vmap`, `grad` and `jvp`.

    `t`, `y` and `sigma` are (points,), with NaN for missing values, and their dtype is the working precision.
    The values in `start`, `bounds` and `fixed` may be traced, and add to those given here.
    `gb.fit(..., seed=n)` corresponds to `key=jax.random.key(n)`; the default is seed 0.
    """
    is_choice = model == "best" or isinstance(model, list | tuple)
    require(not is_choice, "solver takes one model. To choose among several for each curve, use fit.")
    estimator, noise_model, standing = resolve_method(method), find_noise(noise), (start, bounds, fixed)
    if not is_users(model):  # whose parameters are known only once all have values
        resolve_given(resolve_model(model, baseline), 1, *standing)

    def solve(
        t: Any,
        y: Any,
        key: Array | None = None,
        sigma: Any = None,
        *,
        start: Any = None,
        bounds: Any = None,
        fixed: Any = None,
    ) -> Solution:
        refuse_if_forked()
        t, y = jnp.asarray(t), jnp.asarray(y)
        require(
            y.ndim == 1 and len(y) > 0 and t.shape == y.shape and (sigma is None or jnp.shape(sigma) == y.shape),
            f"solve takes one curve, with t and y of shape (points,), not {t.shape} and {y.shape}. Use jax.vmap.",
        )
        with jax.numpy_dtype_promotion("standard"):
            dtype = jnp.promote_types(jnp.result_type(t, y, float), jnp.float32)
        start, bounds, fixed = map(_joined, standing, (start, bounds, fixed))
        chosen = resolve_model(model, baseline, start, fixed, len(y))
        given = jax.tree.map(lambda values: values[0], resolve_given(chosen, 1, start, bounds, fixed))
        inputs = jax.tree.map(
            lambda x: jnp.asarray(x, dtype), (t, y, None if sigma is None else jnp.asarray(sigma), given)
        )
        settings = method_for(chosen, estimator), FitSpec(chosen, noise_model, dtype.name)
        solution = call_compiled(_solve, *settings, inputs, jax.random.key(0) if key is None else key)
        params, errors = ({name: x[name] for name in chosen.names} for x in (solution.params, solution.standard_errors))
        return solution._replace(params=params, standard_errors=errors)  # JAX sorts the keys

    return solve


def _joined(standing: Any, given: Any) -> Any:
    if isinstance(standing, Mapping) and isinstance(given, Mapping):
        return {**standing, **given}
    return standing if given is None else given


def _solve(method: Estimator, spec: FitSpec, inputs: tuple[Any, ...], key: Array) -> Solution:
    curve = Curve(*inputs, jnp.argsort(inputs[0]))  # type: ignore[call-arg]
    outcome, is_minimum = fit_curve(method, spec, curve, key), method.stages()[-1].minimises

    def describe(curve: Curve, params: Array, rss: Array) -> tuple[Array, Array, Array]:
        with GPU(True):  # whose sums and maxima have derivatives
            problem = curve.problem(spec, params, keep_nan=True)
            if is_minimum:
                problem.start_params = p = tuple(optimum(problem, params))
                params, rss = _moving_as(params, jnp.stack(problem.to_natural(p))), _moving_as(rss, problem.rss(p))
            return params, rss, Linearised(problem, Trust.MODEL).natural_covariance()

    has_optimum = (outcome.status == Status.OK.value) | (outcome.status == Status.POOR_FIT.value)
    params, rss, covariance = frozen_unless(has_optimum, describe, curve, outcome.params, outcome.rss)
    covariance = jnp.where(jnp.isin(outcome.status, jnp.array(INCOMPLETE)), jnp.nan, covariance)
    names = spec.model.names
    errors = {
        x: jnp.zeros_like(rss) if x in curve.given.fixed else jnp.sqrt(covariance[i, i]) for i, x in enumerate(names)
    }
    return Solution(
        dict(zip(names, params, strict=True)),
        rss,
        outcome.status,
        outcome.steps,
        outcome.evaluations,
        errors,
        covariance,
    )


def _moving_as(value: Array, other: Array) -> Array:
    """Exactly `value`, with the derivatives of `other`, which is the same but for rounding."""
    return value + jnp.where(jnp.isfinite(other), other - lax.stop_gradient(other), 0)

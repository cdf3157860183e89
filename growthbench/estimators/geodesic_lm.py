"""Levenberg-Marquardt with geodesic acceleration (Transtrum & Sethna 2012).

The damped step v is corrected by half of an acceleration a, which solves the same equations for the second derivative
of the residuals along v. That bends the step along a curved valley, for one more evaluation. A step whose correction is
large beside it is rejected untried. The damping falls by more than it rises, their "delayed gratification".
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from growthbench.estimators.base import check_setting
from growthbench.estimators.gauss_newton import GaussNewton, Local, Trial, norm, times
from growthbench.estimators.population import out_of_bounds
from growthbench.problem import Problem

_PROBE = 0.1  # the share of the step at which the second derivative is taken by a difference
_FIRST_DAMPING = 1e-3
_AFTER_KEPT, _AFTER_REJECTED = 1 / 3, 2  # the factors by which the damping changes


@dataclass(frozen=True)
class GeodesicLM(GaussNewton):
    """Levenberg-Marquardt with geodesic acceleration, for curved valleys."""

    name = "geodesic-lm"

    max_bend: float = 0.75  # the largest |a| / |v|

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting(self, "max_bend", 1e-3, 100)

    def attempt(self, problem: Problem, local: Local, control: Array) -> Trial:
        damping = jnp.where(jnp.isnan(control), _FIRST_DAMPING, control)
        v, root = local.damped(damping)
        probe = local.params + _PROBE * v / local.scale
        bend = (
            2
            / _PROBE
            * ((problem.residuals(problem.clip(probe)) - local.residuals) / _PROBE + times(local.columns.T, v))
        )
        a = times(root, times(root.T, times(local.columns, bend)))
        # Across a bound the difference says nothing, and over a very short step it is all rounding.
        is_short = norm(v) < jnp.finfo(problem.dtype).eps ** 0.5 * norm(local.scale * local.params)
        a = jnp.where(out_of_bounds(problem, probe).any() | is_short, 0, a)
        is_tried = norm(a) <= self.max_bend * norm(v)
        params = problem.clip(local.params + jnp.where(is_tried, v + a / 2, 0) / local.scale)
        loss = jnp.where(is_tried, problem.loss(params), jnp.inf)
        damping = jnp.where(loss < jnp.sum(local.residuals**2), damping * _AFTER_KEPT, damping * _AFTER_REJECTED)
        least = jnp.finfo(problem.dtype).eps ** 2
        return Trial(params, loss, local.promise(v), jnp.maximum(damping, least), 1 + is_tried.astype(problem.dtype))

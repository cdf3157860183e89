"""One pass over a fitted curve for its standard errors, its goodness of fit and its warnings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from growthbench.core.status import WarningFlag
from growthbench.default.rates import Early, early_rise
from growthbench.engine.tiles import Task
from growthbench.numerics.elementary import log
from growthbench.numerics.linear import diagonal, quadratic
from growthbench.numerics.reduce import maxima, sums
from growthbench.problem import Problem
from growthbench.stats.derived import derived_columns
from growthbench.stats.residuals import warnings_about
from growthbench.stats.uncertainty import Linearised, Trust

_EXACT = 1e-13  # residuals below this share of the data are rounding, and must not decide between models
_LEAST_EXPECTED = 1.0  # count at each time (Cochran 1954)


class Summary(NamedTuple):
    errors: dict[str, Any]  # the standard error of each free parameter, in natural units
    dof: Any
    left: Any  # the points less the parameters
    r2: Any
    aicc: Any
    correlation: Any
    chi_square: Any
    are_counts: Any  # without a sigma of the caller's, and large enough for chi_square to follow its distribution
    t_last: Any
    early: Early | None
    derived: dict[str, Any] | None  # where they have closed forms, and so cost next to nothing
    notes: Any


@dataclass(frozen=True)
class Summarise(Task):
    """`extra` is the floor of mu_max. `handled` has the warnings of the flaws that the default has dealt with."""

    describes_fit = needs_sorting = True

    trust: Trust
    handled: int | None  # None under a named method, whose rates are the model's alone

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Summary:
        fit = Linearised(problem, self.trust)
        curve = fit.mean if problem.noise.pointwise else problem.curve(problem.start_params)
        errors = {
            parameter.name: jnp.sqrt(variance) * problem.stretch(parameter)
            for parameter, variance in zip(problem.free, diagonal(fit.covariance), strict=True)
        }
        r2, correlation, chi_square = _agreement(problem, curve)
        sample, derived = problem.sample, None
        if problem.model.nu is not None:
            derived = derived_columns(problem, problem.start_params, extra)
        if derived and self.handled is not None:
            slopes = jax.jacfwd(lambda p: derived_columns(problem, p, extra)["mu_max"])(problem.start_params)
            errors["mu_max"] = jnp.sqrt(quadratic(fit.covariance, slopes))
        (depth,) = maxima([jnp.where(sample.present, -curve * sample.height, -jnp.inf)])
        is_even = not problem.noise.is_counted or sums([sample.weight])[0] == sample.count
        return Summary(
            errors=errors,
            dof=fit.dof,
            left=sample.count - problem.size,
            r2=r2,
            aicc=_aicc(fit),
            correlation=correlation,
            chi_square=chi_square,
            are_counts=sample.could_be_counts() & (-depth >= _LEAST_EXPECTED) & is_even,
            t_last=maxima([jnp.where(sample.present, sample.times, -jnp.inf)])[0],
            early=None if self.handled is None else early_rise(problem, curve),
            derived=derived,
            notes=warnings_about(fit, curve, WarningFlag(self.handled or 0)),
        )


@dataclass(frozen=True)
class Covariance(Task):
    describes_fit = needs_sorting = True

    trust: Trust

    def __call__(self, problem: Problem, extra: Any, key: Array) -> Any:
        return Linearised(problem, self.trust).natural_covariance()


def _agreement(problem: Problem, curve: Array) -> tuple[Array, Array, Array]:
    """R^2, Pearson's correlation and Pearson's chi-square, all without weights."""
    sample = problem.sample
    y, curve = sample.y, jnp.where(sample.present, curve, 0)
    squares = (y - curve) ** 2
    ratios = jnp.where(squares > 0, squares / jnp.where(curve > 0, curve, jnp.nan), 0)
    y_total, curve_total, rss, chi_square = sums([y, curve, squares, ratios])
    y = jnp.where(sample.present, y - y_total / sample.count, 0)
    curve = jnp.where(sample.present, curve - curve_total / sample.count, 0)
    yy, yc, cc = sums([y * y, y * curve, curve * curve])
    return 1 - rss / yy, jnp.clip(yc / jnp.sqrt(yy * cc), -1, 1), chi_square * sample.height


def _aicc(fit: Linearised) -> Array:
    """Hurvich & Tsai (1989), on the deviance. A variance that is estimated counts as a parameter."""
    problem, sample, target = fit.problem, fit.problem.sample, fit.problem.target
    n, loss = sums([problem.noise.informative(target).astype(problem.dtype), problem.noise.deviance(target, fit.mean)])
    if fit.trust is Trust.SIGMA:
        misfit, k = loss / fit.scatter.dispersion, problem.size
    else:
        unit = (2 - problem.noise.power) * log(sample.height) - 2 * log(sample.sigma_unit)
        misfit, k = n * (log(jnp.maximum(loss / n, _EXACT**2)) + unit), problem.size + 1
    return jnp.where(n > k + 1, misfit + 2 * k * n / (n - k - 1), jnp.nan)

"""Solvers in plain Python, called for one curve at a time. The harness counts their evaluations itself."""

import inspect
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import stdtrit

from growthbench.bench.adapters.base import LEVEL, Adapter, Answers, DeclinedError, Job, stacked
from growthbench.bench.adapters.scaling import Scaled, scale
from growthbench.bench.messages import describe
from growthbench.bench.shapes import Shape, slopes
from growthbench.bench.worker import heartbeat
from growthbench.core.errors import InputError, require
from growthbench.engine.programs import own_settings
from growthbench.estimators.base import Estimate

_RANDOMNESS: dict[str, Callable[[int], Any]] = {"rng": np.random.default_rng, "seed": int, "key": jax.random.key}


class _BudgetSpent(BaseException):
    """Not an Exception, so that a solver's own handlers let it through."""


class WithErrors(NamedTuple):
    """An estimate with a standard error for each parameter."""

    params: Any
    converged: Any
    errors: Any


class PythonProblem:
    """The problem that a JAX function is given, in NumPy. Its `bounds` may be infinite."""

    def __init__(self, shape: Shape, t: np.ndarray, y: np.ndarray, scaled: Scaled, budget: int) -> None:
        present = np.isfinite(y)
        vectors = scaled.start, scaled.lower, scaled.upper, scaled.lower_bound, scaled.upper_bound
        self.start, self.lower, self.upper, self.lower_bound, self.upper_bound = (v.copy() for v in vectors)
        self.budget, self._y, self._curve = budget, y[present] / scaled.height, shape.curve
        if shape.keeps_units:
            self._t, self._sizes, self._height = t[present], scaled.factor, scaled.height
        else:
            self._t, self._height = (t[present] - scaled.t0) / scaled.span, 1.0
            self._sizes = np.array([parameter.size for parameter in shape.parameters])
        self.bounds, self._allowed = (self.lower_bound, self.upper_bound), (scaled.lower_bound, scaled.upper_bound)
        self._spent, self._least, self._best = 0, np.inf, scaled.start
        self._records: list[tuple[int, float]] = []

    @property
    def points(self) -> int:
        return len(self._y)

    @property
    def spent(self) -> int:
        """The evaluations so far."""
        return self._spent

    @property
    def progress(self) -> tuple[tuple[int, float], ...]:
        """(evaluations, loss) for each point within the bounds that was the best so far."""
        return tuple(self._records)

    def residuals(self, p: Any) -> np.ndarray:
        self._spend(1)
        p = self._point(p)
        residuals = self._residuals(p)
        self._keep(residuals @ residuals, p)
        return residuals

    def loss(self, p: Any) -> float:
        residuals = self.residuals(p)
        loss = float(residuals @ residuals)
        return loss if loss == loss else np.inf

    def losses(self, members: Any) -> np.ndarray:
        """The loss of each row of a (members, parameters) array."""
        members = np.array(members, dtype=float).reshape(-1, len(self._sizes))
        self._spend(len(members))
        losses = np.fmin(np.sum(self._rows(members) ** 2, axis=1), np.inf)
        best = np.where(self._allows(members), losses, np.inf).argmin()
        self._keep(losses[best], members[best])
        return losses

    def jacobian(self, p: Any) -> np.ndarray:
        """Of the residuals, as (points, parameters)."""
        self._spend(len(self._sizes))
        return slopes(self._rows, self._point(p))

    def gradient(self, p: Any) -> np.ndarray:
        """Of the loss."""
        return 2 * self.jacobian(p).T @ self._residuals(self._point(p))

    def _point(self, p: Any) -> np.ndarray:
        p = np.array(p, dtype=float)
        if p.shape != self._sizes.shape:
            raise InputError(f"The point to evaluate must be of shape {self._sizes.shape}, not {p.shape}.")
        return p

    def _residuals(self, p: np.ndarray) -> np.ndarray:
        return self._y - self._curve(self._t, *(p * self._sizes)) / self._height

    def _rows(self, members: np.ndarray) -> np.ndarray:
        return self._y - self._curve(self._t, *(members * self._sizes).T[:, :, None]) / self._height

    def _spend(self, evaluations: int) -> None:
        if self._spent + evaluations > self.budget:
            raise _BudgetSpent
        self._spent += evaluations

    def _keep(self, loss: float, p: np.ndarray) -> None:
        if loss < self._least and self._allows(p):
            self._least, self._best = loss, p
            self._records.append((self._spent, loss))

    def _allows(self, points: np.ndarray) -> Any:
        return ((self._allowed[0] <= points) & (points <= self._allowed[1])).all(axis=-1)

    def best_so_far(self) -> Estimate:
        """The answer of a solver that was stopped, or gave up, before it converged."""
        return Estimate(self._best, converged=False)


class PythonAdapter(Adapter):
    """`solve(problem)`, or with a second argument: a NumPy generator if named rng, the seed if seed, else a JAX key."""

    def __init__(self, solve: Callable[..., Any], as_jax: str = "") -> None:
        """`as_jax` says what went wrong when the solver was tried as a JAX function."""
        self.solve, self.as_jax, self._randomness = solve, as_jax, _RANDOMNESS.get(randomness_of(solve))

    def prepare(self, job: Job) -> Callable[[], Any]:
        if job.dtype != "float64":
            raise DeclinedError("It runs in float64 only.")
        return partial(self.run, job, scale(job))

    def read(self, result: Answers, job: Job, count: int) -> Answers:
        return scale(job).voided(Answers(*(values[:count] for values in result)))

    def run(self, job: Job, scaled: Scaled) -> Answers:
        answers = Answers.blank(len(job.batch), len(job.batch.shape.names), "ok")
        return self.solve_rows(np.flatnonzero(~scaled.is_void).tolist(), job, scaled, answers)

    def solve_rows(self, rows: list[int], job: Job, scaled: Scaled, answers: Answers) -> Answers:
        """`answers`, with these rows filled in."""
        batch, shape, seeds, traces = job.batch, job.batch.shape, job.seeds.tolist(), {}
        budgets = job.budgets.tolist()
        with np.errstate(all="ignore"), own_settings():
            for row in rows:
                one, t = scaled.row(row), batch.t if batch.t.ndim == 1 else batch.t[row]
                problem = PythonProblem(shape, t, batch.y[row], one, budgets[row])
                try:
                    _record(self._attempt(problem, seeds[row]), problem, one, answers, row)
                except (Exception, SystemExit) as error:
                    answers.status[row], answers.message[row] = "error", self._blame(error)
                answers.evaluations[row] = problem.spent
                if job.targets is not None:
                    traces[row] = np.reshape(problem.progress, (-1, 2)) * [1, one.height**2]
                heartbeat()
        return answers._replace(trace=stacked([traces.get(row, ()) for row in range(len(batch))]))

    def _attempt(self, problem: PythonProblem, seed: int) -> Any:
        # For solvers that draw from a global generator.
        np.random.seed(seed)
        random.seed(seed)
        try:
            return self.solve(problem, self._randomness(seed)) if self._randomness else self.solve(problem)
        except _BudgetSpent:
            return problem.best_so_far()

    def _blame(self, error: BaseException) -> str:
        text = describe(error)
        return text if self.as_jax in ("", text) else f"As plain Python: {text} As JAX: {self.as_jax}"


def randomness_of(function: Callable[..., Any]) -> str:
    """What its second argument is: rng, seed, key, or nothing. One of another name that has a default is a setting."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return "key"
    if any(argument.kind is argument.VAR_POSITIONAL for argument in arguments):
        return "key"
    for second in [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)][1:2]:
        return second.name if second.name in _RANDOMNESS else "key" if second.default is second.empty else ""
    return ""


def interval(params: np.ndarray, errors: np.ndarray, points: Any) -> tuple[np.ndarray, np.ndarray]:
    reach = stdtrit(points - params.shape[-1], (1 + LEVEL) / 2) * errors
    return params - reach, params + reach


def _record(result: Any, problem: PythonProblem, scaled: Scaled, answers: Answers, row: int) -> None:
    params, converged, _ = result if isinstance(result, Estimate | WithErrors) else Estimate(result)
    try:
        p = np.asarray(params)
    except (TypeError, ValueError) as error:
        raise InputError(f"The result is no vector of numbers: {error}") from None
    require(
        p.shape == scaled.start.shape and p.dtype.kind in "fiu",
        f"The result must be real and of shape {scaled.start.shape}, not {p.dtype} of shape {p.shape}.",
    )
    if converged is not None:
        answers.claimed[row], answers.status[row] = bool(converged), "ok" if converged else "not_converged"
    answers.params[row] = natural = p * scaled.factor + scaled.shift
    if isinstance(result, WithErrors):
        answers.low[row], answers.high[row] = interval(natural, result.errors * scaled.factor, problem.points)

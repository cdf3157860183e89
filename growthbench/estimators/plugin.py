"""Methods that the user brings: a JAX function, an optax optimizer, or either of them as `FILE.py:NAME`."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from types import MethodType, ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.errors import InputError, require, unknown
from growthbench.estimators.base import Answer, Direct, Estimate, Estimator
from growthbench.estimators.descent import Descent, DescentState
from growthbench.estimators.spelling import Link, plugin_path, read_links
from growthbench.numerics.tracing import Traced
from growthbench.problem import DEFAULT_BUDGET, Problem

_NOT_TRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@dataclass(frozen=True, slots=True)
class UserProblem:
    """One curve as a user's method sees it. A point `p` is a vector of rescaled parameters of order one."""

    residuals: Callable[[Any], Array]  # (points,) values whose squares sum to the loss
    loss: Callable[[Any], Array]
    jacobian: Callable[[Any], Array]  # of the residuals, as (points, parameters)
    gradient: Callable[[Any], Array]  # of the loss
    start: Array
    lower: Array  # with `upper`, a finite box worth searching that lies within the bounds
    upper: Array
    budget: int  # of loss evaluations
    bounds: tuple[Any, Any]  # (low, high), outside which an answer is refused


def _view(problem: Problem, dtype: Any) -> UserProblem:
    """Every array handed out has `dtype`. The model itself runs in the problem's precision."""

    def checked(function: Callable[[Array], Array]) -> Callable[[Any], Array]:
        return lambda p: function(_as_point(p, problem, "the point to evaluate")).astype(dtype)

    vectors = problem.start, problem.lower, problem.upper, *problem.bounds
    start, lower, upper, low, high = (vector.astype(dtype) for vector in vectors)
    # Forward mode, because it is the one that every model supports.
    functions = problem.residuals, problem.loss, jax.jacfwd(problem.residuals), jax.jacfwd(problem.loss)
    residuals, loss, jacobian, gradient = map(checked, functions)
    return UserProblem(residuals, loss, jacobian, gradient, start, lower, upper, problem.budget, (low, high))


@dataclass(frozen=True)
class UserMethod(Direct):
    """A function `(problem, key)` that returns parameters or an `Estimate`."""

    name = "function"

    function: Callable = field(compare=False)
    identity: tuple[int, ...]  # what is compared instead, because a callable need not be hashable
    label: str

    def __str__(self) -> str:
        return self.label

    def estimate(self, problem: Problem, key: Array) -> Answer:
        with _blamed_on(self):
            return self._call(problem, key)

    def solve(self, problem: Problem, view: UserProblem, key: Array) -> Answer:
        return as_answer(self.function(view, key), problem)

    def _call(self, problem: Problem, key: Array) -> Answer:
        default = jnp.result_type(float)
        try:
            return self.solve(problem, _view(problem, problem.dtype), key)
        except TypeError:
            if problem.dtype == default:
                raise
            # Arrays made without a dtype are float64 here, and a JAX loop rejects a state that they widen.
            return self.solve(problem, _view(problem, default), key)


@dataclass(frozen=True, kw_only=True)
class Optax(Descent):
    """The user's optimizer. It runs until it converges or has spent the problem's budget."""

    name = "optax"

    transformation: Any  # a tuple of functions, and so equal only to itself
    label: str

    def __str__(self) -> str:
        return self.label

    def optimizer(self) -> Any:
        return self.transformation

    def init(self, problem: Problem, key: Array) -> DescentState:
        with _blamed_on(self):
            return super().init(problem, key)

    def step(self, problem: Problem, state: DescentState, index: Array, key: Array) -> DescentState:
        with _blamed_on(self):
            state = super().step(problem, state, index, key)
        return state._replace(done=state.done | (state.evaluations + len(problem.free) >= problem.budget))


def as_method(method: Any, label: str | None = None) -> Estimator:
    """The estimator for a function or an optax optimizer. The same object always gives an equal estimator."""
    if isinstance(method, Estimator):
        return method
    if _is_optimizer(method) and not isinstance(method, type):
        import optax

        if not isinstance(method, optax.GradientTransformation):
            method = optax.GradientTransformation(method.init, method.update)
        return Optax(transformation=method, label=label or "optax")
    require(callable(method), f"{label or 'method'} must be a name, a function or an optax optimizer, not {method!r}.")
    is_factory = str(getattr(method, "__module__", "")).startswith("optax.")
    require(not is_factory, "Call the optax function to get an optimizer, such as optax.adam(0.01).")
    # Python makes a new bound method at each access.
    parts = (method.__self__, method.__func__) if isinstance(method, MethodType) else (method,)
    named = getattr(method, "func", method)
    return UserMethod(method, tuple(map(id, parts)), label or getattr(named, "__name__", type(named).__name__))


def method_digest(method: UserMethod | Optax, points: int, parameters: int) -> str:
    """Of what the user's code computes on a stand-in, so that it does not depend on the engine's own."""

    def work(matrix: Array, box: Array, key: Array) -> Any:
        def loss(p: Any) -> Array:
            return jnp.sum((matrix @ jnp.asarray(p)) ** 2)

        if isinstance(method, Optax):
            import optax

            init, update = optax.with_extra_args_support(method.transformation)
            return update(box[1], init(box[0]), box[0], value=loss(box[0]), grad=box[1], value_fn=loss)
        functions = (lambda p: matrix @ jnp.asarray(p)), loss, (lambda p: matrix), jax.grad(loss)
        bounds = np.full(parameters, -np.inf), np.full(parameters, np.inf)
        result = method.function(UserProblem(*functions, box[0], box[1], box[2], DEFAULT_BUDGET, bounds), key)
        return jax.tree.map(jnp.asarray, result)

    with _blamed_on(method):
        return Traced.of(work, np.ones((points, parameters)), np.ones((3, parameters)), jax.random.key(0)).digest()


def plugin_method(link: Link) -> Estimator:
    """The estimator for `FILE.py:NAME`. Its settings become keywords of the function."""
    found = load_plugin(str(link))
    if not callable(found):
        require(not link.settings, f"{link.name} takes no settings. For an optimizer, write a function that makes it.")
        return as_method(found, link.label)
    return _with_settings(as_method(found, link.label), link.label, tuple(link.values.items()))


@lru_cache(maxsize=1024)  # so that equal settings give an equal estimator, which compiles once
def _with_settings(method: Estimator, label: str, items: tuple[tuple[str, Any], ...]) -> Estimator:
    if not isinstance(method, UserMethod):
        return method
    function, settings = method.function, dict(items)
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):
        arguments = {}  # type: ignore[assignment]
    known = [name for name, a in arguments.items() if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
    for name in settings:
        if name not in known and not any(a.kind is a.VAR_KEYWORD for a in arguments.values()):
            raise unknown(
                f"setting of {label}:", name, [each for each in known if each not in ("problem", "key", "rng")]
            )
    first = next(iter(arguments.values()), None)
    if first and (first.name in settings or first.default is not first.empty) and first.name != "problem":
        # It takes no problem, so it is a function that makes the optimizer.
        with _blamed_on(method):
            return as_method(function(**settings), label)
    return as_method(partial(function, **settings), label) if settings else method


def load_plugin(text: str) -> Any:
    """The object that `FILE.py:NAME` names. The file is run once for each content that it has."""
    path = plugin_path(text)
    if path is None:
        raise InputError(f"Cannot read the plug-in {text!r}. Write it as FILE.py:NAME.")
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the plug-in file {path}: {getattr(error, 'strerror', error)}.") from error
    try:
        module = _run(path.resolve(), source)
    except (Exception, SystemExit) as error:
        raise InputError(f"The plug-in file {path} failed to load: {_describe(error)}") from error
    name, defined = read_links(text)[0].name, vars(module)
    if name not in defined:
        usable = [key for key, value in defined.items() if callable(value) or _is_optimizer(value)]
        raise unknown(f"name in {path}:", name, usable)
    return defined[name]


@contextmanager
def _blamed_on(method: Estimator) -> Iterator[None]:
    """Turns whatever goes wrong in the user's code into one message. The traceback stays as its cause."""
    try:
        yield
    except _NOT_TRACEABLE as error:
        raise InputError(
            f"The method {method} must be written in JAX: use jax.numpy for NumPy, and jnp.where or jax.lax for "
            f"branches and loops that depend on values. It raised {_describe(error)}"
        ) from error
    except InputError as error:
        raise InputError(f"In the method {method}, {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"The method {method} raised {_describe(error)}") from error


def _describe(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}" if first_line else type(error).__name__


@lru_cache(maxsize=64)
def _run(path: Path, source: bytes) -> ModuleType:
    """Runs the source itself, because an import would trust cached bytecode after an edit within the same second."""
    module = ModuleType(f"growthbench_plugin_{path.stem}")
    module.__file__ = str(path)
    # Dataclasses look their module up while it runs, and the file may import its neighbours.
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        sys.modules.pop(module.__name__, None)
    return module


def _is_optimizer(value: Any) -> bool:
    return callable(getattr(value, "init", None)) and callable(getattr(value, "update", None))


def as_answer(result: Any, problem: Problem) -> Answer:
    params, converged, evaluations = result if isinstance(result, Estimate) else Estimate(result)
    return Answer(
        _as_point(params, problem, "the result, unless it is a gb.Estimate,"),
        jnp.nan if evaluations is None else _as_real(evaluations, (), "evaluations", "one number"),
        None if converged is None else _as_real(converged, (), "converged", "True or False") > 0,
    )


def _as_point(value: Any, problem: Problem, what: str) -> Array:
    names = [parameter.name for parameter in problem.free]
    expected = f"a vector like problem.start, of shape ({len(names)},) for {', '.join(names)}"
    return _as_real(value, (len(names),), what, expected).astype(problem.dtype)


def _as_real(value: Any, shape: tuple[int, ...], what: str, expected: str) -> Array:
    try:
        array = None if value is None else jnp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None:
        raise InputError(f"{what} must be {expected}, not {'None' if value is None else type(value).__name__}.")
    require(array.shape == shape, f"{what} must be {expected}, not of shape {array.shape}.")
    require(not jnp.iscomplexobj(array), f"{what} must be real, not complex.")
    return array

"""A user's function as a model, recorded when the fit begins so that later changes to its closure cannot reach it."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import get_abstract_mesh

from growthbench.core.errors import InputError, require
from growthbench.models.user.base import UserModel
from growthbench.numerics.derivatives import with_finite_slopes
from growthbench.numerics.numpy_bridge import call_with_numpy
from growthbench.numerics.tracing import Traced, is_elementwise, plain_arithmetic


@dataclass(frozen=True)
class Function(UserModel):
    name = "function"
    is_opaque = True
    suits_wide_vectors = False

    function: Callable[..., Any] = field(compare=False)
    by_position: int  # how many parameters are passed by position; the others go by name
    points: int = field(compare=False)  # a length at which the function should work
    digest: str = field(init=False, default="")  # of what it computes, or "" if that cannot be told
    identity: object = field(init=False, repr=False)  # as the digest sees no callback and no rule for derivatives
    _traces: dict[Any, Traced] = field(init=False, compare=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        is_pointwise = False
        self._set(identity=object())
        with jax.enable_x64(True):  # noqa: TID251 (only traced, as the engine would trace it)
            try:
                is_pointwise = is_elementwise(lambda length: self._trace(length, "float64"))
            except InputError:
                self._set(needs_every_point=True)
            self._set(
                pointwise=is_pointwise, uses_all_times=not is_pointwise, points=1 if is_pointwise else self.points
            )
            # An error comes again when the function is used. A closure that is itself being traced has no digest.
            with contextlib.suppress(InputError, TypeError):
                traced = self._traces[self.points, "float64", True, get_abstract_mesh()] = self._trace(
                    self.points, "float64"
                )
                self._set(digest=traced.digest(), identity=id(self.function))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_traces": {}}

    def curve(self, t: Array, *params: Array) -> Array:
        dtype = jnp.result_type(t, *params, float)
        args = [jnp.asarray(x, dtype) for x in (t, *params)]
        traced = self._recorded(1 if self.pointwise else len(args[0]), dtype.name)

        def evaluate(constants: list[Any], *args: Array) -> Array:
            if not self.pointwise:
                return traced(constants, *args)
            return jnp.vectorize(lambda t, *params: traced(constants, t[None], *params)[0])(*args)

        curve = with_finite_slopes(evaluate, self.pointwise)
        if traced.is_reverse_only():
            (curve := jax.custom_jvp(evaluate)).defjvp(self._refuse_derivatives)
        return curve(traced.constants, *args)

    def _refuse_derivatives(self, *_: Any) -> Any:
        raise InputError(
            f"The function {self.title} has derivatives in reverse mode only, and a fit takes them forwards. Pass "
            "adjoint=diffrax.ForwardMode() to diffeqsolve, or write jax.custom_jvp for jax.custom_vjp."
        )

    def _recorded(self, points: int, dtype: str) -> Traced:
        has_float64 = jnp.result_type(float) == np.float64
        if (key := (points, dtype, has_float64, get_abstract_mesh())) not in self._traces:
            if has_float64 and self.digest:
                is_same = self._trace(self.points, "float64").digest() == self.digest
                require(is_same, f"The function {self.title}, or a value that it uses, has changed. Fit again.")
            self._traces[key] = self._trace(points, dtype)
        return self._traces[key]

    def _trace(self, points: int, dtype: str) -> Traced:
        shapes = (points,), *[()] * len(self.variables)
        with plain_arithmetic():
            return Traced.of(self._checked, *(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes))

    def _checked(self, t: Array, *params: Array) -> Array:
        try:
            value = jnp.asarray(call_with_numpy(self._call, t, *params))
        except Exception as error:
            raise InputError(f"Cannot use the function {self.title}: {_explain(error)}") from error
        require(
            value.shape in ((), t.shape) and not jnp.iscomplexobj(value),
            f"The function {self.title} must return a real number for each time, an array of shape {t.shape}, "
            f"not {value.dtype} of shape {value.shape}.",
        )
        return jnp.broadcast_to(value, t.shape).astype(t.dtype)

    def _call(self, t: Array, *params: Array) -> Any:
        named = dict(list(zip(self.variables, params, strict=True))[self.by_position :])
        return self.function(t, *params[: self.by_position], **named)

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)


def from_function(function: Callable[..., Any], given: Mapping[str, Any], points: int) -> Function:
    """An argument with a default keeps it unless it is `given` a value, and *args takes the names left over."""
    title = getattr(getattr(function, "func", function), "__name__", type(function).__name__).strip("<>")
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot tell the parameters of {title}. Wrap it in a function f(t, a, b).") from error
    names: list[str] = []
    by_position = 0
    for index, argument in enumerate(arguments):
        if argument.kind is argument.VAR_POSITIONAL:
            names += [name for name in given if name not in ("baseline", *(other.name for other in arguments))]
            by_position = len(names) if by_position == index else by_position
        elif argument.kind is not argument.VAR_KEYWORD and (
            argument.default is argument.empty or argument.name in given
        ):
            names.append(argument.name)
            by_position += by_position == index and argument.kind is not argument.KEYWORD_ONLY
    return Function(title, tuple(names), function, by_position, points)


def _explain(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return "it branches on t or a parameter. Write np.where(condition, a, b) for if, and np.maximum for max."
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return (
            "it needs the value of t or a parameter, which JAX traces. Write np.exp for math.exp and np.where for "
            "a mask, and leave out float(), np.array() and np.asarray()."
        )
    reason = str(error).partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {reason}. Write f(t, a, b) for an array t, with numpy or with jax.numpy."

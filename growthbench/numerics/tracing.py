"""A function as the operations that JAX sees it perform, apart from the values that it closes over."""

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

_PROBES = 1009, 1013  # lengths that no other axis is likely to have
# These keep the length of an axis, and yet move values along it.
_MIXING = re.compile(r"cum.*|rev|sort|pad|iota|fft|conv_.*|reduce_window.*|scatter.*|dynamic_update_slice|.*callback")


@contextlib.contextmanager
def plain_arithmetic() -> Iterator[None]:
    """NumPy's rules, whatever the caller has set. Left to itself, a GPU rounds the factors of a product to ten bits."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.default_matmul_precision("highest"),  # noqa: TID251
    ):
        yield


class Traced(NamedTuple):
    """`traced(constants, *args)` is the function's result. Nothing else is closed over, so it may be called later."""

    jaxpr: Jaxpr
    constants: list[Any]
    shapes: Any  # of the result

    @classmethod
    def of(cls, function: Callable[..., Any], *args: Any, **options: Any) -> "Traced":
        # JAX remembers what it has traced, so it is given a function that it has not seen.
        closed, like = jax.make_jaxpr(lambda *args: function(*args), return_shape=True, **options)(*args)
        closed = _detached(closed)
        return cls(closed.jaxpr, list(closed.consts), like)

    def __call__(self, constants: list[Any], *args: Any) -> Any:
        results = jaxpr_as_fun(ClosedJaxpr(self.jaxpr, constants))(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)

    def digest(self) -> str:
        """Of the operations and of every number in them. It is the same in any process."""
        hasher = hashlib.sha256()
        for part in _spelled(self.jaxpr, self.constants):
            hasher.update(part if isinstance(part, bytes) else repr(part).encode())
        return hasher.hexdigest()[:32]

    def is_reverse_only(self) -> bool:
        """Whether derivatives in all arguments but the first would meet a `custom_vjp`, which has no forward mode."""

        def forwards(first: Any, *others: Any) -> Any:
            return jax.jvp(partial(self.__call__, self.constants, first), others, others)

        if not any(x.primitive.name.startswith("custom_vjp") for x in _equations(self.jaxpr)):
            return False
        derived = jax.make_jaxpr(forwards)(*(x.aval for x in self.jaxpr.invars))
        return any(x.primitive.name == "custom_lin" for x in _equations(derived))

    def text(self) -> str:
        return re.sub(r" at 0x[0-9a-f]+", "", str(self.jaxpr))


def is_elementwise(trace_at: Callable[[int], Traced]) -> bool:
    """Whether each value of a function depends only on the same entry of its argument, whose length `trace_at` takes.

    Where that is not evident from the operations, the answer is no.
    """
    traces = [trace_at(length) for length in _PROBES]
    texts = {re.sub(rf"(?<=[\[(, ]){n}(?=[\]),])", "n", x.text()) for n, x in zip(_PROBES, traces, strict=True)}
    is_alike = len(texts) == 1 and len({tuple(map(_bytes, _numbers(x.jaxpr))) for x in traces}) == 1
    is_unfitted = all(np.size(x) % _PROBES[0] or not np.size(x) for x in traces[0].constants)  # as np.ones(len(t)) is
    return is_alike and is_unfitted and not any(map(_mixes, _equations(traces[0].jaxpr)))


def _spelled(jaxpr: Any, constants: list[Any]) -> Iterator[Any]:
    """Without the names and the layout of the printed form, which abridges numbers and changes with JAX's version."""
    numbers: dict[Any, int] = {}

    def name(x: Any) -> Any:
        kind = str(getattr(x.aval, "dtype", "")), getattr(x.aval, "shape", ())
        return kind, _bytes(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers))

    yield from map(_bytes, constants)
    yield [*map(name, (*jaxpr.constvars, *jaxpr.invars))]
    for equation in jaxpr.eqns:
        settings = {} if equation.primitive.name == "jit" else equation.params
        yield equation.primitive.name, [*map(name, (*equation.invars, *equation.outvars))]
        yield sorted((key, repr(value)) for key, value in settings.items() if _is_setting(value))
        for inner in _inner(equation):
            yield from _spelled(getattr(inner, "jaxpr", inner), getattr(inner, "consts", []))
    yield [*map(name, jaxpr.outvars)]


def _is_setting(value: Any) -> bool:
    """Such as an axis or an exponent. Functions and shardings are none."""
    if isinstance(value, tuple | list):
        return all(x is None or _is_setting(x) for x in value)
    return isinstance(value, int | float | str | np.number | np.dtype | Enum)


def _detached(value: Any) -> Any:
    """With copies of the constants, which may lie in the memory of NumPy arrays that their owner goes on to change."""
    if type(value) is tuple:
        return tuple(map(_detached, value))
    if not isinstance(value, ClosedJaxpr):
        return value
    jaxpr = value.jaxpr
    if any(getattr(inner, "consts", ()) for equation in _equations(jaxpr) for inner in _inner(equation)):
        jaxpr = jaxpr.replace(
            eqns=[x.replace(params={name: _detached(v) for name, v in x.params.items()}) for x in jaxpr.eqns]
        )
    pairs = zip(value.consts, value.jaxpr.constvars, strict=True)
    return ClosedJaxpr(
        jaxpr, [x if _is_key(x) or isinstance(x, jax.core.Tracer) else np.array(x, v.aval.dtype) for x, v in pairs]
    )


def _is_key(value: Any) -> bool:
    return jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)


def _bytes(value: Any) -> bytes:
    return np.asarray(jax.random.key_data(value) if _is_key(value) else value).tobytes()


def _mixes(equation: Any) -> bool:
    def axes(variables: Any) -> list[int]:
        return [getattr(variable.aval, "shape", ()).count(_PROBES[0]) for variable in variables]

    name, inputs, outputs = equation.primitive.name, axes(equation.invars), axes(equation.outvars)
    if not any(inputs + outputs):
        return False
    is_looked_up = (name == "gather" and inputs[0] > 0) or equation.params.get("length") == _PROBES[0]
    is_lost = any(inputs) and not any(outputs) and not list(_inner(equation))
    return bool(_MIXING.fullmatch(name)) or is_looked_up or is_lost or max(inputs + outputs) > 1


def _inner(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        yield from (x for x in (value if isinstance(value, tuple) else [value]) if isinstance(x, Jaxpr | ClosedJaxpr))


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in _inner(equation):
            yield from _equations(inner)


def _numbers(jaxpr: Jaxpr) -> Iterator[Any]:
    for equation in _equations(jaxpr):
        yield from (variable.val for variable in equation.invars if isinstance(variable, Literal))
        yield from (value for inner in _inner(equation) for value in getattr(inner, "consts", ()))

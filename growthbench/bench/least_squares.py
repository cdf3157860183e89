"""A problem that is defined in code, and the model by which the engine takes it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.bench.messages import describe
from growthbench.core.errors import InputError, require
from growthbench.engine.programs import own_settings
from growthbench.models.base import Parameter, Unit
from growthbench.models.user.base import UserModel

MAX_PARAMETERS = 100


class LeastSquares:
    """A problem for `benchmark`: to minimise the sum of squares of `residuals(x)`. Methods get it unscaled.

    Args:
        residuals: A JAX function of one vector, which returns a vector.
        start: One vector, or several.
        bounds: (low, high), each a number or a vector. Either may be None or hold infinities.
        best: The least sum of squares, if it is known.
        name: What the tables call it. The default is the function's name.
    """

    def __init__(
        self,
        residuals: Callable[[Any], Any],
        start: Any,
        bounds: Any = None,
        best: float | None = None,
        name: str | None = None,
    ) -> None:
        require(callable(residuals), f"residuals must be a function of one vector, not {type(residuals).__name__}.")
        require(name is None or (isinstance(name, str) and name.strip()), f"name must be text, not {name!r}.")
        self.residuals, self.name = residuals, name or getattr(residuals, "__name__", "problem").strip("<>")
        self.starts = np.atleast_2d(self._numbers(start, "start must be one vector, or several of one length"))
        self._require(self.starts.ndim == 2 and self.starts.size, "start must be one vector, or several of one length")
        self._require(np.isfinite(self.starts).all(), "start must be finite")
        self._require(self.starts.shape[1] <= MAX_PARAMETERS, f"start has more than {MAX_PARAMETERS} parameters")
        self.bounds = self._bounds((None, None) if bounds is None else bounds)
        self.start_rss, self.count = self._try_out()
        is_usable = best is None or (isinstance(best, Real | np.ndarray | Array) and np.ndim(best) == 0)
        self.best = float(best) if best is not None and is_usable else None
        self._require(is_usable and 0 <= (self.best or 0) < math.inf, f"best must be a sum of squares, not {best!r}")

    def __repr__(self) -> str:
        return f"LeastSquares({self.name}: {self.starts.shape[1]} parameters, {self.count} residuals)"

    def _bounds(self, bounds: Any) -> np.ndarray:
        size = self.starts.shape[1]
        rule = f"bounds must be (low, high), each a number or a vector of {size}"
        self._require(isinstance(bounds, tuple | list | np.ndarray | Array) and len(bounds) == 2, rule)
        ends = [
            self._numbers(x if x is not None else end, rule) for x, end in zip(bounds, (-np.inf, np.inf), strict=True)
        ]
        self._require(all(end.shape in ((), (size,)) for end in ends), rule)
        low, high = (np.broadcast_to(end, size) for end in ends)
        self._require((low < high).all(), "bounds need low < high for every parameter")
        self._require(((low <= self.starts) & (self.starts <= high)).all(), "a start lies outside the bounds")
        return np.stack([low, high])

    def _try_out(self) -> tuple[np.ndarray, int]:
        """The sum of squares at each start, and the number of residuals."""
        with own_settings(), np.errstate(all="ignore"):
            try:
                jax.eval_shape(self.residuals, self.starts[0])
                self.at = for_numpy(self.residuals, self.starts.shape[1])
                values = np.array([self.at(start) for start in self.starts.copy()])
            except Exception as error:
                raise InputError(
                    f"The problem {self.name}: residuals must be a JAX function of a vector of {self.starts.shape[1]}, "
                    f"which returns a vector. It raised {describe(error)}"
                ) from error
            is_vector = values.ndim == 2 and values.size and values.dtype.kind == "f"
            self._require(is_vector, f"residuals must return a real vector, not {values.dtype}{list(values.shape[1:])}")
            rss = np.sum(values.astype(float) ** 2, axis=1)
        self._require(np.isfinite(rss).all(), "the residuals must be finite at every start")
        return rss, values.shape[1]

    def _numbers(self, value: Any, rule: str) -> np.ndarray:
        try:
            return np.asarray(value).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"The problem {self.name}: {rule}.") from None

    def _require(self, condition: Any, rule: str) -> None:
        require(condition, f"The problem {self.name}: {rule}.")


def for_numpy(residuals: Callable[[Any], Any], size: int) -> Callable[[np.ndarray], np.ndarray]:
    """The function itself if it keeps to NumPy when given NumPy. Otherwise it is compiled once, as a whole."""
    values = []
    with own_settings(), np.errstate(all="ignore"), suppress(AttributeError, TypeError):
        jax.eval_shape(lambda: values.append(residuals(np.ones(size))))  # which runs none of its calls of JAX
    if values and isinstance(values[0], np.ndarray):
        return residuals
    program = jax.jit(lambda x: jnp.asarray(residuals(x)))  # noqa: TID251 (for callers outside the engine)

    @own_settings()
    def compiled(x: np.ndarray) -> np.ndarray:
        return np.asarray(program(x))

    return compiled


@dataclass(frozen=True)
class Residuals(UserModel):
    """The residuals, negated, as a curve that is to be fitted to zeros."""

    name = "residuals"
    pointwise = False
    uses_all_times = needs_every_point = is_opaque = True
    suits_wide_vectors = False

    function: Callable[[Any], Any] = field(compare=False, repr=False)
    source: bytes = field(repr=False)  # its pickle
    bounds: tuple[tuple[float, float], ...]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, Unit.PURE, *ends) for name, ends in zip(self.variables, self.bounds, strict=True))

    def curve(self, t: Array, *params: Array) -> Array:
        return -jnp.asarray(self.function(jnp.stack(params)), t.dtype)

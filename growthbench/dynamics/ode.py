"""Numerical solution of an ordinary growth equation, by diffrax."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from growthbench.core.curves import as_numbers
from growthbench.core.errors import InputError, require
from growthbench.engine.programs import own_settings
from growthbench.numerics.numpy_bridge import call_with_numpy

MAX_STEPS = 100_000


def integrate(rate: Callable[..., Any], t: Any, initial: Any, *, rtol: float = 1e-9, atol: float = 0.0) -> np.ndarray:
    """Solves dN/dt = rate(t, N) from N = `initial` at the earliest of the times `t`, by Dormand-Prince 5(4).

    `rate` is written with NumPy or jax.numpy. N may be an array; the result has its shape, and then an axis for `t`.
    """
    import diffrax

    times, first = as_numbers(t, "t"), as_numbers(initial, "initial")
    require(times.ndim == 1 and times.size and np.isfinite(times).all(), "t must be a list of finite times.")
    require(np.isfinite(first).all(), "The initial size must be finite.")
    require(0 < rtol < 1 and 0 <= atol < np.inf, "rtol must lie between 0 and 1, and atol must be 0 or more.")
    distinct, places = np.unique(times, return_inverse=True)

    def slope(time: Any, size: Any, _: None) -> Any:
        try:
            return jnp.broadcast_to(call_with_numpy(rate, time, size), size.shape).astype(size.dtype)
        except (TypeError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"Write rate(t, N) with NumPy or jax.numpy, and np.where for if. {reason}") from error

    # A size of exactly 0 has no relative error.
    floor = atol + np.where(first == 0, rtol * 1e-6, 1e-300)
    with own_settings():
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slope),
            diffrax.Dopri5(),
            t0=jnp.asarray(distinct[0]),
            t1=jnp.asarray(distinct[-1]),
            dt0=jnp.asarray(1e-6 * (np.ptp(distinct) or 1.0)),
            y0=jnp.asarray(first),
            saveat=diffrax.SaveAt(ts=jnp.asarray(distinct)),
            stepsize_controller=diffrax.PIDController(rtol, jnp.asarray(floor), norm=lambda x: jnp.abs(x).max()),
            max_steps=MAX_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        sizes = np.asarray(solution.ys)
    require(
        np.isfinite(sizes).all(),
        f"The equation is stiff or has no solution that far: {MAX_STEPS:,} steps, the limit, did not reach the end. "
        "Take a shorter time.",
    )
    return np.moveaxis(sizes[places], 0, -1)

"""Running medians and robust scales. A curve's observed points come first, in time order."""

import math

import jax.numpy as jnp
from jax import Array, lax

from growthbench.numerics.reduce import maxima, shifted, sums

_SHORT = 15  # points; below this a running median of five would flatten a real peak
_NORMAL_QUARTILE = 0.6745
_DECADES, _HALVINGS = 12, 10  # a median is sought this far below the largest entry, and so found to within 2%


def median_of_three(before: Array, y: Array, after: Array) -> Array:
    return jnp.clip(y, jnp.minimum(before, after), jnp.maximum(before, after))


def running_median(y: Array, present: Array) -> Array:
    """Of five points, or of three in a short curve. It leaves a monotone run as it is, and is 0 where missing.

    An end is held to the line through the two points beside it (Tukey 1977), so a spike there is outvoted too.
    """
    a, b, c, d = (shifted(y, by, 0) for by in (2, 1, -1, -2))
    has_before, has_after = shifted(present, 1, False), shifted(present, -1, False)
    five = median_of_three(
        jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d)), y, jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    )
    has_five = shifted(present, 2, False) & shifted(present, -2, False) & (jnp.sum(present) >= _SHORT)
    inner = jnp.where(has_before & has_after, jnp.where(has_five, five, median_of_three(b, y, c)), y)
    near = jnp.where(has_before, shifted(inner, 1, 0), shifted(inner, -1, 0))
    far = jnp.where(has_before, shifted(inner, 2, 0), shifted(inner, -2, 0))
    is_end = (has_before != has_after) & (shifted(present, 3, False) | shifted(present, -3, False))
    return jnp.where(present, jnp.where(is_end, median_of_three(near, y, 3 * near - 2 * far), inner), 0)


def wide_median(y: Array, present: Array) -> Array:
    """The running median, which in a long curve also outvotes three spikes in a row."""
    smooth = running_median(y, present)
    has_room = shifted(present, 3, False) & shifted(present, -3, False) & (jnp.sum(present) >= 2 * _SHORT)
    return jnp.where(has_room, median_of_three(shifted(smooth, 3, 0), smooth, shifted(smooth, -3, 0)), smooth)


def scatter(t: Array, y: Array, present: Array) -> tuple[Array, Array]:
    """Each point's distance from the line through its neighbours, and whether it has both (Gasser et al. 1986).

    It is scaled to be as large as the noise, which it therefore shows before any fit exists.
    """
    gap = shifted(t, -1, 1) - shifted(t, 1, 0)
    share = jnp.where(gap > 0, (shifted(t, -1, 1) - t) / gap, 0.5)
    distance = share * shifted(y, 1, 0) + (1 - share) * shifted(y, -1, 0) - y
    inner = present & shifted(present, 1, False) & shifted(present, -1, False)
    return jnp.where(inner, distance * jnp.sqrt(1 / (1 + share**2 + (1 - share) ** 2)), 0), inner


def deviation(x: Array, where: Array) -> Array:
    """The standard deviation of normal values about 0, from their median size; 0 if there are none.

    Bisection takes a few passes that vectorise, where sorting would cost more than a fit.
    """
    size = jnp.where(where, jnp.abs(x), jnp.inf)
    (top,), (count,) = maxima([jnp.where(where, size, 0)]), sums([where.astype(x.dtype)])

    def halve(step: Array, guess: Array) -> Array:
        (below,) = sums([(size < guess[..., None]).astype(x.dtype)])
        stride = (_DECADES * math.log(10) / 4 * 0.5**step).astype(x.dtype)
        return guess * jnp.exp(jnp.where(2 * below > count, -stride, stride))

    return lax.fori_loop(0, _HALVINGS, halve, top * 10 ** (-_DECADES / 2)) / _NORMAL_QUARTILE

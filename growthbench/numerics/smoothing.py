"""Running medians and robust scales. A curve's observed points come first, in time order."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import maxima, shifted, shifts, sums

_SHORT = 15  # points; below this a running median of five would flatten a real peak
_NORMAL_QUARTILE = 0.6745
_DECADES, _PASSES = 9, 5  # a median is sought this far below the largest entry, and so found to within 4%


def median_of_three(before: Array, y: Array, after: Array) -> Array:
    """Unlike `jnp.clip` it need not pass NaN on, and so takes four instructions."""
    return _higher(_lower(before, after), _lower(_higher(before, after), y))


def running_median(y: Array, present: Array) -> Array:
    """Of five points, or of three in a short curve. It leaves a monotone run as it is, and is 0 where missing.

    An end is held to the line through the two points beside it (Tukey 1977), so a spike there is outvoted too.
    """
    count, margin = _margins(present, y.dtype)
    a, b, c, d = map(shifts(y, 0), (2, 1, -1, -2))
    five = median_of_three(_higher(_lower(a, b), _lower(c, d)), y, _lower(_higher(a, b), _higher(c, d)))
    inner = jnp.where((margin >= 2) & (count >= _SHORT), five, jnp.where(margin >= 1, median_of_three(b, y, c), y))

    inner, places, end = stored(inner), jnp.arange(len(y), dtype=y.dtype), count.astype(jnp.int32) - 1
    picked = [inner.at[place].get(mode="clip") for place in (0, 1, 2, end, end - 1, end - 2)]
    first, last = (
        jnp.where(count > 3, median_of_three(near, own, 3 * near - 2 * far), own)
        for own, near, far in (picked[:3], picked[3:])
    )
    ends = jnp.where(places == 0, first, last)
    return stored(jnp.where(margin > 0, inner, jnp.where(margin == 0, ends, 0)))


def wide_median(y: Array, present: Array) -> Array:
    """The running median, which in a long curve also outvotes three spikes in a row."""
    smooth, (count, margin) = running_median(y, present), _margins(present, y.dtype)
    wide = median_of_three(*map(shifts(smooth, 0), (3, 0, -3)))
    return stored(jnp.where((margin >= 3) & (count >= 2 * _SHORT), wide, smooth))


def _margins(present: Array, dtype: Any) -> tuple[Array, Array]:
    """The number of points, and how many lie between each and the nearer end; negative where it is missing."""
    (count,), places = sums([present.astype(dtype)]), jnp.arange(len(present), dtype=dtype)
    return count, _lower(places, count - 1 - places)


def _lower(a: Array, b: Array) -> Array:
    """Unlike `jnp.minimum` it ignores NaN, and so is one instruction."""
    return jnp.where(a < b, a, b)


def _higher(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


def scatter(t: Array, y: Array, present: Array) -> tuple[Array, Array]:
    """Each point's distance from the line through its neighbours, and whether it has both (Gasser et al. 1986).

    It is scaled to be as large as the noise, which it therefore shows before any fit exists.
    """
    time, value, is_there = shifts(t, 0), shifts(y, 0), shifts(present, False)
    inner, gap = stored(present & is_there(1) & is_there(-1)), time(-1) - time(1)
    share = stored(jnp.where(gap > 0, (time(-1) - t) / gap, 0.5))
    distance = share * value(1) + (1 - share) * value(-1) - y
    return stored(jnp.where(inner, distance * jnp.sqrt(1 / (1 + share**2 + (1 - share) ** 2)), 0)), inner


def deviations(x: Array, *parts: Array) -> tuple[Array, ...]:
    """In each part, the standard deviation of normal values about 0, from their median size; 0 if it is empty.

    Narrowing its range takes a few passes that vectorise, where sorting would cost more than a fit.
    """
    sizes = [stored(jnp.where(part, jnp.abs(x), jnp.inf).astype(jnp.float32)) for part in parts]
    tops = maxima([jnp.where(size < jnp.inf, size, 0) for size in sizes])
    counts = sums([(size != jnp.inf).astype(size.dtype) for size in sizes])

    def narrow(guesses: list[Array], ratio: Array) -> tuple[list[Array], None]:
        """To the third of the range that holds the median, on a log scale."""
        edges = [
            (size, guess * edge) for size, guess in zip(sizes, guesses, strict=True) for edge in (1 / ratio, ratio)
        ]
        below = sums([(size < edge[..., None]).astype(size.dtype) for size, edge in edges])
        return [
            guess * jnp.where(2 * lower > count, ratio**-2, jnp.where(2 * upper > count, 1, ratio**2))
            for guess, count, lower, upper in zip(guesses, counts, below[::2], below[1::2], strict=True)
        ], None

    ratios = jnp.asarray(10 ** (_DECADES / 6 / 3.0 ** np.arange(_PASSES)), jnp.float32)
    medians = lax.scan(narrow, [top * 10 ** (-_DECADES / 2) for top in tops], ratios)[0]
    return tuple(median.astype(x.dtype) / _NORMAL_QUARTILE for median in medians)


def deviation(x: Array, where: Array) -> Array:
    return deviations(x, where)[0]


def least_step(y: Array, present: Array) -> Array:
    """What one count is worth in values of at most 1: the common divisor of their steps, by Euclid's rule."""
    paired = present & shifted(present, 1, False)
    step, least = stored(jnp.where(paired, y - shifted(y, 1, 0), 0)), float(jnp.finfo(y.dtype).eps) ** 0.6

    def smallest(x: Array, most: Array | float) -> Array:
        return -maxima([-jnp.where(jnp.abs(x) > least, jnp.minimum(jnp.abs(x), most), most)])[0]

    size = smallest(step, 1.0)
    for _ in range(2):
        size = smallest(step - size * jnp.round(step / size), size)
    return size

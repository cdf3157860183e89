"""Elementary functions for inner loops, in fewer float64 operations than XLA's own.

In jax 0.10 the CPU backend takes logarithms one at a time from the C library, and its exponential guards against
more than a fit needs. These are accurate to a few units in the last place, or to the rounding of their argument.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from growthbench.numerics.fusion import stored

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_LARGEST_EXPONENT = {"float64": 700.0, "float32": 85.0}


def _atanh_ratio(s: Array) -> Array:
    """atanh(s) / s for |s| <= 0.172, where eleven terms reach double precision."""
    square, total = s * s, jnp.full_like(s, 1 / 21)
    for odd in range(19, 0, -2):
        total = total * square + 1 / odd
    return total


def _log_parts(x: Array) -> tuple[Array, Array, Array]:
    """(k, m, ln(m) / (m - 1)) with x = m 2^k and m in [sqrt(1/2), sqrt(2)), by ln m = 2 atanh((m - 1) / (m + 1))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    m = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), jnp.float64)
    inverse = 1 / (m + 1)
    return k.astype(x.dtype), m, 2 * inverse * _atanh_ratio((m - 1) * inverse)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    if x.dtype != jnp.float64:
        return jnp.log(x)
    k, m, ratio = _log_parts(x)
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), k * math.log(2) + (m - 1) * ratio, edge)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def log1p_ratio(x: Array) -> Array:
    """ln(1 + x) / x for finite x > -1, smooth through 0 together with its derivative."""
    if x.dtype != jnp.float64:
        return jnp.where(x == 0, 1, jnp.log1p(x) / x)
    k, m, ratio = _log_parts(1 + x)
    return jnp.where(k == 0, ratio, (k * math.log(2) + (m - 1) * ratio) / x)


def _log1p_ratio_slope(value: Array, x: Array) -> Array:
    near = jnp.abs(x) < jnp.finfo(x.dtype).eps ** 0.2
    series = ((0.8 * x - 0.75) * x + 2 / 3) * x - 0.5
    return jnp.where(near, series, (1 / (1 + x) - value) / jnp.where(near, 1, x))


log1p_ratio.defjvps(lambda tangent, value, x: tangent * _log1p_ratio_slope(value, x))


def _exp_fraction(x: Array) -> tuple[Array, Array]:
    """The numerator and denominator of exp(x) = 2^k exp(r), from a Padé form on |r| <= ln(2) / 2."""
    precision, most = jnp.finfo(x.dtype), _LARGEST_EXPONENT[x.dtype.name]
    x = jnp.where(x < -most, -most, jnp.where(x > most, most, x))
    k = lax.round(x * math.log2(math.e), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - k * math.log(2)
    square = r * r
    if x.dtype == jnp.float32:  # the (3, 3) form is enough
        even, odd = square * (1 / 10) + 1, (square * (1 / 120) + 1 / 2) * r
    else:
        even = ((square * (1 / 665280) + 1 / 792) * square + 5 / 44) * square + 1
        odd = ((square * (1 / 15840) + 1 / 66) * square + 1 / 2) * r
    # Adding 2^nmant leaves the biased exponent in the low bits, without a conversion to integer.
    biased = k + (2.0**precision.nmant + precision.maxexp - 1)
    power = lax.bitcast_convert_type(biased, f"int{precision.bits}") << precision.nmant
    return lax.bitcast_convert_type(power, x.dtype) * (even + odd), even - odd


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """It levels off at about 1e-304 and 1e304 (in float32, 1e-37 and 1e37), rather than reach 0 and infinity."""
    numerator, denominator = _exp_fraction(x)
    return numerator / denominator


exp.defjvps(lambda tangent, value, _: tangent * value)


@jax.custom_jvp
@jax.jit
def expit(x: Array) -> Array:
    """1 / (1 + exp(-x)), with one division for both the exponential and the quotient."""
    numerator, denominator = _exp_fraction(x)
    return numerator / (numerator + denominator)


expit.defjvps(lambda tangent, value, _: tangent * (value * (1 - value)))


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return stored(1 / x)


_reciprocal.defjvps(lambda tangent, value, _: -(tangent * value) * value)


def divide(a: Array, b: Array) -> Array:
    """a / b, with one division for the value and all its derivatives."""
    return a * _reciprocal(b)


@jax.custom_jvp
def exp_to_the_ends(x: Array) -> Array:
    """`exp`, but 0 and infinity where that levels off."""
    most = _LARGEST_EXPONENT[x.dtype.name]
    return stored(jnp.where(x < -most, 0, jnp.where(x > most, jnp.inf, exp(x))))


exp_to_the_ends.defjvps(lambda tangent, value, _: tangent * value)

"""Whether a curve is a running total. Nothing here depends on its unit, or on its values being whole."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from growthbench.default.evidence import CLEARLY_WORSE, FEW_POINTS, MANY_POINTS
from growthbench.default.flaws import deviances
from growthbench.numerics.elementary import log
from growthbench.numerics.fusion import stored
from growthbench.numerics.reduce import maxima, shifted, shifts, sums
from growthbench.numerics.smoothing import least_step
from growthbench.sample import Sample

MOST_FALLS = 0.06  # of the steps: corrections. On a plateau, nearly half of all readings fall
_STANDSTILLS = 3  # for each correction
_FEWEST = 8  # points
_NOTHING, _NEAR_NOTHING, _LOW = 0.002, 0.012, 0.1  # the first value, as a share of the last
_FIRST_FEW = 20  # cases, with which counting began
_LEAST_TURNS = 0.1  # the share of the increments' jitters that change sign; those of a smooth curve hardly ever do
_FLOAT32, _NO_TURN = 1e-6, 5e-4  # a jitter, as a share of its increment, and a product of two that are only rounding
_ERRATIC = 0.09  # the typical jitter of an increment, as a share of it. That of a population is about 0.02
_ROUNDING = 2.0  # the jitter, in least steps, that the resolution of an instrument explains


def are_totals(sample: Sample, error: Array) -> Array:
    """Values that hardly ever fall, and whose errors add up. `error` is their residual from a rough fit.

    That may be true of a population or an animal too. But totals begin low, or come to a standstill, or have
    increments far more erratic than those of anything that grows.
    """
    y, count, present = sample.y, sample.count, sample.present
    gap, step = sample.t - shifted(sample.t, 1, 0), y - shifted(y, 1, 0)
    has_step, case = stored(present & shifted(present, 1, False) & (gap > 0)), least_step(y, present)
    # From here on in cases, for which float32 will do. A tie must not turn on rounding.
    step = stored((jnp.where(jnp.abs(step) > case / 2, step, 0) * (1 / case)).astype(jnp.float32))
    rate = jnp.where(has_step, jnp.maximum(step, 0) / (gap * (count - 1)).astype(jnp.float32), 0)  # for each step
    steps, rates = shifts(has_step, False), shifts(rate, 0)
    inner, rate, around = stored(steps(1) & has_step & steps(-1)), rates(0), (rates(1) + rates(-1)) / 2
    level, jitter = (stored(jnp.where(inner, x, 0)) for x in ((rate + 2 * around) / 3, rate - around))
    jitter = jnp.where(jnp.abs(jitter) > _FLOAT32 * level, jitter, 0)
    turn = jitter * shifted(jitter, 1, 0)
    is_fall, is_slow = has_step & (step < 0), around * (case * count).astype(jnp.float32) < 1  # than its mean pace
    flags = is_fall, is_fall & is_slow, has_step & (step == 0), turn < -_NO_TURN, jnp.abs(turn) > _NO_TURN
    sizes = level, level**2, level * log(jnp.abs(jitter) / (level + 1) + 0.01), jnp.where(steps(-2), 0, level)
    falls, dips, ties, turns, pairs, total, busy, logs, late = sums([*(x.astype(level.dtype) for x in flags), *sizes])
    typical, is_long = jnp.exp(logs / total), count >= MANY_POINTS
    is_erratic = is_long & (typical > _ERRATIC) & (2 * turns > pairs)
    jitters, few = typical * busy / total > _ROUNDING, MOST_FALLS / 3 * count
    is_counted = (is_erratic | (ties > falls + 2)) & jitters & (falls <= few)

    gain = _gain(has_step, error, (rate + around) / 2 + 1, (y * (1 / case) + 1).astype(jnp.float32))
    # A backlog that is reported on one day hides how the errors add up. But erratic readings would fall now and then.
    is_unbroken = is_erratic & ((ties > 0) | (count >= 2 * MANY_POINTS) | (y[0] < _FIRST_FEW * case))
    has_slowed = is_long & (gain > -CLEARLY_WORSE) & (2 * late < busy / total)
    is_likely = (y[0] <= _NEAR_NOTHING) & (gain > -CLEARLY_WORSE)
    is_likely |= (y[0] <= _LOW) & (falls == 0) & (is_unbroken | has_slowed)
    is_likely |= is_long & (gain > CLEARLY_WORSE) & ((y[0] <= _LOW) | is_counted)
    rises = (falls <= MOST_FALLS * count) & (sample.distinct_count == count) & (maxima([-y])[0] <= 0)
    is_likely &= (count > FEW_POINTS) & (turns > _LEAST_TURNS * pairs)
    # Falls where the curve is slow are noise, unless they lie among standstills, of which such noise would leave few.
    is_likely &= (dips <= few) | (jitters & (ties > _STANDSTILLS * dips))
    # A few weekly totals show little of their errors, but hardly anything else grows five-hundredfold without a fall.
    is_short = (count >= _FEWEST) & (count < 2 * MANY_POINTS) & (y[0] <= _NOTHING) & (falls == 0)
    is_short &= (gain > -CLEARLY_WORSE) | (ties > 0)
    return rises & (is_likely | is_short)


def _gain(has_step: Array, error: Array, increment: Array, size: Array) -> Array:
    """Twice the log likelihood ratio of independent counts to independent readings, under their likeliest noise."""
    noises = [((error - shifted(error, 1, 0)) ** 2, increment), *((error**2, x) for x in (None, size, size**2))]
    counts, *readings = deviances(has_step, noises)
    return reduce(jnp.minimum, readings) - counts

"""A response against a dose (Hill 1910): the logistic on a logarithmic axis, on which a dose of 0 is the far end."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from growthbench.core.status import Status
from growthbench.models.base import Box, Model, Parameter, Params, Pick, Unit
from growthbench.numerics.elementary import exp, expit, log
from growthbench.numerics.reduce import maxima, sums
from growthbench.sample import Sample

_MIDPOINTS = 12  # that a start tries, from the least dose above 0 to the greatest
_GENTLEST, _STEEPNESS = 1.0, 10.0  # its slope: at least the first, and the second over the log range of the doses


@dataclass(frozen=True)
class Hill(Model):
    """bottom + (top - bottom) / (1 + (dose / ec50)^hill)

    A response that rises with the dose has a negative `hill`.
    """

    name = "hill"
    of_doses = True
    status_if_flat = Status.NO_EFFECT

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        midpoint = Parameter("ec50", Unit.DURATION, low=0, is_logarithmic=True)
        return Parameter("top", Unit.LEVEL), Parameter("bottom", Unit.LEVEL), midpoint, Parameter("hill", Unit.PURE)

    def curve(self, t: Array, *params: Array) -> Array:
        top, bottom, midpoint, slope = params
        share = expit(slope * (log(midpoint) - log(jnp.where(t == 0, 1, t))))
        return bottom + (top - bottom) * jnp.where(t == 0, slope > 0, share)

    def start(self, sample: Sample) -> Params:
        """The best of a few midpoints. Given that and the slope, the two plateaus follow by linear regression."""
        least = log(least_dose(sample))
        slope = jnp.maximum(_GENTLEST, _STEEPNESS / jnp.maximum(-least, 0.1))
        midpoints = least * np.linspace(0, 1, _MIDPOINTS, dtype=sample.t.dtype)
        shares = 1 / (1 + exp(slope * log(sample.t)) * exp(-slope * midpoints)[:, None])
        weight, y = sample.weight, sample.y
        n, sy = sums([weight, weight * y])
        s, ss, cross = sums([weight * shares, weight * shares**2, weight * shares * (y - sy / n)])
        falls = jnp.nan_to_num(cross / (ss - s**2 / n), posinf=0, neginf=0)
        best = jnp.argmax(falls * cross)
        fall = falls[best]
        last = jnp.nan_to_num((sy - fall * s[best]) / n)
        top, bottom = last + jnp.maximum(fall, 0), last + jnp.minimum(fall, 0)
        return top, bottom, exp(midpoints[best]), jnp.where(fall < 0, -slope, slope)

    def box(self, start: Params) -> tuple[Box, ...]:
        top, bottom, midpoint, slope = start
        reach = jnp.maximum(jnp.abs(top - bottom) / 2, 0.05)
        slopes = jnp.minimum(slope / 8, slope * 8), jnp.maximum(slope / 8, slope * 8)
        return (top - reach, top + reach), (bottom - reach, bottom + reach), (midpoint / 30, midpoint * 30), slopes

    def typical_ranges(self, pick: Pick) -> None:
        pick("top", 1, 1)
        pick("bottom", 0.05, 0.3)
        pick("ec50", 0.15, 0.3)
        pick("hill", 2, 4)


def least_dose(sample: Sample) -> Array:
    """Above 0, as a share of the greatest."""
    return -maxima([jnp.where(sample.present & (sample.t > 0), -sample.t, -1)])[0]

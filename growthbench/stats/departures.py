"""How the residuals depart from independent noise of the assumed size: in runs, and unevenly along the curve.

Either is believed only as far as it is evident, so that most curves which have neither keep their plain intervals.
A misfit shows as runs, and so widens the intervals too.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from growthbench.numerics.elementary import log
from growthbench.numerics.reduce import shifts, sums
from growthbench.sample import Sample

# Belief grows from none to whole between these.
_RUN_SCORES = 0.5, 1.2  # the normal score of the correlation between neighbours
_UNEVEN_SCORES = 2.0, 5.0  # Bartlett's statistic over the foot, the rise and the top of the curve
_MISFIT_SCORES = 1.5, 2.5  # the first of these scores again
_MISSED_SHARES = 0.02, 0.05  # of the rise, by which the data end above or below the curve

_END = 0.9  # of the time
_POINTS_FOR_A_PARAMETER = 2  # that a curve is still worth, however long its runs


class Runs(NamedTuple):
    """Sums over residuals and over pairs of neighbours. The noise is taken to be autoregressive of order one."""

    count: Array  # type: ignore[assignment]  # it hides tuple.count
    squares: Array
    pairs: Array
    products: Array
    jitter: Array  # the squared differences, which show the noise even where the model misses the trend
    parameters: Array | int

    @classmethod
    def of(cls, scores: Array, votes: Array, used: Array, parameters: Array | int) -> "Runs":
        before, paired = _previous(scores, used)
        terms = [votes, scores**2, paired * votes, paired * scores * before, paired * (scores - before) ** 2]
        count, squares, pairs, products, jitter = sums(terms)
        return cls(count, squares, pairs, products, jitter, parameters)

    @property
    def score(self) -> Array:
        """Fitting leaves neighbouring residuals a little anticorrelated."""
        return (self.products / self.squares + self.parameters / self.count) * jnp.sqrt(self.pairs)

    @property
    def correlation(self) -> Array:
        """Of the noise. The more there is, the more of it the fit has absorbed."""
        seen = self.products / self.squares + self.parameters / self.count
        most = jnp.maximum(self.count / (_POINTS_FOR_A_PARAMETER * self.parameters), 1)
        estimate = jnp.minimum(seen * (1 + (self.parameters + 7) / self.count), (most - 1) / (most + 1))
        return jnp.nan_to_num(_belief(self.score, _RUN_SCORES) * estimate)

    def redundancy(self, smoothness: Array | float) -> Array:
        """The factor on the variance of a weighted sum whose neighbouring weights have that correlation."""
        both = self.correlation * smoothness
        return (1 + both) / (1 - both)

    def dof(self, independent: Array) -> Array:
        """The correlation is itself an estimate, which costs half as many again."""
        return independent / (1.5 * self.redundancy(1.0) - 0.5)


class Unevenness(NamedTuple):
    """The variance at the foot, on the rise and at the top of the curve, each as a multiple of the pooled one."""

    factors: tuple[Array, ...]
    fewest: Array  # degrees of freedom, in the part that has the fewest
    belief: Array

    @classmethod
    def of(cls, squares: Array, left: Array, share: Array) -> "Unevenness":
        """`left` is how much of a point's noise the fit left in its residual, and `share` its height on the curve."""
        totals = sums([part * x for x in (squares, left) for part in _parts(share)])
        pooled, counts = sum(totals[:3]) / sum(totals[3:]), totals[3:]
        # One point's worth of the pooled variance keeps a part with next to no points from being believed.
        factors = tuple((total / pooled + 1) / (count + 1) for total, count in zip(totals, counts, strict=False))
        score = sum(count * (factor - 1 - log(factor)) for count, factor in zip(counts, factors, strict=True))
        belief = jnp.nan_to_num(_belief(jnp.asarray(score), _UNEVEN_SCORES))
        return cls(tuple(1 + belief * jnp.nan_to_num(x - 1) for x in factors), reduce(jnp.minimum, counts), belief)

    def at(self, share: Array) -> Array:
        foot, rise, top = (factor * part for factor, part in zip(self.factors, _parts(share), strict=True))
        return foot + rise + top

    def dof(self, even: Array) -> Array:
        """The parts overlap, and each interval draws on more than one of them."""
        return 1 / ((1 - self.belief) / even + self.belief / (2 * self.fewest + 2))


def missed_end(sample: Sample, error: Array, runs: Runs, extremes: tuple[Array, Array]) -> Array:
    """How far the data end from the curve, if that is part of a run and matters. K is in doubt by as much."""
    late = jnp.where(sample.t >= _END, sample.weight, 0)
    miss = jnp.abs(jnp.divide(*sums([late * error, late])))
    belief = _belief(runs.score, _MISFIT_SCORES) * _belief(miss / (extremes[1] - extremes[0]), _MISSED_SHARES)
    return jnp.nan_to_num(belief * miss)


def _parts(share: Array) -> tuple[Array, Array, Array]:
    foot, top = (1 - share) ** 6, share**6
    return foot, 1 - foot - top, top


def _belief(score: Array, ends: tuple[float, float]) -> Array:
    return jnp.clip((score - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _previous(x: Array, present: Array) -> tuple[Array, Array]:
    """The observed value before each, across at most two missing ones, and 1 where there is such a pair."""
    earlier = shifts(jnp.where(present, x, jnp.nan), jnp.nan)
    before = earlier(1)
    for by in (2, 3):
        before = jnp.where(jnp.isnan(before), earlier(by), before)
    paired = present & ~jnp.isnan(before)
    return jnp.where(paired, before, 0), paired.astype(x.dtype)

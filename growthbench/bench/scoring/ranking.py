"""Ranks in which a tie reads as a tie: 1 more than the number of methods that do significantly better."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np
import polars as pl
from scipy.special import stdtr

FAMILY_SIGNIFICANCE = 0.02  # the chance that luck parts any two equal methods of a suite, however many there are
_SAME_COST = 1.1  # a ratio within which ways of counting differ, such as whether the start is charged
_FEWEST_RUNS = 6  # on which solving all is set against solving none
_FEWEST_SERIES = 6  # below which the variation in cost is taken from the runs

Pair = tuple[str, str]  # the method that did better, and the other


def rank_by_success(runs: pl.DataFrame, apart: Collection[str] = ()) -> dict[str, int]:
    """Each pair is tested on the problems that both were given, series by series, under Holm's rule.

    The methods `apart` take no place from the others.
    """
    scored = runs.filter("has_optimum")
    series = scored.group_by("row").agg(pl.col("series").first()).sort("row")["series"].rank("dense").to_numpy()
    solved, tried = (_totals(scored, pl.col("row"), value) for value in (pl.col("solved").sum(), pl.len()))
    missed = {method: 1 - solved[method].sum() / tried[method].sum() for method in solved}
    chances = {}
    for first, second in combinations(solved, 2):
        leads = np.bincount(series, solved[first] * tried[second] - solved[second] * tried[first])
        chances[(first, second) if leads.sum() > 0 else (second, first)] = paired_test(leads)
    ahead = significant(chances)
    # Where the series are too few for any result to be significant, solving nothing must still not read as a tie.
    if 2.0 ** (1 - len(set(series))) * len(chances) >= FAMILY_SIGNIFICANCE:
        ahead = {(a, b) for a, b in chances if (missed[a], missed[b]) == (0, 1) and tried[b].sum() >= _FEWEST_RUNS}
    return _ranks(ahead, missed, apart)


def rank_by_cost(runs: pl.DataFrame, apart: Collection[str] = ()) -> dict[str, int]:
    """By the evaluations for each success. `runs` has their `cost`. A method with no cost or no success has no rank."""
    usable = pl.col("solved").any() & pl.col("cost").is_not_null().all()
    scored = runs.filter("has_optimum").filter(usable.over("method"))
    unit = pl.col("series") if scored["series"].n_unique() >= _FEWEST_SERIES else pl.struct("row", "seed").rank("dense")
    costs, solved = (_totals(scored, unit, value.sum()) for value in (pl.col("cost").clip(1), pl.col("solved")))
    tried, chances = _totals(scored, unit, pl.len()), {}
    for first, second in combinations(costs, 2):
        both = (costs[first] > 0) & (costs[second] > 0)
        ratio, chance = cost_ratio(*(table[m][both] for m in (first, second) for table in (costs, solved)))
        cheaper, dearer = (first, second) if ratio < 1 else (second, first)
        # Few successes leave a cost uncertain, but it is at least what it would be if every run had succeeded.
        bound, chance_of_bound = cost_ratio(
            *(x[both] for x in (costs[cheaper], solved[cheaper], costs[dearer], tried[dearer]))
        )
        chances[cheaper, dearer] = min(chance, chance_of_bound) if bound < 1 else chance
    return _ranks(significant(chances), {method: costs[method].sum() / solved[method].sum() for method in costs}, apart)


def paired_test(leads: np.ndarray) -> float:
    """The exact chance of a sum this far from 0, if each of these whole numbers were as likely to have either sign."""
    sizes, counts = np.unique(np.abs(leads[leads != 0]).astype(int), return_counts=True)
    if len(sizes) == 0:
        return 1.0
    step = np.gcd.reduce(sizes)
    total, lead = int(sizes @ counts // step), int(abs(leads.sum()) // step)
    # The distribution of the sum of the negative ones, as a product of Fourier transforms.
    turns = -2j * np.pi * np.fft.rfftfreq(total + 1)
    terms = (((1 + np.exp(turns * (size // step))) / 2) ** count for size, count in zip(sizes, counts, strict=True))
    return float(np.clip(2 * np.fft.irfft(math.prod(terms), total + 1)[: (total - lead) // 2 + 1].sum(), 0, 1))


def cost_ratio(
    cost: np.ndarray, solved: np.ndarray, other_cost: np.ndarray, other_solved: np.ndarray
) -> tuple[float, float]:
    """The ratio of two costs for each success, and the chance of one so far from 1, by a t-test of its logarithm."""
    if len(cost) < 2 or not (solved.any() and other_solved.any()):
        return 1.0, 1.0
    ratio = cost.sum() / solved.sum() / (other_cost.sum() / other_solved.sum())
    # The jackknife's standard error, by which a ratio that rests on one series is not significant.
    with np.errstate(all="ignore"):
        logs = [np.log(values.sum() - values) for values in (cost, solved, other_cost, other_solved)]
        error = np.sqrt((len(cost) - 1) * np.var(logs[0] - logs[1] - logs[2] + logs[3]))
    error = max(error, 1e-12) if np.isfinite(error) else np.inf
    return ratio, float(2 * stdtr(len(cost) - 1, -max(abs(np.log(ratio)) - np.log(_SAME_COST), 0) / error))


def significant(chances: Mapping[Pair, float]) -> set[Pair]:
    """By the rule of Holm (1979)."""
    found: set[Pair] = set()
    for pair in sorted(chances, key=chances.__getitem__):
        if chances[pair] * (len(chances) - len(found)) >= FAMILY_SIGNIFICANCE:
            break
        found.add(pair)
    return found


def _ranks(ahead: set[Pair], scores: Mapping[str, float], apart: Collection[str]) -> dict[str, int]:
    """An erratic method is hard to beat significantly, which must not lift it over one with a better, lower score."""
    beaten = Counter(worse for better, worse in ahead if worse in apart or better not in apart)

    def rank(method: str) -> int:
        better = [
            other for other in scores if scores[other] < scores[method] and (method in apart or other not in apart)
        ]
        return 1 + max(beaten[other] for other in (method, *better))

    return {method: rank(method) for method in scores}


def _totals(runs: pl.DataFrame, unit: pl.Expr, value: pl.Expr) -> dict[str, np.ndarray]:
    """For each method, the value in each unit, in one order for all. It is 0 in a unit that a method was not given."""
    grouped = runs.group_by("method", unit=unit.rank("dense") - 1, maintain_order=True).agg(value=value)
    units = grouped["unit"].n_unique()
    return {
        method: np.bincount(rows["unit"].to_numpy(), rows["value"].to_numpy(), units)
        for (method,), rows in grouped.group_by("method", maintain_order=True)
    }

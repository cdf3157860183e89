"""Ranks in which a tie reads as a tie: 1 more than the number of methods that do significantly better."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, product

import numpy as np
import polars as pl
from scipy.special import bdtr, ndtr, stdtr

SIGNIFICANCE = 0.05  # for one comparison of two methods
FAMILY_SIGNIFICANCE = 0.02  # the chance that luck parts any two equal methods of a suite, however many there are
_SAME_COST = 1.1  # a ratio within which ways of counting differ, such as whether the start is charged
_FEWEST_RUNS = 6
_FEWEST_SERIES = 6  # below which the variation in cost is taken from the runs

Pair = tuple[str, str]  # the method that did better, and the other


def rank_by_success(runs: pl.DataFrame) -> dict[str, int]:
    """A method is ahead of another, on the problems that both were given, if it passes two tests.

    It wins on more series than chance would, so the lead should hold for others like them. And its lead is more than
    the luck of the seeds could give to any of the pairs that are compared.
    """
    scored = runs.filter("has_optimum")
    series = scored.group_by("row").agg(pl.col("series").first()).sort("row")["series"].rank("dense").to_numpy()
    solved, tried = (_totals(scored, pl.col("row"), value) for value in (pl.col("solved").sum(), pl.len()))
    chances, leads, sweeps = {}, set(), set()
    for pair in combinations(solved, 2):
        both = (tried[pair[0]] > 0) & (tried[pair[1]] > 0)
        shares = {method: solved[method][both] / tried[method][both] for method in pair}
        better, worse = sorted(pair, key=lambda method: -shares[method].sum())
        chances[better, worse] = luck_of_seeds(*(table[m][both] for m in (better, worse) for table in (solved, tried)))
        if 2 * sign_test(np.bincount(series[both], shares[better] - shares[worse])) < SIGNIFICANCE:
            leads.add((better, worse))
        # All against none. Equals do that once in 4^runs, which is rarer than those tests can show on a small suite.
        if tried[worse][both].sum() >= _FEWEST_RUNS and (shares[better] - shares[worse] == 1).all():
            sweeps.add((better, worse))
    missed = {method: 1 - solved[method].sum() / tried[method].sum() for method in solved}
    order = sorted(missed, key=missed.__getitem__)
    return _ranks(leads & (significant(chances) | across_gaps(order, chances)) | sweeps, missed)


def rank_by_cost(runs: pl.DataFrame) -> dict[str, int]:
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
    return _ranks(significant(chances), {method: costs[method].sum() / solved[method].sum() for method in costs})


def sign_test(differences: np.ndarray) -> float:
    """The chance of so many positive differences or more, if either sign were as likely."""
    gains, losses = int(np.sum(differences > 1e-9)), int(np.sum(differences < -1e-9))
    return float(bdtr(losses, gains + losses, 0.5))


def luck_of_seeds(solved: np.ndarray, tried: np.ndarray, other_solved: np.ndarray, other_tried: np.ndarray) -> float:
    """The chance of such a difference if each problem's runs were dealt to two methods at random.

    This is the test of Mantel & Haenszel (1959), with its correction for continuity.
    """
    total, successes = tried + other_tried, solved + other_solved
    lead = np.sum(solved - tried * successes / total)
    variance = np.sum(tried * other_tried * successes * (total - successes) / (total**2 * (total - 1)))
    return float(2 * ndtr(-max(abs(lead) - 0.5, 0) / np.sqrt(variance))) if variance > 0 else 1.0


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


def across_gaps(order: Sequence[str], chances: Mapping[Pair, float]) -> set[Pair]:
    """The pairs across each gap at which every method above beats every one below.

    These need no allowance for the number of pairs: the more equals there are, the rarer a gap between neighbours is.
    """
    found: set[Pair] = set()
    for place in range(1, len(order)):
        pairs = set(product(order[:place], order[place:]))
        if all(chances.get(pair, 1) < FAMILY_SIGNIFICANCE for pair in pairs):
            found |= pairs
    return found


def _ranks(ahead: set[Pair], scores: Mapping[str, float]) -> dict[str, int]:
    """An erratic method is hard to beat significantly, which must not lift it over one with a better, lower score."""
    beaten = Counter(worse for _, worse in ahead)
    return {
        method: 1 + max(beaten[other] for other in scores if other == method or scores[other] < score)
        for method, score in scores.items()
    }


def _totals(runs: pl.DataFrame, unit: pl.Expr, value: pl.Expr) -> dict[str, np.ndarray]:
    """For each method, the value in each unit, in one order for all. It is 0 in a unit that a method was not given."""
    grouped = runs.group_by("method", unit=unit.rank("dense") - 1, maintain_order=True).agg(value=value)
    units = grouped["unit"].n_unique()
    return {
        method: np.bincount(rows["unit"].to_numpy(), rows["value"].to_numpy(), units)
        for (method,), rows in grouped.group_by("method", maintain_order=True)
    }

"""Ranks, on made-up runs."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

from growthbench.bench.scoring.ranking import rank_by_cost, rank_by_success, significant

PROBLEMS, SEEDS = 238, 3  # as in the logistics of synthetic


def table(outcomes, costs=None):
    """From (problems, seeds) arrays by method."""
    frames = []
    for method, solved in outcomes.items():
        row, seed = np.indices(solved.shape).reshape(2, -1)
        columns = {"row": row, "series": row, "seed": seed, "solved": solved.ravel()}
        cost = pl.Series(np.resize(np.asarray(costs[method], float), solved.size) if costs else [1.0] * solved.size)
        frames.append(pl.DataFrame(columns).with_columns(method=pl.lit(method), cost=cost.fill_nan(None)))
    return pl.concat(frames).with_columns(has_optimum=True)


def contest(rng, chances):
    return {str(i): rng.random((len(chance), SEEDS)) < chance[:, None] for i, chance in enumerate(chances)}


def test_a_tie_reads_as_a_tie():
    solved = {"best": 20, "near": 17, "poor": 5, "none": 0}
    # Repeats of a problem are no new evidence, and 3 of 3 and 5 of 5 differences one way have p = 0.25 and 0.0625.
    runs = table({method: np.tile(np.arange(20)[:, None] < count, 10) for method, count in solved.items()})
    assert rank_by_success(runs) == {"best": 1, "near": 1, "poor": 3, "none": 3}


def test_starts_of_one_series_are_no_new_evidence_either():
    runs = table({"a": np.ones((12, 3), bool), "b": np.tile(np.arange(12)[:, None] < 3, 3)})
    assert rank_by_success(runs) == {"a": 1, "b": 2}
    assert rank_by_success(runs.with_columns(series=pl.col("row") // 3)) == {"a": 1, "b": 1}


@pytest.mark.parametrize("spread", [1e6, 1], ids=["alike", "easy and hard"])
def test_six_copies_tie_in_19_of_20_contests(spread):
    rng, ties, cost_ties = np.random.default_rng(0), 0, 0
    for _ in range(20):
        outcomes = contest(rng, [rng.beta(1.2 * spread, 0.8 * spread, PROBLEMS)] * 6)
        runs = table(outcomes, {method: rng.lognormal(5, 1, PROBLEMS * SEEDS) for method in outcomes})
        ties += set(rank_by_success(runs).values()) == {1}
        cost_ties += set(rank_by_cost(runs).values()) == {1}
    assert min(ties, cost_ties) >= 19


def test_ten_points_more_are_ranked_ahead():
    rng, ahead = np.random.default_rng(1), 0
    for _ in range(20):
        chance = rng.beta(1.2, 0.8, PROBLEMS)
        ahead += rank_by_success(table(contest(rng, [chance + (1 - chance) / 4, chance]))) == {"0": 1, "1": 2}
    assert ahead >= 19


def test_one_that_is_ten_points_ahead_of_six_copies_mostly_ranks_alone():
    rng, alone = np.random.default_rng(2), 0
    for _ in range(20):
        chance = rng.beta(1.2, 0.8, PROBLEMS)
        ranks = rank_by_success(table(contest(rng, [chance + (1 - chance) / 4, *[chance] * 6])))
        alone += list(ranks.values()) == [1] + [2] * 6
    assert alone >= 17


def test_none_solved_ranks_behind_all_solved_even_from_one_seed_among_many():
    outcomes = {str(i): np.full((6, 1), i < 10) for i in range(27)}
    assert list(rank_by_success(table(outcomes)).values()) == [1] * 10 + [11] * 17
    assert rank_by_success(table({"a": np.ones((2, 3), bool), "b": np.zeros((2, 3), bool)})) == {"a": 1, "b": 2}


def test_the_cost_rank_is_by_evaluations_for_each_success():
    every, half = np.ones((40, 3), bool), np.tile(np.arange(40)[:, None] < 20, 3)
    outcomes = {"cheap": every, "twin": every, "half": half, "dear": every, "never": ~every, "claimed": every}
    costs = {"cheap": 30, "twin": 32, "half": 30, "dear": 3000, "never": 1, "claimed": np.nan}
    assert rank_by_cost(table(outcomes, costs)) == {"cheap": 1, "twin": 1, "half": 3, "dear": 4}


def test_a_dear_method_that_solves_one_series_ranks_behind_in_cost():
    outcomes = {"cheap": np.ones((6, 3), bool), "lucky": np.tile(np.arange(6)[:, None] < 1, 3)}
    assert rank_by_cost(table(outcomes, {"cheap": 30, "lucky": 3030})) == {"cheap": 1, "lucky": 2}


def test_an_erratic_cost_does_not_rank_ahead_of_a_lower_one():
    costs = {"cheap": 30, "steady": 3000, "erratic": np.repeat([30] * 5 + [10**6], 3)}
    ranks = rank_by_cost(table(dict.fromkeys(costs, np.ones((6, 3), bool)), costs))
    assert ranks == {"cheap": 1, "steady": 2, "erratic": 2}


def test_sixteen_to_none_is_a_lead_among_27_methods():
    outcomes = {str(i): np.arange(916)[:, None] >= 16 * (i > 0) for i in range(27)}
    assert list(rank_by_success(table(outcomes)).values()) == [1] + [2] * 26


def test_a_method_that_sees_the_data_takes_no_place_from_an_optimizer():
    solved = {"auto": 100, "good": 70, "poor": 40, "closed form": 0}
    runs = table({method: np.arange(100)[:, None] < count for method, count in solved.items()})
    assert rank_by_success(runs, {"auto", "closed form"}) == {"auto": 1, "good": 1, "poor": 2, "closed form": 4}


@pytest.mark.full
@pytest.mark.parametrize("pairs", [1, 5])
def test_luck_parts_twins_in_under_two_contests_of_a_hundred(pairs):
    rng, parted = np.random.default_rng(3), 0
    for _ in range(1000):
        ease = rng.beta(1.2, 0.8, PROBLEMS)
        ranks = rank_by_success(table(contest(rng, [ease ** (2.5**k / 4) for k in range(pairs) for _ in "ab"])))
        parted += any(ranks[str(2 * k)] != ranks[str(2 * k + 1)] for k in range(pairs))
    print(f"parted in {parted} of 1,000")
    assert parted <= binom.ppf(0.99, 1000, 0.02)


def test_holm_stops_at_the_first_failure():
    assert significant({"a": 0.004, "b": 0.006, "c": 0.011, "d": 0.012}) == {"a", "b"}

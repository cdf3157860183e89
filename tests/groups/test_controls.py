"""`versus`, against SciPy's Dunnett test and against least squares on the whole design."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import growthbench as gb
from growthbench.io.write import write_table

WT = {"strain": "WT"}


def wells(sizes, seed=0):
    strain = np.repeat(["WT", *"abcdefg"][: len(sizes)], sizes)
    rate = np.random.default_rng(seed).normal(0.6 - 0.06 * (strain == "a"), 0.03)
    return pd.DataFrame({"strain": strain, "status": "ok", "mu_max": rate})


def plates(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([range(4), ["WT", *"abc"], range(3)], names=["plate", "strain", "well"])
    table = table.to_frame(index=False).assign(status="ok")
    rate = rng.normal(0.6, 0.1, 4)[table.plate] + np.repeat(rng.normal(0, 0.02, 16), 3) + rng.normal(0, 0.005, 48)
    return table.assign(mu_max=rate - 0.04 * (table.strain == "a"))


@pytest.mark.parametrize("sizes", [(4, 4), (3, 3, 3), (8, 2, 5, 1, 3), (2, 30, 30, 30)])
def test_agrees_with_scipy(sizes):
    table = wells(sizes)
    control, *others = (group.mu_max for _, group in table.groupby("strain", sort=False))
    expected, found = stats.dunnett(*others, control=control, random_state=0), gb.versus(table, WT, level=0.9)
    assert found["p"].to_numpy() == pytest.approx(expected.pvalue, abs=1e-3)
    assert found["difference_low"].to_numpy() == pytest.approx(expected.confidence_interval(0.9).low, abs=3e-4)
    assert found["ratio"].to_list() == pytest.approx([x.mean() / control.mean() for x in others])
    assert found["n"].to_list() == list(sizes[1:]) and set(found["status"]) == {"ok"}


def test_a_tiny_p_is_that_of_the_t_test():
    table = wells((40, 40)).assign(mu_max=lambda x: x.mu_max + (x.strain == "a"))
    expected = stats.ttest_ind(table.mu_max[:40], table.mu_max[40:]).pvalue
    assert gb.versus(table, WT)["p"][0] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("lost", [[], [(0, "WT"), (1, "a"), (2, "b"), (3, "b")]])
def test_a_blocks_wells_are_one_trial(lost):
    table = plates()
    table = table[~table.set_index(["plate", "strain"]).index.isin(lost)]
    means = table.groupby(["plate", "strain"], as_index=False).mu_max.mean()
    design = np.column_stack([means.strain == x for x in "abc"] + [means.plate == x for x in range(4)]) * 1.0
    effects, (rss,), *_ = np.linalg.lstsq(design, means.mu_max)
    covariance = np.linalg.inv(design.T @ design)[:3, :3] * rss / (len(means) - 7)
    errors = np.sqrt(np.diag(covariance))
    joint = stats.multivariate_t(shape=covariance / np.outer(errors, errors), df=len(means) - 7, seed=0)
    p = [1 - joint.cdf([t] * 3, lower_limit=[-t] * 3) for t in np.abs(effects[:3]) / errors]
    found = gb.versus(table, WT, block="plate").sort("strain")
    assert found["difference"].to_numpy() == pytest.approx(effects[:3])
    assert found["p"].to_numpy() == pytest.approx(p, abs=2e-3)
    assert (found["n"] == 3 * found["trials"]).all()


def test_without_replicates_there_is_no_p():
    for table, block in ((wells((1, 1, 1)), None), (plates().query("plate == 0"), "plate")):
        found = gb.versus(table, WT, block=block)
        assert set(found["status"]) == {"no_replicates"} and found["difference"].is_finite().all()
        assert found["p"].is_null().all() and found["difference_low"].is_null().all()


def test_a_dead_level_is_0_and_lends_the_others_no_precision():
    table = plates()
    dead = table.query("strain == 'a'").assign(strain="dead", status="no_growth", mu_max=np.nan)
    found = gb.versus(pd.concat([table, dead]), WT, block="plate")
    assert found["ratio"][3] == pytest.approx(0, abs=1e-12) and found["p"][3] < 1e-6
    assert (found["p"][:3] >= gb.versus(table, WT, block="plate")["p"]).all()
    assert gb.versus(pd.concat([table.query("strain == 'WT'"), dead]), WT, block="plate")["p"][0] < 0.01
    lags = gb.versus(pd.concat([table, dead]).rename(columns={"mu_max": "lag"}), WT, "lag")
    assert lags.select("status", "n", "n_left_out").row(3) == ("no_values", 0, 12)


def test_every_well_is_counted_and_each_group_has_its_own_control():
    table = pd.concat([wells((4, 4)).assign(medium=x) for x in ("rich", "poor")], ignore_index=True).assign(warnings="")
    table.loc[0, "mu_max"], table.loc[4, "warnings"], table.loc[8:11, "strain"] = np.nan, "used_as_blank", None
    assert gb.versus(table, WT, by="medium").select(
        "medium", "strain", "n", "n_left_out", "status", "control_n_left_out"
    ).rows() == [
        ("rich", "a", 3, 1, "ok", 1),
        ("poor", None, 0, 4, "no_values", 0),
        ("poor", "a", 4, 0, "no_control", 0),
    ]


def test_a_level_on_a_plate_without_the_control_is_not_compared():
    table = plates().query("(plate == 0) == (strain == 'c')")
    assert dict(gb.versus(table, WT, block="plate").select("strain", "status").rows()) == {
        "a": "ok",
        "b": "ok",
        "c": "no_control",
    }


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".parquet", ".xlsx", ".json"])
def test_any_stored_table_serves(tmp_path, ending):
    table = wells((3, 3, 3)).replace({"a": "=1+1", "b": "007"}).assign(dose=0.0)
    write_table(pl.DataFrame(table.to_dict("list")), path := tmp_path / f"fits{ending}")
    found, expected = gb.versus(path, WT | {"dose": "0"}), gb.versus(table, WT)
    assert found["strain"].to_list() == ["=1+1", "007"] and found["p"].to_list() == pytest.approx(
        expected["p"].to_list()
    )


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"control": {"strain": "wt"}}, "Did you mean 'WT'"),
        ({}, {"control": "WT"}, "a column and a level"),
        ({}, {"block": "day"}, "Unknown column 'day'"),
        ({}, {"block": "strain"}, "cannot also"),
        ({}, {"response": "strain"}, "must be numbers"),
        ({"strain": "WT"}, {}, "no other level"),
        ({"status": ["ok"] * 5 + ["dead"]}, {}, "Unknown status 'dead'"),
        ({"mu_max": np.nan}, {}, "empty for every well"),
        ({"mu_max": [0.5] * 4 + [np.nan] * 2, "mu_max_high": 0.9}, {}, "2 of the 6 .* blank is unknown.* --blank"),
    ],
)
def test_refusals(change, keywords, message):
    with pytest.raises(gb.InputError, match=message):
        gb.versus(wells((3, 3)).assign(**change), **{"control": WT} | keywords)


def test_numbers_typed_as_text_and_wells_without_a_status_are_compared_as_usual():
    table = wells((3, 4))
    typed = table.assign(mu_max=[*(f" {x}" for x in table.mu_max[:-1]), ""], status=None)
    assert gb.versus(typed, WT).select("n_left_out", "p").row(0) == (1, gb.versus(table[:-1], WT)["p"][0])


def test_a_few_rates_that_the_blank_leaves_open_are_only_counted():
    table = wells((3, 3)).assign(mu_max_high=0.9)
    table.loc[5, "mu_max"] = np.nan
    assert gb.versus(table, WT).select("n", "n_left_out").row(0) == (2, 1)


def test_readings_and_unfinished_folders_are_refused(tmp_path):
    with pytest.raises(gb.InputError, match=r"gb\.fit first"):
        gb.versus(pd.DataFrame({"time": [1], "A1": [2]}), WT)
    (tmp_path / "_manifest.json").write_text('{"parts": 2}')
    pl.DataFrame(wells((3, 3)).to_dict("list")).write_parquet(tmp_path / "part-000000.parquet")
    with pytest.raises(gb.InputError, match="unfinished"):
        gb.versus(tmp_path, WT)
    (tmp_path / "_manifest.json").write_text('{"parts": 1}')
    assert gb.versus(tmp_path, WT)["n"].to_list() == [3]

"""Blanks belong to a plate and a medium, and only sterile wells are taken for them."""

import numpy as np
import polars as pl
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

import growthbench as gb
from growthbench.api import blanked
from growthbench.cli import main
from growthbench.engine import chunks
from growthbench.engine.programs import Program
from tests.flawed import T, culture

pytestmark = pytest.mark.xdist_group("default")


def plate(blank=0.09, inoculum=0.05, sterile=3, stopped=0, growing=6, seed=0):
    """Rows A, B and C are the sterile, the stopped and the growing wells."""
    rng, medium = np.random.default_rng(seed), blank + 0.004 * T / 30
    kinds = {"A": (sterile, 0), "B": (stopped, inoculum), "C": (growing, culture(T, inoculum, 0.55, 0))}
    wells = {
        f"{row}{number + 1}": medium + size + rng.normal(0, 0.0005) + rng.normal(0, 0.001, len(T))
        for row, (count, size) in kinds.items()
        for number in range(count)
    }
    return pl.DataFrame({"hours": T, **wells})


def taken(source, **keywords):
    curves = blanked(gb.read(source) if isinstance(source, pl.DataFrame) else source, **keywords)
    return list(curves.names[curves.blanks["is_used"]])


@pytest.mark.parametrize("inoculum", [0.002, 0.05])
def test_sterile_wells_are_found_and_subtracted(inoculum):
    fits = gb.fit(plate(inoculum=inoculum))
    assert list(fits["status"]) == ["no_growth"] * 3 + ["ok"] * 6
    assert list(fits["warnings"][:3]) == ["used_as_blank"] * 3 and np.isnan(fits["mu_max"][:3]).all()
    assert fits["blank"] == pytest.approx(0.09, abs=0.002) and fits["r"][3:] == pytest.approx(0.55, rel=0.02)


@pytest.mark.parametrize("sterile", [0, 2])
def test_wells_that_a_drug_has_stopped_are_no_blanks(sterile):
    frame = plate(sterile=sterile, stopped=8)
    fits = gb.fit(frame)
    assert taken(frame) == ["A1", "A2"][:sterile]
    assert list(fits["status"]) == ["no_growth"] * (sterile + 8) + ["ok"] * 6
    assert set(fits["blank_source"]) == {"sterile" if sterile else "unknown"}
    assert fits["mu_max"][-6:] == pytest.approx([0.55 * 0.95 if sterile else np.nan] * 6, rel=0.04, nan_ok=True)
    assert (fits["mu_max_low"][-6:] < 0.55).all() and (fits["mu_max_high"][-6:] > 0.5).all()


def test_a_rise_that_is_exponential_out_of_the_starting_level_shows_the_blank():
    fits = gb.fit(plate(inoculum=0.0002, sterile=0))
    assert set(fits["blank_source"]) == {"rise"} and fits["blank"] == pytest.approx(0.091, abs=0.003)
    assert fits["mu_max"] == pytest.approx(0.54, rel=0.1) and np.isnan(fits["lag"]).all()


@pytest.mark.parametrize("fog", [0.07, -0.05])
def test_sterile_wells_are_found_when_all_wells_cloud_over_or_clear(fog):
    frame = plate(inoculum=0.01, sterile=8).with_columns(pl.exclude("hours") - fog * pl.Series(np.expm1(-T)))
    fits = gb.fit(frame)
    assert list(fits["status"]) == ["no_growth"] * 8 + ["ok"] * 6 and len(taken(frame)) >= 6
    assert fits["mu_max"][8:] == pytest.approx(0.54, rel=0.1)


def test_wells_whose_cells_were_lysed_are_no_blanks():
    lysed = {f"D{number}": 0.09 + 0.25 / (1 + np.exp(T - 4)) for number in range(1, 4)}
    assert taken(plate(inoculum=0.3, sterile=0).hstack(pl.DataFrame(lysed))) == []


def test_a_named_blank_that_grew_is_left_out_and_named(tmp_path, capsys):
    frame = plate(inoculum=0.02).with_columns(pl.col("A3") + culture(T, 1e-5, 0.5, 0))
    fits = gb.fit(frame, blank="A1,A2,A3")
    assert list(fits["warnings"][:3]) == ["used_as_blank", "used_as_blank", "contaminated_blank"]
    assert fits["K"][3:] == pytest.approx(1, abs=0.005)
    frame.write_csv(tmp_path / "plate.csv")
    assert main(["fit", str(tmp_path / "plate.csv"), "--blank", "A1,A2,A3"]) == 0
    assert "A3 out of the blank" in capsys.readouterr().err


def test_the_command_says_what_to_pass_where_the_blank_is_unknown(tmp_path, capsys):
    plate(sterile=0).write_csv(tmp_path / "plate.csv")
    assert main(["fit", str(tmp_path / "plate.csv")]) == 0
    assert "--blank 0" in " ".join(capsys.readouterr().err.split())


def test_a_small_rise_less_its_given_blank_is_growth():
    y = 0.1 + 0.02 * culture(T, 0.002, 0.6, 0) + 1e-4 * np.random.default_rng(0).standard_normal((2, len(T)))
    assert gb.fit(T, y, blank=0.1)["K"] == pytest.approx(0.02, rel=0.01)


def test_two_plates_of_like_length_take_five_programs_between_them(monkeypatch):
    programs, compiled = set(), chunks.compiled
    monkeypatch.setattr(chunks, "compiled", lambda *key: programs.add(key[:2]) or compiled(*key))
    dying = pl.col("C1") * pl.Series(np.exp(-0.1 * np.maximum(T - 18, 0)))
    gb.fit(plate(growing=30).with_columns(dying, pl.col("C2") + (pl.int_range(pl.len()) == 9))).to_polars()
    gb.fit(plate(sterile=0, stopped=2)[:37]).to_polars()
    assert len(programs) <= 5


def test_the_programs_of_a_plate_are_all_compiled_with_its_fit_and_none_in_vain(monkeypatch):
    rehearsed, needed, traced, compiled = set(), set(), chunks.program, chunks.compiled
    monkeypatch.setattr("growthbench.engine.rehearsal.cores", lambda: 2)
    monkeypatch.setattr(Program, "is_at_hand", False)
    monkeypatch.setattr(chunks, "program", lambda *key: rehearsed.add(key[:2]) or traced(*key))
    monkeypatch.setattr(chunks, "compiled", lambda *key: needed.add(key[:2]) or compiled(*key))
    wells = plate().with_columns(pl.col("C1") + 0.02 * pl.Series(T))
    table = gb.fit(wells).to_polars()
    assert rehearsed == needed and len(needed) == 5
    monkeypatch.setattr("growthbench.engine.rehearsal.cores", lambda: 1)
    assert table.equals(gb.fit(wells).to_polars())


def test_medium_is_preferred_to_empty_wells_and_a_heavier_inoculum_is_no_other_medium():
    empty = {f"D{number}": 0.04 + T / 1e5 for number in range(1, 7)}
    heavy = {f"E{number}": 0.09 + culture(T, 0.2, 0.55, 0) for number in range(1, 4)} | {"F1": 0.26 + T / 1e5}
    assert taken(plate(inoculum=0.02).hstack(pl.DataFrame(empty | heavy))) == ["A1", "A2", "A3"]


def test_drifting_wells_of_a_plate_that_was_blanked_already_are_no_growth():
    frame = plate(blank=0, inoculum=0.002).with_columns(pl.col("A1") - 0.012 * np.expm1(-T / 5))
    assert list(gb.fit(frame)["status"]) == ["no_growth"] * 3 + ["ok"] * 6


def test_blanks_are_sought_only_in_a_plate_and_only_if_nothing_is_said():
    frame = plate()
    assert taken(frame) == ["A1", "A2", "A3"]
    assert taken(frame, blank=0) == taken(frame, method="lm") == []
    assert taken(frame, model="a * t", start={"a": 1}) == []
    assert taken(frame.with_columns((pl.exclude("hours") * 1000).round())) == ["A1", "A2", "A3"]
    assert taken(plate(growing=1534)) == []
    assert not gb.fit(T, frame.drop("hours").to_numpy().T)["blank"].any()


def test_a_small_series_among_large_ones_is_no_blank():
    rise = 1 / (1 + np.exp(-0.3 * (T - 15)))
    per_head = {f"c{i}": size * rise for i, size in enumerate([4, 3, 2, 0.01, 0.002])}
    millions = {f"c{i}": size * (1 + rise / 2) for i, size in enumerate([3, 2, 1.5, 0.9, 0.4])} | {"s": 0.03 + T / 1e4}
    assert taken(pl.DataFrame({"day": T, **per_head})) == taken(pl.DataFrame({"year": T, **millions})) == []


@pytest.mark.parametrize("blank", [None, "A1", "a01"])
def test_each_file_has_its_own_blank(tmp_path, blank):
    for number, level in enumerate([0.05, 0.13]):
        plate(level, seed=number).write_csv(tmp_path / f"{number}.csv")
    fits = gb.fit(gb.read([tmp_path / "0.csv", tmp_path / "1.csv"]), blank=blank)
    assert fits["blank"] == pytest.approx(np.repeat([0.05, 0.13], 9), abs=0.003)
    assert fits["K"][fits.ok] == pytest.approx([1] * 12, abs=0.005)


@pytest.mark.parametrize(("blank", "mapped"), [("strain=none", True), (None, True), (None, False)])
def test_each_medium_has_its_own_blank(blank, mapped):
    dark = plate(0.3, 0.02).drop("hours").rename(lambda name: chr(ord(name[0]) + 4) + name[1:])
    frame = plate(0.09, 0.02).hstack(dark)
    about = {"strain": (["none"] * 3 + ["wt"] * 6) * 2, "Medium": ["light"] * 9 + ["dark"] * 9}
    plate_map = pl.DataFrame({"well": frame.columns[1:], **about}) if mapped else None
    curves = blanked(gb.read(frame, plate_map=plate_map), blank=blank)
    assert curves.blanks["level"] == pytest.approx(np.repeat([0.09, 0.3], 9), abs=0.003)


def test_the_command_says_what_it_did_and_counts_every_well(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = plate(sterile=2, stopped=3, growing=3)
    frame.write_csv("plate.csv")
    pl.DataFrame({"well": frame.columns[1:], "drug": ["none"] * 2 + ["x"] * 6}).write_csv("map.csv")
    assert main(["fit", "plate.csv", "--plate-map", "map.csv", "--summarise", "drug", "-o", "sum.csv"]) == 0
    assert "(wells A1, A2)" in capsys.readouterr().err
    row = pl.read_csv("sum.csv").row(1, named=True)
    assert [row[name] for name in ("n", "n_ok", "n_no_growth", "mu_max_n", "peak_n")] == [6, 3, 3, 3, 6]
    assert row["peak_mean"] == pytest.approx((1 + 0.05) / 2, abs=0.01)
    assert main(["fit", "plate.csv", "--plain", "-o", "plain.csv"]) == 0
    assert "blank" not in capsys.readouterr().err.partition("Warnings")[0]
    assert pl.read_csv("plain.csv")["points"].to_list() == [48] * 8


def test_the_report_draws_the_tangent_and_the_points_left_out(tmp_path):
    frame = plate(growing=1).with_columns(pl.col("C1") + (pl.int_range(pl.len()) == 40))
    gb.fit(frame).report(tmp_path / "fits.html")
    page = (tmp_path / "fits.html").read_text(encoding="utf-8")
    assert page.count('class="tangent" d="M') == 1 and page.count('class="left-out" d="M') == 2
    assert "Left 1 wild point out of 1 curve." in page and "(wells A1, A2, A3)" in page


@pytest.mark.full
@pytest.mark.guard
def test_rates_of_a_measured_plate_agree_with_a_sliding_window(shared):
    path = shared / "data/plates/gen5_96.csv"
    table, is_blank = pl.read_csv(path).to_numpy().T, pl.read_csv(path.with_suffix(".wells.csv"))["blank"].to_numpy()
    t, y = table[0], median_filter(table[1:] - np.median(table[1:][is_blank], axis=0), (1, 5), mode="nearest")
    windows = sliding_window_view(np.log(y[~is_blank]), 6, axis=1)
    slopes = np.polyfit(t[:6], windows.reshape(-1, 6).T, 1)[0].reshape(len(windows), -1)
    fits = gb.fit(path)
    assert np.mean(abs(fits["mu_max"][~is_blank] / slopes.max(axis=1) - 1) < 0.25) > 0.9
    assert set(fits["status"][is_blank]) == {"no_growth"}


def test_small_regions_beside_a_large_one_are_no_sterile_wells():
    wave = np.exp(-(((T - 15) / 5) ** 2)) + 0.02
    counts = np.random.default_rng(0).poisson(np.outer([20_000, *np.geomspace(10, 600, 12)], wave))
    records = blanked(gb.read(pl.DataFrame({"week": T, **{f"region{i}": y for i, y in enumerate(counts)}}))).blanks
    assert not records["level"].any() and not records["is_flat"].any()


def test_medium_that_is_level_with_a_dilute_inoculum_is_preferred_to_empty_wells():
    empty = {f"D{number}": 0.04 + T / 1e5 for number in range(1, 7)}
    assert taken(plate(inoculum=0.0002).hstack(pl.DataFrame(empty))) == ["A1", "A2", "A3"]


def flat(frame, **keywords):
    return blanked(gb.read(frame), **keywords).blanks["is_flat"].tolist()


def test_growth_is_told_among_few_readings_on_a_high_level_and_in_a_small_culture():
    frame, expected = plate(inoculum=0.01), [True] * 3 + [False] * 6
    assert flat(frame[::9]) == flat(frame.with_columns(pl.exclude("hours") + 10)) == expected
    small = frame.with_columns(D1=pl.col("A1") + pl.Series(culture(T, 3e-4, 0.55, 0, 0.03)))
    assert flat(small) == [*expected, False]


def test_a_well_that_was_hardly_read_is_not_called_flat():
    assert not flat(plate().with_columns(pl.when(pl.col("hours") > 20).then("C1").alias("C1")))[3]


def test_what_happens_after_the_window_has_no_say():
    frame = plate().with_columns(pl.exclude("hours") + pl.Series(np.maximum(T - 25, 0) / 5))
    assert taken(frame, window=(None, 24)) == ["A1", "A2", "A3"]


def test_wells_that_are_read_in_turn_are_a_plate():
    long = plate().unpivot(index="hours", variable_name="well", value_name="od")
    assert taken(long.with_columns(pl.col("hours") + pl.col("well").rank("dense") / 100)) == ["A1", "A2", "A3"]


def test_the_only_blank_is_refused_if_it_grew():
    with pytest.raises(gb.InputError, match="grew in the blank 'C1'"):
        taken(plate(), blank="C1")


def test_flat_wells_that_lie_above_the_cultures_are_no_blanks():
    frame = plate(0.005, inoculum=0.0002).with_columns(pl.col("A1", "A2", "A3") + 0.005)
    assert taken(frame) == []

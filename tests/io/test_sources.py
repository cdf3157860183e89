"""Workbooks, frames, several files, plate maps and pooling."""

import datetime as dt
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from growthbench.core.errors import InputError
from growthbench.io import is_source, read

WIDE = {"day": [0, 1, 2], "a": [1.0, 2.0, 4.0], "b": [3.0, None, 5.0]}
LONG = {"series": list("aaabbb"), "t": [0, 1, 2] * 2, "y": [1, 2, 4, 3, None, 5]}
EXPECTED = {"a": ([0, 1, 2], [1, 2, 4]), "b": ([0, 1, 2], [3, None, 5])}
PLATE = "time,A1,A2,B1\n0,1,2,3\n1,4,5,6\n"


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_keeps_every_digit_and_every_name(tmp_path):
    values = [1.234567890123e-12, 0.1234567890123456, -3.3e-15, 12345678.12345678, 1e20]
    path = save(tmp_path / "a.xlsx", data=[["t", "007", "1E5", 5], *([t, y, "1.50", 1] for t, y in enumerate(values))])
    curves = read(path)
    assert curves.names.tolist() == ["007", "1E5", "5"]
    assert curves.curve(0)[1].tolist() == values


def test_durations_pass_a_day_and_the_false_leap_day_of_1900(tmp_path):
    hours = [0, 23.5, 30, 59.5 * 24, 60.5 * 24, 70 * 24]
    curves = read(save(tmp_path / "a.xlsx", data=[["Time", "y"], *([dt.timedelta(hours=h), 1] for h in hours)]))
    assert (curves.t.tolist(), curves.time_unit) == (hours, "hours")


def test_dates_as_headers_of_a_workbook(tmp_path, points):
    days = [dt.date(2020, 1, day) for day in (1, 2, 3)]
    curves = read(save(tmp_path / "a.xlsx", data=[["region", *days], ["a", 1, 2, 4], ["b", 3, "#N/A", 5]]))
    assert points(curves) == EXPECTED
    assert curves.time_origin == "2020-01-01"


def test_a_late_word_in_a_workbook_is_reported_at_its_place(tmp_path):
    path = save(
        tmp_path / "a.xlsx", data=[[], [None, "t", "y"], *([None, t, 1] for t in range(1200)), [None, 1200, "?!"]]
    )
    with pytest.raises(InputError, match=r"sheet 'data', row 1203, column 'y'"):
        read(path)


def test_the_first_sheet_with_curves_is_read_unless_another_is_chosen(tmp_path):
    layout = [[None, *range(1, 13)], *([letter, *range(12)] for letter in "ABCDEFGH")]
    first, second = ([["t", name], *([t, t] for t in range(12))] for name in ("first", "second"))
    path = save(tmp_path / "a.xlsx", notes=[["Read me"]], layout=layout, one=first, two=second)
    assert read(path).names.tolist() == ["first"]
    assert any("'two'" in note and "--sheet" in note for note in read(path).notes)
    assert read(path, sheet="TWO").names.tolist() == read(path, sheet=4).names.tolist() == ["second"]
    with pytest.raises(InputError, match="Did you mean 'two'"):
        read(path, sheet="twoo")


def test_thousands_points_typed_into_a_workbook_are_asked_about(tmp_path):
    path = save(tmp_path / "a.xlsx", data=[["day", "cases"], [0, 987], [1, "1.001"]])
    with pytest.raises(InputError, match="--decimal"):
        read(path)
    assert read(path, decimal=",").y.tolist() == [987, 1001]
    assert read(save(path, data=[["day", "cases"], [0, 987], [1, 1.001]])).y.tolist() == [987, 1.001]


def test_the_old_workbook_format(points):
    curves = read(Path(__file__).with_name("durations.xls"))
    assert points(curves) == {"007": ([0, 18, 36], [0.1, None, 0.9])}
    assert curves.time_unit == "hours"


def test_a_sheet_per_time(tmp_path, points):
    sheets = {f"{t} h": [[None, 1, 2, 3], ["A", t, 0, 0], ["B", 0, 2 * t, 0]] for t in (0, 4, 8)}
    assert points(read(save(tmp_path / "a.xlsx", **sheets)))["B2"] == ([0, 4, 8], [0, 8, 16])


FRAMES = {
    "polars wide": lambda: pl.DataFrame(WIDE),
    "polars long, lazy": lambda: pl.LazyFrame(LONG),
    "polars categories": lambda: pl.DataFrame(LONG).cast({"series": pl.Categorical}),
    "polars dates": lambda: pl.DataFrame(WIDE).with_columns(pl.date(2020, 1, pl.col("day") + 1).alias("day")),
    "polars durations": lambda: (
        pl.DataFrame(WIDE).with_columns(pl.duration(hours="day").alias("day")).rename({"day": "at"})
    ),
    "pandas long": lambda: pd.DataFrame(LONG),
    "pandas nullable": lambda: pd.DataFrame(LONG).convert_dtypes(),
    "pandas filtered": lambda: pd.DataFrame(LONG, index=[3, 9, 4, 20, 11, 7]),
    "pandas two-level index": lambda: pd.DataFrame(LONG).set_index(["series", "t"]),
    "pandas named index": lambda: pd.DataFrame(WIDE).set_index("day"),
    "pandas turned": lambda: pd.DataFrame(WIDE).set_index("day").T,
    "pandas pivot": lambda: pd.DataFrame(LONG).pivot(index="series", columns="t", values="y"),
    "pandas date index": lambda: (
        pd.DataFrame(WIDE).drop(columns="day").set_axis(pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo"))
    ),
    "pandas objects": lambda: pd.DataFrame({**WIDE, "b": [3, "OVRFLW", 5.0]}),
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_frames(points, make):
    assert is_source(make())
    assert points(read(make())) == EXPECTED


def test_parquet_from_polars_and_from_pandas(tmp_path, points):
    pl.DataFrame(LONG).sample(fraction=1, shuffle=True, seed=1).sort("t").write_parquet(tmp_path / "a[1].parquet")
    pd.DataFrame(WIDE).set_index("day").to_parquet(tmp_path / "b.pq")
    assert points(read(tmp_path / "a[1].parquet")) == points(read(tmp_path / "b.pq")) == EXPECTED


def test_arrays_are_not_sources_and_telling_so_is_light():
    assert not any(map(is_source, [np.ones(3), [1.0, 2.0], [], [[1], [2]], pd.Series([1.0]), pl.Series([1.0]), None]))
    code = "import sys, growthbench.io as io; assert io.is_source(['a.csv']); "
    code += "print({'polars', 'pandas', 'jax'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_sigma_follows_its_points(load):
    curves = load("series,t,y,sd\na,0,1,0.1\nb,0,2,0.2\na,1,3,0.3\nb,1,4,0.4\n", sigma="sd")
    assert (curves.y.tolist(), curves.sigma.tolist()) == ([1, 3, 2, 4], [0.1, 0.3, 0.2, 0.4])


def test_descriptors_are_carried_as_numbers_or_as_text(load):
    curves = load("well;dose;lot;time;od\nA1;0,5;007;0;1\nA1;0,5;007;1;2\nA2;10;008;0;1\nA2;10;008;1;3\n")
    assert curves.names.tolist() == ["A1", "A2"]
    assert (curves.descriptors["dose"].tolist(), curves.descriptors["lot"].tolist()) == ([0.5, 10], ["007", "008"])


def test_rows_are_named_by_the_chosen_column(load):
    text = "name,code,0,1,2\nFrance,FR,1,2,3\nSpain,ES,2,3,5\n"
    assert load(text).names.tolist() == ["France", "Spain"]
    assert load(text, series="code").names.tolist() == ["FR", "ES"]


def test_several_files_share_a_unit_and_keep_their_series_apart(tmp_path, points):
    (tmp_path / "one.csv").write_text("hours,A1\n0,1\n1,2\n")
    (tmp_path / "two.csv").write_text("minutes,A1,A2\n0,3,5\n30,4,6\n")
    curves = read([tmp_path / "one.csv", tmp_path / "two.csv"])
    assert points(curves) == {
        "one.csv / A1": ([0, 1], [1, 2]),
        "two.csv / A1": ([0, 0.5], [3, 4]),
        "two.csv / A2": ([0, 0.5], [5, 6]),
    }
    assert curves.descriptors["file"].tolist() == ["one.csv", "two.csv", "two.csv"]


def test_several_files_count_days_from_the_earliest(tmp_path, points):
    (tmp_path / "one.csv").write_text("date,a\n2020-01-05,1\n2020-01-06,2\n")
    (tmp_path / "two.csv").write_text("date,b\n2020-01-01,3\n2020-01-02,4\n")
    curves = read([tmp_path / "one.csv", tmp_path / "two.csv"])
    assert points(curves) == {"a": ([4, 5], [1, 2]), "b": ([0, 1], [3, 4])}
    assert curves.time_origin == "2020-01-01"


@pytest.mark.parametrize(
    "layout",
    [
        "Well,strain,dose\nA01,WT,0\nA02,WT,5\nB01,mut,0\nB02,mut,5\n",
        "My plate\n\nrow;column;strain;dose\nA;1;WT;0\nA;2;WT;5\nB;1;mut;0\n",
        "strain,1,2,3\nA,WT,WT,\nB,mut,mut,\n\ndose,1,2,3\nA,0,5,\nB,0,5,\n",
    ],
    ids=["table", "row and column", "grids"],
)
def test_plate_maps(load, tmp_path, layout):
    (tmp_path / "map.csv").write_text(layout)
    curves = load(PLATE, plate_map=tmp_path / "map.csv")
    assert {name: values.tolist() for name, values in curves.descriptors.items()} == {
        "strain": ["WT", "WT", "mut"],
        "dose": [0, 5, 0],
    }


def test_a_plate_map_that_does_not_fit_is_refused(load):
    with pytest.raises(InputError, match="describes none of the series"):
        load(PLATE, plate_map=pl.DataFrame({"well": ["C1"], "strain": ["WT"]}))
    with pytest.raises(InputError, match="'A1' in two ways"):
        load(PLATE, plate_map=pl.DataFrame({"well": ["A1", "A01"], "strain": ["WT", "mut"]}))


def test_pooling_joins_replicates_and_leaves_the_undescribed_alone(load, points):
    layout = pd.DataFrame({"well": ["A1", "B1"], "strain": ["WT", "WT"], "rep": [1, 2]})
    curves = load(PLATE, plate_map=layout, pool="strain")
    assert points(curves) == {"WT": ([0, 1, 0, 1], [1, 4, 3, 6]), "A2": ([0, 1], [2, 5])}
    assert {name: values.tolist() for name, values in curves.descriptors.items()} == {
        "replicates": [2, 1],
        "strain": ["WT", ""],
    }
    assert any("Not in the plate map: 'A2'" in note for note in curves.notes)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=3, tz="+05:30"),
        *(pd.period_range("2020-01-01", periods=3, freq=freq) for freq in ("M", "Q", "W", "W-WED", "D", "h", "Y")),
    ],
    ids=lambda index: index.freqstr,
)
@pytest.mark.parametrize("name", [None, "time"])
def test_parquet_from_pandas_is_read_as_its_frame_is(index, name, tmp_path, points, capfd):
    frame = pd.DataFrame({"a": [1.0, 2.0, 4.0]}, index=index.rename(name))
    frame.to_parquet(tmp_path / "a.parquet")
    stored, curves = read(tmp_path / "a.parquet"), read(frame)
    assert (points(stored), stored.time_origin) == (points(curves), curves.time_origin)
    starts = index.start_time if isinstance(index, pd.PeriodIndex) else index.tz_convert(None)
    if index.freqstr.startswith("Y"):
        assert stored.t.tolist() == [2020, 2021, 2022]
    else:
        assert pd.Timestamp(stored.time_origin.removesuffix("Z")) == starts[0]
        assert stored.t.tolist() == pytest.approx(((starts - starts[0]) / pd.Timedelta(days=1)).tolist())
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("dtype", ["Int64", "uint64"])
def test_long_ids_in_a_frame_stay_apart(dtype):
    ids = [2**63 - 2 + (dtype == "uint64") + k for k in (0, 0, 1, 1)]
    frame = pd.DataFrame({"id": pd.array(np.array(ids, dtype.lower()), dtype), "t": [0, 1, 0, 1], "y": [1, 2, 3, 4]})
    assert read(frame).names.tolist() == [str(ids[0]), str(ids[2])]


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("A1,wt\nA2,wt\nB1,mut\n", {"content": ["wt", "wt", "mut"]}),
        ("H9;x;1\nA01;wt;0\nA02;wt;5\nB01;mut;0\n", {"content": ["wt", "wt", "mut"], "content (2)": [0, 5, 0]}),
        ("A1\t0.5\nA2\t1\nB1\t2\n", {"content": [0.5, 1, 2]}),
        ("A1,wt\n", {"content": ["wt", "", ""]}),
    ],
)
def test_a_plate_map_needs_no_header(load, tmp_path, layout, expected):
    (tmp_path / "map.csv").write_text(layout)
    curves = load(PLATE, plate_map=tmp_path / "map.csv")
    assert {name: values.tolist() for name, values in curves.descriptors.items()} == expected


def test_plate_maps_for_several_files(tmp_path):
    paths = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for path in paths:
        path.write_text(PLATE)
    wells = ["A1", "A2", "B1"]
    first, second = (pl.DataFrame({"well": wells, "strain": list(strains)}) for strains in ("abc", "xyz"))
    both = pl.concat([second.with_columns(file=pl.lit("two")), first.with_columns(file=pl.lit("data/one.csv"))])
    for maps in ([first, second], both):
        assert read(paths, plate_map=maps).descriptors["strain"].tolist() == list("abcxyz")
    added = read(paths, plate_map=[first, pl.DataFrame({"well": wells, "dose": [1, 2, 3]})]).descriptors
    assert (added["strain"].tolist(), added["dose"].tolist()) == (list("abcabc"), [1, 2, 3] * 2)
    with pytest.raises(InputError, match="a different 'strain'"):
        read(paths[0], plate_map=[first, second])
    assert read(paths, plate_map=first, pool="strain").sources.tolist() == [-1] * 3
    assert read(paths, plate_map=both, pool="strain").sources.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PLATE, [0, 0, 0]),
        ("time,A1,A2,A1,A2\n0,1,2,3,4\n1,5,6,7,8\n", [0, 0, 1, 1]),
        ("run,time,A1,A2\nx,0,1,2\nx,1,3,4\ny,0,1,2\ny,1,3,4\n", [0, 1, 0, 1]),
    ],
)
def test_each_plate_of_a_file_is_a_source_of_its_own(load, text, expected):
    assert load(text).sources.tolist() == expected

"""Pieces laid end to end are what the ordinary reader gives for the whole table."""

import gzip
from datetime import datetime
from itertools import product

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.io.combine import concatenate
from growthbench.scale import survey

NUMBER = pl.int_range(pl.len()) // 12  # of a row's series
DAY = pl.lit(datetime(2024, 1, 10)) + pl.duration(days=pl.col("t").cast(int) - NUMBER // 10)  # the first comes last


def assert_same_curves(pieces, whole):
    assert len(pieces) > 2
    for piece in pieces:
        assert (piece.time_unit, piece.time_origin) == (whole.time_unit, whole.time_origin)
        kinds = [[(name, x.dtype.kind) for name, x in curves.descriptors.items()] for curves in (piece, whole)]
        assert kinds[0] == kinds[1]
    joined = concatenate(pieces)
    for name in ("names", "offsets", "flat_times", "y", "sigma", "descriptors"):
        np.testing.assert_equal(getattr(joined, name), getattr(whole, name), err_msg=name)


def save(table, path):
    table.write_csv(path) if path.suffix == ".csv" else table.write_parquet(path, row_group_size=77)
    return path


ORDERS = {
    "by series": lambda table: table,
    "by time": lambda table: (
        table.with_columns(turn=pl.int_range(pl.len()) % 12).sort("turn", maintain_order=True).drop("turn")
    ),
    "shuffled": lambda table: table.sample(fraction=1, shuffle=True, seed=1),
    "one row astray": lambda table: pl.concat([table[1:], table[:1]]),
}
TABLES = {
    "plain": lambda table: table,
    "numbered": lambda table: table.with_columns(series=NUMBER),
    "ragged": lambda table: table.filter(pl.col("t") < 5 + NUMBER % 8),
    "dates": lambda table: table.with_columns(t=DAY.dt.date()).rename({"t": "date"}),
    "timestamps": lambda table: table.with_columns(t=DAY.dt.replace_time_zone("UTC")),
    "durations": lambda table: table.with_columns(t=pl.format("{}:30:00", pl.col("t").cast(int))),
    "gaps": lambda table: table.with_columns(y=pl.when(pl.col("y") < 4).then("y")),
    "described": lambda table: table.with_columns(
        strain=pl.format("k{}", NUMBER % 3),
        dose=pl.when(NUMBER < 55).then(pl.lit("2")).otherwise(pl.lit("0.5")),
        lot=pl.when(NUMBER < 55).then(pl.lit("12")).otherwise(pl.lit("012")),
        passage=NUMBER,
        owner=pl.when(NUMBER > 50).then(pl.lit("lab B")),
    ),
}


def cases():
    for kind, order, ending in product(TABLES, ORDERS, (".csv", ".parquet")):
        is_quick = (order, ending) in (("by series", ".csv"), ("shuffled", ".parquet")) or (kind, ending) == (
            "plain",
            ".parquet",
        )
        yield pytest.param(kind, order, ending, marks=() if is_quick else pytest.mark.full)


@pytest.mark.parametrize(("kind", "order", "ending"), list(cases()))
def test_pieces_are_the_whole(kind, order, ending, pieces_of, long_table, tmp_path):
    path = save(ORDERS[order](TABLES[kind](long_table(60))), tmp_path / f"in{ending}")
    assert_same_curves(pieces_of(path, rows=170), gb.read(path))


@pytest.mark.parametrize("rows", [5, 12, 13])
def test_series_longer_than_a_slice(rows, pieces_of, long_table, tmp_path):
    path = save(long_table(6), tmp_path / "in.csv")
    assert_same_curves(pieces_of(path, rows=rows), gb.read(path))


@pytest.mark.parametrize("sampled", [40, 10_000])
def test_weeks_that_start_again_are_counted_on(sampled, pieces_of, long_table, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", sampled)
    table = long_table(45).with_columns(t=(pl.col("t").cast(int) + NUMBER + 5) % 52 + 1).rename({"t": "week"})
    path = save(table, tmp_path / "in.csv")
    whole = gb.read(path)
    assert whole.curve(44)[0].tolist() == list(range(50, 62))
    assert_same_curves(pieces_of(path), whole)


@pytest.mark.parametrize("odd", [0, 29])
def test_pieces_never_disagree_on_counting_on(odd, pieces_of, long_table, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 60)
    table = long_table(30).with_columns(t=(pl.col("t").cast(int) + 45) % 52 + 1).rename({"t": "week"})
    path = save(table.filter((odd != NUMBER) | (pl.col("week") != 1)), tmp_path / "in.csv")
    whole = gb.read(path)
    assert whole.t.max() == 52
    assert_same_curves(pieces_of(path), whole)


@pytest.mark.parametrize(("ending", "rows"), [(".csv", 100), (".csv", 120), (".parquet", 100)])
@pytest.mark.parametrize("totals", [1, 12])
def test_a_last_row_of_totals_is_no_series(totals, ending, rows, pieces_of, long_table, tmp_path):
    table = long_table(30)
    path = save(pl.concat([table, table.tail(totals).with_columns(series=pl.lit("Total"))]), tmp_path / f"in{ending}")
    whole = gb.read(path)
    assert len(whole) == 30 + (totals > 1)
    assert_same_curves(pieces_of(path, rows=rows), whole)


def test_a_sheet_is_not_ignored(pieces_of, long_table, tmp_path):
    with pytest.raises(gb.InputError, match="Only a workbook has sheets"):
        pieces_of(save(long_table(30), tmp_path / "in.csv"), sheet="Plate 1")


def test_more_series_than_the_sample_has_rows(pieces_of, long_table, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 40)
    table = long_table(90).rename({"series": "colony", "y": "area"}).with_columns(strain=pl.format("k{}", NUMBER % 3))
    path = save(ORDERS["by time"](table), tmp_path / "in.parquet")
    assert_same_curves(pieces_of(path, rows=80), gb.read(path))


TEXTS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs and CRLF": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode(),
    "a mark, and no last line end": lambda text: text.strip().encode("utf-8-sig"),
    "blank lines": lambda text: text.replace("\n01", "\n\n01").encode() + b"\n\n",
    "missing words": lambda text: (text + "new,0,NA\nnew,1,OVRFLW\nnew,2,\nnew,3,4\n").encode(),
    "quoted line ends": lambda text: "".join(
        line if at == 0 else f'"a,\n{line[:3]}"{line[3:]}' for at, line in enumerate(text.splitlines(True))
    ).encode(),
    "latin": lambda text: text.replace("\n0", "\nµ0").encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("spelling", TEXTS)
def test_spellings_of_text(spelling, pieces_of, long_table, tmp_path):
    path = tmp_path / "in.csv"
    path.write_bytes(TEXTS[spelling](long_table(40).write_csv()))
    assert_same_curves(pieces_of(path), gb.read(path))


def test_reading_options(pieces_of, long_table, tmp_path):
    table = long_table(40).select(
        plate=NUMBER // 20, spot=NUMBER % 20, minutes="t", a="y", b=2 * pl.col("y"), e=0.1 + pl.col("t")
    )
    path = save(table, tmp_path / "in.parquet")
    reading = {"series": ["plate", "spot"], "time": "minutes", "value": "b", "sigma": "e", "time_unit": "h"}
    assert_same_curves(pieces_of(path, **reading), gb.read(path, **reading))


@pytest.mark.parametrize("order", ["by series", "by time"])
def test_series_cross_the_files_of_a_folder(order, pieces_of, long_table, tmp_path):
    table, folder = ORDERS[order](long_table(40)), tmp_path / "in"
    (folder / "z").mkdir(parents=True)
    (folder / "_SUCCESS").touch()
    save(table[:107], folder / "a.parquet")
    save(table[:0], folder / "b.parquet")
    save(table[107:110].select("y", "t", "series"), folder / "c.csv")
    save(table[110:], folder / "z" / "d.parquet")
    assert_same_curves(pieces_of(folder), gb.read(table))


def test_plates_with_the_same_names_stay_apart(pieces_of, long_table, tmp_path):
    paths = [save(long_table(20).with_columns(pl.col("y") * k), tmp_path / f"plate{k}.csv") for k in (1, 2)]
    assert_same_curves(pieces_of(*paths), gb.read(paths))


def test_a_key_that_shows_late_is_not_missed(pieces_of, long_table, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 100)
    table = long_table(40).select("t", "y", plate=pl.format("p{}", NUMBER // 20), well=pl.format("w{}", NUMBER % 20))
    path = save(table, tmp_path / "in.csv")
    assert len(gb.read(path)) == 40
    assert_same_curves(pieces_of(path), gb.read(path))
    assert_same_curves(pieces_of(path, series=["plate", "well"]), gb.read(path))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x,3,lots", "row 482, column 'y': 'lots' is not a number"),
        ("x,soon,1", "row 482, column 't': 'soon' is not a time"),
        (",3,1", "row 482, column 'series': the series has no name"),
        ("x,3,1,1", "rows 4.2 to 482: not a plain table"),
    ],
)
def test_a_late_fault_is_found_and_placed(line, message, pieces_of, long_table, tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(long_table(40).write_csv() + line + "\n")
    with pytest.raises(gb.InputError, match=message):
        pieces_of(path)


def test_a_wide_table_is_read_whole_only_if_small(pieces_of, long_table, tmp_path, monkeypatch):
    path = save(
        long_table(9).with_columns(series="s" + pl.col("series")).pivot("series", index="t"), tmp_path / "in.csv"
    )
    with pytest.raises(gb.InputError, match="a row per point"):
        pieces_of(path, rows=10)
    monkeypatch.setattr(survey, "WHOLE_BYTES", 10**6)
    assert_same_curves(pieces_of(path, rows=10), gb.read(path))


def test_truncated_files_are_refused(pieces_of, long_table, tmp_path):
    path = save(long_table(40), tmp_path / "in.parquet")
    for content in (path.read_bytes()[:-50], gzip.compress(long_table(40).write_csv().encode())[:-50]):
        path.write_bytes(content)
        with pytest.raises(gb.InputError, match="truncated or damaged"):
            pieces_of(path)

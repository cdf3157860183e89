"""Files mean the same in memory and in pieces, and that is what they were made from."""

import datetime as dt
import gzip
import random
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.io import limits
from growthbench.io.combine import concatenate
from growthbench.scale import survey

POINTS = 12
WELLS = [f"{row}{column}" for row in "ABCDEFGH" for column in range(1, 13)]
CLOCKS = {  # a header, and how step k is written
    "t": lambda k: float(k),
    "Time": lambda k: f"{k} h 0 min",
    "date": lambda k: str(dt.date(2020, 2, 20) + dt.timedelta(k)),
}


def logistic(capacity):
    return np.round(capacity / (1 + np.exp(5.5 - np.arange(POINTS))), 4)


def draw(rng, folder):
    """Writes some files, and returns them with the capacity of each series that they hold."""
    time, kind = (
        rng.choice(list(CLOCKS)),
        rng.choice(["one", "late plate", "plates", "going on", "overlapping", "apart"]),
    )
    count, files = rng.randint(4, 14), 1 if kind in ("one", "late plate") else rng.randint(2, 3)
    names = WELLS[:count] if "plate" in kind else [f"line {number}" for number in range(count)]
    truth, rows = {}, [[] for _ in range(files)]
    for copy in range({"late plate": 2, "one": 1, "going on": 1}.get(kind, files)):
        for number, name in enumerate(names):
            name = f"{name}{'xyz'[copy]}" if kind == "apart" else name
            prefix = {"late plate": f"p{copy} / ", "plates": f"{copy}.csv / ", "overlapping": f"{copy}.csv / "}
            capacity = truth[prefix.get(kind, "") + name] = rng.uniform(1, 3)
            lot = "1.10" if number == count - 1 else "1.1"
            for k, y in enumerate(logistic(capacity)):
                file = {"going on": k * files // POINTS, "late plate": 0}.get(kind, copy)
                rows[file].append(
                    {"plate": f"p{copy}", "strain": name, "clone": lot, time: CLOCKS[time](k), "od": y, "k": k}
                )
    paths, described = [folder / f"{at}.csv" for at in range(files)], rng.random() < 0.5
    wide = kind != "late plate" and not described and rng.random() < 0.3
    for path, own in zip(paths, rows, strict=True):
        table = pl.DataFrame(own)
        order = rng.choice(["series", "time", "shuffled"])
        table = table.sort("k", maintain_order=True) if order == "time" else table
        table = table.sample(fraction=1, shuffle=True, seed=rng.randrange(99)) if order == "shuffled" else table
        table = table.select(*["plate"] * (kind == "late plate"), "strain", *["clone"] * described, time, "od")
        table = (
            table.pivot("strain", index=time) if wide else table.rename({"strain": "well" if "plate" in kind else "id"})
        )
        spelling = rng.choice(["English", "German", "packed", "Parquet"])
        if spelling == "Parquet":
            table.write_parquet(path, row_group_size=17)
        else:
            text = table.write_csv(separator=";", decimal_comma=True) if spelling == "German" else table.write_csv()
            path.write_bytes(gzip.compress(text.encode()) if spelling == "packed" else text.encode())
    return paths, truth, described


def set_sizes(rng, patch):
    """Most files are then too large to be read whole, though the wide ones have to be."""
    patch.setattr(survey, "_SAMPLE_ROWS", rng.choice([30, 60, 10_000]))
    if rng.random() < 0.8:
        patch.setattr(limits, "SMALL_POINTS", 0)
        patch.setattr(limits, "is_small", lambda *_: False)
    return rng.choice([7, 30, 100, 10_000])


def assert_same(pieces, whole):
    joined = concatenate(pieces)
    for piece in pieces:
        assert [(name, x.dtype.kind) for name, x in piece.descriptors.items()] == [
            (name, x.dtype.kind) for name, x in whole.descriptors.items()
        ]
    for name in ("names", "offsets", "flat_times", "y", "descriptors", "time_unit", "time_origin", "is_plate"):
        np.testing.assert_equal(getattr(joined, name), getattr(whole, name), err_msg=name)


def seeds(quick, full):
    return [pytest.param(range(quick), id="quick"), pytest.param(range(quick, full), id="full", marks=pytest.mark.full)]


@pytest.mark.parametrize("some", seeds(30, 600))
def test_random_files_give_the_same_true_curves_on_both_routes(some, streamed, tmp_path_factory, monkeypatch):
    for seed in some:
        rng = random.Random(seed)
        paths, truth, described = draw(rng, tmp_path_factory.mktemp("drawn"))
        whole = gb.read(paths)
        assert sorted(whole.names) == sorted(truth), seed
        for row, name in enumerate(whole.names):
            t, y = whole.curve(row)
            assert sorted(zip(t, y, strict=True)) == list(enumerate(logistic(truth[name]))), seed
        assert not described or set(whole.descriptors["clone"]) == {"1.1", "1.10"}, seed
        with monkeypatch.context() as patch:
            assert_same(streamed(*paths, rows=set_sizes(rng, patch)), whole)


@pytest.mark.parametrize("some", seeds(8, 100))
def test_a_folder_equals_the_fit_in_memory_and_the_truth(some, assert_same_fits, tmp_path_factory, monkeypatch):
    for seed in some:
        rng, folder = random.Random(1000 + seed), tmp_path_factory.mktemp("drawn")
        paths, truth, _ = draw(rng, folder)
        fits = gb.fit(gb.read(paths), method="lm").to_polars()
        assert dict(fits.select("series", "K").rows()) == pytest.approx(truth, rel=1e-3), seed
        with monkeypatch.context() as patch:
            gb.fit_files(folder, folder / "out", method="lm", piece_rows=max(set_sizes(rng, patch), 30))
        assert_same_fits(folder / "out", fits)


def long(names, start=0.0, **columns):
    t = np.tile(start + np.arange(POINTS), len(names))
    described = {name: np.repeat(values, POINTS) for name, values in columns.items()}
    return pl.DataFrame(
        {**described, "well": np.repeat(names, POINTS), "t": t, "od": np.tile(logistic(1.2), len(names))}
    )


def saved(folder, *tables):
    for at, table in enumerate(tables):
        table.write_csv(folder / f"{at}.csv")
    return [folder / f"{at}.csv" for at in range(len(tables))]


@pytest.fixture(params=["small", "large"])
def both_routes(request, streamed, monkeypatch):
    """The curves in memory, once the pieces have been found to be the same."""

    def both_routes(paths, **reading):
        whole = gb.read(paths, **reading)
        if request.param == "large":
            monkeypatch.setattr(survey, "WHOLE_BYTES", 0)
            monkeypatch.setattr(survey, "_SAMPLE_ROWS", 50)
            monkeypatch.setattr(limits, "SMALL_POINTS", 0)
            monkeypatch.setattr(limits, "is_small", lambda *_: False)
        assert_same(streamed(*paths, rows=300, **reading), whole)
        return whole

    return both_routes


def test_a_second_plate_after_the_sample_is_not_merged(both_routes, tmp_path):
    table = pl.concat([long(WELLS, plate=[plate] * 96) for plate in (1, 2)])
    curves = both_routes(saved(tmp_path, table))
    assert curves.lengths.tolist() == [POINTS] * 192
    assert curves.sources.tolist() == [0] * 96 + [1] * 96


@pytest.mark.parametrize("starts", [(0, 0.001, 0.002), (0, 20, 40)], ids=["seconds apart", "one after another"])
def test_each_file_has_its_own_wells(starts, both_routes, tmp_path):
    curves = both_routes(saved(tmp_path, *(long(WELLS, start) for start in starts)))
    assert len(curves) == 288 and curves.names[96] == "1.csv / A1"
    assert curves.sources.tolist() == np.repeat([0, 1, 2], 96).tolist()
    assert any("Each file has series of its own" in note for note in curves.notes)


def test_names_join_only_where_their_times_go_on(both_routes, tmp_path):
    late = pl.concat([long(["north"], 12), long(["south"], 11), long(["west"], 12)])
    tables = (
        table.rename({"well": "site"}) for table in (late, long(["north", "south"]), long(["north", "east"], -12))
    )
    curves = both_routes(saved(tmp_path, *tables))
    assert curves.names.tolist() == ["north", "0.csv / south", "0.csv / west", "1.csv / south", "2.csv / east"]
    assert curves.curve(0)[0].tolist() == list(range(-12, 24))
    assert curves.descriptors["file"].tolist() == ["", "0.csv", "0.csv", "1.csv", "2.csv"]
    assert set(curves.sources) == {-1} and any("Joined 1 series" in note for note in curves.notes)


def test_a_file_for_each_day(both_routes, tmp_path, monkeypatch):
    monkeypatch.setattr("growthbench.io.several._WAITING_ROWS", 5)
    days = [
        pl.DataFrame({"site": ["a", "b", "c"], "day": day, "cases": [day, 2 * day, 50]}) for day in (1, 10, 11, 2, 3)
    ]
    curves = both_routes(saved(tmp_path, *days))
    assert curves.names.tolist() == ["a", "b", "c"]
    assert [part.tolist() for part in curves.curve(1)] == [[1, 2, 3, 10, 11], [2, 4, 6, 20, 22]]


def test_each_file_has_its_own_decimal_mark(both_routes, tmp_path):
    table = long(WELLS[:30]).with_columns(od=1.001 + pl.col("od").round(2))
    table.write_csv(tmp_path / "en.csv", float_precision=3)
    table.write_csv(tmp_path / "de.csv", float_precision=3, separator=";", decimal_comma=True)
    assert both_routes([tmp_path / "en.csv", tmp_path / "de.csv"]).y.max() == 2.201


def test_a_decimal_mark_that_shows_late(both_routes, tmp_path):
    values = ["0"] * 600 + ["0,5", "1,234"] * 60
    long(WELLS[:60]).with_columns(pl.col("t").cast(int), od=pl.Series(values)).write_csv(
        tmp_path / "in.csv", separator="\t"
    )
    assert both_routes([tmp_path / "in.csv"]).y[-2:].tolist() == [0.5, 1.234]


@pytest.mark.parametrize("files", [1, 2])
def test_descriptors_that_are_one_number_stay_apart(files, both_routes, tmp_path):
    tables = long(WELLS[:48], clone=["1.1"] * 48), long(WELLS[48:], clone=["1.10"] * 48)
    curves = both_routes(saved(tmp_path, *(tables if files == 2 else [pl.concat(tables)])))
    assert curves.descriptors["clone"].tolist() == ["1.1"] * 48 + ["1.10"] * 48


def test_long_decimal_ids_stay_apart(both_routes, tmp_path):
    ids = [Decimal(10**18 + number) for number in range(40)]
    table = long(WELLS[:40]).select("t", "od", id=pl.Series(np.repeat(ids, POINTS).tolist(), dtype=pl.Decimal(19, 0)))
    table.write_parquet(tmp_path / "in.parquet")
    assert both_routes([tmp_path / "in.parquet"]).names.tolist() == list(map(str, ids))


def test_channels_and_two_columns_of_time_are_streamed(both_routes, tmp_path):
    table = pl.concat([long(WELLS[:40], channel=[name] * 40) for name in ("OD", "GFP")]).sort(
        "well", maintain_order=True
    )
    table = table.select("well", "channel", "od", day=pl.col("t") // 4, hour=6 * (pl.col("t") % 4))
    curves = both_routes(saved(tmp_path, table), channel="GFP")
    assert (len(curves), curves.t.tolist(), curves.time_unit) == (40, list(range(0, 72, 6)), "hours")


def test_times_that_change_their_spelling_stop_a_large_run(pieces_of, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 50)
    table = long(WELLS[:30]).rename({"well": "series"})
    late = pl.when(pl.int_range(pl.len()) >= 300).then(pl.format("{} min", "t")).otherwise(pl.col("t").cast(pl.String))
    with pytest.raises(gb.InputError, match=r"0\.csv, row \d+.*written in another way"):
        pieces_of(*saved(tmp_path, table.with_columns(t=late)))


def plate(level, seed):
    """Eight cultures and four sterile wells over a medium that reads `level`."""
    noise = np.random.default_rng(seed).normal(0, 0.002, 12 * POINTS)
    return long(WELLS[:12]).with_columns(
        od=pl.Series(level + noise) + pl.when(pl.col("well").is_in(WELLS[:4])).then(0).otherwise("od")
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lm", "blank": "A1"},
        {"method": "lm", "blank": "well=A2"},
        pytest.param({}, marks=pytest.mark.full, id="found"),
    ],
)
def test_each_file_has_its_own_blank_as_in_memory(options, assert_same_fits, tmp_path):
    paths = saved(tmp_path, plate(0.1, 0), plate(0.3, 1))
    table = gb.fit_files(paths, tmp_path / "out", piece_rows=30, **options).collect()
    assert table.filter(~pl.col("well").is_in(WELLS[:4]))["K"].to_list() == pytest.approx([1.2] * 16, rel=0.02)
    assert_same_fits(tmp_path / "out", gb.fit(gb.read(paths), **options).to_polars())


def test_a_file_without_the_named_blank_borrows_it_as_in_memory(assert_same_fits, tmp_path):
    paths = saved(tmp_path, plate(0.1, 0), plate(0.1, 1).filter(pl.col("well") != "A1"))
    gb.fit_files(paths, tmp_path / "out", method="lm", blank="A1", piece_rows=30)
    assert_same_fits(tmp_path / "out", gb.fit(gb.read(paths), method="lm", blank="A1").to_polars())


def test_every_piece_knows_whether_all_the_files_are_plates(streamed, tmp_path):
    plain, blocks, plate_map = (tmp_path / name for name in ("plain.csv", "blocks.csv", "map.csv"))
    plain.write_text("hours,a,b\n" + "".join(f"{k},{y},{2 * y}\n" for k, y in enumerate(logistic(1))))
    blocks.write_text("".join(f"{k} h\n,1,2,3\nA,{y},1,1\nB,{y},2,2\n\n" for k, y in enumerate(logistic(1))))
    plate_map.write_text("series,strain\na,wt\nb,mutant\n")
    cases = [([plain], None, False), ([plain], plate_map, True), ([blocks], None, True), ([blocks, plain], None, False)]
    for files, mapped, expected in cases:
        assert gb.read(files, plate_map=mapped).is_plate is expected
        assert {piece.is_plate for piece in streamed(*files, rows=20, plate_map=mapped)} == {expected}

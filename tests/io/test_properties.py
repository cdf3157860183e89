"""Random tables in random layouts and spellings come back unchanged; damaged ones give curves or an InputError."""

import csv
import datetime as dt
import gzip
import io
import random
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from growthbench.core.errors import InputError
from growthbench.io.cells import BadCell, clean
from growthbench.io.times import parse_times

NAMES = [
    "WT",
    "mutant 2",
    "007",
    "1E5",
    "A01",
    "B12",
    "Größe",
    "x,y",
    "a;b",
    'the "best"',
    "=1+1",
    "NA",
    "37°C",
    "-Leu",
]
GAPS = ["", "NA", "n/a", "—", "OVRFLW", "#N/A"]
CLOCKS = [  # a header, how to write step k, and the time that it stands for
    ("Time (h)", lambda k: k / 4, lambda k: k / 4),
    (" DAY ", lambda k: k, lambda k: k),
    ("year", lambda k: 1950 + k, lambda k: 1950 + k),
    ("time", lambda k: f"{600 * k}s", lambda k: 600 * k),
    ("Time", lambda k: f"{7 * k}:30:00", lambda k: 7 * k + 0.5),
    ("Zeit", lambda k: f"{k} h 15 min", lambda k: k + 0.25),
    ("date", lambda k: str(dt.date(2020, 2, 20) + dt.timedelta(k)), lambda k: k),
    ("Datum", lambda k: f"{dt.date(2020, 2, 20) + dt.timedelta(k):%d.%m.%Y}", lambda k: k),
]


def random_table(rng):
    """Rows of cells, and the curves in them."""
    header, write, meaning = rng.choice(CLOCKS)
    steps = [0, *sorted(rng.sample(range(1, 40), rng.randint(4, 12)))]
    times, names = [write(k) for k in steps], rng.sample(NAMES, rng.randint(2, 5))
    scale = rng.choice([1, 100, 1e6])
    data = {name: [round(scale * rng.random(), 2) + 0.0625 for _ in steps] for name in names}
    for _ in range(rng.randint(0, 2)):
        data[rng.choice(names)][rng.randrange(len(steps) - 1)] = None
    cells = {name: [rng.choice(GAPS) if y is None else y for y in values] for name, values in data.items()}
    layout = rng.choice(["long", "long by time", "columns", "rows"])
    if layout == "columns":
        rows = [[header, *names], *map(list, zip(times, *cells.values(), strict=True))]
    elif layout == "rows":
        rows = [[rng.choice(["strain", "Well", "ID"]), *times], *([name, *cells[name]] for name in names)]
    else:
        rows = [[name, t, y] for name in names for t, y in zip(times, cells[name], strict=True)]
        rows.sort(key=lambda row: times.index(row[1]) * (layout != "long"))
        order = rng.sample(range(3), 3)
        rows = [[row[at] for at in order] for row in [[rng.choice(["series", "Sample "]), header, "OD600"], *rows]]
    if rng.random() < 0.3:
        rows.insert(rng.randint(3, len(rows)), [])
    rows = rng.choice([[], [["Growth assay"], []], [["Date:", "2024-05-01"], ["Wavelength", 600], []]]) + rows
    rows += rng.choice([[], [[], []], [[], ["Exported by the reader"]]])
    left, right = [""] * rng.choice([0, 0, 1]), [""] * rng.choice([0, 0, 2])
    expected = {name: ([meaning(k) for k in steps], [y and round(y, 9) for y in data[name]]) for name in names}
    return [left + row + right for row in rows], expected


def as_workbook(rows):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"strings_to_formulas": False, "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
    return packed.getvalue()


def as_file(rng, rows):
    if rng.random() < 0.15:
        return as_workbook(rows)
    marks = rng.choice([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ",")])
    spelling = str.maketrans(dict(zip(",.", marks, strict=True)))
    text = io.StringIO()
    dialect = {"delimiter": rng.choice(",;\t"), "lineterminator": rng.choice(["\n", "\r\n", "\r"])}
    writer = csv.writer(text, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **dialect)
    writer.writerows(
        [f"{cell:,}".translate(spelling) if isinstance(cell, float) else cell for cell in row] for row in rows
    )
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.1 else data


def seeds(quick, full):
    return [pytest.param(range(quick), id="quick"), pytest.param(range(quick, full), id="full", marks=pytest.mark.full)]


@pytest.mark.parametrize("some", seeds(150, 1500))
def test_a_random_table_reads_back_unchanged(load, points, some):
    for seed in some:
        rng = random.Random(seed)
        rows, expected = random_table(rng)
        assert points(load(as_file(rng, rows))) == expected, seed


@pytest.mark.parametrize("name", ["x,y", "x", "T"])
def test_a_row_with_a_name_like_time_stays_a_series(name, load):
    curves = load(f'Well,0,5,6,7\nB12,1,2,3,4\n"{name}",5,1,8,2\n007,3,2,9,7\n')
    assert curves.names.tolist() == ["B12", name, "007"] and curves.curve(1)[0].tolist() == [0, 5, 6, 7]


def damaged(rng):
    rows, _ = random_table(rng)
    pool = [cell for row in rows for cell in row] + [
        "",
        "time",
        "Time",
        "A",
        "B",
        1,
        2,
        "inf",
        "1e999",
        "Total",
        "date",
        "well",
    ]
    for _ in range(rng.randint(0, 8)):
        row = rng.choice(rows)
        if row and rng.random() < 0.7:
            row[rng.randrange(len(row))] = rng.choice(pool)
        else:
            rows.insert(rng.randrange(len(rows)), rng.choices(pool, k=rng.randint(0, 6)))
    data = bytearray(as_file(rng, rows[: rng.choice([1, 2, 3, 99, 99, 99])]))
    for _ in range(rng.choice([0, 0, 1, 5])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 9, 9999])] = rng.choice([b"", b'"', b"\n", b",", b";", b"\0", b"\xff", b":"])
    return bytes(data)


@pytest.mark.parametrize("some", seeds(200, 3000))
def test_a_damaged_table_gives_curves_or_an_input_error(load, some):
    outcomes = set()
    for seed in some:
        rng = random.Random(seed)
        options = rng.choice(
            [{}] * 6 + [{"layout": "rows"}, {"layout": "long"}, {"time": 1}, {"series": 1}, {"value": 2}]
        )
        try:
            curves = load(damaged(rng), **options)
        except InputError:
            outcomes.add("refused")
        else:
            assert len(set(curves.names)) == len(curves) > 0 and np.isfinite(curves.t).all(), seed
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("some", seeds(400, 10_000))
def test_any_text_is_a_time_or_a_bad_cell(some):
    pieces = [
        *"0123456789:./-, ThdsZ+",
        "00",
        "12",
        "31",
        "2020",
        "1900-01-01",
        "min",
        "Jan",
        "pm",
        "day",
        "9" * 30,
        "年",
        "٣",
    ]
    read = 0
    for seed in some:
        rng = random.Random(seed)
        cells = clean(
            pl.Series(["".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(rng.choice([1, 1, 2]))])
        )
        with suppress(BadCell):
            values = parse_times(cells, rng.choice(["", "date", "Time (min)"]), rng.choice(".,")).values
            assert len(values) == len(cells) and not np.isinf(values).any(), seed
            read += 1
    assert read > len(some) / 10

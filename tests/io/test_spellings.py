"""Encodings, numbers and times."""

import bz2
import codecs
import gzip
import lzma
from functools import partial

import numpy as np
import pytest

from growthbench.core.errors import InputError


def column(header, cells, delimiter="\t"):
    return "".join(f"{cell}{delimiter}{at}\n" for at, cell in enumerate([header, *cells])).replace(
        f"{delimiter}0\n", f"{delimiter}y\n", 1
    )


def values(cells, delimiter):
    return f"t{delimiter}y\n" + "".join(f"{at}{delimiter}{cell}\n" for at, cell in enumerate(cells))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "time", "name"),
    [
        *(
            (encoding, "时间 (h)", "Größe µ")
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("latin-1", "Zeit (h)", "Größe"),
        ("latin-1", "Time (h)", "5 µg at 37°C"),
        ("cp1252", "Durée (h)", "Œuf – été"),
        ("gb18030", "时间(小时)", "草履虫"),
        ("gb18030", "time (h)", "A组"),
        ("cp1252", "Time (h)", "37°C"),
        ("cp1252", "Time (h)", "µg"),
    ],
)
def test_encodings_and_line_ends(load, points, encoding, time, name, end):
    curves = load(end.join([f"{time},{name}", "0,1", "1,2", "2,4", ""]).encode(encoding))
    assert points(curves) == {name: ([0, 1, 2], [1, 2, 4])}
    assert curves.time_unit == "hours"


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Größe"), ("gb18030", "对照"), ("utf-8", "µ")])
def test_one_late_name_among_many_figures_shows_the_encoding(load, encoding, name):
    rows = [f"{series},{t},0.{t}" for series in (*range(3000), name) for t in range(9)]
    assert load("\n".join(["series,t,y", *rows]).encode(encoding)).names[-1] == name


@pytest.mark.parametrize(
    "text",
    [
        "Date Time,n\n" + "".join(f"2020-01-0{day} 10:00,{day}\n" for day in (1, 2, 3)),
        "Made by me, at last\n\nday n\n1 1,0\n2 2,0\n3 3,0\n",
        "t, n\n1, 1\n2, 2\n3, 3\n",
        "id\tt\tn\n" + "".join(f"K 12, a 3\t{day}\t{day},0\n" for day in (1, 2, 3)),
    ],
)
def test_a_delimiter_inside_cells_is_not_taken(load, text):
    assert load(text).y.tolist() == [1, 2, 3]


def test_an_encoding_that_cannot_be_told_is_given(load):
    assert load("время,рост\n0,1\n1,2\n".encode("cp1251"), encoding="cp1251").names.tolist() == ["рост"]
    with pytest.raises(InputError, match="Unknown encoding"):
        load(codecs.BOM_UTF8 + b"t,y\n0,1\n", encoding="klingon")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, partial(bz2.compress, compresslevel=1), lzma.compress])
def test_packed_text(load, pack):
    assert load(pack(b"t,y\n0,1\n1,2\n")).y.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["0,5", "1,234", "2"], [0.5, 1.234, 2]),
        (";", ["1,234", "2,345"], [1.234, 2.345]),
        (";", ["0.5", "1.234"], [0.5, 1.234]),
        (";", ["12,5", "1.234", "1.234.567,5"], [12.5, 1234, 1234567.5]),
        (";", ["1\u00a0234,5", "12\u202f345", "1'000"], [1234.5, 12345, 1000]),
        (",", ['"0,5"', '"1,234"'], [0.5, 1.234]),
        (",", ["999", '"1,234"', '"12,34,567"'], [999, 1234, 1234567]),
        (",", ["2", "1.234"], [2, 1.234]),
        ("\t", ["999", "1,234"], [999, 1234]),
        ("\t", ["1,234.5", "1,234"], [1234.5, 1234]),
        (" ", ["0,5", "1,5", "2,5"], [0.5, 1.5, 2.5]),
        (";", ["1.800E+03", "2.700E+03"], [1800, 2700]),
        (";", ["0,5", "100", "1,234", "987", "1,234"], [0.5, 100, 1.234, 987, 1.234]),
        ("\t", ["55.123", "100", "12.345"], [55.123, 100, 12.345]),
        (";", ["1,5E-03", "−2,5", "+3"], [0.0015, -2.5, 3]),
        (",", [" 1e3 ", "１２", "45%", "0.30000000000000004"], [1000, 12, 45, 0.1 + 0.2]),
    ],
)
def test_numbers(load, delimiter, cells, expected):
    assert load(values(cells, delimiter)).y.tolist() == expected


@pytest.mark.parametrize(
    ("delimiter", "cells", "point", "comma"),
    [
        ("\t", ["1,234", "2,345"], 1234, 1.234),
        (";", ["1.234", "987"], 1.234, 1234),
        (";", ["1,234", "987"], 1234, 1.234),
    ],
)
def test_a_mark_that_could_be_either_is_asked_about(load, delimiter, cells, point, comma):
    with pytest.raises(InputError, match=r"row 2, column 'y'.*--decimal"):
        load(values(cells, delimiter))
    assert load(values(cells, delimiter), decimal=".").y[0] == point
    assert load(values(cells, delimiter), decimal=",").y[0] == comma


@pytest.mark.parametrize(
    ("text", "mark"),
    [
        ("t;y\n0;0,05\n900;0,08\n1,800;0,21\n", ","),
        ("t;y\n0 s;0,05\n900 s;0,08\n1,800 s;0,21\n", ","),
        ("t;y\n0;120\n0,5;900\n1;1,800\n", ","),
        ("t\ty\n0\t120\n1\t900\n2\t1.800\n", "."),
    ],
)
def test_thousands_that_look_like_the_files_decimals_are_asked_about(load, text, mark):
    with pytest.raises(InputError, match=rf"row 4, column .* follows '900.*thousands separator.*--decimal \{mark}"):
        load(text)
    told = load(text, decimal=mark)
    assert 1.8 in (told.t[-1], told.y[-1])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("t;y\n0,000;0,05\n0,900;0,08\n1,800;0,21\n", [0, 0.9, 1.8]),
        ("t;y\n0;0,05\n900;0,08\n1.800;0,21\n", [0, 900, 1800]),
        ("t;y\n0 s;0,05\n900 s;0,08\n1.800 s;0,21\n", [0, 900, 1800]),
        ("t;y\n0 h;5\n0,900 h;8\n1,800 h;21\n", [0, 0.9, 1.8]),
        ("t;y\n0 h;0,05\n0.900 h;0,08\n1.800 h;0,21\n", [0, 0.9, 1.8]),
    ],
)
def test_times_with_three_digits_after_a_mark(load, text, times):
    assert load(text).t.tolist() == times


def test_missing_values_are_counted_and_never_zero(load):
    gaps = ["", " ", "NA", "n/a", "NaN", "—", "-", "OVRFLW", "OVER", "#DIV/0!", "?????", "..", "<0.01", "*0.5*"]
    curves = load(values(["1", *gaps, "2"], ","))
    assert np.isnan(curves.y[1:-1]).all()
    assert curves.y[[0, -1]].tolist() == [1, 2]
    assert any(note.startswith("14 values are missing") for note in curves.notes)


@pytest.mark.parametrize(
    ("header", "cells", "expected", "unit", "origin"),
    [
        ("Time (min)", ["0", "1,5", "3"], [0, 1.5, 3], "minutes", ""),
        ("time_s", ["0", "60"], [0, 60], "seconds", ""),
        ("YEAR", ["1790", "1800"], [1790, 1800], "years", ""),
        ("days since sowing", ["3", "7"], [3, 7], "days", ""),
        ("t", ["1700000000", "1700000600"], [1.7e9, 1.7e9 + 600], "", ""),
        ("Time", ["0", "3600s", "7200 s"], [0, 3600, 7200], "seconds", ""),
        ("Time", ["0:00:00", "157:00:09"], [0, 157.0025], "hours", ""),
        ("Time", ["0 h", "68 h 6 min", "4110 min"], [0, 68.1, 68.5], "hours", ""),
        ("Time", ["1h30", "1d 2h"], [1.5, 26], "hours", ""),
        ("Time", ["0:00", "1:30", "26:15"], [0, 1.5, 26.25], "hours", ""),
        ("Time (hh:mm)", ["0:00", "1:30"], [0, 1.5], "hours", ""),
        ("Time (h:min)", ["0:00", "1:30"], [0, 1.5], "hours", ""),
        ("Time (mm:ss)", ["0:00", "90:00"], [0, 1.5], "hours", ""),
        ("Time(hh:mm:ss)", ["0:00", "45:00", "1:30:00", "1.00:30:00"], [0, 0.75, 1.5, 24.5], "hours", ""),
        ("Time", ["0:00", "23:30", "24:00:00", "25:30:00"], [0, 23.5, 24, 25.5], "hours", ""),
        ("Time", ["0 days 12:00:00", "1 day, 6:00:00", "PT36H"], [12, 30, 36], "hours", ""),
        ("Time", ["18:00:00", "1900-01-01 06:00:00"], [18, 30], "hours", ""),
        ("Time", ["8:00:00", "16:00:00", "0:00:00", "8:00:00"], [8, 16, 24, 32], "hours", ""),
        ("Time", ["11:00 AM", "12:30 PM", "2:00 PM"], [11, 12.5, 14], "hours", ""),
        ("Time", ["Day 1", "Day 2", "Day 10"], [1, 2, 10], "days", ""),
        ("Timepoint", ["T0", "T6", "T24"], [0, 6, 24], "", ""),
        ("date", ["2020-03-01", "2020-02-28"], [2, 0], "days", "2020-02-28"),
        ("date", ["1900-01-01", "1901-01-01"], [0, 365], "days", "1900-01-01"),
        ("date", ["12/1/20", "13/1/20"], [0, 1], "days", "2020-01-12"),
        ("date", ["1/12/2020", "1/13/2020"], [0, 1], "days", "2020-01-12"),
        ("Datum", ["01.02.2020", "03.02.2020"], [0, 2], "days", "2020-02-01"),
        ("date", ["31 Jan 2024", "Feb 2, 2024", "3-Feb-24"], [0, 2, 3], "days", "2024-01-31"),
        ("日期", ["2020年1月22日", "2020年2月1日"], [0, 10], "days", "2020-01-22"),
        ("month", ["2020-01", "2020-03"], [0, 60], "days", "2020-01-01"),
        ("date", ["43852", "43854"], [0, 2], "days", "2020-01-22"),
        ("date", ["20200131", "20200201"], [0, 1], "days", "2020-01-31"),
        (
            "when",
            ["2024-05-01 06:00", "2024-05-01T18:00:00", "2024-05-02 06:00"],
            [0, 0.5, 1],
            "days",
            "2024-05-01T06:00:00",
        ),
        ("time", ["2024-03-31T00:00+01:00", "2024-03-31T13:00+02:00"], [0, 0.5], "days", "2024-03-30T23:00:00Z"),
        ("time", ["5/13/2024 6:00 PM", "5/14/2024 12:00 AM"], [0, 0.25], "days", "2024-05-13T18:00:00"),
        (
            "Date\tTime",
            ["2024-05-01\t18:00", "2024-05-02\t06:00", "2024-05-03\t06:00"],
            [0, 0.5, 1.5],
            "days",
            "2024-05-01T18:00:00",
        ),
        ("year\tmonth\tday", ["2019\t12\t31", "2020\t1\t1", "2020\t2\t1"], [0, 1, 32], "days", "2019-12-31"),
        ("date\tday", ["2020-01-30\t30", "2020-01-31\t31", "2020-02-01\t1"], [0, 1, 2], "days", "2020-01-30"),
        ("day\thour", ["0\t0", "0\t12", "1\t0", "1\t12"], [0, 12, 24, 36], "hours", ""),
    ],
)
def test_times(load, header, cells, expected, unit, origin):
    curves = load(column(header, cells))
    assert curves.names.tolist() == ["y"]
    assert curves.t.tolist() == pytest.approx(expected, rel=1e-14)
    assert (curves.time_unit, curves.time_origin) == (unit, origin)
    assert unit in curves.notes[0]
    assert origin in curves.notes[0]


def test_a_row_with_an_infinite_time_is_left_out_with_a_note(load):
    curves = load(column("time", ["0s", "inf", "60s"]))
    assert curves.t.tolist() == [0, 60]
    assert any("1 row without a time" in note for note in curves.notes)


def test_day_or_month_first_is_asked_about(load):
    text = column("date", ["01/02/2020", "01/03/2020", "01/04/2020"])
    with pytest.raises(InputError, match=r"row 2.*day or the month first.*--date-order"):
        load(text)
    assert load(text, date_order="mdy").t.tolist() == [0, 1, 2]
    assert load(text, date_order="dmy").t.tolist() == [0, 29, 60]


def test_an_order_of_dates_is_advised_only_where_one_works(load):
    with pytest.raises(InputError, match=r"row 4.*not a possible date.*Correct it\.$"):
        load(column("date", ["2021-02-27", "2021-02-28", "2021-02-29"]))
    with pytest.raises(InputError, match=r"row 3.*order mdy.*leave out --date-order"):
        load(column("date", ["12/02/2020", "13/02/2020", "14/02/2020"]), date_order="mdy")


def test_time_unit_converts_or_declares(load):
    converted = load(column("Time [s]", ["0", "5400"]), time_unit="h")
    assert (converted.t.tolist(), converted.time_unit) == ([0, 1.5], "hours")
    declared = load(column("t", ["0", "5400"]), time_unit="min")
    assert (declared.t.tolist(), declared.time_unit) == ([0, 5400], "minutes")
    with pytest.raises(InputError, match="Unknown time unit"):
        load(column("t", ["0", "1"]), time_unit="fortnights")

"""Bad input gets one message with the place and the cause."""

import gzip
import zipfile
from io import BytesIO

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from growthbench.core.errors import InputError
from growthbench.io import limits, read

GOOD = b"time,a,b\n" + b"".join(b"%d,%d.5,%d.25\n" % (t, t, t) for t in range(50))


def workbook(cells):
    packed = BytesIO()
    with xlsxwriter.Workbook(packed) as book:
        sheet = book.add_worksheet()
        for place, value in cells.items():
            sheet.write(place, value)
    return packed.getvalue()


def parquet():
    packed = BytesIO()
    pl.DataFrame({"t": [0, 1], "y": [1, 2]}).write_parquet(packed)
    return packed.getvalue()


BAD = {
    "empty": (b"", "is empty"),
    "blank": (b" \r\n\r\n", "is empty"),
    "separators": (b",,\n,,\n", "is empty"),
    "header only": (b"series,t,y\n", "no rows of numbers"),
    "prose": (b"Dear colleague,\nthe data follow next week.\n", "no rows of numbers"),
    "binary": (np.random.default_rng(0).bytes(4000), "is binary"),
    "a page": (b"<!DOCTYPE html><html>404</html>", "HTML"),
    "cut in a row": (GOOD[:-8], "row 51.*truncated"),
    "cut in a quote": (GOOD + b'50,"1', "row 52.*quote"),
    "cut gzip": (gzip.compress(GOOD)[:-20], "truncated"),
    "cut UTF-16": (GOOD.decode().encode("utf-16")[:-1], "cut short"),
    "cut workbook": (workbook({"A1": "t"})[:-200], "truncated"),
    "cut Parquet": (parquet()[:-30], "truncated"),
    "empty workbook": (workbook({}), "is empty"),
    "text as a value": (GOOD.replace(b"30.25", b"oops"), "row 32, column 'b': 'oops' is not a number"),
    "mostly text": (b"t,a,b\n0,1,x\n1,2,5\n2,3,z\n", "row 2, column 'b': 'x' is not a number"),
    "text in a long table": (b"series,t,y\na,0,1\na,1,high\nb,0,1\n", "row 3, column 'y': 'high'"),
    "text in a row": (b"id,0,1,2\na,1,2,3\nb,1,2x,3\n", r"row 3 \('b'\), column 3: '2x'"),
    "text after doubled line ends": (b"t,y\n\n0,1\n\n1,2\n\n2,x\n\n3,4\n", "row 7, column 'y'"),
    "text as a time": (GOOD.replace(b"\n30,", b"\nnoon,"), "row 32, column 'time': 'noon' is not a time"),
    "text as the first time": (GOOD.replace(b"\n0,", b"\nabout 0,"), "row 2, column 'time': 'about 0'"),
    "text as the last time": (GOOD.replace(b"\n49,", b"\n49?,"), "row 51, column 'time'"),
    "no times at all": (b"date,n\n22-Jan,0\n23-Jan,1\n24-Jan,3\n", "row 2, column 'date': '22-Jan' is not a time"),
    "an impossible date": (b"date,n\n2021-02-28,0\n2021-02-29,1\n", "row 3.*not a possible date"),
    "a time without its unit": (b"time,n\n30 min,0\n45,1\n1 h,3\n", "row 3.*no unit"),
    "commas without quotes": (b"t,y\n0,0,5\n1,0,7\n2,1,5\n", "row 2 has more cells"),
    "a series without a name": (b"series,t,y\na,0,1\na,1,2\n,2,3\na,3,4\n", "row 4.*no name"),
    "curves without times": (b"A1,A2\n0.1,0.1\n0.2,0.3\n0.4,0.5\n", "--interval"),
    "only a temperature": (b"time,Temp\n0,30\n1,31\n", "no column of measurements.*--value"),
    "far-apart cells": (workbook({"A1": "t", "XFD1048576": 1}), "the limit is 50,000,000 cells"),
    "one very long row": (b"t,y\n" * 10_000 + b"," * 100_000 + b"\n", "the limit is 50,000,000 cells"),
    "a very long name": (b"t," + b"n" * 5000 + b"\n0,1\n1,2\n", "the limit is 1,000"),
}


@pytest.mark.parametrize(("content", "cause"), BAD.values(), ids=BAD)
def test_the_message_names_the_file_and_the_cause(tmp_path, content, cause):
    path = tmp_path / "run.csv"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"run.csv.*{cause}"):
        read(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": "tme"}, "Did you mean 'time'"),
        ({"value": "c"}, "Unknown value column 'c'"),
        ({"channel": "GFP"}, "Unknown channel"),
        ({"layout": "wide"}, "Unknown layout"),
        ({"sigma": "a", "value": "a"}, "two roles"),
        ({"pool": "strain"}, "cannot be pooled"),
    ],
)
def test_wrong_options(load, options, cause):
    with pytest.raises(InputError, match=cause):
        load(GOOD, **options)


def test_things_that_are_no_file(tmp_path):
    for source, cause in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "is a folder"),
        (3.5, "a float"),
        ([], "at least one"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(source)


def test_what_unpacks_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_TEXT_BYTES", 2**20)
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 2**20)
    packed = BytesIO(workbook({"A1": "t"}))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", b" " * 2**21)
    for content in (gzip.compress(b"0,1\n" * 2**20), packed.getvalue()):
        with pytest.raises(InputError, match=r"unpacked size.*limit of 1 MB"):
            load(content)


def test_a_series_past_the_limit_is_refused():
    with pytest.raises(InputError, match="1,000,001 points; the limit is 1,000,000"):
        read(pl.DataFrame({"t": np.arange(1_000_001), "y": 1.0}))

"""Times that are places in a calendar, or spread over several columns."""

import datetime as dt

import numpy as np
import pytest

from growthbench.cli._fitting import Fitting
from growthbench.core.errors import InputError
from growthbench.io.calendars import week_days


def table(header, rows):
    return f"{header},od\n" + "".join(f"{row},{0.1 * at + 0.013:.3f}\n" for at, row in enumerate(rows.split()))


@pytest.mark.parametrize(
    ("header", "rows", "expected", "unit", "origin"),
    [
        *(
            (header, "202011 202012 202101 202102", [0, 30, 61, 92], "days", "2020-11-01")
            for header in ("month", "date", "year_month", "yyyymm", "time")
        ),
        *(
            (header, "202052 202053 202101 202102", [0, 7, 14, 21], "days", "2020-12-21")
            for header in ("week", "date", "epiweek")
        ),
        ("week", "201452 201453 201501", [0, 7, 14], "days", "2014-12-21"),  # the CDC's week 53
        ("date", "200130 200131 200201", [0, 1, 2], "days", "2020-01-30"),
        ("day", "20200130 20200131 20200201", [0, 1, 2], "days", "2020-01-30"),
        ("Time (s)", "202011 202012 202101", [202011, 202012, 202101], "seconds", ""),
        ("time", "202001 202002 202003", [202001, 202002, 202003], "", ""),
        ("Day,Time", "0,9 0,17 1,8 1,16 2,10", [9, 17, 32, 40, 58], "hours", ""),
        ("Day,Time", "0,0 0,12 1,0 1,12", [0, 12, 24, 36], "hours", ""),
        ("Day,Time", "0,9:00 0,17:00 1,8:00", [9, 17, 32], "hours", ""),
        (
            "Date,Time",
            "2020-01-01,00:00 2020-01-02,03:00 2020-01-03,06:00 2020-01-04,12:00",
            [0, 1.125, 2.25, 3.5],
            "days",
            "2020-01-01",
        ),
        ("date,hour", "2020-01-01,8 2020-01-01,20 2020-01-02,8", [0, 0.5, 1], "days", "2020-01-01T08:00:00"),
        ("hour,minute", "0,0 0,30 1,0 1,30 2,0", [0, 0.5, 1, 1.5, 2], "hours", ""),
        ("hour,minute", "0,0 1,30 2,0 3,45", [0, 1.5, 2, 3.75], "hours", ""),
        ("day,hour,minute", "0,8,30 0,20,0 1,8,15", [8.5, 20, 32.25], "hours", ""),
        ("year,week", "2019,51 2019,52 2020,1 2020,2", [0, 7, 14, 21], "days", "2019-12-16"),
        ("year,day", "2020,365 2020,366 2021,1 2021,2", [0, 1, 2, 3], "days", "2020-12-30"),
        ("year,quarter", "2020,3 2020,4 2021,1", [0, 92, 184], "days", "2020-07-01"),
        ("year,month", "2020,Nov 2020,Dec 2021,Jan", [0, 30, 61], "days", "2020-11-01"),
        ("month,day", "1,30 1,31 2,1 2,2", [30, 31, 32, 33], "days", ""),
        ("month,day", "12,30 12,31 1,1 1,2", [364, 365, 366, 367], "days", ""),
        ("week,day", "0,1 0,4 1,1 1,4", [1, 4, 8, 11], "days", ""),
        ("year,month,day,hour", "2020,1,31,0 2020,1,31,12 2020,2,1,0", [0, 0.5, 1], "days", "2020-01-31"),
        # The same time twice is not added up.
        ("day,hours", "0,0 0,12 1,24 1,36", [0, 12, 24, 36], "hours", ""),
        ("day,hours", "0,0 0.25,6 0.5,12", [0, 0.25, 0.5], "days", ""),
        ("Date,Time (h)", "01/02/2020,0 01/02/2020,12 02/02/2020,24", [0, 12, 24], "hours", ""),
        ("Day,Time", "0,9 0,17 1,32 1,40", [9, 17, 32, 40], "", ""),
        ("hour,minute", "0,0 0,30 1,60 1,90", [0, 30, 60, 90], "minutes", ""),
        ("Date,Time", "2020-01-01,0:00 2020-01-01,4:00 2020-01-02,8:00 2020-01-02,12:00", [0, 4, 8, 12], "hours", ""),
    ],
)
def test_one_series_with_the_right_times(load, header, rows, expected, unit, origin):
    curves = load(table(header, rows))
    assert len(curves) == 1
    assert curves.t.tolist() == pytest.approx(expected)
    assert (curves.time_unit, curves.time_origin) == (unit, origin)


def test_weeks_agree_with_the_standard_library():
    mondays = [dt.date(1999, 1, 4) + dt.timedelta(weeks=at) for at in range(1500)]
    year, week, _ = np.array([day.isocalendar() for day in mondays]).T
    assert week_days(year, week).tolist() == [(day - dt.date(1970, 1, 1)).days for day in mondays]


@pytest.mark.parametrize(
    ("header", "rows", "expected", "note"),
    [
        ("week", "51 52 1 2", [51, 52, 53, 54], "counted on"),
        ("week", "52 53 1 2", [52, 53, 54, 55], "counted on"),
        ("month", "10 11 12 1 2", [10, 11, 12, 13, 14], "counted on"),
        ("day", "29 30 1 2", [29, 30, 31, 32], "counted on"),
        ("week", "44 45 50 3 4", [3, 4, 44, 45, 50], "as written"),
        ("Time", "09:00 11:00 13:00 15:00 17:00 08:30 10:30", [9, 11, 13, 15, 17, 32.5, 34.5], "a day was added"),
        ("Time", "0:00 2:00 1:00 3:00", [0, 1, 2, 3], "as written"),
        ("week", "3 1 2 4", [1, 2, 3, 4], None),
        ("month", "12 11 10 9", [9, 10, 11, 12], None),
    ],
)
def test_times_that_go_back(load, header, rows, expected, note):
    curves = load(table(header, rows))
    assert sorted(curves.t.tolist()) == expected
    assert [note in said for said in curves.notes[1:]] == ([True] if note else [])


@pytest.mark.parametrize(
    ("header", "rows", "times"),
    [
        ("Day,Time", "1,0 1,2 1,4 2,0 2,2 2,4", [0, 2, 4]),
        ("strain,Day,Time", "a,1,6 a,1,8 a,1,10 b,2,6 b,2,8 b,2,10", [6, 8, 10]),
    ],
)
def test_separate_runs_stay_separate(load, points, header, rows, times):
    assert [t for t, _ in points(load(table(header, rows))).values()] == [times, times]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Day,Time", "0,900 0,1700 1,800 1,1600", "time of day within 'Day'.*--time"),
        ("year,week", "2019,20 2019,21 2019,22 2020,20 2020,21 2020,22", "--time"),
        ("Date,Time", "01/02/2020,9 01/02/2020,17 02/02/2020,8", "--date-order"),
        ("date", "200101 200102 200103", "--date-order ymd"),
        ("month", "202011 202012 202013", "row 4.*not a possible year and month"),
    ],
)
def test_doubt_is_named(load, header, rows, message):
    with pytest.raises(InputError, match=message):
        load(table(header, rows))


def test_a_sheet_of_a_text_file_is_refused(load):
    with pytest.raises(InputError, match=r"not a workbook.*--sheet"):
        load(table("t", "0 1 2"), sheet=3)


def test_a_window_cannot_name_a_column(load):
    curves = load(table("series,dose,t", "a,1,0 a,1,1 b,2,0 b,2,1"))
    with pytest.raises(InputError, match=r"--window.*column 'dose'"):
        Fitting(window="dose:20").keywords(curves)


def test_months_as_headers(load, points):
    curves = load("region,202011,202012,202101,202102\na,1,2,3,4\nb,2,3,4,6\n")
    assert points(curves)["b"] == ([0, 30, 61, 92], [2, 3, 4, 6])

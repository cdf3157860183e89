import io
from datetime import date

import numpy as np
import polars as pl
import pytest

from growthbench.cli import main
from tests.stats.simulated import T, fit, simulate

pytestmark = pytest.mark.xdist_group("stats")
DAYS = np.arange(32)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(y, *arguments):
        dates = (np.datetime64("2020-03-01") + DAYS).astype(str)
        pl.DataFrame({"date": dates, **{f"town {i}": row for i, row in enumerate(y)}}).write_csv("cases.csv")
        status = main(["forecast", "cases.csv", "--method", "lm", *arguments])
        out, err = capsys.readouterr()
        return status, pl.read_csv(io.StringIO(out)) if out else None, err

    return run


def test_a_forecast_runs_to_a_date(run):
    y = simulate("gaussian", 1).y
    status, table, err = run(y, "--until", "2020-04-04")
    assert status == 0
    assert table.select("t", "date").rows() == [(32, "2020-04-02"), (33, "2020-04-03"), (34, "2020-04-04")]
    assert table["high"].to_numpy() == pytest.approx(fit(DAYS, y).interval([32, 33, 34], "prediction")[1][0])
    assert f"to t = 15: K = {fit(DAYS, y, window=(0, 15))['K'][0]:.5g} (" in err


def test_many_series_get_one_line_for_each_window(run):
    y = np.r_[simulate("gaussian", 8).y, [T * 0]]
    _, table, err = run(y, "--until", "40", "--step", "4", "--holdout", "check.csv")
    assert table.filter(series="town 3")["t"].to_list() == [35, 39, 40]
    assert pl.read_csv("check.csv").height == 9 * 6
    assert "first 90% of the points" in err and "of 8 series" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("--until 5", "after the data"), ("--until soon", "a date such as"), ("--until 1e9 --step 1", "the limit is")],
)
def test_bad_ends(run, arguments, message):
    status, table, err = run(simulate("gaussian", 1).y, *arguments.split())
    assert (status, table) == (2, None) and message in err


@pytest.mark.parametrize(
    ("start", "every", "until", "expected"),
    [
        ("2018-06-01", "1mo", "2021-05-01", ["2021-02-01", "2021-03-01", "2021-04-01", "2021-05-01"]),
        ("2018-06-15", "1mo", "2021-04-01", ["2021-02-15", "2021-03-15", "2021-04-01"]),
        ("2018-06-30", "end", "2021-04-30", ["2021-02-28", "2021-03-31", "2021-04-30"]),
        ("2013-01-01", "3mo", "2021-07-01", ["2021-01-01", "2021-04-01", "2021-07-01"]),
        ("1990-07-01", "1y", "2025-07-01", ["2022-07-01", "2023-07-01", "2024-07-01", "2025-07-01"]),
    ],
)
def test_monthly_data_are_forecast_month_by_month(start, every, until, expected, tmp_path, capsys):
    first, last = date.fromisoformat(start), date(2030, 1, 1)
    dates = pl.date_range(first, last, every.replace("end", "1mo"), eager=True).head(len(DAYS))
    dates = dates.dt.month_end() if every == "end" else dates
    pl.DataFrame({"date": dates, "sales": simulate("gaussian", 1).y[0]}).write_csv(tmp_path / "sales.csv")
    assert main(["forecast", str(tmp_path / "sales.csv"), "--method", "lm", "--until", until]) == 0
    assert pl.read_csv(io.StringIO(capsys.readouterr().out))["date"].to_list() == expected

import re

import numpy as np
import polars as pl
import pytest

from growthbench.core.errors import InputError
from growthbench.core.status import Status
from growthbench.report.fits import SAMPLE, write_report
from growthbench.report.sketch import Detail

T = np.linspace(0, 10, 11)
MARKUP = '<img src="x.png"> & </title><b>{{ 1 + 1 }}'


def table(names, statuses="ok", **columns):
    values = np.linspace(1, 2, len(names))
    fixed = {"model": "logistic", "method": "auto", "warnings": "", "r2": values / 2}
    estimates = {"K": values, "K_se": 0.1, "K_low": values - 0.2, "K_high": values + 0.2}
    frame = pl.DataFrame(
        {"series": pl.Series(names, dtype=pl.String), "status": statuses} | fixed | estimates | columns
    )
    return frame.head(len(names))


def detail(rows):
    return [Detail(T, T + np.sin(T), T, T, T, T - 1, T + 1) for _ in rows]


def written(tmp_path, *arguments, **keywords):
    write_report(tmp_path / "fits.html", *arguments, **keywords)
    return (tmp_path / "fits.html").read_text(encoding="utf-8")


def test_a_plate_in_a_browser(tmp_path, open_page):
    names = ["A1", "A2", "B01", "H12", MARKUP]
    fits = table(names, ["ok", "no_growth", "ok", "poor_fit", "ok"], warnings=["", "", "outliers", "", ""], note=MARKUP)
    write_report(tmp_path / "fits.html", fits, detail, notes=[MARKUP], level=0.9, descriptors=["note"])
    page = open_page(tmp_path / "fits.html")

    assert page.locator("article h4").all_text_contents() == ["H12", "A2", "B01", "A1", MARKUP]
    assert f"note: {MARKUP}" in page.text_content("#c0")
    assert page.locator("img, script, article b").count() == 0
    assert page.locator("#statuses td:nth-child(2)").all_text_contents() == ["1", "1", "1", "2"]
    assert Status.POOR_FIT.advice in page.inner_text("#statuses")
    assert "90% confidence band" in page.inner_text("main")
    assert page.locator("#c0 td").all_text_contents() == ["1.00", "0.800 to 1.20"]
    for part in (".dots", ".fit", ".band", ".residuals"):
        assert page.locator(f"#c0 {part}").first.bounding_box()["width"] > 100

    a1, a2, b1, h12 = (well.bounding_box() for well in page.locator(".well rect").all())
    assert (h12["x"] - a1["x"]) / (a2["x"] - a1["x"]) == pytest.approx(11, abs=0.01)
    assert (h12["y"] - a1["y"]) / (b1["y"] - a1["y"]) == pytest.approx(7, abs=0.01)
    page.locator(".well").nth(3).click()
    assert page.inner_text(":target h4") == "H12"

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_hundred_thousand_curves_are_counted_whole_and_drawn_in_part(tmp_path):
    statuses = np.where(np.arange(100_000) % 10 == 1, "no_growth", "ok").astype(object)
    statuses[77_777] = "poor_fit"
    calls = []
    fits = table([f"curve {row}" for row in range(100_000)], statuses.tolist())
    page = written(tmp_path, fits, lambda rows: calls.append(rows) or detail(rows))
    (rows,) = calls
    assert SAMPLE - 3 < len(rows) <= SAMPLE and (np.diff(rows) > 0).all()
    assert {77_777, 0, 99_999} <= set(rows)  # the rare status, the worst fit and the best
    assert "89,999 of 100,000 curves are ok" in page
    assert f"{len(rows)} of the 100,000 curves are drawn" in page
    assert "Median <b>1.50</b>, quartiles 1.25 and 1.75" in page
    assert len(page) < 2_000_000


def test_many_plates_show_their_statuses_and_link_only_what_is_drawn(tmp_path):
    names = [f"p{plate}/{row}{column}" for plate in range(70) for row in "ABCDEFGH" for column in range(1, 13)]
    page = written(tmp_path, table(names), detail)
    assert "The first 64 of 70 plates" in page
    assert set(re.findall(r'href="#(c\d+)"', page)) <= set(re.findall(r'id="(c\d+)"', page))


@pytest.mark.filterwarnings("error")
def test_any_values_can_be_drawn(tmp_path):
    nothing, none = np.full(11, np.nan), np.empty(0)
    wild = np.array([0, np.inf, 1e308, -1e308, np.nan, 1, 2, 3, -np.inf, 5e-324, 0])
    details = [
        Detail(none, none, none, none, none, none, none),
        Detail(T, nothing, nothing, nothing, nothing, nothing, nothing),
        Detail(T[:1], T[:1], T[:1], T, nothing, nothing, nothing),
        Detail(T, wild, -wild, T, wild, -wild, wild),
        Detail(1.7e9 + T, T * 1e-300, T * 1e-300, 1.7e9 + T, T, nothing, T),
        Detail(T, T * 0 + 3, T * 0 + 3, T, T * 0 + 3, T * 0 - np.inf, T * 0 + np.inf),
    ]
    fits = table([f"A{column}" for column in range(1, 7)], K=[None, np.nan, 0, 1e308, -1e-300, np.inf], K_high=np.inf)
    page = written(tmp_path, fits, lambda rows: details)
    assert page.count("No values were observed") == 2
    assert page.count('aria-label="Data, fit and residuals"') == 4
    assert not re.search(r"\b(nan|inf|None(?! is))\b", page)


def test_no_curves(tmp_path):
    assert "There are no curves" in written(tmp_path, table([]), None)


def test_ok_under_a_named_method_is_qualified(tmp_path):
    assert "ended by its own rule" in written(tmp_path, table(["a"], method="lm"), detail)
    assert "ended by its own rule" not in written(tmp_path, table(["a"]), detail)


def test_a_bad_destination_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match=r"End it in \.html"):
        write_report(tmp_path / "data.csv", table(["a"]), None)

import csv
import math

import numpy as np
import polars as pl
import pytest

from growthbench.cli.reproduce import command
from growthbench.core.errors import InputError
from growthbench.papers import census, published, reproduce, wan_liang, yuan_nie, zhong

KEY = ["source", "table", "dataset", "method", "quantity"]


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers") / "new" / "folder"
    assert command(output=folder) == 0
    return folder


def test_every_figure_is_recomputed_and_agrees_with_the_record(folder):
    rows = read(folder / "reproduce.csv")
    assert list(rows[0]) == [*KEY, "printed", "value", "verdict"]
    for row, figure in zip(rows, published.figures(), strict=True):
        assert [row[name] for name in (*KEY, "printed", "verdict")] == [*figure[:6], figure.finding]
        if figure.expected:
            assert float(row["value"]) == pytest.approx(float(figure.expected), rel=1e-6), figure
        else:
            assert row["value"] == ""


def test_the_record_is_the_independent_one(shared):
    names = [*KEY, "printed", "recomputed", "tolerance", "verdict"]
    theirs = [tuple(row[name] for name in names) for row in read(shared / "spec" / "published.csv")]
    assert [figure[:-1] for figure in published.figures()] == theirs


def test_the_page_has_every_plot_and_row(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count('<svg class="plot"') == 6
    assert "below the true minimum" in page and "<script" not in page
    for source in {figure.source for figure in published.figures()}:
        assert f"All {sum(figure.source == source for figure in published.figures())} figures" in page


def test_the_plots_show_what_the_tables_say(folder):
    least = [np.nanmin(surface.rss) for surface in wan_liang.surfaces()]
    assert least == pytest.approx([12642.221, 2675.150, 2243.411, 968.962])
    assert [surface.rss.size for surface in wan_liang.surfaces()] == [1302, 732, 742, 420]
    rss = yuan_nie.convergence()["RSS"]
    assert len(rss) == 201 and np.all(np.diff(rss) < 1e-6) and rss[-1] == pytest.approx(8639.917156)
    curves = zhong.epidemic()
    assert np.sum((curves.y - curves.richards) ** 2) == pytest.approx(3399.119437)
    forecast = census.forecast()
    assert forecast.fitted[forecast.years == 2010] == pytest.approx(296.596221)
    assert [curve[0] for curve in census.sensitivity().by_capacity.values()] == pytest.approx([3.93] * 4)


def test_a_value_that_moves_fails_the_command(folder, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(zhong, "using_the_observations", lambda y, fitted: fitted.mean(axis=0))
    assert command(output=tmp_path) == 1
    assert "Moved: zhong_2021, section 4, hunan_30, combination, RMSE" in capsys.readouterr().err
    assert pl.read_csv(tmp_path / "reproduce.csv", infer_schema=False).filter(verdict="moved").height == 1
    assert "1 value moved" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_a_folder_the_table_is_printed(folder, capsys):
    assert command() == 0
    assert capsys.readouterr().out == (folder / "reproduce.csv").read_text(encoding="utf-8")


def test_a_verdict_needs_both_the_record_and_the_printed_figure():
    figure = published.Figure("", "", "", "", "", "2.50", "2.504", "0.005", "reproduces", "")
    assert [figure.verdict(value) for value in (2.504, 2.5, math.nan)] == ["reproduces", "moved", "moved"]
    assert figure._replace(printed="2.6").verdict(2.504) == "moved"


def test_a_file_is_refused_as_the_folder_before_any_work(tmp_path, monkeypatch):
    monkeypatch.delattr(reproduce, "recompute")
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="as a folder"):
        command(output=tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"

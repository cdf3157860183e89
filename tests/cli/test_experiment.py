"""The commands `dose` and `versus`, and `fit --phases`."""

import io

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.cli import main
from tests.stats.simulated import T, logistic

MARKUP = "<img src=x>$a_$"
DOSES = np.repeat([0, *2.0 ** np.arange(5, -4, -1)], 2)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, doses = np.random.default_rng(0), np.tile(DOSES, 2)
    strain, rate = np.repeat(["WT", MARKUP], 20), 0.8 / (1 + (doses / np.repeat([1, 2], 20)) ** 2)
    wells = pl.DataFrame({"strain": strain, "conc": doses, "status": np.where(rate < 0.03, "no_growth", "ok")})
    wells.with_columns(mu_max=rate * rng.normal(1, 0.03, 40), time_unit=pl.lit("hours")).write_csv("fits.csv")
    y = {f"A{i + 1}": logistic(T, 1, r, 10) + rng.normal(0, 0.01, len(T)) for i, r in enumerate([0.5, 0.52, 0.8, 0.79])}
    pl.DataFrame({"time": T, **y}).write_csv("plate.csv")
    pl.DataFrame({"well": list(y), "strain": ["WT", "WT", MARKUP, MARKUP]}).write_csv("map.csv")

    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run


@pytest.mark.xdist_group("hill")
def test_dose_from_a_table_of_fits(run, tmp_path):
    status, out, _ = run("dose fits.csv --dose conc --by strain --unit mM --report d.html --figure d.pdf")
    expected = gb.dose_response("fits.csv", "conc", by="strain")
    assert status == 0 and pl.read_csv(io.StringIO(out))["ic50"].to_list() == expected["ic50"].to_list()
    assert expected["ic50"].to_list() == pytest.approx([1, 2], rel=0.1)
    page = (tmp_path / "d.html").read_text(encoding="utf-8")
    assert "<img" not in page and page.count("&lt;img src=x&gt;$a_$") == 2
    assert "MIC 8 mM" in page and "growth rate (per hour)" in page
    assert (tmp_path / "d.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.xdist_group("stats")
def test_versus_from_readings(run, tmp_path):
    assert run("versus plate.csv --plate-map map.csv --method lm --control strain=WT -o v.csv --report v.html")[0] == 0
    (row,) = pl.read_csv("v.csv").rows(named=True)
    assert row["difference_low"] < 0.98 * (0.795 - 0.51) < row["difference_high"] and row["p"] < 0.05
    page = (tmp_path / "v.html").read_text(encoding="utf-8")
    assert "<img" not in page and page.count('aria-label="Readings of replicates"') == 2
    assert str(tmp_path) not in page


@pytest.mark.full
def test_fit_writes_and_draws_phases(run, tmp_path):
    assert run("fit plate.csv --plate-map map.csv --method lm --phases p.csv --report f.html")[0] == 0
    assert pl.read_csv("p.csv")["kind"].to_list() == ["growth"] * 4
    page = (tmp_path / "f.html").read_text(encoding="utf-8")
    assert page.count('<rect class="growth"') == 4 and page.count('aria-label="Readings of replicates"') == 2


def test_a_result_without_a_p_says_why(run):
    status, _, err = run("versus fits.csv --control strain=WT --block time_unit")
    assert status == 0 and "1 no_replicates: Nothing was repeated" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("versus fits.csv --control WT", "--control strain=WT"),
        ("versus fits.csv --control strain=wild", "Choose from: WT"),
        ("versus fits.csv --control strain=WT -o fits.csv", "never written over"),
        ("versus fits.csv --control strain=WT --blank 0", "Give them to fit"),
        ("dose fits.csv --dose strain", "Doses must be numbers"),
        ("dose fits.csv --figure d.png", ".svg, .pdf"),
        ("dose lost.csv", "no such file"),
    ],
)
def test_refusals(run, line, message):
    status, _, err = run(line)
    assert status == 2 and message in err

import io

import numpy as np
import polars as pl
import pytest

from growthbench.cli import main
from growthbench.cli._fitting import Fitting
from growthbench.core.curves import Curves
from growthbench.core.status import Status
from tests.stats.simulated import T, fit, logistic

pytestmark = pytest.mark.xdist_group("stats")
Y = np.array([logistic(T, K, 0.7, 10) for K in (1, 2, 6)]) + 0.01 * np.random.default_rng(0).standard_normal((3, 32))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"time": T, "A1": Y[0], "A2": Y[1], "A3": Y[2], "A4": 0.0}).write_csv("plate.csv")
    pl.DataFrame({"well": ["A1", "A2", "A3", "A4"], "strain": ["a", "a", "b", "none"]}).write_csv("map.csv")

    def run(*arguments):
        status = main(["fit", "plate.csv", "--method", "lm", *arguments])
        return status, *capsys.readouterr()

    return run


def test_results_go_to_standard_output_and_the_tally_comes_last(run):
    status, out, err = run()
    assert status == 0
    assert pl.read_csv(io.StringIO(out))["K"][:3].to_list() == fit(T, Y)["K"].tolist()
    assert err.endswith(f"4 curves:\n  3 ok\n  1 no_growth  {Status.NO_GROWTH.advice}\n")


def test_strict_fails_for_a_flagged_curve_but_not_for_a_named_blank(run):
    assert run("--strict")[0] == 1
    assert run("--strict", "--blank", "A4")[0] == 0


def test_replicates_are_summarised(run):
    _, out, _ = run("--plate-map", "map.csv", "--summarise", "strain")
    table = pl.read_csv(io.StringIO(out))
    assert table.select("strain", "n", "n_ok").rows() == [("a", 2, 2), ("b", 1, 1), ("none", 1, 0)]
    assert table["K_mean"][0] == pytest.approx(1.5, rel=0.01)


def test_files_are_written(run, tmp_path):
    assert run("-o", "fits.json", "--report", "fits.html", "--trace", "steps.csv")[:2] == (0, "")
    last = pl.read_csv("steps.csv").group_by("series", maintain_order=True).last()
    assert last["K"].to_list() == pytest.approx(pl.read_json("fits.json")["K"][:3].to_list())
    assert "A3" in (tmp_path / "fits.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o plate.csv", "is an input"),
        ("-o a.csv --trace a.csv", "of its own"),
        ("--report a.pdf", ".html"),
        ("--start K", "Write it like --start K=100"),
        ("--start K=big", "takes a number"),
        ("--fixed K=1 --fixed K=2", "twice"),
        ("--bounds K=5", "two ends"),
        ("--blank H9", "Unknown blank"),
        ("--model logistik", "Did you mean 'logistic'"),
    ],
)
def test_bad_flags_exit_with_one_message(run, arguments, message):
    status, out, err = run(*arguments.split())
    assert (status, out) == (2, "") and message in err.splitlines()[-1]


def test_flags_become_keywords():
    details = {"time_unit": "days", "time_origin": "2020-01-20", "descriptors": {"od": np.ones(3)}}
    curves = Curves.from_arrays(T, Y, labels=np.array(["101", "102", "103"]), **details)
    flags = Fitting(
        model=["logistic,gompertz", "a*maximum(t, b)"],
        start=["K=1e3,r=-0.5"],
        bounds=["K=0,5,r=-1:", "t_mid=..2020-02-01"],
        fixed=["N0=od"],
        window="2020-01-25T12:00..30",
        blank=["101"],
    )
    keywords = flags.keywords(curves)
    assert keywords["model"] == ["logistic", "gompertz", "a*maximum(t, b)"]
    assert keywords["start"] == {"K": 1000, "r": -0.5} and keywords["fixed"]["N0"] is details["descriptors"]["od"]
    assert keywords["bounds"] == {"K": (0, 5), "r": (-1, None), "t_mid": (None, 12)}
    assert (keywords["window"], keywords["blank"]) == ((5.5, 30), ["101"])
    assert Fitting(blank=["0.04"]).keywords(curves)["blank"] == 0.04

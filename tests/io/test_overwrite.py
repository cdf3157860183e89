"""Nothing of the user's is replaced, except a file named as the output that is not also an input."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.cli import main
from growthbench.io.overwrite import OwnFiles
from growthbench.report.bench import write_report

RELEASED = Path(__file__).parents[1] / "bench" / "format_1"
TABLE = pl.DataFrame({"t": np.arange(12), "A1": 1 / (1 + np.exp(5.5 - np.arange(12)))}).write_csv()
MAP = "well,strain\nA1,WT\n"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name, text in {"in.csv": TABLE, "in.html": TABLE, "map.csv": MAP}.items():
        Path(name).write_text(text)
    yield tmp_path
    assert [(tmp_path / name).read_text() for name in ("in.csv", "in.html", "map.csv")] == [TABLE, TABLE, MAP]


@pytest.mark.parametrize("command", [["fit"], ["tidy"], ["forecast", "--until", "20"]])
@pytest.mark.parametrize(("given", "output"), [("~/in.csv", "in.csv"), ("in.csv", "~/in.csv"), ("in.csv", "map.csv")])
def test_no_command_writes_over_an_input(command, given, output, home, capsys):
    assert main([*command, given, "--plate-map", "~/map.csv", "-o", output]) == 2
    assert "is an input" in capsys.readouterr().err


def test_fits_remember_their_files(home, monkeypatch):
    with open("in.csv") as stream:
        sources = ["in.csv", gb.read("~/in.csv", plate_map="map.csv", pool="strain"), gb.read(stream)]
    by_path, pooled, by_stream, page = (gb.fit(source, method="lm") for source in (*sources, "in.html"))
    monkeypatch.chdir(home.parent)
    for write, name in [
        (by_path.write, "in.csv"),
        (pooled.write, "map.csv"),
        (by_stream.write, "in.csv"),
        (page.report, "in.html"),
    ]:
        with pytest.raises(gb.InputError, match="is an input"):
            write(home / name)
    (home / "out.csv").write_text("an earlier result")
    by_path.write("~/out.csv")
    assert pl.read_csv(home / "out.csv")["series"].to_list() == ["A1"]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("bench", "figures/solved.svg"),
        ("bench", "report.html"),
        ("reproduce", "report.html"),
        ("reproduce", "reproduce.csv"),
    ],
)
def test_a_command_refuses_a_folder_with_a_stranger_of_the_same_name(command, name, tmp_path, capsys):
    (tmp_path / "figures").mkdir()
    (tmp_path / name).write_text("precious")
    assert main([command, "-o", str(tmp_path)]) == 2
    assert f"Will not replace {tmp_path / name}" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "precious"


def test_one_command_does_not_replace_the_page_of_another(tmp_path):
    shutil.copy(RELEASED / "report.html", tmp_path)
    assert main(["reproduce", "-o", str(tmp_path)]) == 2


def test_own_files_are_ours_until_the_user_edits_them(tmp_path):
    def own():
        return OwnFiles(tmp_path, "bench", "environment.json")

    own().claim(["a.csv", "b.csv"])
    (tmp_path / "a.csv").write_text("written before a crash")
    own().claim(["a.csv", "b.csv"])
    (tmp_path / "b.csv").write_text("whole")
    own().seal()
    (tmp_path / "a.csv").write_text("edited")
    assert [own().holds(name) for name in ("a.csv", "b.csv", "c.csv")] == [False, True, False]


@pytest.mark.full
def test_the_report_of_a_stored_run_is_drawn_again(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "run", ignore=shutil.ignore_patterns(".*"))
    (folder / "figures" / "mine.svg").write_text("precious")
    write_report(folder)
    (folder / "figures" / "solved.svg").write_text("touched up")
    with pytest.raises(gb.InputError, match=r"Will not replace .*solved\.svg"):
        write_report(folder)
    assert [(folder / "figures" / name).read_text() for name in ("mine.svg", "solved.svg")] == [
        "precious",
        "touched up",
    ]

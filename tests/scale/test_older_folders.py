"""Folders that were written under earlier rules. None is ever to be made anew.

In format_1, `unfinished` is by commit cbac2e9 and `finished` by bf3dd57. Those in rules_2 are by 449c37b.
"""

import json
import runpy
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest

import growthbench as gb
from growthbench.scale import folder

STORED = Path(__file__).with_name("format_1")
RULES_2 = STORED.with_name("rules_2")
OPTIONS = {"method": "lm", "piece_rows": 16}


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def expected():
    return gb.fit(STORED / "curves.csv", method="lm").to_polars()


def contents(out):
    return {part.name: part.read_bytes() for part in out.glob("*.parquet")}


def test_a_finished_folder_opens_whole_and_untouched(tmp_path):
    out = shutil.copytree(STORED / "finished", tmp_path / "out")
    table = gb.fit_files(STORED / "curves.csv", out, **OPTIONS).collect()
    assert table.equals(pl.read_parquet(STORED / "finished" / "*.parquet")) and table.height == 6
    assert contents(out) == contents(STORED / "finished")


def test_folders_of_the_second_rules_open_whole(assert_same_fits, tmp_path):
    finished, unfinished = (shutil.copytree(RULES_2 / name, tmp_path / name) for name in ("finished", "unfinished"))
    table = gb.fit_files(STORED / "curves.csv", finished, piece_rows=16).collect()
    assert table.equals(pl.read_parquet(RULES_2 / "finished" / "*.parquet")) and table.height == 6
    assert contents(finished) == contents(RULES_2 / "finished")
    gb.fit_files(STORED / "curves.csv", unfinished, piece_rows=16)
    assert_same_fits(unfinished, gb.fit(STORED / "curves.csv").to_polars())


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its mark is of Python 3.11's bytecode")
def test_a_folder_with_a_function_of_then_knows_it_again(tmp_path):
    out, curve = shutil.copytree(RULES_2 / "function", tmp_path / "out"), runpy.run_path(RULES_2 / "mine.py")["curve"]
    options = {"start": {"top": 1, "rate": 1, "half": 4}, **OPTIONS}
    assert gb.fit_files(STORED / "curves.csv", out, model=curve, **options).collect().height == 6
    curve.__defaults__ = (4,)
    with pytest.raises(gb.InputError, match="the option model was"):
        gb.fit_files(STORED / "curves.csv", out, model=curve, **options)
    assert contents(out) == contents(RULES_2 / "function")


@pytest.mark.parametrize("then_unrecorded", [{}, {"noise": "gaussian", "baseline": False, "stop_at_peak": False}])
def test_an_unfinished_folder_becomes_one_table(then_unrecorded, expected, assert_same_fits, tmp_path, capsys):
    out = shutil.copytree(STORED / "unfinished", tmp_path / "out")
    (out / "_scratch").mkdir()
    (out / "_scratch" / "dealt-0").write_text("left by that run")
    gb.fit_files(STORED / "curves.csv", out, progress=True, **OPTIONS, **then_unrecorded)
    assert "begun with growthbench 0.1.0" in capsys.readouterr().err
    assert_same_fits(out, gb.fit(STORED / "curves.csv", method="lm", **then_unrecorded).to_polars())
    assert json.loads((out / "_manifest.json").read_text())["rules"] == folder.RULES
    assert sorted(path.name for path in out.glob("[_.]*")) == ["_lock", "_manifest.json"]


@pytest.mark.parametrize("old_parts", [pytest.param(3, marks=pytest.mark.full), 5])
def test_a_kill_at_any_step_never_leaves_a_mix(old_parts, expected, assert_same_fits, tmp_path, monkeypatch):
    steps = [0]

    def mortal(action):
        def act(path, *arguments, **keywords):
            if not path.name.endswith(".tmp") or action is renamed:
                steps[0] -= 1
                if steps[0] < 0:
                    raise Killed
            return action(path, *arguments, **keywords)

        return act

    renamed, removed = Path.replace, Path.unlink
    for allowed in range(100):
        out = shutil.copytree(STORED / "finished", tmp_path / f"out{allowed}")
        (out / "part-000001.parquet").rename(out / f"part-{old_parts - 1:06}.parquet")
        manifest = json.loads((out / "_manifest.json").read_text()) | {"parts": old_parts}
        (out / "_manifest.json").write_text(json.dumps(manifest))
        old, steps[0] = contents(out), allowed
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", mortal(renamed))
            patch.setattr(Path, "unlink", mortal(removed))
            try:
                gb.fit_files(STORED / "curves.csv", out, **OPTIONS)
                break
            except Killed:
                pass
        kept = [content in old.values() for content in contents(out).values()]
        assert all(kept) or not any(kept)
        assert contents(out) == old or len(kept) - sum(kept) + len(list(out.glob("_part-*"))) == 3
        gb.fit_files(STORED / "curves.csv", out, **OPTIONS)
        assert_same_fits(out, expected)
        assert not list(out.glob("_part-*"))
    assert 8 < allowed < 99
    assert_same_fits(out, expected)

"""Programs kept on disk save a compile, and a damaged or unwritable folder does no harm."""

import numpy as np
import pytest

import growthbench as gb
from growthbench import datasets
from growthbench.engine import programs, store
from growthbench.estimators import lm

T, Y = datasets.papers()["gause_I"]


@pytest.fixture
def compiles(monkeypatch):
    def in_a_new_process(folder, **options):
        monkeypatch.setenv("GROWTHBENCH_CACHE", str(folder))
        programs._slot.cache_clear()
        before = programs.CompileClock.programs
        rss = gb.fit(T, Y, **{"method": "lm", **options})["rss"]
        np.testing.assert_allclose(rss, 8639.917156, rtol=1e-7)
        return programs.CompileClock.programs - before

    return in_a_new_process


def test_a_kept_program_is_reused_and_a_damaged_one_replaced(compiles, tmp_path):
    assert [compiles(tmp_path), compiles(tmp_path)] == [1, 0]
    (entry,) = tmp_path.glob("*.program")
    entry.write_bytes(entry.read_bytes()[:-1000])
    assert [compiles(tmp_path), compiles(tmp_path)] == [1, 0]


def test_an_edit_costs_a_compile_only_if_it_changes_the_program(compiles, tmp_path, monkeypatch):
    assert compiles(tmp_path) == 1
    monkeypatch.setattr(store, "_source", lambda _: "after an unrelated edit")
    assert compiles(tmp_path) == 0
    monkeypatch.setattr(store, "_source", lambda _: "after an edit of the method")
    monkeypatch.setattr(lm, "_FIRST_DAMPING", 0.002)
    assert compiles(tmp_path) == 1
    programs._slot.cache_clear()


def test_python_keeps_programs_for_the_user_unasked(tmp_path, monkeypatch):
    monkeypatch.delenv("GROWTHBENCH_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    programs._slot.cache_clear()
    assert gb.fit(T, Y, model="K / (1 + exp(a - r * t))", start={"K": 400, "a": 4, "r": 1}, method="lm").ok.all()
    (entry,) = tmp_path.glob("growthbench/*.program")
    assert entry.parent.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_cannot_be_made(compiles, tmp_path):
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file" / "below") == 1


def test_a_users_function_is_never_kept(compiles, tmp_path):
    def curve(t, top, rate, half):
        return top / (1 + np.exp(-rate * (t - half)))

    compiles(tmp_path, model=curve, start={"top": 400, "rate": 1, "half": 5})
    assert not list(tmp_path.iterdir())


def test_programs_are_released_before_memory_mappings_run_out(monkeypatch):
    if programs._share_of_mappings() == 0:
        pytest.skip("only Linux limits a process's memory mappings")
    monkeypatch.setenv("GROWTHBENCH_CACHE", "")
    gb.fit(T, np.stack([Y, Y]), method="lm(max_steps=77)")
    with_program = programs._share_of_mappings()
    monkeypatch.setattr(programs, "_MOST_MAPPINGS", 0)
    clock = programs.CompileClock.seconds
    programs._make_room()
    assert programs.CompileClock.seconds > clock  # so that a benchmark does not charge it to a method
    assert programs._share_of_mappings() < with_program
    before = programs.CompileClock.programs
    for _ in range(2):  # the program that room was made for is kept
        gb.fit(T, np.stack([Y, Y]), method="lm(max_steps=77)")
    assert programs.CompileClock.programs == before + 1

"""Programs kept on disk save a compile, and a damaged or unwritable folder does no harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import growthbench as gb
from growthbench import datasets
from growthbench.core import source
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
    monkeypatch.setattr(source, "IMPORTED", {"api.py": "after an unrelated edit"})
    assert compiles(tmp_path) == 0
    monkeypatch.setattr(source, "IMPORTED", {"estimators": "after an edit of the method"})
    monkeypatch.setattr(lm, "_FIRST_DAMPING", 0.002)
    assert compiles(tmp_path) == 1
    programs._slot.cache_clear()


def test_a_process_that_outlives_an_upgrade_leaves_no_link_to_its_old_programs(tmp_path):
    shutil.copytree(Path(gb.__file__).parent, tmp_path / "growthbench")
    code = (
        "import growthbench as gb; fit = gb.fit; open('growthbench/estimators/lm.py', 'a').write('# upgraded'); "
        "fit([0, 1, 2, 3, 4], [1, 2, 5, 8, 9], method='three_point')"
    )
    settings = {"GROWTHBENCH_CACHE": "~/kept", "HOME": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | settings, check=True)
    assert {entry.suffix for entry in (tmp_path / "kept").iterdir()} == {".program"}


def test_other_settings_of_jax_get_other_programs_and_another_optax_is_traced_anew(compiles, tmp_path, monkeypatch):
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        assert compiles(tmp_path) == 1
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
    assert compiles(tmp_path) == 1
    with jax.enable_x64(True):  # which the engine sets for itself
        assert compiles(tmp_path) == 0
    monkeypatch.setattr(optax, "__version__", "99")
    assert compiles(tmp_path) == 0 and len(list(tmp_path.glob("*.link"))) == 3


def test_the_folder_is_capped_by_bytes_and_holds_no_partial_files(tmp_path, monkeypatch):
    monkeypatch.setenv("GROWTHBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "_MOST_BYTES", 250_000)
    kept, names = store.Store.open(tuple(jax.devices()[:1])), [f"{at:064}.program" for at in range(4)]
    for name in ("tmpof_a_kil.program", "the_users.link"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    for at, name in enumerate(names):
        kept._write(name, bytes(100_000))
        os.utime(tmp_path / name, (at + 1, at + 1))
        assert not list(tmp_path.glob("tmp*"))
    (tmp_path / "in the way").mkdir()
    kept._write("in the way", b"")
    assert sorted(os.listdir(tmp_path)) == [*names[2:], "in the way", "the_users.link"]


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

"""A folder of parts: what it holds, what it refuses, and what survives a failure."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest

import growthbench as gb
from growthbench.cli import main
from growthbench.scale import run, workers

CURVES, PARTS = 600, 40
OPTIONS = {"method": "lm", "piece_rows": 12 * CURVES // PARTS}
FLAGS = ["--method", "lm", "--piece-rows", str(OPTIONS["piece_rows"])]


@pytest.fixture(scope="module")
def source(long_table, tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "curves.parquet"
    long_table(CURVES).write_parquet(path)
    return path


@pytest.fixture(scope="module")
def expected(source):
    return gb.fit(gb.read(source), method="lm").to_polars()


@pytest.fixture(scope="module")
def finished(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "out"
    assert fit(source, folder) == 0
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def fit(source, folder, *flags):
    return main(["fit", str(source), "-o", f"{folder}/", *FLAGS, *flags])


def stamps(folder):
    return {part.name: (part.stat().st_ino, part.stat().st_mtime_ns) for part in folder.glob("*.parquet")}


def wait_for(condition, alive):
    deadline = time.monotonic() + 600
    while not condition():
        assert alive() and time.monotonic() < deadline
        time.sleep(0.005)


def test_the_folder_is_one_table_equal_to_the_fit_in_memory(finished, expected, assert_same_fits):
    assert_same_fits(finished, expected)
    assert pd.read_parquet(finished)["series"].tolist() == expected["series"].to_list()
    assert len(stamps(finished)) == PARTS
    assert all(path.suffix == ".parquet" or path.name[0] in "_." for path in finished.iterdir())


def test_the_manifest_has_a_version_and_no_path(finished, source):
    text = (finished / "_manifest.json").read_text()
    assert json.loads(text)["format_version"] == 1
    assert source.name in text and source.parent.name not in text


def test_only_missing_and_damaged_parts_are_done_again(finished, source, out, expected, assert_same_fits, tmp_path):
    shutil.copytree(finished, out)
    before = stamps(out)
    assert fit(source, out) == 0 and stamps(out) == before
    (out / "part-000003.parquet").unlink()
    os.truncate(out / "part-000007.parquet", 100)
    moved = shutil.copy(source, tmp_path / "renamed.parquet")
    assert gb.fit_files(moved, out, seed=0, device="cpu", **OPTIONS).collect().height == CURVES
    assert {name for name, stamp in stamps(out).items() if stamp != before[name]} == {
        f"part-00000{n}.parquet" for n in (3, 7)
    }
    assert_same_fits(out, expected)


def test_a_later_release_with_the_same_rules_keeps_the_parts(finished, source, out, monkeypatch, capsys):
    shutil.copytree(finished, out)
    (out / "part-000003.parquet").unlink()
    before = stamps(out)
    monkeypatch.setattr(run, "VERSION", "99.0")
    assert fit(source, out) == 0
    assert f"begun with growthbench {gb.__version__}" in capsys.readouterr().err
    assert before.items() < stamps(out).items()


def test_a_scratch_folder_is_neither_used_nor_removed(source, out, expected, assert_same_fits, as_if_large, tmp_path):
    scattered, mine = tmp_path / "by_time.parquet", {"dealt-0": "other data", "routes.npy": "", "notes.txt": "precious"}
    pl.read_parquet(source).sort("t", maintain_order=True).write_parquet(scattered)
    (out / "_scratch").mkdir(parents=True)
    for name, text in mine.items():
        (out / "_scratch" / name).write_text(text)
    assert fit(scattered, out, "--model", "logistik") == 2 and fit(scattered, out) == fit(scattered, out) == 0
    assert {path.name: path.read_text() for path in (out / "_scratch").iterdir()} == mine
    assert_same_fits(out, expected)


def test_a_file_called_lock_is_left_alone(source, out):
    out.mkdir()
    (out / "_lock").write_text("precious")
    assert fit(source, out) == 2
    assert (out / "_lock").read_text() == "precious"


def test_a_killed_run_goes_on_where_there_is_no_flock(finished, source, out, expected, assert_same_fits, monkeypatch):
    code = """
import errno, fcntl, os, sys, unittest.mock, filelock
fcntl.flock = unittest.mock.Mock(side_effect=OSError(errno.ENOSYS, ""))
held = filelock.FileLock(sys.argv[1]).acquire()
os._exit(0)
"""
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", mock.Mock(side_effect=OSError(errno.ENOSYS, "")))
    shutil.copytree(finished, out, ignore=shutil.ignore_patterns("_lock", "part-000003.parquet"))
    subprocess.run([sys.executable, "-c", code, out / "_lock"], check=True)
    assert (out / "_lock").read_text() and fit(source, out) == 0
    assert_same_fits(out, expected)


@pytest.mark.parametrize("flags", [["--model", "gompertz"], ["--seed", "1"], ["--fixed", "K=2"], ["--time-unit", "h"]])
def test_a_changed_option_is_refused(flags, finished, source, capsys):
    before = stamps(finished)
    assert fit(source, finished, *flags) == 2
    assert f"the option {flags[0][2:].replace('-', '_')} was" in capsys.readouterr().err
    assert stamps(finished) == before


def test_a_changed_input_is_refused_even_with_its_size_and_date(long_table, out, tmp_path):
    path = tmp_path / "in.csv"
    long_table(3).write_csv(path)
    gb.fit_files(path, out, **OPTIONS)
    status = path.stat()
    path.write_text(path.read_text().replace("001,", "009,"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(gb.InputError, match=r"in\.csv has changed"):
        gb.fit_files(path, out, **OPTIONS)


@pytest.mark.parametrize(
    ("manifest", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"format_version": 2}', "format version 2")]
)
def test_an_unknown_manifest_is_left_alone(manifest, message, source, out):
    out.mkdir()
    (out / "_manifest.json").write_text(manifest)
    with pytest.raises(gb.InputError, match=message):
        gb.fit_files(source, out)
    assert (out / "_manifest.json").read_text() == manifest


def test_a_folder_with_other_files_is_refused(source, out):
    out.mkdir()
    (out / "mine.parquet").write_text("precious")
    with pytest.raises(gb.InputError, match="holds other files"):
        gb.fit_files(source, out)
    with pytest.raises(gb.InputError, match="lies in the output folder"):
        gb.fit_files(out, out)
    assert os.listdir(out) == ["mine.parquet"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "logistik"}, "Did you mean 'logistic'"),
        ({"modle": "logistic"}, "Did you mean 'model'"),
        ({"start": {"K": np.ones(CURVES)}}, "one start"),
        ({"bounds": {"K": (0, np.ones(CURVES))}}, "one bounds"),
        ({"blank": ["007"]}, "needs all the series at once"),
        ({"pool": "strain"}, "needs all the series at once"),
        ({"client": "cluster"}, "must be a dask.distributed.Client"),
        ({"piece_rows": 0}, "piece_rows must be"),
    ],
)
def test_a_bad_call_leaves_nothing_behind(keywords, message, source, out, as_if_large):
    with pytest.raises(gb.InputError, match=message):
        gb.fit_files(source, out, **OPTIONS | keywords)
    assert not out.exists()


@pytest.mark.parametrize(
    "flags", [["--report", "r.html"], ["--workers", "0"], ["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"]]
)
def test_flags_that_cannot_be_served(flags, source, out, capsys):
    assert fit(source, out, *flags) == 2
    assert flags[0] in capsys.readouterr().err and not out.exists()


def test_rows_without_a_time_are_counted(long_table, out, tmp_path, capsys):
    path = tmp_path / "in.csv"
    path.write_text(long_table(30).write_csv() + "007,,1.5\n")
    assert fit(path, out) == 0
    assert "Left out 1 row without a time" in capsys.readouterr().err


def test_workers_need_a_folder(source, capsys):
    assert main(["fit", str(source), "--workers", "2"]) == 2
    assert "-o out/" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        # The last piece lies outside the window.
        pytest.param(["--blank", "0.01", "--window", "2024-01-02..2024-01-12"], 1, marks=pytest.mark.full),
        (["--blank", "blank"], 0),
        pytest.param(["--fixed", "K=dose"], 1, marks=pytest.mark.full),
    ],
)
def test_flags_mean_what_they_do_in_memory(flags, status, long_table, out, tmp_path, assert_same_fits):
    number, path = pl.int_range(pl.len()) // 12, tmp_path / "in.csv"
    late = number >= 30 if "--window" in flags else pl.lit(False)
    long_table(45).with_columns(
        series=pl.when(number == 20).then(pl.lit("blank")).otherwise("series"),
        t=pl.lit(date(2024, 1, 1)) + pl.duration(days=pl.col("t").cast(int) + 100 * late.cast(int)),
        y=pl.when(number == 20).then(0.01).otherwise("y"),
        dose=2 + number % 3,
    ).write_csv(path)
    assert main(["fit", str(path), "-o", str(tmp_path / "all.parquet"), "--method", "lm", "--strict", *flags]) == status
    assert fit(path, out, "--strict", *flags) == status
    assert len(stamps(out)) == 3
    assert_same_fits(out, pl.read_parquet(tmp_path / "all.parquet"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_leaves_whole_parts(source, out, expected, assert_same_fits, monkeypatch, capsys):
    write = Path.write_bytes

    def until_full(path, content):
        if len(stamps(out)) < 5:
            return write(path, content)
        write(path, content[:100])
        return write(Path("/dev/full"), content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        assert fit(source, out) == 2
    assert "the disk is full" in capsys.readouterr().err
    assert 5 <= len(stamps(out)) < PARTS and not list(out.glob(".*"))
    assert len(pd.read_parquet(out)) == len(stamps(out)) * CURVES // PARTS
    assert fit(source, out) == 0
    assert_same_fits(out, expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_kills_lose_nothing_and_a_live_run_keeps_its_folder(source, out, expected, assert_same_fits, tmp_path, capsys):
    scattered = tmp_path / "by_time.parquet"
    pl.read_parquet(source).sort("t", maintain_order=True).write_parquet(scattered)
    command = [sys.executable, "-m", "growthbench", "fit", str(scattered), "-o", f"{out}/", *FLAGS]
    moments = [
        lambda: (out / "_manifest.json").exists(),
        lambda: any(out.glob("_scratch-*/*")),
        lambda: len(stamps(out)) >= 1,
        lambda: len(stamps(out)) >= PARTS // 2,
    ]
    kept = {}
    for moment in moments:
        with subprocess.Popen(command) as child:
            try:
                wait_for(moment, lambda: child.poll() is None)
                child.send_signal(signal.SIGSTOP)
                assert fit(scattered, out) == 2
                assert "Another run" in capsys.readouterr().err
            finally:
                child.kill()
        assert child.returncode == -signal.SIGKILL and len(stamps(out)) < PARTS
        assert kept.items() <= stamps(out).items()
        kept = stamps(out)
        assert not kept or len(pd.read_parquet(out)) == len(kept) * CURVES // PARTS
    assert fit(scattered, out) == 0
    assert kept.items() <= stamps(out).items()
    assert sorted(path.name for path in out.iterdir() if path.suffix != ".parquet") == ["_lock", "_manifest.json"]
    assert_same_fits(out, expected)


@pytest.fixture(scope="module")
def client():
    # Dask sets variables for its children in this process, and these are undone.
    with mock.patch.dict(os.environ), workers.cluster(2, None) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [found for process in processes for found in process.net_connections() if found.status == "LISTEN"]
    assert len(sockets) >= 3 and {found.laddr.ip for found in sockets} == {"127.0.0.1"}


def test_a_killed_worker_loses_nothing(client, source, out, expected, assert_same_fits):
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as thread:
        status = thread.submit(fit, source, out, "--scheduler", client.scheduler.address)
        wait_for(lambda: len(stamps(out)) >= 3, lambda: not status.done())
        os.kill(victim, signal.SIGKILL)
        assert len(stamps(out)) < PARTS
        assert status.result() == 0
    assert_same_fits(out, expected)


@pytest.mark.full
@pytest.mark.parametrize("method", ["pso(particles=20, iterations=30)", "auto"])
def test_a_cluster_agrees_with_memory_on_scattered_rows(method, client, source, out, assert_same_fits, tmp_path):
    path = tmp_path / "by_time.csv"
    pl.read_parquet(source).sort("t", maintain_order=True).write_csv(path)
    gb.fit_files(path, out, client=client, method=method, piece_rows=1000)
    assert_same_fits(out, gb.fit(gb.read(source), method=method).to_polars())


@pytest.mark.full
def test_a_worker_compiles_a_users_function_once(client, source, out):
    def programs():
        from growthbench.engine.programs import CompileClock

        return CompileClock.programs

    before = client.run(programs)
    options = OPTIONS | {"model": lambda t, a, b: a * t / (b + t), "start": {"a": 1, "b": 5}}
    assert gb.fit_files(source, out, client=client, **options).collect().height == CURVES
    assert all(count - before.get(worker, 0) <= 4 for worker, count in client.run(programs).items())

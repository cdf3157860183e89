"""A curve's answer does not depend on the devices, the batch shape or the lengths of its neighbours."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import growthbench as gb
from growthbench import api, stack
from growthbench.core.curves import Curves
from growthbench.engine import chunks as batches
from growthbench.engine import memory
from growthbench.engine.devices import Placement, place
from growthbench.engine.memory import Resident
from growthbench.engine.tiles import Packed, Task
from tests.gpu_lowering import lower_for_cuda

PSO = "pso(particles=20, iterations=30)"
CHAIN = f"{PSO}+lm"  # the second stage has an input for each curve
T = np.arange(12.0)
CPU = place("cpu")
GPU_SHAPED = replace(CPU, memory=2**30)


def values(count=601):  # more than a tile, or one device would take them all
    random = np.random.default_rng(0)
    capacity, rate, middle = (random.uniform(*ends, (count, 1)) for ends in ((1, 5), (0.8, 1.5), (4, 7)))
    y = capacity * (1 / (1 + np.exp(-rate * (T - middle))) + 0.01 * random.normal(size=(count, len(T))))
    y[3], y[5] = np.nan, 1
    return y


def answers(fits):
    return np.stack([fits["rss"], fits["K"], fits["r"], fits.ok])


def fitted_on(placement, method, monkeypatch, **keywords):
    with monkeypatch.context() as patch:
        patch.setattr(api, "place", lambda _: placement)
        return gb.fit(T, values(), method=method, **keywords)


def assert_agree(found, method):
    """Another program rounds its float32 steps otherwise, which moves the parameters along the floor of the loss."""
    expected = answers(gb.fit(T, values(), method=method, device=CPU.device))
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-8)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-6 if method in ("lm", "auto") else 1e-7)


@pytest.mark.parametrize("methods", [[PSO], pytest.param([CHAIN, "lm", "auto"], marks=pytest.mark.full)])
def test_four_devices_agree_with_one(methods, tmp_path):
    np.savez(tmp_path / "in.npz", T, values())
    code = f"""
import numpy as np, growthbench as gb
from growthbench.engine import chunks as batch
shards, compiled = set(), batch.compiled
batch.compiled = lambda *key: shards.add(len(key[-1].devices)) or compiled(*key)
fits = [gb.fit(*np.load("in.npz").values(), method=method, device="cpu") for method in {methods!r}]
np.save("out.npy", [[each["rss"], each["K"], each["r"], each.ok] for each in fits])
assert max(shards) == 4, shards  # the few doubtful curves take one
"""
    subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True
    )
    for found, method in zip(np.load(tmp_path / "out.npy"), methods, strict=True):
        assert_agree(found, method)


@pytest.mark.parametrize(
    ("placement", "method"),
    [
        (GPU_SHAPED, PSO),
        (replace(CPU, halvings=20), PSO),
        pytest.param(replace(CPU, halvings=8), PSO, marks=pytest.mark.full),
        pytest.param(GPU_SHAPED, "auto", marks=pytest.mark.full),
        pytest.param(replace(CPU, halvings=20), "auto", marks=pytest.mark.full),
    ],
)
def test_any_batch_shape_agrees(placement, method, monkeypatch):
    assert_agree(answers(fitted_on(placement, method, monkeypatch)), method)


def short_of_memory(monkeypatch, is_short):
    """A device that fails as XLA's do, whenever `is_short(chunk)`."""
    compiled = batches.compiled

    class Program:
        def __init__(self, *key):
            self.key = key

        @property
        def out_info(self):
            return compiled(*self.key).out_info

        def __call__(self, shared_t, rows, *others):
            if is_short(len(rows.y)):
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.")
            return compiled(*self.key)(shared_t, rows, *others)

    monkeypatch.setattr(batches, "compiled", Program)


def test_a_chunk_is_halved_when_memory_runs_out_midway(monkeypatch):
    chunks, shares = [], []

    def is_short(chunk):
        chunks.append(chunk)
        return len(chunks) > 2 and chunk == chunks[0]

    with monkeypatch.context() as patch:
        short_of_memory(patch, is_short)
        fits = fitted_on(replace(GPU_SHAPED, halvings=4), "lm", patch, progress=shares.append)
    assert sorted(set(chunks)) == [chunks[0] // 2, chunks[0]]
    assert shares == sorted(set(shares)) and shares[-1] == 1
    assert_agree(answers(fits), "lm")


def test_no_memory_for_one_curve_is_said_plainly(monkeypatch):
    short_of_memory(monkeypatch, lambda _: True)
    with pytest.raises(gb.InputError, match="even one curve"):
        fitted_on(replace(CPU, halvings=20), PSO, monkeypatch)


@pytest.mark.parametrize("footprint", [40, 256, 2528, 10**6, 10**9])
def test_a_gpu_takes_one_tile_of_few_sizes_within_its_memory(footprint):
    for free in (2**30, 2**36):
        shapes = {Placement(CPU.devices, free).shape(footprint, int(count)) for count in np.geomspace(1, 1e8, 200)}
        assert len(shapes) <= 4
        assert all(tile == chunk and (chunk == 1 or 8 * chunk * footprint <= free / 8) for tile, chunk in shapes)


@pytest.mark.parametrize("count", [600, 5000, 70_000, 262_145, 1_000_000])
def test_a_gpu_pads_little(count):
    chunk = Placement(CPU.devices, 2**36).shape(256, count)[1]
    assert -count % chunk <= max(count / 2, 512)


def test_a_gpu_gathers_its_slow_curves(monkeypatch):
    """The work is each chunk's size times the steps of its longest fit, left unfinished or not."""
    work, compiled, method = [], batches.compiled, "lm(max_steps=50)"

    class Counting:
        def __init__(self, *key):
            self.program = compiled(*key)
            self.out_info = self.program.out_info

        def __call__(self, *arguments):
            packed, unfinished = self.program(*arguments)
            outcome = Packed(np.asarray(packed.table).T, packed.layout).unpack()
            work.append(len(outcome.steps) * int(outcome.evaluations.max()))
            return packed, unfinished

    def fit(y):
        work.clear()
        with monkeypatch.context() as patch:
            patch.setattr(batches, "compiled", Counting)
            patch.setattr(api, "place", lambda _: GPU_SHAPED)
            return gb.fit(T, y, method=method), sum(work)

    y = values(2**15)
    _, without = fit(y)
    y[::100] = np.exp(0.3 * T) * (1 + 0.01 * np.random.default_rng(1).normal(size=y[::100].shape))
    fits, with_slow = fit(y)
    assert np.median(fits["steps"][::100]) > 3 * np.median(fits["steps"]) and with_slow <= 2 * without
    np.testing.assert_allclose(fits["rss"], gb.fit(T, y, method=method)["rss"], rtol=1e-6)


@pytest.mark.parametrize("is_jax", [False, True])
def test_values_on_a_gpu_are_private_and_are_not_fetched(is_jax, monkeypatch):
    expected, y = gb.fit(T, values(1100), method="lm"), values(1100)
    monkeypatch.setattr(stack, "stays_on_device", lambda _: True)
    monkeypatch.setattr(api, "place", lambda _: GPU_SHAPED)
    with monkeypatch.context() as patch, jax.enable_x64(True):
        patch.setattr(Resident, "__array__", lambda *_, **__: pytest.fail("fetched"))
        y = jax.numpy.array(y) if is_jax else y
        fits = gb.fit(T, y, method="lm")
        y.delete() if is_jax else y.fill(0)
        np.testing.assert_allclose(fits["K_se"], expected["K_se"], rtol=1e-5)
        np.testing.assert_allclose(fits[[1050, 7]]["auc"], expected["auc"][[1050, 7]], rtol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fits))["peak"], expected["peak"])


def test_a_jax_array_is_fitted_on_its_own_device():
    code = """
import jax, numpy as np, growthbench as gb
t = np.arange(12.0)
fits = gb.fit(t, jax.device_put(1 / (1 + np.exp(5 - t)), jax.devices()[1]), method="three-sum")
assert fits._table.whole.placement.devices == (jax.devices()[1],) and fits.ok.all()
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="processes are never forked here")
def test_a_forked_worker_fits_or_says_what_to_do():
    code = """
import multiprocessing, numpy as np, growthbench as gb
t = np.arange(12.0)
def fit(_):
    return gb.fit(t, 1 / (1 + np.exp(5 - t)), method="three-sum")
def in_worker(function, value):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(function, [value]).get(120))
        except gb.InputError as error:
            print(error)
def errors(fits):
    return fits["K_se"]
def fit_and_errors(_):  # which leaves the program for the errors in the cache, for the last worker to find
    errors(fits := fit(0))
    return fits
in_worker(fit_and_errors, 0)
fits = fit(0)
in_worker(fit, 0)
in_worker(errors, fits)
"""
    before, *after = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert "ok K=1" in before and len(after) == 2 and all('get_context("spawn")' in line for line in after)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="processes are never forked here")
def test_a_worker_is_refused_however_jax_was_started():
    code = """
import multiprocessing, numpy as np, jax.numpy as jnp, growthbench as gb
t, y = np.arange(12.0), 1 / (1 + np.exp(5 - np.arange(12.0)))
def fit(): return gb.fit(t, y, method="three-sum")["K"]
def solve(): return float(gb.solver(method="three-sum")(t, y).rss)
def draw(): return gb.dynamics.draw().y.shape
jnp.ones(3).sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    for function in fit, solve, draw:
        try:
            pool.apply_async(function).get(60)
        except gb.InputError as error:
            print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert said.count('get_context("spawn")') == 3


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="a process cannot count its threads here")
def test_a_worker_that_imports_the_package_after_the_fork_is_refused_too():
    code = """
import multiprocessing, jax.numpy as jnp
def draw():
    import growthbench as gb
    try:
        return gb.dynamics.draw(curves=2).y.shape[0]
    except gb.InputError as error:
        return str(error)
jnp.ones(3).sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(draw).get(60))
print(draw())
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.splitlines()
    assert 'get_context("spawn")' in said[0] and said[1] == "2"


def test_a_cards_memory_is_not_claimed_whichever_function_starts_jax():
    code = """
import os, jax.extend, growthbench as gb
def start():
    print(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"))
jax.extend.backend.register_backend_factory("card", start, priority=-1, fail_quietly=True)
gb.dynamics.draw()
"""
    unset = {
        name: x for name, x in os.environ.items() if name not in ("XLA_PYTHON_CLIENT_PREALLOCATE", "JAX_PLATFORMS")
    }
    assert subprocess.run([sys.executable, "-c", code], env=unset, capture_output=True, text=True).stdout == "false\n"


@pytest.mark.parametrize("is_jax", [False, True])
def test_values_stay_on_the_host_if_the_card_has_no_room_for_them(is_jax, monkeypatch):
    def full(_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.")

    monkeypatch.setattr(memory, "_Slabs", full)
    monkeypatch.setattr(stack, "stays_on_device", lambda _: True)
    monkeypatch.setattr(api, "place", lambda _: GPU_SHAPED)
    with jax.enable_x64(True):
        y = jax.numpy.array(values()) if is_jax else values()
    assert_agree(answers(gb.fit(T, y, method="lm")), "lm")


@pytest.fixture
def card(tmp_path):
    """An environment in which nvidia-smi prints what it is given."""

    def with_output(text):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{text}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        kept = {name: x for name, x in os.environ.items() if name not in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES")}
        return kept | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}

    return with_output


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_card_that_jax_cannot_use_is_told_of(card):
    code = "from growthbench.engine.devices import place; place(None)"
    run = subprocess.run([sys.executable, "-c", code], env=card("GPU 0: A100"), capture_output=True, text=True)
    assert "has an NVIDIA GPU" in run.stderr and "jax[cuda13]" in run.stderr


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Driver Version: 550.54  CUDA Version: 12.4 |", "jax[cuda12]"),
        ("KMD Version: 610.43  CUDA UMD Version: 13.3 |", "jax[cuda13]"),
        ("CUDA Version: 11.8", "names no CUDA 12"),
    ],
)
def test_make_installs_jax_for_the_driver(header, expected, card, tmp_path):
    command = ["make", "-n", "test-gpu", f"VENV={tmp_path / 'venv'}"]
    run = subprocess.run(command, env=card(header), cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert expected in run.stdout + run.stderr


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_names_the_package_to_install():
    with pytest.raises(gb.InputError, match=r"jax\[cuda13\]"):
        gb.fit(T, values(), device="gpu")


@pytest.mark.parametrize("device", ["cuda:0", 0, [], ["cpu"]])
def test_a_bad_device_is_refused(device):
    with pytest.raises(gb.InputError, match="device"):
        gb.fit(T, values(), device=device)


def test_lowering_for_cuda_rejects_a_host_callback():
    class Calling(Task):
        def __call__(self, problem, extra, key):
            return jax.pure_callback(np.sin, problem.sample.y, problem.sample.y, vmap_method="sequential")

    batch = gb.fit(T, values(), method="lm")._table.parts[0].groups[0].batch
    with pytest.raises((ValueError, NotImplementedError), match=r"callback|lowering platform"):
        lower_for_cuda(Calling(), batch)


def test_float32_loses_little():
    y = values()
    single, double = (gb.fit(T, y, method="lm", dtype=dtype) for dtype in ("float32", "float64"))
    np.testing.assert_array_equal(single["status"], double["status"])
    for name in ("K", "r", "t_mid", "rss"):
        np.testing.assert_allclose(single[name], double[name], rtol=2e-4)


@pytest.mark.parametrize(
    "lengths",
    [
        np.arange(5, 5001, 7),
        np.array([5] * 1000 + [5000]),
        np.repeat(2 ** np.arange(3, 20), 2 ** np.arange(17)[::-1] // 4 + 1),
    ],
    ids=["5 to 5000", "one long", "8 to half a million"],
)
def test_ragged_curves_take_few_buckets_and_little_padding(lengths):
    points = np.arange(lengths.sum(), dtype=float)
    curves = Curves.from_flat(points, points, lengths)
    blocks = list(curves.blocks())
    assert len(blocks) <= 12
    assert sorted(np.concatenate([block.rows for block in blocks])) == list(range(len(lengths)))
    assert sum(block.y.size for block in blocks) <= 2 * np.maximum(lengths, 32).sum() + 12 * 2**18
    for block in blocks:
        assert block.y.shape[1] <= 16 * max(lengths[block.rows].min(), 32)
        np.testing.assert_array_equal(block.y[~np.isnan(block.y)], curves.take(block.rows).y)


@pytest.mark.parametrize("halvings", range(16))
def test_a_halved_chunk_is_still_whole_tiles(halvings):
    tile, chunk = replace(place("cpu"), halvings=halvings).shape(256, 10**6)
    assert chunk >= tile > 0 and chunk % tile == 0

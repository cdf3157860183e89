"""What makes two runs the same run."""

import pickle
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import jax
import numpy as np
import optax
import pytest

import growthbench as gb
from growthbench.scale.identity import describe_functions, describe_options
from growthbench.scale.shelf import shelve

CURVES = Path(__file__).with_name("format_1") / "curves.csv"


def power(exponent):
    return lambda t, a: a * t**exponent


def described(**options):
    return describe_options(options, {"seed": 0, "dtype": "float64"})


def computed(**options):
    return describe_functions({"start": {"a": 1}, **options}, points=8, parameters=3)


def test_spellings_of_the_same_options_agree():
    assert described(seed=0, dtype=np.float64, start=None) == {}
    assert described(bounds={"K": (0, 2), "r": (0, None)}) == described(
        bounds={"r": [0.0, None], "K": np.array([0, 2])}
    )
    assert described(model=["logistic", "gompertz"]) != described(model=["logistic", "richards"])
    assert described(fixed={"K": jax.numpy.array(2.0)}) == described(fixed={"K": 2}) != described(fixed={"K": 3})
    assert computed(model=power(2), method=optax.adam(0.1)) == computed(model=power(2), method=optax.adam(0.1))


@pytest.mark.parametrize(
    ("option", "one", "other"),
    [
        ("model", power(2), power(3)),
        ("model", power(2.5), power(2.5 + 1e-12)),
        ("model", lambda t, a: a - t, lambda t, a: t - a),
        ("model", lambda t, a: a * np.sin(t), lambda t, a: a * np.cos(t)),
        ("model", lambda t, a: a * t * np.arange(8), lambda t, a: a * t * np.ones(8)),
        ("method", optax.adam(0.1), optax.adam(0.2)),
        ("method", optax.lbfgs(memory_size=3), optax.lbfgs(memory_size=4)),
        ("method", lambda problem, key: problem.start, lambda problem, key: gb.Estimate(problem.lower, True, 1)),
    ],
)
def test_different_functions_differ(option, one, other):
    assert computed(**{option: one}) != computed(**{option: other})


def test_a_digest_is_the_same_in_any_process_and_on_each_supported_jax():
    assert computed(model=lambda t, a: a / (1 + np.exp(-0.5 * t)))["model"] == ["7e26c5d5eec78d88b6bc5172d63e63fc"]


@pytest.mark.full
def test_another_process_describes_an_optimizer_alike():
    code = "import optax, growthbench.scale.identity as i; print(i.describe_functions({'method': optax.lbfgs()}, 8, 3))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(computed(method=optax.lbfgs()))


@pytest.fixture
def constants(monkeypatch):
    monkeypatch.setitem(sys.modules, "constants", module := ModuleType("constants"))
    module.SHARE = 1.0
    return module


def test_a_plug_in_counts_by_what_it_computes_and_not_by_its_folder_or_comments(constants, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("import constants\ndef stay(problem, key): return problem.start * constants.SHARE\n")
    before = computed(method=f"{path}:stay+lm")
    assert described(method=f"{path}:stay+lm") == {"method": "mine.py:stay+lm"}
    path.write_text(path.read_text() + "# a comment\n")
    assert computed(method=f"{path}:stay+lm") == before
    constants.SHARE = 0.5
    assert computed(method=f"{path}:stay+lm") != before


def test_a_folder_is_not_continued_after_a_constant_has_changed(constants, tmp_path):
    def line(t, a):
        return a * constants.SHARE * t

    def run():
        return gb.fit_files(CURVES, tmp_path, model=line, start={"a": 1}, method="lm", piece_rows=16).collect()

    whole = run()
    (tmp_path / "part-000001.parquet").unlink()
    constants.SHARE = 2.0
    with pytest.raises(gb.InputError, match="function given as model has changed"):
        run()
    constants.SHARE, kept = 1.0, (tmp_path / "part-000000.parquet").stat().st_ino
    assert run().equals(whole) and (tmp_path / "part-000000.parquet").stat().st_ino == kept
    constants.SHARE = 2.0
    with pytest.raises(gb.InputError, match="function given as model has changed"):
        run()


def test_what_another_user_puts_in_the_scratch_folder_is_not_run(tmp_path):
    class Planted:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (stored,) = shelve(tmp_path, [np.arange(1000)])
    assert stored().sum() == 499_500
    assert stored.path.read_bytes() == np.arange(1000).tobytes()
    stored.path.write_bytes(pickle.dumps(Planted()))
    with pytest.raises(gb.InputError, match="was changed during the run"):
        stored()
    assert not (tmp_path / "ran").exists()

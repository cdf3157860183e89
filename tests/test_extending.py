"""A model, a noise, a method and a column each take one new file, and no edit."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import growthbench

FILES = {
    "models/hyperbola.py": """
from dataclasses import dataclass
import jax.numpy as jnp
from growthbench.models.base import CAPACITY, POSITIVE_RATE, Model

@dataclass(frozen=True)
class Hyperbola(Model):
    name = "hyperbola"
    parameters = CAPACITY, POSITIVE_RATE

    def curve(self, t, capacity, rate):
        return capacity * rate * t / (1 + rate * t)

    def start(self, sample):
        return sample.y.max(), jnp.ones_like(sample.span)
""",
    "noise/fading.py": """
from dataclasses import dataclass
from growthbench.noise.base import Noise, Target

@dataclass(frozen=True)
class Fading(Noise):
    name = "fading"

    def target(self, sample):
        return Target(sample.y, sample.weight * (1 + 3 * sample.t))
""",
    "estimators/gauss_newton.py": """
from dataclasses import dataclass
from jax import lax
from growthbench.estimators.base import Answer, Direct
from growthbench.numerics.linear import solve

@dataclass(frozen=True)
class GaussNewton(Direct):
    name = "gauss-newton"

    def estimate(self, problem, key):
        def step(_, p):
            normal = problem.normal(p)
            return tuple(x + dx / 2 for x, dx in zip(p, solve(normal.matrix, normal.gradient, [0.0] * len(p))))

        return Answer(lax.fori_loop(0, 50, step, problem.start_params), 150.0)
""",
    "stats/measures/worst.py": """
from dataclasses import dataclass
from growthbench.stats.measures.base import Measure

@dataclass(frozen=True)
class Worst(Measure):
    name = "worst"
    columns = ("worst_residual",)

    def __call__(self, problem, extra, key):
        return {"worst_residual": abs(problem.sample.y - problem.curve(problem.start)).max() * problem.sample.height}
""",
}
USE = """
import numpy as np, growthbench as gb
from scipy.optimize import curve_fit

t = np.linspace(0, 10, 32)
hyperbola = lambda t, K, r: K * r * t / (1 + r * t)
y = hyperbola(t, 3, 0.2) + 0.02 * np.random.default_rng(0).standard_normal(32)
best = curve_fit(hyperbola, t, y, (3, 0.2), sigma=(1 + 0.3 * t) ** -0.5)[0]
row = gb.fit(t, y, model="hyperbola", noise="fading", method="gauss-newton").to_polars().row(0, named=True)
assert row["noise"] == "fading"
expected = [*best, abs(y - hyperbola(t, *best)).max()]
np.testing.assert_allclose([row["K"], row["r"], row["worst_residual"]], expected, rtol=1e-5)
"""


@pytest.mark.full
@pytest.mark.guard
def test_one_file_for_each(tmp_path):
    package = shutil.copytree(Path(growthbench.__file__).parent, tmp_path / "growthbench")
    for path, code in FILES.items():
        (package / path).write_text(code)
    run = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr

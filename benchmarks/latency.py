"""How quick small jobs are, each as a ratio to what SciPy users would run instead.

    python benchmarks/latency.py PLATE.csv

PLATE.csv has the columns series, t and y.
"""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import growthbench as gb

SCIPY_SCRIPT = """
import sys, numpy as np, pandas as pd
from scipy.optimize import curve_fit
rows = []
for name, well in pd.read_csv(sys.argv[1]).groupby("series", sort=False):
    t, y = well.t.to_numpy(), well.y.to_numpy()
    start = y.max(), 4 / np.ptp(t), t[np.abs(y - y.max() / 2).argmin()]
    try:
        rows.append([name, *curve_fit(lambda t, K, r, m: K / (1 + np.exp(-r * (t - m))), t, y, start)[0]])
    except RuntimeError:
        rows.append([name])
pd.DataFrame(rows).to_csv(sys.stdout)
"""
OUR_SCRIPT = "import sys, growthbench as gb; gb.fit(sys.argv[1]).to_polars()"
LENGTHS_SCRIPT = """
import sys, numpy as np, growthbench as gb
rng = np.random.default_rng(0)
for points in np.linspace(70, 130, int(sys.argv[1]), dtype=int):
    t = np.linspace(0, 24, points)
    gb.fit(t, 1 / (1 + np.exp(6 - 0.6 * t)) + 0.03 * rng.standard_normal((96, points))).to_polars()
"""


def logistic(t, capacity, rate, midpoint):
    return capacity / (1 + np.exp(-rate * (t - midpoint)))


def seconds(command, cache, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, env=os.environ | {"GROWTHBENCH_CACHE": cache}, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def one_curve():
    """The warm seconds of `gb.fit` and of `curve_fit`."""
    t = np.linspace(0, 24, 32)
    y = logistic(t, 5, 0.7, 10) + 0.15 * np.random.default_rng(0).standard_normal(len(t))
    start = y.max(), 4 / 24, t[np.abs(y - y.max() / 2).argmin()]
    calls = (lambda: gb.fit(t, y)["K"]), (lambda: curve_fit(logistic, t, y, start))
    return np.median([[timeit.timeit(call, number=50) / 50 for call in calls] for _ in range(21)], axis=0)


def main(plate):
    command = str(Path(sys.executable).with_name("growthbench"))
    with tempfile.TemporaryDirectory() as cache:
        script = seconds([sys.executable, "-c", SCIPY_SCRIPT, plate], cache)
        print(f"--help: {seconds([command, '--help'], cache):.2f} s")
        jobs = {"command": [command, "fit", plate], "gb.fit": [sys.executable, "-c", OUR_SCRIPT, plate]}
        for (job, call), (turn, repeats) in itertools.product(jobs.items(), [("first", 1), ("repeated", 5)]):
            ours = seconds(call, f"{cache}/{job}", repeats)
            print(f"{turn} {job}: {ours:.2f} s, {ours / script:.1f} times a pandas and SciPy script ({script:.2f} s)")
    one, twenty = (seconds([sys.executable, "-c", LENGTHS_SCRIPT, count], "", 1) for count in ("1", "20"))
    print(f"twenty lengths: {twenty:.1f} s, {twenty / one:.1f} times one")
    ours, theirs = one_curve()
    print(f"one curve: {ours * 1e6:.0f} us, {ours / theirs:.1f} times curve_fit ({theirs * 1e6:.0f} us)")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Measures `growthbench fit big.parquet -o out/`: its time, its peak memory, and its rate beside a fit in memory.

    python benchmarks/streaming.py [--curves 200000 2000000 10000000] [--method auto] [--plates 1000]

Each size is one whole command, from starting Python to the last part, after an earlier one has filled the cache of
compiled programs. The rates in memory are of compiled code on arrays: for `gb.fit` alone, and with the same table.
Polars only reads that input and writes that output.
A million curves take about 1 GB of temporary disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POINTS = 32
IN_MEMORY_CURVES = 200_000
RUNS = "first", "out"
POLARS_SCRIPT = """
import sys, time, pathlib, polars as pl
source, folder = sys.argv[1], pathlib.Path(sys.argv[2])
table, began = pl.read_parquet(folder / "out/*.parquet"), time.perf_counter()
pl.read_parquet(source)
table.write_parquet(folder / "copy.parquet")
(folder / "seconds").write_text(str(time.perf_counter() - began))
"""


def growthbench(*arguments):
    """Runs a command, and returns its seconds, its seconds of CPU and its peak memory in MB."""
    return measured("-m", "growthbench", *arguments)


def measured(*arguments):
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            sys.exit(errors.read())
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def in_memory(path, method):
    """The best (seconds, seconds of CPU) for one curve, without the table and with it."""
    import growthbench as gb

    curves = gb.read(path)
    t, y = curves.flat_times.reshape(-1, POINTS), curves.y.reshape(-1, POINTS)
    t = t[0] if curves.shared_times else t

    def best(work):
        times = []
        for _ in range(20):  # the first few are slowed by the system, which is still freeing the files above
            wall, cpu = time.perf_counter(), time.process_time()
            work()
            times.append((time.perf_counter() - wall, time.process_time() - cpu))
        return [min(clock) / len(y) for clock in zip(*times, strict=True)]

    def fit():
        return gb.fit(t, y, method=method, progress=False)

    return best(fit), best(lambda: fit().to_polars())


def plates(count, method):
    """A folder with a CSV file for each plate of 96 wells and 49 readings."""
    import numpy as np

    random, t = np.random.default_rng(0), np.arange(49) / 2
    header = ",".join(["Time (h)", *(f"{row}{column}" for row in "ABCDEFGH" for column in range(1, 13))])
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            capacity, rate, middle = (random.uniform(*ends, (96, 1)) for ends in ((0.8, 1.4), (0.5, 0.9), (8, 13)))
            y = capacity / (1 + np.exp(-rate * (t - middle))) + random.normal(0, 0.01, (96, len(t)))
            np.savetxt(f"{folder}/{number:04}.csv", np.c_[t, y.T], "%.3f", ",", header=header, comments="")
        # The first run fills the cache of compiled programs.
        wall, cpu, peak = [growthbench("fit", folder, "--method", method, "-o", f"{folder}/_{n}/") for n in "ab"][-1]
    print(f"{count:,} plate files: {wall:.1f} seconds, {cpu:.1f} of CPU, {peak:,.0f} MB.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--curves", type=int, nargs="+", default=[200_000, 2_000_000])
    parser.add_argument("--method", default="auto")
    parser.add_argument("--plates", type=int, help="time a folder of this many plate files instead")
    given = parser.parse_args()
    if given.plates:
        plates(given.plates, given.method)
        return

    def stream(count, folder):
        source = Path(folder, "curves.parquet")
        growthbench("simulate", "--curves", count, "--points", POINTS, "-o", source)
        return source, [growthbench("fit", source, "--method", given.method, "-o", f"{folder}/{x}/") for x in RUNS][-1]

    runs = []
    with tempfile.TemporaryDirectory() as small:
        source = Path(small, "curves.parquet")
        growthbench("simulate", "--curves", IN_MEMORY_CURVES, "--points", POINTS, "-o", source)
        for count in given.curves:
            with tempfile.TemporaryDirectory() as folder:
                large, figures = stream(count, folder)
                measured("-c", POLARS_SCRIPT, large, folder)
                runs.append((count, *figures, float(Path(folder, "seconds").read_text())))
        # Last, because a child's peak memory starts from that of the process that made it.
        alone, tabled = in_memory(source, given.method)

    print(
        f"{given.method}, {POINTS} points, {os.cpu_count()} cores. In memory: {1 / alone[0]:,.0f} fits/s, and ", end=""
    )
    print(f"{1 / tabled[0]:,.0f} with the table. Shares are of these two rates; in brackets by CPU time.\n")
    print("| curves | seconds | CPU seconds | peak MB | times polars | share of fit alone | share of fit and table |")
    print("| ---: | ---: | ---: | ---: | ---: | ---: | ---: |")
    for count, wall, cpu, peak, polars in runs:
        shares = " | ".join(f"{count * each[0] / wall:.2f} ({count * each[1] / cpu:.2f})" for each in (alone, tabled))
        print(f"| {count:,} | {wall:.1f} | {cpu:.1f} | {peak:,.0f} | {wall / polars:.1f} | {shares} |")
    for count, wall, _, peak, _ in runs[1:]:
        print(f"\n{count:,} against {runs[0][0]:,}: {wall / runs[0][1]:.1f} times the time, ", end="")
        print(f"{peak / runs[0][3]:.2f} times the memory.")


if __name__ == "__main__":
    main()

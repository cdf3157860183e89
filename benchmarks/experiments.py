"""Times `hill` against a SciPy loop, and shows how a shared fit's time grows with its groups.

python benchmarks/experiments.py [--compounds 100000] [--groups 10000]
"""

import argparse
import time
import warnings

import numpy as np
from scipy import optimize
from scipy.special import expit

import growthbench as gb

LOOPED = 1000  # compounds that SciPy fits; its time is in proportion to their number


def timed(work):
    """The best of three, after a run that compiles: seconds on the clock, and of all cores together."""
    work()
    times = []
    for _ in range(3):
        began = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return np.min(times, axis=0)


def hill(dose, top, bottom, ec50, slope):
    return bottom + (top - bottom) / (1 + (dose / ec50) ** slope)


def screen(count, rng):
    """Both sides give estimates and standard errors. One compound in five does nothing."""
    dose = np.repeat([0, *np.geomspace(0.003, 30, 9)], 2)
    bottom = np.where(rng.random((count, 1)) < 0.2, 100, rng.uniform(0, 40, (count, 1)))
    y = hill(dose, 100, bottom, 10 ** rng.uniform(-1.5, 0.3, (count, 1)), rng.uniform(0.8, 2.5, (count, 1)))
    y += rng.normal(0, 5, y.shape)

    def by_scipy(values):
        try:
            return optimize.curve_fit(hill, dose, values, [values[:2].mean(), values[-2:].mean(), 0.3, 1])[0][2]
        except RuntimeError:
            return np.nan

    ours = timed(lambda: gb.fit(dose, y, model="hill")["ec50_se"])
    with warnings.catch_warnings(action="ignore"):
        theirs = timed(lambda: [*map(by_scipy, y[:LOOPED])]) * count / LOOPED
        expected = np.array([*map(by_scipy, y[:LOOPED])])
    fits = gb.fit(dose, y, model="hill")[:LOOPED]
    agree = np.mean(np.abs(fits["ec50"] / expected - 1)[fits.ok] < 1e-3)
    print(f"hill, {count:,} compounds: {ours[0]:.2f} s, against {theirs[0]:.0f} s for SciPy (from {LOOPED:,} of them)")
    print("  {:.0f} times by the clock, and {:.0f} times for each core".format(*theirs / ours))
    print(f"  {agree:.1%} of the fits that are ok agree with SciPy's ec50 to 0.1%")


def shared(count, rng):
    t, seconds = np.linspace(0, 24, 12), []
    for groups in (count, 10 * count):
        group = np.repeat(np.arange(groups), rng.integers(3, 8, groups))
        size, middle = rng.uniform(0.5, 2, (len(group), 1)), rng.uniform(8, 14, (len(group), 1))
        y = size * expit(rng.uniform(0.3, 0.7, groups)[group, None] * (t - middle))
        y += rng.normal(0, 0.03, y.shape)
        seconds.append(timed(lambda y=y, group=group: gb.fit(t, y, method="lm", shared=["r"], group=group)["r_se"]))
        print(f"shared r, {groups:,} groups of {len(group):,} curves: {seconds[-1][0]:.2f} s")
    print("  {:.1f} times as long by the clock, and {:.1f} times the work".format(*seconds[1] / seconds[0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compounds", type=int, default=100_000)
    parser.add_argument("--groups", type=int, default=10_000)
    given, rng = parser.parse_args(), np.random.default_rng(0)
    screen(given.compounds, rng)
    shared(given.groups, rng)


if __name__ == "__main__":
    main()

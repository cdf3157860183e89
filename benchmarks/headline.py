"""growthbench beside hand-written C and Numba and a SciPy loop, on the same curves, as ratios of warm rates.

    python benchmarks/headline.py [--points 41] [--uneven] [--seed 1] [--plate PLATE.csv]

Contestants take turns, and a ratio is the median over the rounds. All but SciPy use every core.
"""

import argparse
import os
import time
from functools import partial

os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # or a rival's idle threads would spin through the next turn

import numpy as np
import rivals

import growthbench as gb

ROUNDS, MANY, FEWER, FOR_SCIPY = 9, 131_072, 32_768, 384
FORMULA = "K / (1 + exp(-r * (t - t_mid)))"


def ours(t, y, whole_table=False, **options):
    fits = gb.fit(t, y, progress=False, **options)
    return fits.to_polars()["rss"].to_numpy() if whole_table else fits["rss"]


def workloads(args):
    """(name, t, y, options for `ours`)"""
    rng, t = np.random.default_rng(args.seed), np.linspace(0, 24, args.points)
    t[1:-1] += args.uneven * t[1] * rng.uniform(-0.4, 0.4, len(t) - 2)
    log_size, rate, midpoint = rng.uniform((-1, 0.35, 6), (3, 1.2, 15), (MANY, 3)).T[..., None]
    shape, noise = rivals.logistic(t, 1, rate, midpoint), rng.standard_normal((MANY, len(t)))
    clean, noisy = (10**log_size * (shape + size * noise) for size in (0.03, 0.15))
    totals = rng.poisson(np.diff(2000 * shape[:FEWER], prepend=0)).cumsum(axis=1).astype(float)
    start = {"K": clean[:, -4:].mean(axis=1), "r": 0.7, "t_mid": 10}
    yield "`lm`", t, clean, {"method": "lm"}
    yield "`lm(coarse=False)`", t, clean, {"method": "lm(coarse=False)"}
    yield "`lm` on a formula", t, clean, {"method": "lm", "model": FORMULA, "start": start}
    yield "the default", t, clean, {}
    yield "the default, with every column", t, clean, {"whole_table": True}
    yield "the default, 15% noise", t, noisy[:FEWER], {}
    yield "running totals", t, totals, {"noise": "cumulative"}
    if args.plate:
        wells = next(gb.read(args.plate).blocks())
        repeated = np.resize(wells.y, (8192, len(wells.t)))
        yield "a measured plate, with every column", wells.t, repeated, {"whole_table": True}


def race(t, y, contestants):
    """For each, its curves a second in each round, and its sums of squares."""
    rates, answers = {name: [] for name in contestants}, {}
    for _ in range(1 + ROUNDS):
        for name, fit in contestants.items():
            curves = y[:FOR_SCIPY] if name == "SciPy" else y
            began = time.perf_counter()
            answers[name] = fit(t, curves)
            rates[name].append(len(curves) / (time.perf_counter() - began))
    return {name: np.array(values[1:]) for name, values in rates.items()}, answers


def main(args):
    others = {"C": rivals.compiled_c(), "Numba": rivals.compiled_numba(), "SciPy": rivals.by_scipy}
    print("| workload | curves a second | times C | times Numba | times SciPy |\n| --- | ---: | ---: | ---: | ---: |")
    for name, t, y, options in workloads(args):
        rates, rss = race(t, y, {"ours": partial(ours, **options), **others})
        if "method" in options:  # elsewhere the default may rightly minimise something else
            for rival in others:
                agree = np.isclose(rss["ours"][: len(rss[rival])], rss[rival], rtol=1e-6, atol=0).mean()
                assert agree > 0.99, f"{name} and {rival} agree on only {agree:.1%} of the curves"
        ratios = " | ".join(f"{np.median(rates['ours'] / rates[rival]):.3g}" for rival in others)
        print(f"| {name} | {np.median(rates['ours']):,.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=32)
    parser.add_argument("--uneven", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plate", help="a file whose wells share their times")
    main(parser.parse_args())

"""Measures what float32 loses against float64 on the curves of a file.

python benchmarks/float32.py FILE [--method auto]
"""

import argparse

import numpy as np

import growthbench as gb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    curves = gb.read(given.file)
    single, double = (gb.fit(curves, method=given.method, dtype=dtype) for dtype in ("float32", "float64"))
    both = single.ok & double.ok
    print(f"Of {len(curves):,} curves, {(single['status'] != double['status']).sum():,} change their status.\n")
    print("| difference | median | 99th percentile | largest |\n| --- | ---: | ---: | ---: |")
    names = [name for name in double.raw if name != "baseline"]  # which is 0 for most curves
    rows = {f"`{name}`, relative": single[name] / double[name] - 1 for name in (*names, "rss")}
    shifts = [np.abs(single[name] - double[name]) / double[f"{name}_se"] for name in names]
    rows["any parameter, in standard errors"] = np.max(shifts, axis=0)
    for label, difference in rows.items():
        print(
            f"| {label} | "
            + " | ".join(f"{x:.0e}" for x in np.quantile(np.abs(difference[both]), [0.5, 0.99, 1]))
            + " |"
        )


if __name__ == "__main__":
    main()

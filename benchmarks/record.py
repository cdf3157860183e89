"""Records the runs that ship with the package, for `against="recorded"`.

With no arguments it records every method afresh. With the names of some, it runs those and keeps the others' runs.
"""

import json
import sys
import tempfile
from pathlib import Path

import polars as pl

from growthbench.bench.options import BenchOptions
from growthbench.bench.run import run
from growthbench.bench.stored import COLUMNS, RECORDED
from growthbench.bench.tables import ENVIRONMENT

PEERS = "scipy-curve-fit", "scipy-least-squares"
FOR_CURVES = "auto", "trust-region", "geodesic-lm", "dogleg", "lm", "nelder-mead", "cma-es", "de", "pso", *PEERS
# Each of Moré and Wild's functions is a program of its own for every compiled method.
FOR_CODE = "trust-region", "lm", *PEERS, "dfo-ls"
PLAN = {("tough", "synthetic", "papers", "hard", "organisms", "batch"): FOR_CURVES, ("more-wild",): FOR_CODE}


def record(asked):
    runs, records = [], []
    for suites, usual in PLAN.items():
        methods = tuple(name for name in asked if name in usual or usual is FOR_CURVES) if asked else usual
        with tempfile.TemporaryDirectory() as folder:
            options = BenchOptions(Path(folder), suites, methods, against="recorded" if asked else None)
            runs.append(run(options, print, in_full=False).runs)
            records.append(json.loads((Path(folder) / ENVIRONMENT).read_text()))
    environment = {name: records[0][name] for name in ("format_version", "commit", "versions", "budget", "dtype")}
    environment["methods"] = list({each["method"]: each for one in records for each in one["methods"]}.values())

    # Seeds side by side, since those of a method that draws nothing are alike and then take no room.
    table = pl.concat(runs, how="vertical_relaxed").select(*COLUMNS).sort("suite", "model", "method", "problem", "seed")
    table = table.with_columns(pl.col("parameter_error").round_sig_figs(2), pl.col("lre").round(1))
    RECORDED.mkdir(exist_ok=True)
    table.write_parquet(RECORDED / "runs.parquet", compression_level=22, row_group_size=len(table))
    (RECORDED / ENVIRONMENT).write_text(json.dumps(environment, indent=2) + "\n")


if __name__ == "__main__":
    record(sys.argv[1:])

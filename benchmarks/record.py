"""Records the runs that ship with the package, for `against="recorded"`.

With no arguments it records everything afresh. The names of suites or methods limit it to those, and the other runs are
kept. Each suite is stored as soon as it is done.
"""

import json
import sys
import tempfile
from pathlib import Path

import polars as pl

from growthbench.bench.options import UNTIMED, BenchOptions
from growthbench.bench.run import run
from growthbench.bench.stored import COLUMNS, RECORDED
from growthbench.bench.tables import ENVIRONMENT

EVERYWHERE = "trust-region", "scipy-curve-fit", "scipy-least-squares"
FOR_CURVES = *EVERYWHERE, "lm", "nelder-mead", "cma-es", "de", "auto"
PLAN = {
    "tough": (*FOR_CURVES, "geodesic-lm", "dogleg", "pso"),
    **dict.fromkeys(("synthetic", "papers", "hard", "organisms", "batch"), FOR_CURVES),
    "more-wild": (*EVERYWHERE, "dfo-ls"),  # each of its functions is a program of its own for a compiled method
}
RUNS = RECORDED / "runs.parquet"


def stored():
    return pl.read_parquet(RUNS) if RUNS.exists() else pl.DataFrame(schema=COLUMNS)


def record(suite, methods, keeps_others):
    against = "recorded" if keeps_others and suite in stored()["suite"] else None
    with tempfile.TemporaryDirectory() as folder:
        runs = run(BenchOptions(Path(folder), (suite,), methods, against=against, timed=(UNTIMED,)), print).runs
        made = json.loads((Path(folder) / ENVIRONMENT).read_text())
    earlier = json.loads((RECORDED / ENVIRONMENT).read_text())["methods"] if RUNS.exists() else []
    environment = {name: made[name] for name in ("format_version", "versions", "budget", "dtype")}
    environment["methods"] = list({each["method"]: each for each in [*earlier, *made["methods"]]}.values())

    runs = runs.with_columns(pl.col("parameter_error").round_sig_figs(2), pl.col("lre").round(1))
    table = pl.concat([stored().filter(pl.col("suite") != suite), runs.select(*COLUMNS).cast(COLUMNS)])
    # Seeds side by side, since those of a method that draws nothing are alike and then take no room.
    table = table.sort("suite", "model", "method", "series", "start", "seed")
    RECORDED.mkdir(exist_ok=True)
    table.write_parquet(RUNS, compression_level=19, row_group_size=len(table))
    (RECORDED / ENVIRONMENT).write_text(json.dumps(environment, indent=2) + "\n")


if __name__ == "__main__":
    asked = [name for name in sys.argv[1:] if name not in PLAN]
    for suite in [name for name in sys.argv[1:] if name in PLAN] or PLAN:
        if methods := tuple(name for name in asked or PLAN[suite] if name != "auto" or suite != "more-wild"):
            record(suite, methods, keeps_others=bool(asked))

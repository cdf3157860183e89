"""The runs of a stored benchmark, to be ranked beside new ones."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from growthbench.bench import tables
from growthbench.bench.options import BenchOptions
from growthbench.bench.problems import Remark, Suite
from growthbench.bench.referee import LADDER, beats, first_hits, graded, targets
from growthbench.bench.solvers import Solver, reads_curve
from growthbench.bench.timing import RATES
from growthbench.core.errors import InputError, require

RECORDED = Path(__file__).with_name("recorded")
# What a run must keep of its own. The referee works out the rest again.
COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("suite", "model", "series", "problem", "method", "status", "message"), pl.String),
    **dict.fromkeys(("start", "seed"), pl.Int32),
    **dict.fromkeys(("rss", "reference_rss", "lre", "parameter_error", "evaluations", *LADDER), pl.Float64),
    **dict.fromkeys(("solved", "claimed", "admitted", "false_alarm", "evaluations_counted"), pl.Boolean),
}
_TIMES = dict.fromkeys((*RATES, "compile_seconds"), pl.Float64) | {"timed_batch": pl.Int64}
_PROBLEM = ["series", "start"]


class StoredRun:
    def __init__(self, options: BenchOptions) -> None:
        """Refuses a run that was made under other terms."""
        self.name = str(options.against)
        self._folder = RECORDED if self.name == "recorded" else Path(self.name).expanduser()
        self.environment: dict[str, Any] = {"restarts": False} | tables.read_environment(self._folder)
        for term, value in {"budget": options.budget, "dtype": options.precision, "restarts": options.restarts}.items():
            theirs = self.environment.get(term)
            require(theirs == value, f"Cannot rank against {self.name}: it has {term} {theirs}, and this run {value}.")
        runs = tables.read_table(self._folder, "runs.parquet", COLUMNS)
        self._runs = runs.with_columns(
            pl.col("evaluations_counted").fill_null(False),
            is_watched=(pl.col("first_hit").is_not_null() | ~pl.col("solved")).all().over("method"),
        )

    def select(self, suite: Suite, wanted: list[str], digest: str, seeds: int, new: Sequence[Solver]) -> pl.DataFrame:
        """Its runs of the problems with these fingerprints, but for the methods that are run anew."""
        runs = self._runs.filter(pl.col("seed") < seeds, suite=suite.name)
        suites = self.environment.get("suites", [])
        held = ", ".join(self._runs["suite"].unique().sort())
        require(len(runs), f"Cannot rank against {self.name}: it has no run of {suite.name}, only of {held}.")
        if runs["problem"].count():
            missing = set(wanted) - set(runs["problem"])
            # The same problem may be in it under two models, as in tough and in its logistics.
            runs = runs.filter(pl.col("problem").is_in(wanted)).unique(
                ["problem", "method", "seed"], keep="first", maintain_order=True
            )
            is_same = not missing
        else:  # format 1 knows its problems only as a whole
            runs, is_same = runs.filter(model=suite.model), any(each.get("digest") == digest for each in suites)
        require(
            is_same,
            f"Cannot rank against {self.name}: the problems of {suite.name} ({suite.model}) differ, in their data, "
            "model or starts.",
        )
        return runs.filter(~pl.col("method").is_in([solver.label for solver in new]))

    def solvers(self, runs: pl.DataFrame) -> list[Solver]:
        """Stand-ins, which describe its methods and cannot be run."""
        listed = {each.get("method"): each for each in self.environment.get("methods", [])}
        return [_stand_in(label, listed.get(label, {})) for label in runs["method"].unique(maintain_order=True)]

    def times(self, suite: Suite, machine: dict[str, Any]) -> pl.DataFrame:
        """The columns of speed in its summary, if they were measured on this machine."""
        schema = dict.fromkeys(("suite", "model", "method"), pl.String) | _TIMES
        if self._folder == RECORDED or machine != self.environment.get("machine"):
            return pl.DataFrame(schema=schema)
        return tables.read_table(self._folder, "summary.csv", schema).filter(suite=suite.name, model=suite.model)

    def remarks(self, runs: pl.DataFrame) -> list[Remark]:
        if not len(runs):
            return []
        made = f"growthbench {self.environment.get('versions', {}).get('growthbench')}"
        message = (
            f"These were not run again, but taken from a run of {made}: {', '.join(runs['method'].unique().sort())}."
        )
        if self.environment["format_version"] == 1:
            message += " It has no first hits, and so no ert, and its boxes need not hold the optimum."
        return [Remark("stored", Path(self.name).name, message)]


def regraded(runs: pl.DataFrame, problems: pl.DataFrame) -> pl.DataFrame:
    """Stored runs, against the references in `problems`.

    Where one has fallen, a run is charged until it reached the next lower of the old targets, or else until it stopped.
    """
    runs = runs.drop("suite", "model", "problem").rename({"reference_rss": "before"})
    runs = runs.join(problems, on=_PROBLEM, maintain_order="left")
    before, now, floor = (runs[name].to_numpy() for name in ("before", "reference_rss", "floor"))
    trace = np.stack([runs.select(*LADDER).to_numpy(), targets(before, floor)], axis=-1)
    has_fallen, is_other = (pl.Series(beats(now, before, floor, *share)) for share in ((), (1,)))
    hits = {name: pl.Series(hit).fill_nan(None) for name, hit in first_hits(trace, targets(now, floor)).items()}
    runs = runs.with_columns(
        *(pl.when(has_fallen).then(hit).otherwise(name).alias(name) for name, hit in hits.items()),
        *(pl.when(~is_other).then(name) for name in ("lre", "parameter_error")),
    )
    return graded(runs.drop("before"))


def _stand_in(label: str, listed: dict[str, Any]) -> Solver:
    kind, is_apart = listed.get("kind", "plug-in"), listed.get("sees_data", False)
    if "sees_data" not in listed and kind == "built-in":
        with suppress(InputError):  # a label of the user's own
            is_apart = reads_curve(label)
    iterates = label == "auto" or "+" in label or not is_apart
    return Solver(
        "", label, kind, listed.get("about", ""), is_tuned="(" in label, iterates=iterates, sees_data=is_apart
    )

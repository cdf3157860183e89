"""What changed between two runs, beyond noise."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.bench.scoring.ranking import paired_test
from growthbench.bench.tables import read_environment, read_table
from growthbench.bench.timing import RATES
from growthbench.core.errors import require

_GROUP = ["suite", "model", "method"]
_NAMES = dict.fromkeys(_GROUP, pl.String)
_COUNTS = {
    "solved": 1,
    "false_success": -1,
    "false_alarm": -1,
    "admitted": 1,
}  # with the sign of a change for the better
_RUNS = _NAMES | {"series": pl.String, "start": pl.Int64} | dict.fromkeys(_COUNTS, pl.Float64)
_TIMES = dict.fromkeys(RATES, pl.Float64)

_STANDARD_ERRORS, _SIGNIFICANCE = 3, 0.05
# The factor by which speed must change, beyond the spread of the rounds. A short call is at the scheduler's mercy.
_FACTOR, _FACTOR_IF_SHORT, _SHORT_SECONDS = 1.5, 4.0, 0.1


class Change(NamedTuple):
    suite: str
    model: str
    method: str
    measure: str
    before: float | None
    after: float | None
    verdict: str  # regression, improvement, changed (not comparable), added or removed


class Comparison(NamedTuple):
    changes: pl.DataFrame
    warnings: list[str]
    compared: int  # combinations of suite, model and method

    @property
    def regressions(self) -> int:
        return len(self.changes.filter(verdict="regression"))


def compare(before: Path, after: Path) -> Comparison:
    folders = before, after
    old, new = (read_environment(folder) for folder in folders)
    runs = [read_table(folder, "runs.parquet", _RUNS) for folder in folders]
    earlier, later = (dict.fromkeys(frame.select(_GROUP).rows()) for frame in runs)
    common = earlier.keys() & later.keys()
    require(common, f"{before} and {after} have no suite, model and method in common, so nothing can be compared.")

    changes = [*_accuracy(*runs), *_speed(*(_rates(folder) for folder in folders))]
    other_data = {key for key, value in _digests(old).items() if _digests(new).get(key, value) != value}
    other_data -= _with_same_problems(before, after)
    same_machine = old.get("machine") == new.get("machine")
    changes = [
        change._replace(verdict="changed")
        if change[:2] in other_data or not (same_machine or change.measure in _COUNTS)
        else change
        for change in changes
    ]
    for names, verdict in ((earlier, "removed"), (later, "added")):
        changes += [Change._make([*name, "runs", None, None, verdict]) for name in names if name not in common]

    warnings = [
        f"The problems of {suite} ({model}) differ, so it is not judged." for suite, model in sorted(other_data)
    ]
    if not same_machine:
        warnings.append(f"The machines differ ({_differences(old, new, 'machine')}), so speed is not judged.")
    if old.get("versions") != new.get("versions"):
        warnings.append(f"The versions differ ({_differences(old, new, 'versions')}).")
    warnings += [
        f"The {name} differs: {old.get(name)}, then {new.get(name)}."
        for name in ("budget", "dtype", "restarts")
        if (old.get(name) or None) != (new.get(name) or None)
    ]
    schema = {name: pl.Float64 if name in ("before", "after") else pl.String for name in Change._fields}
    return Comparison(pl.DataFrame(changes, schema=schema, orient="row"), warnings, len(common))


def _with_same_problems(*folders: Path) -> set[tuple[str, str]]:
    """Curves that were drawn on two machines differ in their last digits, and so in their digest."""
    columns = dict.fromkeys(("suite", "model", "problem"), pl.String)
    old, new = (set(read_table(folder, "runs.parquet", columns).drop_nulls().unique().rows()) for folder in folders)
    return {row[:2] for row in old} - {row[:2] for row in old ^ new}


def _accuracy(before: pl.DataFrame, after: pl.DataFrame) -> Iterator[Change]:
    """Problem by problem, in problems per seed. The noise is the variation between seeds.

    With a single seed that is unknown, and the losses must outnumber the gains by a sign test.
    """
    problem = [*_GROUP, "series", "start"]
    for measure, better in _COUNTS.items():
        if measure == "false_alarm" and not (before[measure].count() and after[measure].count()):
            continue  # one of the runs did not score them
        value = pl.col(measure).fill_null(0)
        old, new = (
            runs.group_by(problem, maintain_order=True).agg(share=value.mean(), variance=value.var() / pl.len())
            for runs in (before, after)
        )
        paired = old.join(new, on=problem, suffix="_after", maintain_order="left")
        for (suite, model, method), rows in paired.group_by(_GROUP, maintain_order=True):
            differences = (rows["share_after"] - rows["share"]).to_numpy()
            net, variance = differences.sum(), (rows["variance"] + rows["variance_after"]).to_numpy().sum()
            if np.isnan(variance):
                is_real = paired_test(np.sign(differences.round(9))) / 2 < _SIGNIFICANCE
            else:
                is_real = abs(net) > _STANDARD_ERRORS * np.sqrt(variance) + 1e-9
            if is_real:
                was, now = (round(float(rows[name].sum()), 2) for name in ("share", "share_after"))
                yield Change(suite, model, method, measure, was, now, _verdict(net * better > 0))


def _rates(folder: Path) -> pl.DataFrame:
    summary = read_table(folder, "summary.csv", _NAMES | _TIMES | {"timed_batch": pl.Int64})
    ladder = {"model": pl.String, "method": pl.String, "dtype": pl.String, "batch": pl.Int64}
    speed = read_table(folder, "speed.csv", ladder | _TIMES).with_columns(
        suite=pl.lit("batch"), measure=pl.format("fits_per_second ({}, batch {})", "dtype", "batch")
    )
    summary = summary.rename({"timed_batch": "batch"}).with_columns(measure=pl.lit("fits_per_second"))
    return pl.concat([frame.select(*_GROUP, "measure", "batch", *RATES) for frame in (summary, speed)]).drop_nulls()


def _speed(before: pl.DataFrame, after: pl.DataFrame) -> Iterator[Change]:
    paired = before.join(after, on=[*_GROUP, "measure", "batch"], suffix="_after", maintain_order="left")
    for suite, model, method, measure, batch, old, old_low, old_high, new, new_low, new_high in paired.rows():
        if min(old, old_low, new, new_low) <= 0:
            continue
        factor = _FACTOR_IF_SHORT if batch / max(old, new) < _SHORT_SECONDS else _FACTOR
        spread = np.sqrt(max(old_high / old_low, new_high / new_low))
        if max(old / new, new / old) > factor * spread:
            yield Change(suite, model, method, measure, old, new, _verdict(new > old))


def _verdict(is_better: bool) -> str:
    return "improvement" if is_better else "regression"


def _digests(environment: dict[str, Any]) -> dict[tuple[Any, ...], Any]:
    return {(suite.get("suite"), suite.get("model")): suite.get("digest") for suite in environment.get("suites", [])}


def _differences(old: dict[str, Any], new: dict[str, Any], part: str) -> str:
    first, second = (side[part] if isinstance(side.get(part), dict) else {part: side.get(part)} for side in (old, new))
    names = [name for name in first | second if first.get(name) != second.get(name)]
    return "; ".join(f"{name}: {first.get(name)}, then {second.get(name)}" for name in names)

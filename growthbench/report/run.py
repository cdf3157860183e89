"""The tables that a benchmark run stores, read back."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import polars.selectors as cs

from growthbench.core.errors import InputError, require
from growthbench.core.versions import RUN_FORMAT
from growthbench.io.write import FORMULA

Row = dict[str, Any]
LEAST_MEMORY = 0.1  # MB: a smaller change in a process's memory is noise
MOST_LINES = 6  # in one figure
_MOST_OWN = 3  # of those
_TEXT = (
    *("suite", "model", "method", "kind", "dtype", "parameter", "factor", "level"),
    *("job", "evidence", "subject", "message", "evaluations_source"),
)
_TRUTHS = ("tied_with_best", "sampled", "sees_data")
# Which runs of format 1 may lack.
_LATER = dict.fromkeys(
    (
        *("cost_rank", "false_alarms", "median_excess", "answered_share", "within_1e-2", "within_1e-4"),
        *("median_parameter_error", "median_evaluations", "evaluations_source", "ert", "ert_to_stop", "sees_data"),
    )
)


class SuiteKey(NamedTuple):
    suite: str
    model: str

    def __str__(self) -> str:
        return f"{self.suite} ({self.model})"


@dataclass(frozen=True)
class Run:
    """Every number is a float or None. A table that was not stored has no rows."""

    environment: Row
    answers: list[Row]
    notes: list[Row]
    summary: dict[SuiteKey, list[Row]]
    recovery: dict[SuiteKey, list[Row]]
    breakdown: dict[SuiteKey, list[Row]]
    speed: dict[str, list[Row]]  # by model
    profiles: dict[SuiteKey, pl.DataFrame]
    convergence: dict[SuiteKey, pl.DataFrame]

    @property
    def methods(self) -> list[str]:
        """In alphabetical order, which favours none."""
        tables = [*self.summary.values(), *self.speed.values()]
        return sorted({row["method"] for rows in tables for row in rows})

    @property
    def own(self) -> set[str]:
        """The methods that the user brought."""
        return {row["method"] for rows in self.summary.values() for row in rows if row["kind"] == "plug-in"}


def read_run(folder: Path) -> Run:
    try:
        environment = json.loads((folder / "environment.json").read_text(encoding="utf-8"))
        require(
            isinstance(environment, dict) and environment.get("format_version") in range(1, RUN_FORMAT + 1),
            f"{folder} was written in another format than this growthbench reads. Upgrade growthbench.",
        )
        return Run(
            environment=environment,
            answers=_rows(folder / "answers.csv"),
            notes=_rows(folder / "notes.csv"),
            summary=_by_suite([_LATER | row for row in _rows(folder / "summary.csv")]),
            recovery=_by_suite(_rows(folder / "recovery.csv")),
            breakdown=_by_suite([_LATER | row for row in _rows(folder / "breakdown.csv")]),
            speed=grouped(_rows(folder / "speed.csv"), "model"),
            profiles=_frames(folder / "profiles.parquet"),
            convergence=_frames(folder / "convergence.parquet"),
        )
    except (OSError, json.JSONDecodeError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"Cannot read the benchmark run in {folder}: {error}. Run `growthbench bench` again."
        ) from None


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    """In order of first appearance. The key is a value for one column, and a tuple for several."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        key = tuple(row[name] for name in columns)
        groups.setdefault(key if len(key) > 1 else key[0], []).append(row)
    return groups


def column(rows: list[Row], name: str) -> np.ndarray:
    """With NaN for what is missing."""
    return np.array([row[name] for row in rows], dtype=float)


def fastest(speed: list[Row]) -> list[Row]:
    """Each method and dtype at the batch size that suits it best, fastest first."""

    def merit(row: Row) -> tuple[float, float]:
        return row["correct_fits_per_second"] or 0, row["fits_per_second"] or 0

    return sorted((max(rows, key=merit) for rows in grouped(speed, "method", "dtype").values()), key=merit)[::-1]


def featured(rows: list[Row], asked: Collection[str] = ()) -> list[str]:
    """The few methods that a figure draws, from rows in order of merit.

    Unless some are `asked` for, they are the user's own, the best built-in one, the best peer, and others at even
    steps down the rest.
    """
    if asked:
        return [row["method"] for row in rows if row["method"] in asked]
    by_kind = grouped(rows, "kind")
    most = {"plug-in": _MOST_OWN if len(by_kind) > 1 else 1}
    chosen = {row["method"] for kind, own in by_kind.items() for row in own[: most.get(kind, 1)]}
    rest = [row for row in rows if row["method"] not in chosen]
    if len(rows) > MOST_LINES:
        rest = [row for row in rest if row["solved_share"]] or rest  # one that solves nothing has no line to speak of
    places = np.linspace(0, len(rest) - 1, min(MOST_LINES - len(chosen), len(rest))).round().astype(int)
    chosen |= {rest[place]["method"] for place in places}
    return [row["method"] for row in rows if row["method"] in chosen]


def _by_suite(rows: list[Row]) -> dict[SuiteKey, list[Row]]:
    return {SuiteKey(*key): own for key, own in grouped(rows, "suite", "model").items()}


def _rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    # Types go by name, since a suite may be called 007 and a column of numbers may be empty.
    text, truths = cs.by_name(_TEXT, require_all=False), cs.by_name(_TRUTHS, require_all=False)
    return (
        pl.read_csv(path.read_bytes(), infer_schema=False)
        .with_columns(
            text.fill_null("").str.replace(f"(?s)^'({FORMULA})", "${1}"),
            truths == "true",
            (~(text | truths)).cast(pl.Float64, strict=False).fill_nan(None),
        )
        .to_dicts()
    )


def _frames(path: Path) -> dict[SuiteKey, pl.DataFrame]:
    if not path.exists():
        return {}
    parts = pl.read_parquet(path.read_bytes()).partition_by("suite", "model", as_dict=True)
    return {SuiteKey(*key): frame for key, frame in parts.items()}

"""The files of a run's folder, and their columns."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from growthbench.bench.journal import FOLDER
from growthbench.bench.referee import LADDER, TOLERANCE
from growthbench.core.errors import InputError, require
from growthbench.core.versions import RUN_FORMAT
from growthbench.io.overwrite import OwnFiles
from growthbench.io.write import atomic, write_table

ENVIRONMENT = "environment.json"
_RATES = "fits_per_second fits_per_second_low fits_per_second_high correct_fits_per_second compile_seconds"
_GRADES = "median_excess answered_share within_1e-2 within_1e-4 within_1e-6"
_COLUMNS = {
    "runs.parquet": "suite series model method seed start status rss reference_rss solved lre evaluations "
    "has_optimum claimed false_success admitted beats_reference message start_kind difficulty excess "
    f"parameter_error false_alarm evaluations_counted start_rss problem {' '.join(reversed(LADDER))}",
    "summary.csv": "suite model method kind rank tied_with_best problems sampled runs scored solved solved_share "
    "solved_low solved_high false_success no_optimum admitted faults declined beats_reference median_lre "
    f"median_evaluations ert timed_batch {_RATES} cost_rank false_alarms {_GRADES} median_parameter_error "
    "evaluations_source ert_to_stop sees_data",
    "speed.csv": f"model method kind dtype batch points rounds seconds solved_share {_RATES} transfer_seconds "
    "peak_memory_mb",
    "profiles.parquet": "suite model method profile tolerance x share",
    "convergence.parquet": "suite model method evaluations gap gap_low gap_high solved_share",
    "recovery.csv": "suite model method parameter factor level runs answers bias rmse median_error intervals coverage",
    "breakdown.csv": f"suite model method factor level scored solved solved_share {_GRADES} ert",
    "answers.csv": "job method evidence",
    "notes.csv": "kind subject message",
}
NAMES = tuple(_COLUMNS)
_OTHER_FILES = "report.html", "summary.md", "summary.tex"
_TEXT = {"suite", "model", "method", "kind", "dtype", "profile", "parameter", "factor", "level"}
_TEXT |= {"job", "evidence", "subject", "message", "evaluations_source", "start_kind", "difficulty"}
BRIEF_KEY = """rank, cost: by the share solved, and by evaluations a success. Equal ranks tie.
*: it reads the curve or ignores the start, and takes no rank from the optimizers.
excess: the median rss above the optimum. evals: the median evaluations (?: its
own claim). false: claims of convergence over 1% above the optimum."""
_KEPT_FIGURES = 6
_LATER = "false_alarm", "parameter_error", "evaluations_counted", "problem", *LADDER  # which runs of format 1 may lack


def assemble(name: str, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The table `name`, which has its columns even if there are no parts."""
    columns = _COLUMNS[name].split()
    if frames := [part.select(columns) for part in parts if len(part)]:
        return pl.concat(frames, how="vertical_relaxed").fill_nan(None)
    return pl.DataFrame(schema={column: pl.String if column in _TEXT else pl.Float64 for column in columns})


def from_rows(name: str, rows: Iterable[tuple[Any, ...]]) -> pl.DataFrame:
    return pl.DataFrame(list(rows), schema=dict.fromkeys(_COLUMNS[name].split(), pl.String), orient="row")


def brief(summary: pl.DataFrame) -> pl.DataFrame:
    """What fits a terminal: how often each method reached the optimum, how near it came otherwise, and the price."""

    def written(column: str, write: Callable[[float], str]) -> pl.Series:
        return pl.Series(["" if value is None else write(value) for value in summary[column]], dtype=pl.String)

    claims = pl.when(pl.col("evaluations_source") == "claimed").then(pl.lit("?")).otherwise(pl.lit(""))
    return summary.select(
        "suite",
        *(["model"] if summary["model"].n_unique() > 1 else []),
        pl.col("method") + pl.when("sees_data").then(pl.lit("*")).otherwise(pl.lit("")),
        "rank",
        cost=pl.col("cost_rank"),
        solved=written("solved_share", lambda share: f"{math.floor(100 * share + 1e-9)}%"),
        excess=written(
            "median_excess", lambda x: "0" if x <= TOLERANCE else f"{x:.1%}" if 1e-3 <= x < 100 else f"{x:.0e}"
        ),
        evals=written("median_evaluations", "{:.0f}".format) + claims,
        false=pl.col("false_success"),
        **{"fits/s": pl.col("fits_per_second").round_sig_figs(3)},
    )


def own_files(folder: Path) -> OwnFiles:
    return OwnFiles(folder, "bench", ENVIRONMENT)


def check_folder(folder: Path, suites: Iterable[Any]) -> None:
    """Refuses a folder in which a run would replace anything but an earlier run."""
    require(not folder.exists() or folder.is_dir(), f"{folder} is a file. Name a folder for the results.")
    for suite in (name for name in suites if isinstance(name, str)):
        path = os.path.realpath(suite)
        home = path if os.path.isdir(path) else os.path.dirname(path)
        is_taken = os.path.exists(path) and home == os.path.realpath(folder)
        clashes = os.path.isdir(path) or os.path.basename(path) in _COLUMNS
        require(not (is_taken and clashes), f"{folder} holds the suite {suite}. Put the results elsewhere.")
    own_files(folder).check([*_COLUMNS, *_OTHER_FILES, ENVIRONMENT, "figures/solved.svg"])


def store(folder: Path, tables: Mapping[str, pl.DataFrame], environment: Mapping[str, Any]) -> None:
    """The environment goes first and comes back last, so that a folder with one holds one whole run."""
    (own := own_files(folder)).claim([*tables, ENVIRONMENT])
    (folder / ENVIRONMENT).unlink(missing_ok=True)
    for name, table in tables.items():
        if name == "runs.parquet":
            with atomic(folder / name) as temporary:
                table.write_parquet(temporary, compression_level=15)
        else:
            rounded = pl.selectors.float().round_sig_figs(_KEPT_FIGURES)
            write_table(table if name.endswith(".parquet") else table.with_columns(rounded), folder / name)
    with atomic(folder / ENVIRONMENT) as temporary:
        temporary.write_text(json.dumps(environment, indent=2) + "\n", encoding="utf-8")
    own.seal()


def read_environment(folder: Path) -> dict[str, Any]:
    try:
        environment = json.loads((folder / ENVIRONMENT).read_text(encoding="utf-8"))
        version = environment["format_version"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        hint = "Run its command again to finish it." if (folder / FOLDER).is_dir() else "`growthbench bench` makes one."
        raise InputError(f"{folder} holds no finished benchmark run: it has no usable {ENVIRONMENT}. {hint}") from error
    require(
        isinstance(version, int) and version <= RUN_FORMAT,
        f"{folder} has format_version {version!r}, and this growthbench reads up to {RUN_FORMAT}. Upgrade it.",
    )
    return environment


def read_table(folder: Path, name: str, schema: Mapping[str, Any]) -> pl.DataFrame:
    try:
        with (folder / name).open("rb") as file:
            table = pl.read_parquet(file) if name.endswith(".parquet") else pl.read_csv(file, infer_schema=False)
        absent = [pl.lit(None).alias(column) for column in _LATER if column not in table.columns]
        return table.with_columns(absent).select(pl.col(column).cast(dtype) for column, dtype in schema.items())
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot read {folder / name}: {cause}. Run the benchmark again.") from error

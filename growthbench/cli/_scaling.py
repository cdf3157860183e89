"""The flags of a fit in pieces, and `growthbench fit` with a folder as its output."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Group, Parameter

from growthbench.cli._fitting import Fitting, print_tally
from growthbench.cli._reading import Reading
from growthbench.errors import require

if TYPE_CHECKING:
    import polars as pl


@Parameter(name="*", group=Group("Large inputs, with -o FOLDER/"))
@dataclass(frozen=True, kw_only=True)
class Scaling:
    """Who fits the pieces of a large input.

    Parameters
    ----------
    workers
        Start a Dask cluster of this many processes on this machine.
    scheduler
        Join the Dask cluster at this address. Its workers must see the input and the output under the same paths.
    piece_rows
        About how many rows of input make one part: a million unless given.
    """

    workers: int | None = None
    scheduler: str | None = None
    piece_rows: int | None = None

    def applies(self, output: str | None) -> bool:
        """Whether `output` names a folder."""
        is_folder = output not in (None, "-") and (str(output).endswith(("/", os.sep)) or os.path.isdir(str(output)))
        require(is_folder or self == Scaling(), "--workers, --scheduler and --piece-rows need a folder: pass -o out/.")
        return is_folder

    def fit(
        self, files: Sequence[Path], output: str, fitting: Fitting, reading: Reading, strict: bool, **others: Any
    ) -> int:
        """Returns the exit status. `others` are the flags that need all the fits in memory."""
        for flag, value in others.items():
            require(not value, f"--{flag} needs all the fits at once, so it cannot go with a folder. Give -o a file.")

        from growthbench.scale.run import PIECE_ROWS, Request, run
        from growthbench.scale.workers import Display, cluster

        flags = {name: value for name, value in vars(fitting).items() if value is not None and name != "progress"}
        rows = PIECE_ROWS if self.piece_rows is None else self.piece_rows
        request = Request(files, output, rows, vars(reading), flags, fitting.keywords)
        display = Display(notes=True, progress=fitting.progress is not False)
        table = run(request, cluster(self.workers, self.scheduler), display)
        statuses, warnings = _tally(table)
        print_tally(statuses, warnings)
        return int(strict and set(statuses) != {"ok"} and _any_flagged(table, fitting))


def _tally(table: "pl.LazyFrame") -> tuple[Mapping[str, int], Mapping[str, int]]:
    import polars as pl

    pairs = table.group_by("status", "warnings").agg(pl.len().cast(pl.Int64)).collect(engine="streaming")
    words = pairs.select("len", word=pl.col("warnings").str.split(";")).explode("word").filter(pl.col("word") != "")
    warnings = words.group_by("word").sum().sort("len", "word", descending=[True, False])
    return dict(pairs.group_by("status").agg(pl.sum("len")).iter_rows()), dict(warnings.iter_rows())


def _any_flagged(table: "pl.LazyFrame", fitting: Fitting) -> bool:
    """Of a table in which some curve is not ok. Blank series do not count."""
    import numpy as np

    from growthbench.curves import Curves
    from growthbench.prepare.blanks import blank_rows, names_series

    if fitting.blank is None:
        return True
    asked = {entry.partition("=")[0].strip() for text in fitting.blank for entry in text.split(",")}
    stored = {name.removeprefix("input_"): name for name in table.collect_schema()}
    columns = {name: stored[name] for name in asked & set(stored)}
    frame = table.select(*{"series", "status", *columns.values()}).collect()
    described = {name: frame[column].to_numpy() for name, column in columns.items()}
    offsets = np.zeros(frame.height + 1, np.int64)
    curves = Curves(np.empty(0), np.empty(0), offsets, labels=frame["series"].to_numpy(), descriptors=described)
    blank = Fitting(blank=fitting.blank).keywords(curves)["blank"]
    flagged = np.flatnonzero((frame["status"] != "ok").to_numpy())
    return not (names_series(blank) and np.isin(flagged, blank_rows(curves, blank)).all())

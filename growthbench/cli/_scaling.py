"""The flags of a fit in pieces, and `growthbench fit` with a folder as its output."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Group, Parameter

from growthbench.cli._fitting import Fitting
from growthbench.cli._reading import Reading
from growthbench.cli._tally import print_tally
from growthbench.core.errors import require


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
        return int(print_tally(table) > 0 and strict)

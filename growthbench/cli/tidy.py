"""`growthbench tidy`: what was read, as one row per point."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from growthbench.cli._output import emit
from growthbench.cli._reading import Files, Reading

if TYPE_CHECKING:
    import polars as pl

    from growthbench.core.curves import Curves


def command(
    files: Files,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    describe: bool = False,
    reading: Reading | None = None,
) -> None:
    """Print what was read, as series,t,y.

    Parameters
    ----------
    files
        Tables of curves: delimited text, workbooks or Parquet. "-" is standard input.
    output
        Write to this .csv, .tsv, .parquet, .xlsx or .json file.
    describe
        Add the time unit and origin, and the columns that describe each series. A plate map implies it.
    """
    from growthbench.io.write import check_destination

    reading = reading or Reading()
    inputs = reading.inputs(files)
    if output is not None and str(output) != "-":
        check_destination(output, inputs)
    emit(_points(reading.load(files), describe or reading.plate_map is not None), output, inputs=inputs)


def _points(curves: "Curves", describe: bool) -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    owner = np.repeat(np.arange(len(curves)), curves.lengths)
    frame = pl.DataFrame({"series": pl.Series(curves.names).gather(owner), "t": curves.flat_times, "y": curves.y})
    if curves.sigma is not None:
        frame = frame.with_columns(sigma=curves.sigma)
    if describe:
        frame = frame.with_columns(time_unit=pl.lit(curves.time_unit), time_origin=pl.lit(curves.time_origin))
        for name, values in curves.descriptors.items():
            frame = frame.with_columns(pl.Series(f"input_{name}" if name in frame else name, values).gather(owner))
    return frame

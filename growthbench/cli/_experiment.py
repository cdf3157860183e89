"""What `dose` and `versus` have in common: readings or fits come in, and a table, a figure and a page go out."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from cyclopts import Parameter

from growthbench.cli._fitting import Fitting
from growthbench.cli._output import emit
from growthbench.cli._reading import Reading
from growthbench.cli._tally import print_tally
from growthbench.core.errors import InputError, require

if TYPE_CHECKING:
    import polars as pl

    from growthbench.core.curves import Curves
    from growthbench.report.experiment import Findings


class Wells(NamedTuple):
    table: "pl.LazyFrame"
    curves: "Curves | None"  # the readings, if the input held them
    inputs: tuple[str, ...]

    @property
    def time_unit(self) -> str:
        return str(self.table.first().collect().row(0, named=True).get("time_unit") or "")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Outputs:
    """Where the results go.

    Parameters
    ----------
    output
        Write the table to this .csv, .tsv, .parquet, .xlsx or .json file.
    report
        Write an offline HTML page with the figure, the table and the readings of each condition.
    figure
        Write the figure alone to this .svg or .pdf file.
    """

    output: Annotated[Path | None, Parameter(name=["--output", "-o"], allow_leading_hyphen=True)] = None
    report: Path | None = None
    figure: Path | None = None

    def check(self, inputs: Sequence[str]) -> None:
        from growthbench.io.write import check_destination

        kinds = (self.output, None), (self.report, [".html", ".htm"]), (self.figure, [".svg", ".pdf"])
        for path, endings in kinds:
            if path is not None and (endings or str(path) != "-"):
                check_destination(path, inputs, endings=endings)

    def write(
        self,
        wells: Wells,
        table: "pl.DataFrame",
        conditions: Sequence[str],
        advice: Mapping[str, str],
        findings: Callable[[], "Findings"],
    ) -> None:
        """`advice` is by status. `conditions` are the columns in which replicates agree."""
        counts = table["status"].value_counts(sort=True).iter_rows()
        lines = [f"{count:,} {status}: {advice[status]}" for status, count in counts if status != "ok"]
        if left_out := table["n_left_out"].sum():
            lines.append(f"Wells left out, as blanks or for an empty entry: {left_out:,}. See n_left_out.")
        emit(table, self.output, inputs=wells.inputs, brief=[x for x in table.columns if not x.startswith("control_n")])
        print(*lines, sep="\n", end="\n" * bool(lines), file=sys.stderr)
        if self.report is None and self.figure is None:
            return
        from growthbench.report.decisions import decisions
        from growthbench.report.experiment import write_figure, write_report
        from growthbench.report.overlays import overlays

        found, curves = findings(), wells.curves
        if self.report is not None:
            notes = [*curves.notes, *(f"{x[0].upper()}{x[1:]}." for x in decisions(wells.table))] if curves else []
            panels = overlays(wells.table.collect(), conditions, curves.curve) if curves else None
            write_report(self.report, found, lines, notes, panels)
        if self.figure is not None:
            if found.figure is None:
                raise InputError(f"Nothing can be drawn, so {self.figure} was not written. The table says why.")
            write_figure(self.figure, found.figure)


def load(files: Sequence[Path], outputs: Outputs, fitting: Fitting, reading: Reading) -> Wells:
    """A table of fits as it is, or readings after fitting them."""
    from growthbench.groups import tables

    outputs.check(inputs := reading.inputs(files))
    if any(map(tables.holds_fits, files)):
        require(len(files) == 1, "Give one table of fits, or else files of readings.")
        require(
            reading == Reading() and fitting == Fitting(level=fitting.level),
            f"{files[0]} is a table of fits, so flags for reading and fitting come too late. Give them to fit.",
        )
        return Wells(tables.load(files[0]), None, inputs)

    from growthbench.api import fit

    curves = reading.load(files)
    table = fit(curves, **fitting.keywords(curves)).to_polars().lazy()
    print_tally(table)
    return Wells(table, curves, inputs)

"""`growthbench report`: a stored benchmark run, drawn again."""

import sys
from pathlib import Path
from typing import Literal

from growthbench.cli._output import printable


def command(folder: Path, /, *, method: list[str] | None = None, format: Literal["svg", "pdf"] = "svg") -> None:
    """Draw the report and the figures of a stored benchmark run again.

    Parameters
    ----------
    folder
        The folder of the run.
    method
        A method to draw as a line. Repeat it for several. The default is your own, the best, and a few others.
    format
        With pdf, each figure is also written as a PDF.
    """
    from growthbench.report.bench import write_report

    write_report(folder, method or (), as_pdf=format == "pdf")
    print(
        printable(f"The report is {folder / 'report.html'}, and its figures are in {folder / 'figures'}"),
        file=sys.stderr,
    )

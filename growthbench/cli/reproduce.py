"""`growthbench reproduce`: the source papers' figures, recomputed."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from growthbench.cli._output import emit
from growthbench.core.errors import InputError

if TYPE_CHECKING:
    from growthbench.io.overwrite import OwnFiles

_FILES = ["reproduce.csv", "report.html"]


def command(*, output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None) -> int:
    """Recompute the figures of the source papers, and compare them with the printed ones.

    Exits 1 if a value has moved from the one on record. A paper's known misprint is not a failure.

    Parameters
    ----------
    output
        Write reproduce.csv, and report.html with the papers' plots redrawn, into this folder.
    """
    folder = None if output is None or str(output) == "-" else output.expanduser()
    own = None if folder is None else _prepare(folder)

    from growthbench.papers import reproduce
    from growthbench.papers.published import MOVED

    table = reproduce.recompute(lambda source: print(f"Recomputing {source}", file=sys.stderr))
    if own is not None:
        own.claim(_FILES)
    emit(table.select(reproduce.COLUMNS), None if folder is None else folder / "reproduce.csv")
    moved = table.filter(verdict=MOVED).rows(named=True)
    for row in moved:
        place = ", ".join(filter(None, (row[name] for name in reproduce.COLUMNS[:5])))
        print(f"Moved: {place} is {row['value']}, but {row['expected']} is on record.", file=sys.stderr)
    counts = table["verdict"].value_counts(sort=True).rows()
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts)
    print(f"{table.height} figures: {tally}." + ("" if moved else " None has moved."), file=sys.stderr)
    if folder is not None and own is not None:
        reproduce.write_page(folder / "report.html", table)
        own.seal()
        print(f"Wrote {folder / 'reproduce.csv'} and {folder / 'report.html'}.", file=sys.stderr)
    return 1 if moved else 0


def _prepare(folder: Path) -> "OwnFiles":
    """Refuses a folder that cannot take the results, before the work is done."""
    from growthbench.io.overwrite import OwnFiles
    from growthbench.io.write import check_destination

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Choose another with -o.") from error
    check_destination(folder / "reproduce.csv")
    check_destination(folder / "report.html", endings=[".html"])
    own = OwnFiles(folder, "reproduce", "reproduce.csv")
    own.check(_FILES)
    return own

"""Where a command's table goes: a file, a terminal, or a pipe."""

import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from growthbench.core.errors import InputError, printable

if TYPE_CHECKING:
    import polars as pl

_SHOWN_ROWS = 400  # a 384-well plate is shown whole
_ROWS_PER_WRITE = 100_000


def emit(
    frame: "pl.DataFrame",
    output: Path | None,
    *,
    inputs: Iterable[str | Path] = (),
    brief: Sequence[str] | None = None,
) -> None:
    """Writes `frame` to `output`. Without one, a terminal gets the `brief` columns and a pipe gets all as CSV."""
    from growthbench.io.write import write_table

    if output is not None and str(output) != "-":
        write_table(frame, output, inputs=inputs)
    elif sys.stdout.isatty():
        _show(frame if brief is None else frame.select(name for name in brief if name in frame.columns))
    else:
        _pipe(frame)


def _pipe(frame: "pl.DataFrame") -> None:
    from growthbench.io.write import for_csv

    binary = getattr(sys.stdout, "buffer", None)  # CSV is UTF-8 in any locale
    try:
        sys.stdout.flush()
        for start in range(0, max(frame.height, 1), _ROWS_PER_WRITE):
            text = for_csv(frame.slice(start, _ROWS_PER_WRITE)).write_csv(include_header=start == 0)
            if binary is None:
                sys.stdout.write(text)
            else:
                binary.write(text.encode())
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


def _show(frame: "pl.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, dtype in frame.schema.items():
        # Folded rather than cut short: a number with its exponent cut off is another number.
        table.add_column(Text(printable(name)), justify="right" if dtype.is_numeric() else "left", overflow="fold")
    for row in frame.head(_SHOWN_ROWS).iter_rows():
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console()
    console.print(table)
    if frame.height > _SHOWN_ROWS:
        console.print(Text(f"... and {frame.height - _SHOWN_ROWS:,} more rows. Use -o FILE or a pipe for all."))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.5g}"
    return "" if value is None else printable(str(value))

"""The largest input that is read. Each limit is checked before the memory is spent."""

from growthbench.core.errors import require

TEXT_BYTES = 4 * 2**30
UNPACKED_TEXT_BYTES = 2**30
UNPACKED_WORKBOOK_BYTES = 2**29
COLUMNS = 1_000_000
SEARCHED_CELLS = 50_000_000  # of a sheet or text file in which the table has to be looked for
PLAIN_CELLS = 1_000_000_000  # of a Parquet file
TABLES = 5_000  # in one sheet
NAME_CHARACTERS = 1_000
PLATE_SERIES = 1_536  # wells of the largest plate
SMALL_POINTS = 2**20


def is_small(series: int, points: int) -> bool:
    """Whether a file may hold plates with blanks of their own. Such a file is never read in pieces."""
    return series <= PLATE_SERIES or points <= SMALL_POINTS


def check_bytes(source: str, size: int, limit: int, what: str) -> None:
    require(size <= limit, f"{source}: {what} is over the limit of {limit // 2**20:,} MB. Split the file.")


def check_shape(source: str, rows: int, columns: int, limit: int | None = None) -> None:
    limit = limit or SEARCHED_CELLS
    require(columns <= COLUMNS, f"{source} has over {COLUMNS:,} columns, which is the limit. Use a row per point.")
    require(
        rows * columns <= limit,
        f"{source} spans at least {rows:,} rows and {columns:,} columns; the limit is {limit:,} cells. "
        "Delete stray cells far from the table, split the file, or save it as plain series,t,y.",
    )

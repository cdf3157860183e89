"""The tables of the benchmark report."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean

from growthbench.report.run import LEAST_MEMORY, Row, Run, SuiteKey, fastest, grouped
from growthbench.report.table import Cell, Table
from growthbench.report.text import MISSING, count, duration, number, percent, rounded

Column = tuple[Cell, Callable[[Row], Cell]]
_FACTORS = {"noise": "noise level", "noise_kind": "noise", "points": "points", "seen": "rise seen"}


def answers(run: Run) -> Table:
    rows = [[Cell(row["job"]), Cell(row["method"], tone="best"), Cell(row["evidence"])] for row in run.answers]
    return Table([Cell("Job"), Cell("Method"), Cell("Evidence")], rows, words=3)


def merit_order(run: Run) -> list[str]:
    """By the mean share solved in the suites entered; equals stay in alphabetical order."""
    entries = grouped((row for rows in run.summary.values() for row in rows if row["scored"]), "method")
    return sorted(entries, key=lambda method: (-fmean(row["solved_share"] for row in entries[method]), method))


def overview(run: Run, cell: Callable[[Row], Cell]) -> Table:
    """A row per method and a column per key."""
    columns = {Cell(key.suite, key.model): rows for key, rows in run.summary.items()}
    return _matrix(merit_order(run), columns, cell)


def solved_cell(row: Row) -> Cell:
    text = percent(row["solved_share"]) + _dagger(row)
    return Cell(text, tone="best" if row["tied_with_best"] else "", shade=row["solved_share"])


def false_cell(row: Row) -> Cell:
    if row["false_success"] is None or not row["scored"]:
        return Cell(MISSING)
    share = row["false_success"] / row["scored"]
    return Cell(percent(share) + _dagger(row), shade=share**0.5)  # the root, so that a few are already visible


def ranking(rows: list[Row], *, brief: bool = False) -> Table:
    """One key. Columns that say nothing about any method are left out."""
    ranks = Counter(row["rank"] for row in rows)

    def rank(row: Row) -> Cell:
        return Cell(("=" if row["rank"] and ranks[row["rank"]] > 1 else "") + count(row["rank"]))

    columns: list[Column] = [
        (Cell("Rank"), rank),
        (Cell("Method"), _method),
        (Cell("Solved", "95% interval"), _share),
        (Cell("Runs"), lambda row: Cell(count(row["scored"]) + _dagger(row))),
        (Cell("False"), _trouble("false_success")),
        (Cell("Digits"), lambda row: Cell(MISSING if row["median_lre"] is None else f"{row['median_lre']:.1f}")),
        (Cell("ERT"), lambda row: Cell(rounded(row["ert"]))),
        (Cell("Fits/s"), _rate),
    ]
    optional: dict[str, Column] = {
        "fits_per_second_low": (Cell("Spread"), _spread),
        "compile_seconds": (Cell("Compile"), lambda row: Cell(duration(row["compile_seconds"]))),
        "no_optimum": (Cell("Admitted"), lambda row: Cell(f"{count(row['admitted'])}/{count(row['no_optimum'])}")),
        "declined": (Cell("Declined"), lambda row: Cell(count(row["declined"]))),
        "faults": (Cell("Faults"), _trouble("faults")),
    }
    if not brief:
        columns += [column for name, column in optional.items() if any(row[name] for row in rows)]
    return _tabulate(rows, columns, words=2)


def speed(rows: list[Row]) -> Table:
    columns: list[Column] = [
        (Cell("Method"), _method),
        (Cell("Type"), lambda row: Cell(row["dtype"])),
        (Cell("Batch"), lambda row: Cell(count(row["batch"]))),
        (Cell("Correct fits/s"), lambda row: Cell(rounded(row["correct_fits_per_second"]))),
        (Cell("Solved"), lambda row: Cell(percent(row["solved_share"]))),
        (Cell("Fits/s"), _rate),
        (Cell("Spread"), _spread),
        (Cell("Compile"), lambda row: Cell(duration(row["compile_seconds"]))),
        (Cell("Transfer"), lambda row: Cell(duration(row["transfer_seconds"]))),
        (Cell("Warm run"), lambda row: Cell(duration(row["seconds"]))),
        (Cell("Memory", "MB"), _memory),
    ]
    return _tabulate(fastest(rows), columns, words=2)


def speed_by_batch(rows: list[Row]) -> Table:
    named = [row | {"method": f"{row['method']}, {row['dtype']}"} for row in rows]
    columns = {Cell(count(batch)): own for batch, own in sorted(grouped(named, "batch").items())}
    return _matrix(sorted(grouped(named, "method")), columns, lambda row: Cell(rounded(row["correct_fits_per_second"])))


def recovery(rows: list[Row]) -> Table:
    """The errors and the coverage of each parameter, over the whole suite."""
    overall = [row for row in rows if row["factor"] == "all"]
    measures: dict[str, Callable[[Row], str]] = {
        "bias": lambda row: number(row["bias"], 2),
        "RMSE": lambda row: number(row["rmse"], 2),
        "median": lambda row: number(row["median_error"], 2),
        "coverage": lambda row: percent(row["coverage"]),
    }
    answered = [row | {"text": percent(row["answers"] / max(row["runs"], 1))} for row in overall]
    columns = {Cell("Answered"): answered} | {
        Cell(parameter, measure): [row | {"text": write(row)} for row in own]
        for parameter, own in grouped(overall, "parameter").items()
        for measure, write in measures.items()
    }
    return _matrix(list(grouped(overall, "method")), columns, lambda row: Cell(row["text"]))


def by_factor(rows: list[Row], cell: Callable[[Row], Cell]) -> Table:
    """A column for each level of each factor of the synthetic design."""
    levels = grouped((row for row in rows if row["factor"] != "all"), "factor", "level")
    columns = {Cell(level, _FACTORS.get(factor, factor)): own for (factor, level), own in levels.items()}
    return _matrix(list(grouped(rows, "method")), columns, cell)


def breakdown(rows: list[Row]) -> Table:
    return by_factor(rows, lambda row: Cell(percent(row["solved_share"]), shade=row["solved_share"]))


def error_by_factor(rows: list[Row]) -> Table:
    """For the model's first parameter."""
    return by_factor(next(iter(grouped(rows, "parameter").values())), lambda row: Cell(number(row["rmse"], 2)))


def design(run: Run, key: SuiteKey) -> Row:
    """What the run recorded of a key's problems."""
    suites = run.environment.get("suites", [])
    return next((suite for suite in suites if (suite["suite"], suite["model"]) == key), {})


def _tabulate(rows: list[Row], columns: list[Column], words: int) -> Table:
    return Table([title for title, _ in columns], [[cell(row) for _, cell in columns] for row in rows], words)


def _matrix(methods: Sequence[str], columns: dict[Cell, list[Row]], cell: Callable[[Row], Cell]) -> Table:
    cells = [{row["method"]: cell(row) for row in rows} for rows in columns.values()]
    body = [[Cell(method), *(column.get(method, Cell("")) for column in cells)] for method in methods]
    return Table([Cell("Method"), *columns], body)


def _method(row: Row) -> Cell:
    return Cell(row["method"], "" if row["kind"] == "built-in" else row["kind"])


def _dagger(row: Row) -> str:
    return "†" if row["sampled"] else ""


def _share(row: Row) -> Cell:
    low, share, high = bar = row["solved_low"], row["solved_share"], row["solved_high"]
    if None in bar:
        return Cell(percent(share))
    interval = f"{100 * low:.1f}–{100 * high:.1f}".replace("100.0", "100")
    return Cell(percent(share), interval, "best" if row["tied_with_best"] else "", bar=bar)


def _rate(row: Row) -> Cell:
    return Cell(rounded(row["fits_per_second"]))


def _spread(row: Row) -> Cell:
    """The slowest and the fastest round, relative to the median."""
    low, median, high = row["fits_per_second_low"], row["fits_per_second"], row["fits_per_second_high"]
    if not (low and median and high) or low == high:
        return Cell(MISSING)
    return Cell(f"−{1 - low / median:.0%} +{high / median - 1:.0%}", tone="muted")


def _memory(row: Row) -> Cell:
    peak = row["peak_memory_mb"]
    return Cell(f"<{LEAST_MEMORY}" if peak is not None and peak < LEAST_MEMORY else rounded(peak))


def _trouble(name: str) -> Callable[[Row], Cell]:
    return lambda row: Cell(count(row[name]), tone="bad" if row[name] else "")

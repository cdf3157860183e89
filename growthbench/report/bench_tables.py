"""The tables of the benchmark report."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean

from growthbench.report.run import LEAST_MEMORY, Row, Run, SuiteKey, fastest, grouped
from growthbench.report.table import Cell, PageTable
from growthbench.report.text import MISSING, count, duration, number, percent, rounded

Column = tuple[Cell, Callable[[Row], Cell]]
_NEGLIGIBLE = 1e-6
_FACTORS = {"difficulty": "", "noise": "noise level", "noise_kind": "noise", "points": "points", "seen": "rise seen"}


def answers(found: list[Row]) -> PageTable:
    rows = [
        [
            Cell(row["job"], is_own=row["job"].startswith("Your")),
            Cell(row["method"], tone="best"),
            Cell(row["evidence"]),
        ]
        for row in found
    ]
    return PageTable([Cell("Job"), Cell("Method"), Cell("Evidence")], rows, words=3)


def merit_order(run: Run) -> list[str]:
    """By the number of suites entered, and the mean share solved in them; equals stay in alphabetical order."""
    entries = grouped((row for rows in run.summary.values() for row in rows if row["scored"]), "method")
    return sorted(entries, key=lambda m: (-len(entries[m]), -fmean(row["solved_share"] for row in entries[m]), m))


def overview(run: Run, cell: Callable[[Row], Cell]) -> PageTable:
    """A row per method and a column per suite."""
    columns = {Cell(key.suite, key.model): rows for key, rows in run.summary.items()}
    return marked(run, _matrix(merit_order(run), columns, cell))


def marked(run: Run, table: PageTable) -> PageTable:
    """With the rows of the user's own methods marked."""
    own = run.own
    return table._replace(rows=[[first._replace(is_own=first.text in own), *rest] for first, *rest in table.rows])


def solved_cell(row: Row) -> Cell:
    text = percent(row["solved_share"]) + _dagger(row)
    # A bare 0% would not say that a closed form lands close.
    excess = "" if (row["median_excess"] or 0) < _NEGLIGIBLE else f"+{_small('median_excess')(row).text}"
    return Cell(text, excess, "best" if row["tied_with_best"] else "", shade=row["solved_share"])


def false_cell(row: Row) -> Cell:
    if row["false_success"] is None or not row["scored"]:
        return Cell(MISSING)
    share = row["false_success"] / row["scored"]
    return Cell(percent(share) + _dagger(row), shade=share**0.5)  # the root, so that a few are already visible


def ranking(rows: list[Row], *, brief: bool = False) -> PageTable:
    """One suite. Columns that say nothing about any method are left out."""
    columns: list[Column] = [
        (Cell("Rank"), _rank(rows, "rank")),
        (Cell("Method"), _method),
        (Cell("Solved", "95% interval"), _share),
        (Cell("Runs"), lambda row: Cell(count(row["scored"]) + _dagger(row))),
        (Cell("False"), _trouble("false_success")),
        (Cell("Digits"), lambda row: Cell(MISSING if row["median_lre"] is None else f"{row['median_lre']:.1f}")),
        (Cell("ERT"), lambda row: Cell("not counted" if _is_claim(row) else rounded(row["ert"]))),
    ]
    optional: dict[str, Column] = {
        "fits_per_second": (Cell("Fits/s"), _rate),
        "cost_rank": (Cell("Cost rank"), _rank(rows, "cost_rank")),
        "median_excess": (Cell("Excess"), _small("median_excess")),
        "false_alarms": (Cell("Alarms"), _trouble("false_alarms")),
    }
    if not brief:
        optional |= {
            "no_optimum": (Cell("Admitted"), lambda row: Cell(f"{count(row['admitted'])}/{count(row['no_optimum'])}")),
            "faults": (Cell("Faults"), _trouble("faults")),
        }
    return _tabulate(rows, columns + _telling(rows, optional), words=2)


def grades(rows: list[Row]) -> PageTable:
    """The rest of a suite's scores."""
    optional: dict[str, Column] = {
        "within_1e-2": (Cell("Within", "1e-2"), _percent("within_1e-2")),
        "within_1e-4": (Cell("Within", "1e-4"), _percent("within_1e-4")),
        "solved_share": (Cell("Within", "1e-6"), _percent("solved_share")),
        "answered_share": (Cell("Answered"), _percent("answered_share")),
        "median_excess": (Cell("Excess"), _small("median_excess")),
        "median_parameter_error": (Cell("Parameter error"), _small("median_parameter_error")),
        "median_evaluations": (Cell("Evaluations"), _evaluations),
        "ert_to_stop": (Cell("ERT", "to its own stop"), lambda row: Cell(rounded(row["ert_to_stop"]))),
        "declined": (Cell("Declined"), lambda row: Cell(count(row["declined"]))),
        "fits_per_second_low": (Cell("Spread", "of fits/s"), _spread),
        "compile_seconds": (Cell("Compile"), lambda row: Cell(duration(row["compile_seconds"]))),
    }
    return _tabulate(rows, [(Cell("Method"), _method), *_telling(rows, optional)], words=1)


def speed(rows: list[Row]) -> PageTable:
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


def speed_by_batch(rows: list[Row]) -> PageTable:
    named = [row | {"method": f"{row['method']}, {row['dtype']}"} for row in rows]
    columns = {Cell(count(batch)): own for batch, own in sorted(grouped(named, "batch").items())}
    return _matrix(sorted(grouped(named, "method")), columns, lambda row: Cell(rounded(row["correct_fits_per_second"])))


def recovery(rows: list[Row]) -> PageTable:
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


def by_factor(rows: list[Row], cell: Callable[[Row], Cell]) -> PageTable:
    """A column for each level of each factor."""
    levels = grouped((row for row in rows if row["factor"] != "all"), "factor", "level")
    columns = {Cell(level, _FACTORS.get(factor, factor)): own for (factor, level), own in levels.items()}
    return _matrix(list(grouped(rows, "method")), columns, cell)


def breakdown(rows: list[Row], ranked: list[Row]) -> PageTable:
    """In the order of the ranking, with the starts first."""
    places = {row["method"]: place for place, row in enumerate(ranked)}
    rows = sorted(rows, key=lambda row: (row["factor"] != "start", places.get(row["method"], 0)))
    return by_factor(rows, lambda row: Cell(percent(row["solved_share"]), shade=row["solved_share"]))


def error_by_factor(rows: list[Row]) -> PageTable:
    """For the model's first parameter."""
    return by_factor(next(iter(grouped(rows, "parameter").values())), lambda row: Cell(number(row["rmse"], 2)))


def design(run: Run, key: SuiteKey) -> Row:
    """What the run recorded of a suite's problems."""
    suites = run.environment.get("suites", [])
    return next((suite for suite in suites if (suite["suite"], suite["model"]) == key), {})


def _tabulate(rows: list[Row], columns: list[Column], words: int) -> PageTable:
    return PageTable([title for title, _ in columns], [[cell(row) for _, cell in columns] for row in rows], words)


def _matrix(methods: Sequence[str], columns: dict[Cell, list[Row]], cell: Callable[[Row], Cell]) -> PageTable:
    cells = [{row["method"]: cell(row) for row in rows} for rows in columns.values()]
    body = [[Cell(method), *(column.get(method, Cell("")) for column in cells)] for method in methods]
    return PageTable([Cell("Method"), *columns], body)


def _method(row: Row) -> Cell:
    aside = "sees the data" if row.get("sees_data") else "" if row["kind"] == "built-in" else row["kind"]
    return Cell(row["method"], aside, is_own=row["kind"] == "plug-in")


def _telling(rows: list[Row], optional: dict[str, Column]) -> list[Column]:
    return [column for name, column in optional.items() if any(row[name] for row in rows)]


def _rank(rows: list[Row], name: str) -> Callable[[Row], Cell]:
    ranks = Counter(row[name] for row in rows if not row["sees_data"])

    def cell(row: Row) -> Cell:
        if row["sees_data"] and row[name]:
            return Cell(f"({count(row[name])})", tone="muted")
        return Cell(("=" if row[name] and ranks[row[name]] > 1 else "") + count(row[name]))

    return cell


def _percent(name: str) -> Callable[[Row], Cell]:
    return lambda row: Cell(percent(row[name]))


def _small(name: str) -> Callable[[Row], Cell]:
    """A relative distance from the optimum."""

    def cell(row: Row) -> Cell:
        value = row[name]
        if value is None or value < _NEGLIGIBLE:
            return Cell(MISSING) if value is None else Cell("<1e-6", tone="muted")
        return Cell(f"{number(100 * value, 2)}%" if 1e-3 <= value < 100 else f"{value:.0e}".replace("e-0", "e-"))

    return cell


def _is_claim(row: Row) -> bool:
    return row["evaluations_source"] == "claimed"


def _evaluations(row: Row) -> Cell:
    return Cell(count(row["median_evaluations"]), "its own claim" if _is_claim(row) else "")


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

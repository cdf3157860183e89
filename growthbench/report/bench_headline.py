"""What a benchmark's report opens with: one suite, and a few conclusions."""

from growthbench.report.run import Row, Run, SuiteKey, column
from growthbench.report.text import count, percent, rounded

_MOST_NAMES = 3


def lead(run: Run) -> SuiteKey | None:
    """The suite that tells most: the one on which the middling optimizer fails the most runs."""
    scored = {key: rows for key, every in run.summary.items() if (rows := _optimizers(every))}

    def telling(key: SuiteKey) -> tuple[float, float]:
        rows = scored[key]
        failures = sorted(column(rows, "scored") * (1 - column(rows, "solved_share")))
        return failures[len(failures) // 2], rows[0]["scored"]

    return max(scored, key=telling, default=None)


def conclusions(run: Run) -> list[Row]:
    """At most six. Solving most, costing least and being fastest are different things, and get a row each."""
    key = lead(run)
    if key is None:
        return []
    rows, stored = _optimizers(run.summary[key]), {row["job"]: row for row in run.answers}
    rows = [row for row in rows if not row["sampled"]] or rows  # a sample is other problems
    readers = [row for row in run.summary[key] if row["sees_data"] and row["solved_share"] and row not in rows]
    found = [
        stored.get(f"Your method on {key}"),
        _solves_most(key, rows),
        _costs_least(key, rows),
        _is_fastest(key, rows, run.answers),
        _reads_the_curve(key, readers),
        stored.get("Curves that may be bad"),
    ]
    return [row for row in found if row]


def _optimizers(rows: list[Row]) -> list[Row]:
    scored = [row for row in rows if row["scored"]]
    return [row for row in scored if not row["sees_data"]] or scored


def _solves_most(key: SuiteKey, rows: list[Row]) -> Row | None:
    best = max(rows, key=lambda row: row["solved_share"])
    tied = sorted((row for row in rows if row["rank"] == best["rank"]), key=lambda row: -row["solved_share"])
    return _row(f"Solves most on {key}", tied, f"{_solved(best)}.") if best["solved_share"] else None


def _costs_least(key: SuiteKey, rows: list[Row]) -> Row | None:
    if not (costed := sorted((row for row in rows if row["ert"]), key=lambda row: row["ert"])):
        return None
    tied = [row for row in costed if row is costed[0] or (row["cost_rank"] or 0) == (costed[0]["cost_rank"] or -1)]
    return _row(
        f"Costs least on {key}", tied, f"{_solved(tied[0])}, at {rounded(tied[0]['ert'])} evaluations a success."
    )


def _is_fastest(key: SuiteKey, rows: list[Row], answers: list[Row]) -> Row | None:
    for row in answers:
        if row["job"].startswith("Large batches"):
            return row | {"job": "Is fastest in l" + row["job"][1:]}
    timed = [row for row in rows if row["fits_per_second"] and row["solved_share"]]
    if not timed or (len(timed) == 1 and len(rows) > 1):  # stored runs bring no times from another machine
        return None
    best = max(timed, key=lambda row: row["fits_per_second"] * row["solved_share"])
    rate = rounded(best["fits_per_second"] * best["solved_share"])
    return _row(
        f"Is fastest on {key}",
        [best],
        f"{_solved(best)}, at {rate} correct fits a second: the most of {len(timed)} timed.",
    )


def _reads_the_curve(key: SuiteKey, rows: list[Row]) -> Row | None:
    if not rows:
        return None
    best = max(rows, key=lambda row: row["solved_share"])
    return _row(
        f"With the data in view, on {key}", [best], f"{_solved(best)}. It reads the curve, so it is ranked apart."
    )


def _solved(row: Row) -> str:
    return f"{row['method']} solved {percent(row['solved_share'])} of {count(row['scored'])} runs"


def _row(job: str, tied: list[Row], evidence: str) -> Row:
    names = [row["method"] for row in tied[:_MOST_NAMES]]
    more = f" {len(tied)} methods tie." if len(tied) > _MOST_NAMES else ""
    return {"job": job, "method": ("; " if "," in "".join(names) else ", ").join(names), "evidence": evidence + more}

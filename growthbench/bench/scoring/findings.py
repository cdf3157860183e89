"""What a run comes to in words: which method for which job."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from growthbench.bench.problems import CERTIFIED, CODED
from growthbench.bench.scoring.ranking import rank_by_success
from growthbench.bench.solvers import Solver

Answer = tuple[str, str, str]  # the job, the methods, and the evidence
Row = dict[str, Any]

_MOST_NAMES = 3  # a longer list is no answer
_RELIABLE = 0.95
_MOST_ALARMS = 0.5  # of the runs solved; past it, a method's warnings say nothing
_OF_THE_PAPERS = "lm", "pso", "three-sum+pso"  # what their authors set against the closed forms


def answers(
    runs: pl.DataFrame, summary: pl.DataFrame, speed: pl.DataFrame, solvers: Sequence[Solver] = ()
) -> Iterator[Answer]:
    """The rows of a suite in `summary` are in order of rank and then of cost, with those that see the data last."""
    by_label = {solver.label: solver for solver in solvers}
    scored = summary.filter(pl.col("scored") > 0).group_by("suite", "model", maintain_order=True)
    suites = {f"{suite} ({model})": rows.to_dicts() for (suite, model), rows in scored}
    for name, rows in suites.items():
        yield from _own_method(name, _optimizers(rows))
    for name, rows in suites.items():
        own_runs, optimizers = runs.filter(suite=rows[0]["suite"], model=rows[0]["model"]), _optimizers(rows)
        yield from _reaching_the_optimum(name, _open_to_all(rows, own_runs) or optimizers)
        yield from _when(name, optimizers, own_runs)
        yield from _against_peers(name, optimizers, by_label)
    for name, rows in suites.items():
        if found := _what_iterating_adds(name, rows, by_label):
            yield found
            break
    yield from _most_trustworthy(runs)
    for (model, dtype), timed in speed.group_by("model", "dtype", maintain_order=True):
        good = timed.filter(pl.col("solved_share").last().over("method") >= _RELIABLE)
        if len(good):
            largest = good.filter(pl.col("batch") == pl.col("batch").max().over("method"))
            yield _fastest(f"Large batches ({model}, {dtype})", largest)
            yield _fastest(f"One curve at a time ({model}, {dtype})", good.filter(batch=good["batch"].min()))


def _optimizers(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row["sees_data"]] or rows


def _open_to_all(rows: list[Row], runs: pl.DataFrame) -> list[Row]:
    """The rows ranked all together, if every start was read from the data, so that no method sees more than another."""
    if len(_optimizers(rows)) == len(rows) or set(runs["start_kind"]) != {"own"}:
        return []
    ranks = rank_by_success(_numbered(runs))
    return sorted(
        (row | {"rank": ranks[row["method"]]} for row in rows), key=lambda row: (*_order(row), row["ert"] or 0)
    )


def _numbered(runs: pl.DataFrame) -> pl.DataFrame:
    return runs.filter("has_optimum").with_columns(row=pl.struct("series", "start").rank("dense"))


def _own_method(suite: str, rows: list[Row]) -> Iterator[Answer]:
    own, others = ([row for row in rows if (row["kind"] == "plug-in") == is_own] for is_own in (True, False))
    if own and others:
        mine, best = own[0], _unsampled(others)[0]
        which = f"The best of your {len(own)} methods. " if len(own) > 1 else ""
        verdict = f"{which}It {_verdict(mine, best)} {best['method']}, the best of the others."
        yield (
            f"Your method on {suite}",
            mine["method"],
            f"{verdict} It {_score(mine)}; {best['method']} {_score(best)}.",
        )


def _reaching_the_optimum(suite: str, rows: list[Row]) -> Iterator[Answer]:
    if tied := _unsampled([row for row in rows if row["rank"] == 1 and row["solved"]]):
        cheapest = [row for row in tied if row["cost_rank"] == tied[0]["cost_rank"]]
        evidence = f"{tied[0]['method']} {_score(tied[0])}."
        if len(tied) > 1:
            evidence += f" {len(tied)} methods tie in the share solved"
            by_cost = f", and {len(cheapest)} of them in cost." if len(cheapest) > 1 else ", and it costs the least."
            evidence += by_cost if tied[0]["cost_rank"] else "."
        yield f"Reaching the optimum on {suite}", _names([row["method"] for row in cheapest]), evidence


def _when(suite: str, rows: list[Row], runs: pl.DataFrame) -> Iterator[Answer]:
    """The method for each kind of start, and for each kind of difficulty on which the overall best is beaten."""
    whole = [row["method"] for row in _unsampled(rows)]
    costed = [row["method"] for row in rows if row["ert"] is not None]
    for column in ("start_kind", "difficulty"):
        if len(whole) < 2 or runs[column].n_unique() < 2 or rows[0]["model"] in (CERTIFIED, CODED):
            continue
        numbered = _numbered(runs.filter(pl.col("method").is_in(whole)))
        for (level,), part in numbered.group_by(column, maintain_order=True):
            ranks, solved = rank_by_success(part), pl.col("solved").sum()
            if column == "difficulty" and ranks.get(whole[0], 1) == 1:
                continue
            spent = pl.coalesce("first_hit", "evaluations")
            ert = pl.when(pl.col("method").first().is_in(costed)).then(spent.sum() / solved)
            scores = part.group_by("method", maintain_order=True).agg(solved, scored=pl.len(), ert=ert)
            tied = [
                row
                for row in scores.sort("ert", nulls_last=True).to_dicts()
                if ranks[row["method"]] == 1 and row["solved"]
            ]
            if tied:
                job = f"From {level} starts" if column == "start_kind" else f"The kind '{level}'"
                ties = f" It costs the least of the {len(tied)} that tie in the share solved." if len(tied) > 1 else ""
                yield f"{job} on {suite}", tied[0]["method"], f"It {_score(tied[0])}.{ties if tied[0]['ert'] else ''}"


def _against_peers(suite: str, rows: list[Row], solvers: Mapping[str, Solver]) -> Iterator[Answer]:
    """Default against default, and tuned against tuned. With only one of those, it speaks only if a peer wins."""
    duels = {}
    for title, is_tuned in (("Default against default", False), ("Tuned against tuned", True)):
        alike = [row for row in rows if row["method"] in solvers and solvers[row["method"]].is_tuned == is_tuned]
        built_in, peers = ([row for row in alike if row["kind"] == kind] for kind in ("built-in", "peer"))
        if built_in and peers:
            duels[title] = built_in[0], _unsampled(peers)[0]
    for title, (ours, peer) in duels.items():
        wins, loses = _order(peer) < _order(ours), _order(peer) > _order(ours)
        if wins or len(duels) > 1:
            named = [row["method"] for row, lost in ((ours, wins), (peer, loses)) if not lost]
            verdict = f"{'A peer wins: it' if wins else 'The best peer'} {_verdict(peer, ours)} {ours['method']}."
            scores = f"{peer['method']} {_score(peer)}; {ours['method']} {_score(ours)}."
            if not (wins or loses) and peer["ert"] and ours["ert"]:
                scores += (
                    f" The peer had {peer['ert'] / ours['ert']:.0%} of the cost, but these problems do not settle it."
                )
            yield f"{title} on {suite}", _names(named), f"{verdict} {scores}"


def _what_iterating_adds(suite: str, rows: list[Row], solvers: Mapping[str, Solver]) -> Answer | None:
    answered = [row for row in rows if row["method"] in solvers and row["median_excess"] is not None]
    direct = sorted((row for row in answered if not solvers[row["method"]].iterates), key=lambda r: r["median_excess"])
    iterative = [row for row in answered if solvers[row["method"]].iterates and row["ert"]]
    if not (direct and iterative):
        return None
    distances = [
        f"{row['method']} ends a median {row['median_excess']:,.1%} above the optimum"
        + (f" in the {row['answered_share']:.0%} of runs that it answers" if row["answered_share"] < 1 else "")
        + f", for {row['median_evaluations']:,.0f} evaluations"
        for row in direct[:_MOST_NAMES]
    ]
    shown = [row for row in iterative if row["method"] in _OF_THE_PAPERS] or iterative[:1]
    prices = [f"{row['ert']:,.0f} with {row['method']} ({row['solved_share']:.0%} solved)" for row in shown]
    evidence = f"{'; '.join(distances)}. The evaluations it takes to reach the optimum: {', '.join(prices)}."
    return f"Closest without iterating on {suite}", direct[0]["method"], evidence


def _most_trustworthy(runs: pl.DataFrame) -> Iterator[Answer]:
    """Among the methods that had every growth curve: the most runs that were solved and said so, or rightly refused."""
    runs = runs.filter(~pl.col("model").is_in([CERTIFIED, CODED]))
    runs = runs.filter(pl.len().over("method") == pl.len().over("method").max())
    if runs["has_optimum"].sum() == len(runs):
        return
    runs = runs.with_columns(right=(pl.col("solved") & ~pl.col("false_alarm")) | pl.col("admitted"))
    totals = runs.group_by("method", maintain_order=True).agg(
        pl.col("right", "solved", "has_optimum", "false_alarm", "admitted").sum(),
        (~pl.col("has_optimum")).sum().alias("bad"),
    )
    totals = totals.filter(pl.col("admitted") > 0, pl.col("false_alarm") < _MOST_ALARMS * pl.col("solved"))
    if totals.is_empty():
        return
    ranks = rank_by_success(
        runs.filter(pl.col("method").is_in(totals["method"].implode())).select(
            "method",
            row=pl.struct("suite", "model", "series", "start").rank("dense"),
            series=pl.struct("suite", "series").rank("dense"),
            solved="right",
            has_optimum=True,
        )
    )
    ordered = totals.sort("right", descending=True, maintain_order=True).to_dicts()
    leaders = [row for row in ordered if ranks[row["method"]] == 1]
    evidence = (
        "{method} solved {solved:,} of {has_optimum:,} runs, and admitted {admitted:,} of the {bad:,} with no finite "
        "optimum. False alarms: {false_alarm:,}. No method gave significantly more right answers."
    ).format(**leaders[0])
    yield "Curves that may be bad", _names([row["method"] for row in leaders]), evidence + _more(len(leaders))


def _fastest(job: str, rows: pl.DataFrame) -> Answer:
    """A method ties with the best if its fastest round reaches the best's median."""
    rows = rows.sort("correct_fits_per_second", descending=True, nulls_last=True)
    best: Row = rows.row(0, named=True)
    tied = rows.filter(pl.col("fits_per_second_high") * pl.col("solved_share") >= best["correct_fits_per_second"])
    evidence = (
        f"{'A peer wins: ' * (best['kind'] == 'peer')}{best['method']} made {best['correct_fits_per_second']:,.0f} "
        f"correct fits a second in batches of {best['batch']:,}, the most of any method that solved {_RELIABLE:.0%} "
        "of these curves."
    )
    return job, _names(tied["method"].to_list()), evidence + _more(len(tied))


def _order(row: Row) -> tuple[float, float]:
    return row["rank"], row["cost_rank"] or float("inf")


def _verdict(row: Row, other: Row) -> str:
    if row["rank"] != other["rank"]:
        return "ranks ahead of" if row["rank"] < other["rank"] else "ranks behind"
    if None in (row["cost_rank"], other["cost_rank"]):
        return "ties in the share solved with"
    if row["cost_rank"] == other["cost_rank"]:
        return "ties in the share solved and in cost with"
    return f"ties in the share solved, and costs {'less' if row['cost_rank'] < other['cost_rank'] else 'more'} than"


def _score(row: Row) -> str:
    text = f"solved {row['solved']:,} of {row['scored']:,} runs"
    if row["ert"] is not None:
        return f"{text}, at {row['ert']:,.0f} evaluations a success"
    if not row["solved"] and row["median_excess"] is not None:
        return f"{text}, and ended a median {row['median_excess']:,.2%} above the optimum"
    return text


def _unsampled(rows: list[Row]) -> list[Row]:
    """On a small sample a method may tie for want of evidence, which is no reason to recommend it."""
    whole = [row for row in rows if not row["sampled"]]
    return whole if whole and whole[0]["rank"] <= rows[0]["rank"] else rows


def _names(methods: list[str]) -> str:
    named = methods[:_MOST_NAMES]
    return ("; " if any("," in method for method in named) else ", ").join(named)


def _more(count: int) -> str:
    return f" {count} methods tie." if count > _MOST_NAMES else ""

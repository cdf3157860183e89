"""The answers and rankings of a benchmark run, to paste into a pull request or a paper."""

from growthbench.report import bench_tables
from growthbench.report.bench_headline import conclusions
from growthbench.report.run import Run
from growthbench.report.table import PageTable, latex, latex_text, markdown, markdown_text
from growthbench.report.text import counted

_KEY = (
    "Equal ranks are ties, and bold marks a tie with the best. False: claims of convergence far from the optimum. "
    "Digits: median correct digits of the worst parameter. ERT: expected evaluations per run solved. "
    "A rank in brackets is of a method that sees the data, and takes no place from the others. "
    "Excess: median of rss over the optimum's, less 1. Alarms: solved runs wrongly flagged."
)
_SAMPLED = " † Ran on a random sample of the problems."
_SPEED_KEY = "Each method at the batch size where it makes the most correct fits per second."


def setting(run: Run) -> str:
    """When and on what the run was made."""
    machine, versions = run.environment.get("machine", {}), run.environment.get("versions", {})
    facts = [
        run.environment.get("created", "")[:10],
        f"growthbench {versions['growthbench']}" if "growthbench" in versions else None,
        machine.get("processor"),
        counted(machine["cores"], "core") if machine.get("cores") else None,
        f"device {machine['device']}" if machine.get("device") else None,
    ]
    return ", ".join(filter(None, facts))


def as_markdown(run: Run) -> str:
    parts = ["# Benchmark of growth-curve fitting", markdown_text(setting(run))]
    if found := conclusions(run):
        parts += ["## Which method for which job", markdown(bench_tables.answers(found))]
    for title, table, key in _tables(run):
        parts += [f"## {markdown_text(title)}", markdown(table), key]
    if run.notes:
        lines = [markdown_text(f"{note['kind']}, {note['subject']}: {note['message']}") for note in run.notes]
        parts += ["## Notes", "\n".join(f"- {line}" for line in lines)]
    return "\n\n".join(parts) + "\n"


def as_latex(run: Run) -> str:
    parts = ["% Tables to \\input into a document that loads booktabs and graphicx."]
    if found := conclusions(run):
        columns = r"p{0.25\linewidth}p{0.25\linewidth}p{0.4\linewidth}"
        parts.append(
            _float(f"Which method for which job. {setting(run)}.", latex(bench_tables.answers(found), columns))
        )
    parts += [_float(f"{title}. {key}", latex(table)) for title, table, key in _tables(run)]
    return "\n\n".join(parts) + "\n"


def _tables(run: Run) -> list[tuple[str, PageTable, str]]:
    rankings = [
        (str(key), bench_tables.ranking(rows, brief=True), _KEY + _SAMPLED * any(row["sampled"] for row in rows))
        for key, rows in run.summary.items()
    ]
    rankings += [
        (f"{key}, by kind of problem", bench_tables.breakdown(rows, run.summary.get(key, [])), "The share solved.")
        for key, rows in run.breakdown.items()
    ]
    return rankings + [(f"Speed ({model})", bench_tables.speed(rows), _SPEED_KEY) for model, rows in run.speed.items()]


def _float(caption: str, tabular: str) -> str:
    shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%" + f"\n{tabular}}}"
    return "\n".join(
        [r"\begin{table}[htbp]\centering\small", rf"\caption{{{latex_text(caption)}}}", shrunk, r"\end{table}"]
    )

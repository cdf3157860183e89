"""The runs in IOHprofiler's format (de Nobel et al. 2024), for IOHanalyzer and iohinspector.

Each suite is a function, and each of its problems an instance. `raw_y` is the tolerance at which a run counts as
solved: that of each target as it is first reached, and last that of the answer.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from growthbench.bench.referee import LADDER
from growthbench.bench.scoring.profiles import HAS_HITS, cost
from growthbench.io.overwrite import OwnFiles
from growthbench.io.write import atomic

_VERSION = "0.3.15"  # of the IOHexperimenter whose files these are like
_FAR = 10 * max(LADDER.values())  # stands for any value above the ladder, and for no answer


def export(folder: Path, runs: pl.DataFrame, budget: int, own: OwnFiles) -> None:
    """Into `folder`/ioh, where it replaces the last export."""
    runs = runs.filter("has_optimum").filter(HAS_HITS.over("suite", "model", "method"))
    files = dict(_files(runs.with_columns(spent=cost(budget, "evaluations").over("suite", "model", "method"))))
    own.claim(list(files))
    for path in list(folder.glob("ioh/**/IOHprofiler_*")):
        if (name := path.relative_to(folder).as_posix()) not in files and own.holds(name):
            path.unlink()
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
    own.seal()


def _files(runs: pl.DataFrame) -> Iterator[tuple[str, str]]:
    methods = runs["method"].unique(maintain_order=True).to_list()
    for number, ((suite, model), rows) in enumerate(runs.group_by("suite", "model", maintain_order=True), 1):
        function = f"f{number}_{_plain(f'{suite}-{model}')}"
        for (method,), own in rows.group_by("method", maintain_order=True):
            home, scenarios = f"ioh/{methods.index(method) + 1}_{_plain(method)}", []
            for (size,), alike in own.group_by("parameters", maintain_order=True):
                path = f"data_{function}/IOHprofiler_f{number}_DIM{size}.dat"
                blocks, entries = zip(*map(_run, alike.iter_rows(named=True)), strict=True)
                scenarios.append({"dimension": size, "path": path, "runs": entries})
                yield f"{home}/{path}", "".join(blocks)
            index = {
                **{"version": _VERSION, "suite": "growthbench", "function_id": number},
                **{"function_name": f"{suite} ({model})", "maximization": False},
                **{"algorithm": {"name": method, "info": ""}, "attributes": ["evaluations", "raw_y"]},
            }
            yield f"{home}/IOHprofiler_{function}.json", json.dumps(index | {"scenarios": scenarios})


def _run(row: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Its lines and its entry. Readers know the beginning of a run by its one line for the first evaluation."""
    last, value = max(int(row["spent"]), 1), _FAR if row["gap"] is None else min(row["gap"], _FAR)
    hits = {max(int(row[name]), 1): tolerance for name, tolerance in LADDER.items() if row[name] is not None}
    steps = sorted(({1: _FAR} | hits | {last: value}).items())
    lines = "evaluations raw_y\n" + "".join(f"{evaluations} {y!r}\n" for evaluations, y in steps)
    return lines, {"instance": row["row"] + 1, "evals": last, "best": {"evals": last, "y": value, "x": []}}


def _plain(name: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "-", name)[:40].strip("-")

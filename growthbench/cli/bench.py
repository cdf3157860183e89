"""`growthbench bench`: methods against each other, under one referee."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from growthbench.bench.options import DEFAULT_BUDGET
from growthbench.cli._output import emit, printable

_SECONDS_BETWEEN_LINES = 5


def command(
    *,
    suite: list[str] | None = None,
    method: list[str] | None = None,
    model: list[str] | None = None,
    start: list[str] | None = None,
    seeds: int | None = None,
    budget: int = DEFAULT_BUDGET,
    device: str | None = None,
    dtype: str | None = None,
    timeout: float | None = None,
    timed: list[str] | None = None,
    largest_batch: int | None = None,
    full: bool = False,
    restarts: bool = False,
    against: str | None = None,
    export: str | None = None,
    output: Annotated[Path, Parameter(name=["--output", "-o"])] = Path("bench-results"),
) -> None:
    """Compare methods in accuracy, robustness and speed, and write a report.

    Parameters
    ----------
    suite
        papers, synthetic, tough, hard, organisms, batch, more-wild, cutest, a file or folder of curves or of NIST
        problems, or problems in code as FILE.py:NAME. Repeat it for several. The default is papers and batch.
    method
        A method or chain, a peer such as scipy-curve-fit, a plug-in FILE.py:NAME, or one of the groups main, all and
        peers. Repeat it for several. The default is main, and with --suite all as well. Settings go in brackets,
        where a list is a sweep: pso(inertia=[0.4,0.7]).
    model
        The model to fit: a name, a formula in t, or a function as FILE.py:NAME. Repeat it for several. The default is
        logistic, and for synthetic also gompertz and richards.
    start
        near, far or random, or values such as a=1,b=0.5. Repeat it for several. The default is the model's own start,
        near for a formula or function, and all three for tough.
    seeds
        How many seeds each method runs with. The default is 3, or 1 for a suite given by path.
    budget
        The evaluations that a method may spend on a curve. A Jacobian costs one for each parameter.
    device
        cpu or gpu.
    dtype
        float64 or float32.
    timeout
        The seconds for which a method may give no answer, compiling included, before it is stopped. The default is 60
        for a plug-in, and 900 for the others.
    timed
        A suite to time, or none. Repeat it for several. The default is all, which compiles each method twice.
    largest_batch
        The most curves in a timed batch. The default is 100,000, or a million with --full.
    full
        Add every method and peer and every built-in suite but cutest, and time both dtypes.
    restarts
        Begin a method that stops early again from a random point of the box, until the budget is spent.
    against
        recorded, or the folder of a run. Its methods are ranked beside these, and not run again.
    export
        ioh, to write the runs in IOHprofiler's format too.
    output
        The folder for the results. An interrupted run resumes from it.
    """
    keywords = dict(locals())  # the flags are those of `benchmark`
    from growthbench.bench.api import benchmark
    from growthbench.bench.tables import BRIEF_KEY, brief

    with _progress() as show:
        try:
            result = benchmark(**keywords, progress=show)
        except KeyboardInterrupt:
            print("Interrupted. Finished work is kept: the same command goes on from it.", file=sys.stderr)
            raise
    for kind, subject, message in result.notes.rows():
        print(printable(f"{kind.capitalize()}: {subject}. {message}"), file=sys.stderr)
    emit(brief(result.summary) if sys.stdout.isatty() else result.summary, None)
    if sys.stdout.isatty():
        print(BRIEF_KEY)
    print(f"The report is {output / 'report.html'}", file=sys.stderr)


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """One changing line on a terminal, and a line every few seconds in a log."""
    from rich.console import Console
    from rich.text import Text

    began, due = time.monotonic(), 0.0

    def line(text: str) -> str:
        minutes, seconds = divmod(int(time.monotonic() - began), 60)
        return f"{minutes}:{seconds:02} {printable(text)}"

    def log(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            print(line(text), file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    # Redrawn seldom, because it shares the cores with what is being timed.
    with Console(stderr=True).status("starting", refresh_per_second=2) as status:
        yield lambda text: status.update(Text(line(text)))

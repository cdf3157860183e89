"""`benchmark`: the command `growthbench bench` as a function."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from growthbench.bench.least_squares import LeastSquares
from growthbench.bench.options import DEFAULT_BUDGET, BenchOptions
from growthbench.bench.run import Result, run
from growthbench.core.errors import require


def benchmark(
    *,
    suite: Any = None,
    method: Any = None,
    model: Any = None,
    start: Any = None,
    seeds: int | None = None,
    budget: int = DEFAULT_BUDGET,
    device: str | None = None,
    dtype: Any = None,
    timeout: float | None = None,
    timed: Any = None,
    largest_batch: int | None = None,
    full: bool = False,
    restarts: bool = False,
    against: str | os.PathLike[str] | None = None,
    export: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Compares methods in accuracy, cost and speed. Each of the first four keywords takes one value or a list.

    Args:
        suite: papers, synthetic, tough, hard, organisms, batch, more-wild, cutest, a path, or a `LeastSquares`.
            The default is papers and batch.
        method: A method, chain or sweep, a peer, a group (main, all, peers), "FILE.py:NAME", a function, an optax
            optimizer, or a dict of functions and optimizers by the labels that they are to have.
        model: A name, a formula in t, or a function f(t, a, b).
        start: "near", "far", "random", or a dict of values by parameter name.
        seeds: How many seeds each method runs with. The default is 3, or 1 for a suite given by path.
        budget: The evaluations that a method may spend on a curve. A Jacobian costs one for each parameter.
        device: "cpu" or "gpu".
        dtype: "float64" or "float32".
        timeout: The seconds for which a method may give no answer, compiling included, before it is stopped.
        timed: The name of the suite to time, a list of those, or "none". The default is all.
        largest_batch: The most curves in a timed batch.
        full: Whether to add every method and peer and every built-in suite but cutest, and time both dtypes.
        restarts: Whether a method that stops early begins again from a random point, until the budget is spent.
        against: "recorded", or the folder of a run, whose methods are ranked beside these without being run again.
        export: "ioh", to write the runs in IOHprofiler's format too.
        output: A folder for the tables, the figures and the report. Without one, nothing is written.
        progress: A function to call with a line of text at each step, such as `print`.
    """
    require(output is None or isinstance(output, str | os.PathLike), f"output must name a folder, not {output!r}.")
    require(progress is None or callable(progress), f"progress must be a function such as print, not {progress!r}.")
    for name in _several(suite):
        is_suite = isinstance(name, str | os.PathLike | LeastSquares)
        require(is_suite, f"suite must be a name or a path, or a gb.LeastSquares, not {type(name).__name__}.")
    require(against is None or isinstance(against, str | os.PathLike), f"against must name a run, not {against!r}.")
    options = BenchOptions(
        output=None if output is None else Path(output).expanduser(),
        suites=tuple(each if isinstance(each, LeastSquares) else os.fspath(each) for each in _several(suite)),
        methods=_several(method),
        models=_several(model),
        starts=_several(start),
        seeds=seeds,
        budget=budget,
        device=device,
        dtype=dtype,
        timeout=timeout,
        timed=_several(timed),
        largest_batch=largest_batch,
        full=full,
        restarts=restarts,
        against=None if against is None else os.fspath(against),
        export=export,
    )
    show = progress or (lambda _: None)
    result = run(options, show)
    if options.output is not None:
        from growthbench.report.bench import write_report  # matplotlib is slow to import

        show("drawing the report")
        write_report(options.output)
    return result


def _several(value: Any) -> tuple[Any, ...]:
    """An optax optimizer is a named tuple, and yet one value."""
    is_list = isinstance(value, list | tuple) and not hasattr(value, "update")
    return () if value is None else tuple(value) if is_list else (value,)

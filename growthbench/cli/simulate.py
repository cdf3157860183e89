"""`growthbench simulate`: curves with known parameters, and what an equation implies."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from growthbench.cli._output import emit
from growthbench.core.errors import InputError, require

if TYPE_CHECKING:
    from growthbench.dynamics.synthetic import Recipe

_MOST_ROWS_HELD = 1_000_000


def command(
    *,
    model: str = "logistic",
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    curves: int = 1,
    points: int = 32,
    span: float | None = None,
    noise: float | None = None,
    noise_kind: str = "gaussian",
    seed: int = 0,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    truth: Path | None = None,
    sweep: str | None = None,
    analyse: Annotated[bool, Parameter(name=["--analyse", "--analyze"])] = False,
    reach: list[float] | None = None,
    versus: list[str] | None = None,
) -> None:
    """Make curves as series,t,y, or analyse a growth equation.

    Parameters
    ----------
    model
        Any model that can be fitted, a formula in t, age-structured, discrete-map, stochastic or birth-death.
    settings
        A parameter's value, as K=100. Those not set are drawn for each curve.
    curves
        How many curves to make.
    points
        How many evenly spaced times each has.
    span
        The last time; the first is 0. By default it suits the rates and times that are set.
    noise
        The size of the measurement noise, as a share; 0 for none. By default 0.03, but 0 for a sweep and for
        the discrete and random equations.
    noise_kind
        gaussian (a share of the curve's largest value), proportional (of each value), poisson or cumulative.
    seed
        The same seed gives the same curves.
    output
        Write to this .csv, .tsv, .parquet, .xlsx or .json file. The first three take any number of curves.
    truth
        Also write each curve's parameters to this file.
    sweep
        Make one curve for each value of a parameter, as r=0.2,0.3,0.4, with the others held.
    analyse
        Print equilibria, stability, inflection and maximum sustainable yield instead of curves.
    reach
        Analyse, and add the time at which the curve has this size.
    versus
        Analyse, and add the times at which a second curve, with this change such as r=0.3, grows equally fast.
    """
    from growthbench.dynamics.synthetic import Recipe
    from growthbench.dynamics.tables import analysis
    from growthbench.io.write import check_destination

    output = None if str(output) == "-" else output
    for path in filter(None, (output, truth)):
        check_destination(path)
    require(not (output and truth and output.resolve() == truth.resolve()), "--truth and -o must be different files.")
    fixed = _assignments(settings or [], "--set")
    if noise is None:
        is_exact = sweep or model.lower().replace("_", "-") in ("discrete-map", "stochastic", "birth-death")
        noise = 0.0 if is_exact and noise_kind == "gaussian" else 0.03
    recipe_of = partial(Recipe, model, points=points, seed=seed, noise=noise, noise_kind=noise_kind)

    if analyse or reach or versus:
        require(
            curves == 1 and not (sweep or truth), "An analysis is of one curve: drop --curves, --sweep and --truth."
        )
        recipe = recipe_of(curves=1, span=span, fixed=fixed)
        emit(analysis(recipe, reach or [], _assignments(versus or [], "--versus")), output)
    elif sweep:
        require(curves == 1, "A sweep makes one curve for each of its values, so drop --curves.")
        name, values = _assignment(sweep, "--sweep")
        require(len(set(values)) == len(values), f"--sweep gives a value of {name} twice.")
        middle = recipe_of(curves=1, span=span, fixed=fixed | {name: sorted(values)[len(values) // 2]})
        recipe = recipe_of(curves=len(values), span=middle.t[-1], fixed={**middle.first_values(), name: values})
        _write(recipe, output, truth, [f"{name}={repr(value).removesuffix('.0')}" for value in values])
    else:
        _write(recipe_of(curves=curves, span=span, fixed=fixed), output, truth)


def _write(recipe: "Recipe", output: Path | None, truth: Path | None, labels: Sequence[str] | None = None) -> None:
    import polars as pl

    from growthbench.dynamics.tables import STREAMED, parameter_tables, point_tables, write_pieces, write_text

    jobs = [(output, point_tables(recipe, labels), recipe.curves * len(recipe.t))]
    jobs += [(truth, parameter_tables(recipe, labels), recipe.curves)] if truth else []
    for path, _, rows in jobs:
        can_stream = path.suffix.lower() in STREAMED if path else not sys.stdout.isatty()
        require(
            can_stream or rows <= _MOST_ROWS_HELD,
            f"That is {rows:,} rows; the limit for {path or 'a terminal'} is {_MOST_ROWS_HELD:,}. "
            "Write to a .parquet or .csv file.",
        )
    for path, tables, rows in jobs:
        if rows <= _MOST_ROWS_HELD:
            emit(pl.concat(tables), path)
        elif path:
            write_pieces(tables, path)
        else:
            write_text(tables, sys.stdout.buffer)


def _assignments(texts: Sequence[str], flag: str) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts:
        name, values = _assignment(text, flag)
        require(len(values) == 1, f"{flag} takes one value, not {text!r}. For several, use --sweep.")
        require(name not in found, f"{flag} gives {name} twice.")
        found[name] = values[0]
    return found


def _assignment(text: str, flag: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError as error:
        raise InputError(f"Cannot read {flag} {text!r}. Write a name and a number, as in r=0.5.") from error

"""Simulated curves and analyses as tables, and a writer for tables too large to hold."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from growthbench.dynamics.characteristic import delay_threshold
from growthbench.dynamics.crowding import DelayLaw
from growthbench.dynamics.law import Undefined
from growthbench.dynamics.synthetic import Recipe
from growthbench.dynamics.system import System
from growthbench.io.write import atomic

STREAMED = (".csv", ".tsv", ".parquet")


def point_tables(recipe: Recipe, labels: Sequence[str] | None) -> Iterator[pl.DataFrame]:
    """`series,t,y`. Series are numbered from 0 unless they have `labels`."""
    for piece in recipe.pieces():
        series = _series(np.repeat(piece.rows, len(recipe.t)), labels)
        y = recipe.observe(piece)
        yield pl.DataFrame({"series": series, "t": np.tile(recipe.t, len(y)), "y": y.ravel()})


def parameter_tables(recipe: Recipe, labels: Sequence[str] | None) -> Iterator[pl.DataFrame]:
    for piece in recipe.pieces():
        yield pl.DataFrame({"series": _series(piece.rows, labels), **piece.truth})


def _series(rows: np.ndarray, labels: Sequence[str] | None) -> pl.Series:
    return pl.Series(rows) if labels is None else pl.Series(labels).gather(rows)


def write_pieces(tables: Iterator[pl.DataFrame], path: Path) -> None:
    """Writes them as one table in a `STREAMED` format, whole or not at all, holding only a few at a time."""
    ending = path.suffix.lower()
    with atomic(path) as temporary:
        if ending == ".parquet":
            _write_parquet(tables, temporary)
        else:
            with temporary.open("wb") as file:
                write_text(tables, file, "\t" if ending == ".tsv" else ",")


def write_text(tables: Iterable[pl.DataFrame], file: IO[Any], separator: str = ",") -> None:
    for number, table in enumerate(tables):
        file.write(table.write_csv(include_header=number == 0, separator=separator).encode())


def _write_parquet(tables: Iterator[pl.DataFrame], path: Path) -> None:
    first, failures = next(tables), []

    def source(*_: Any) -> Iterator[pl.DataFrame]:
        try:
            yield from chain([first], tables)
        except (Exception, KeyboardInterrupt) as error:  # Polars would pass on only its text
            failures.append(error)

    # A row group to a piece keeps every series within one.
    register_io_source(source, schema=first.schema).sink_parquet(path, row_group_size=first.height, compression_level=1)
    if failures:
        raise failures[0]


def analysis(recipe: Recipe, levels: Sequence[float], changes: Mapping[str, float]) -> pl.DataFrame:
    """What follows from the recipe's first curve. `changes` make a second one, whose growth is compared with it."""
    values = recipe.first_values()
    system = System(str(recipe.model), **values)
    rows: list[dict[str, Any]] = [
        {"quantity": name, "value": value, "note": "set" if name in recipe.fixed else "drawn"}
        for name, value in values.items()
    ]
    for level, eigenvalue, is_stable in system.equilibria():
        note = "stable" if is_stable else "unstable"
        if eigenvalue.imag:
            note += f"; small swings have period {2 * np.pi / abs(eigenvalue.imag):.6g}"
        rows.append({"quantity": "equilibrium", "level": level, "value": eigenvalue.real, "note": note})
    with suppress(Undefined):
        time, level, slope = system.inflection()
        rows.append({"quantity": "inflection", "t": time, "level": level, "value": slope})
    level, rate = system.maximum_yield()
    rows.append({"quantity": "maximum_yield", "level": level, "value": rate})
    if isinstance(recipe.law, DelayLaw):
        rows.append({"quantity": "delay_threshold", "value": delay_threshold(values["r"])})
    for level in levels:
        time = system.time_to(level)
        rows.append({"quantity": "time_to", "t": time, "level": level, "note": "never" if np.isnan(time) else None})
    if changes:
        times = system.equal_growth_times(System(str(recipe.model), **{**values, **changes}), 0, recipe.t[-1])
        found = [{"t": time, "level": system.curve(time), "value": system.slope(time)} for time in times]
        rows += [{"quantity": "equal_growth", **row} for row in found or [{"note": "never within the span"}]]
    schema = {"quantity": pl.String, "t": pl.Float64, "level": pl.Float64, "value": pl.Float64, "note": pl.String}
    return pl.DataFrame(rows, schema).fill_nan(None)

"""Finds the recipe for a long table by giving a sample of it to the ordinary reader."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from growthbench.curves import Curves
from growthbench.io import words
from growthbench.io.cells import Kind, decimal_mark
from growthbench.io.keys import Factors, find_keys
from growthbench.io.locate import find_tables
from growthbench.io.options import Options, pick_all
from growthbench.io.roles import find_roles
from growthbench.io.shape import to_curves
from growthbench.io.sources import Opened, as_text
from growthbench.io.table import Grid, Table
from growthbench.io.times import may_count_on
from growthbench.io.timing import find_times
from growthbench.scale.recipe import TEXT, VARIES, Recipe
from growthbench.scale.slices import Slice, Unstreamable

_SAMPLE_ROWS = 2**16
_FOLLOWED_ROWS = 500  # whose series are followed through a file that is not sorted by series
_FOLLOWED_SLICES = 200
_WITNESSES = 500


def settle(slices: Sequence[Slice], options: Options) -> tuple[Recipe, Curves]:
    """The recipe, and the curves of the sample. Their notes say how it was read."""
    table = _sample(slices)

    def no_search() -> list[Grid]:
        raise Unstreamable(f"{table.origin} does not begin with a header that names a column of times. Pass --time.")

    find_tables(Opened(table, no_search), options)
    curves = to_curves(table, options)
    recipe = _recipe(table, options)
    points = recipe.points_of(table, "")
    kinds = dict(zip(recipe.traits, recipe.inspect(points), strict=True))
    # The reader knows many more layouts. Whichever of them this is, it shows as a difference.
    ours = replace(recipe, kinds={name: TEXT for name in kinds if name in curves.descriptors}).curves(points)
    if VARIES in kinds.values() or not _same(ours, curves):
        raise Unstreamable(f"{table.origin} has channels, merged cells or names that need the whole table to read.")
    return recipe, curves


def _recipe(table: Table, options: Options) -> Recipe:
    mark = options.decimal or _mark(table)
    timing = find_times(table, options, mark or ".")
    timed = ~np.isnan(timing.times.values)
    table, t = table.keep(timed), timing.times.values[timed]
    given, sigma, keys = (
        pick_all("column", names, table.names) for names in (options.value, options.sigma, options.series)
    )
    free = sorted(set(range(len(table.names))) - {*timing.columns, *given, *sigma, *keys})
    factors = Factors(table)
    keys = keys or ([] if options.layout == "columns" else find_keys(factors, t, free))
    roles = find_roles(factors, t, keys, [at for at in free if at not in keys], given, timing.columns[0])
    if not keys or len(roles.values) != 1 or len(timing.columns) != 1:
        raise Unstreamable(
            f"{table.origin} does not show one column each of series, times and values. "
            "Name them with --series, --time and --value."
        )
    plainly_named = len(keys) == 1 and words.identity_rank(table.names[keys[0]]) == 4
    unfilled = [at for at in roles.left_out if table.kinds[at] <= Kind.MISSING and table.names[at]]
    traits = sorted(([] if plainly_named else keys) + roles.traits + unfilled)
    cells = table.columns[timing.columns[0]]
    distinct = cells.unique(maintain_order=True)
    witnesses = distinct.gather(np.linspace(0, len(distinct) - 1, min(len(distinct), _WITNESSES)).astype(int))
    return Recipe(
        keys=tuple(table.names[at] for at in keys),
        time=table.names[timing.columns[0]],
        value=table.names[roles.values[0]],
        sigma=table.names[sigma[0]] if sigma else None,
        traits=tuple(table.names[at] for at in traits),
        wells={"row", "column"} & set(words.tokens(table.names[keys[0]])) == {"row"},
        named=plainly_named or bool(options.series),
        mark=mark,
        date_order=options.date_order,
        time_unit=None,
        clock=timing.times._replace(values=np.empty(0)),
        witnesses=pl.concat([witnesses, cells.gather([int(t.argmin())])]),
        counts_on=may_count_on(timing.times._replace(values=t)),
    )


def _mark(table: Table) -> str | None:
    numeric = [at for at, name in enumerate(table.names) if table.kinds[at] == Kind.NUMBER and not words.is_bare(name)]
    numeric = [at for at in numeric if table.columns[at].dtype == pl.String]
    if not any(table.columns[at].str.contains("[.,]").any() for at in numeric):
        return None
    with table.blame(numeric):
        return decimal_mark(pl.concat([table.columns[at].alias("") for at in numeric]), table.origin.delimiter)


def _same(ours: Curves, theirs: Curves) -> bool:
    return (
        ours.names.tolist() == theirs.names.tolist()
        and list(ours.descriptors) == list(theirs.descriptors)
        and np.array_equal(ours.flat_times, theirs.flat_times)
        and np.array_equal(ours.y, theirs.y, equal_nan=True)
    )


def _sample(slices: Sequence[Slice]) -> Table:
    """The first rows. If these hardly show a series twice, as when sorted by time, a few series are followed up."""
    table = slices[0].table(stop=_SAMPLE_ROWS)
    filled = np.logical_or.reduce([cells.is_not_null().to_numpy() for cells in table.columns])
    table = table.keep(filled) if filled.any() else table
    naming = [
        name
        for name, kind in zip(table.names, table.kinds, strict=True)
        if (kind == Kind.TEXT and not words.is_remark(name)) or (words.identity_rank(name) and not words.is_value(name))
    ]
    texts = {name: as_text(cells) for name, cells in zip(table.names, table.columns, strict=True)}
    if any(words.time_rank(name) and text.n_unique() < 3 for name, text in texts.items()):
        numbered = [name for name, text in texts.items() if text.str.contains(r"^[0-9]+$").all()]
        naming += [name for name in numbered if not words.is_value(name) and not words.time_rank(name)]
    texts = {name: texts[name] for name in naming}
    if not naming or len(table.rows) >= 3 * pl.DataFrame(texts).n_unique():
        return table
    column = max(naming, key=lambda name: (words.identity_rank(name) == 4, texts[name].n_unique()))
    followed, parts = texts[column].head(_FOLLOWED_ROWS).unique(), []
    for part in slices[:_FOLLOWED_SLICES]:
        more = part.table()
        if more.names != table.names or [c.dtype for c in more.columns] != [c.dtype for c in table.columns]:
            break
        wanted = as_text(more.columns[more.names.index(column)]).is_in(followed.implode())
        parts.append(more.keep(wanted.fill_null(False).to_numpy()))
        if sum(len(found.rows) for found in parts) >= 8 * _FOLLOWED_ROWS:
            break
    columns = [pl.concat(cells) for cells in zip(*(found.columns for found in parts), strict=True)]
    return replace(table, columns=columns, rows=np.concatenate([found.rows for found in parts]))

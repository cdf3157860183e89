"""From a table to its plan, and the notes that say what was understood."""

from collections.abc import Sequence
from dataclasses import replace

from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io import naming, words
from growthbench.io.cells import Kind
from growthbench.io.doubt import Doubt
from growthbench.io.infer.roles import find_roles
from growthbench.io.keys import Factors, by_group, channel_key, disorder, find_keys
from growthbench.io.options import Options, pick, pick_all, pick_channel
from growthbench.io.plan import Plan, assemble, in_channel, timed_rows
from growthbench.io.table import Table
from growthbench.io.times import count_on


def infer(table: Table, options: Options, channel: tuple[int, str] | None = None) -> tuple[Plan, Curves]:
    """Also the table's curves. The first of their notes says how it was read, and the rest what is worth a look."""
    table, times, notation = timed_rows(table, options)
    t, factors = times.values, Factors(table)
    given = pick_all("value column", options.value, table.names)
    sigma = pick_all("sigma column", options.sigma, table.names)
    keys = pick_all("series column", options.series, table.names)
    taken = [*notation.time, *given, *sigma, *keys]
    require(len(set(taken)) == len(taken), f"{table.origin}: one column is given two roles. Check --time and --value.")
    free = sorted(set(range(len(table.names))) - set(taken))
    if not keys and options.layout != "columns":
        keys = find_keys(factors, t, free)
    values, traits, left_out = find_roles(
        factors, t, keys, [at for at in free if at not in keys], given, notation.time[0]
    )
    headers = _names(table, values)
    wells = len(values) > 1 and (words.are_wells(headers) or all(map(str.isdigit, headers)))
    if not options.series and (column := channel_key(factors, keys, wells or table.turned)) is not None:
        at, note = pick_channel(factors[column].levels.to_list(), options.channel)
        level = factors[column].levels[at]
        table = replace(in_channel(table, column, level), notes=(note, *table.notes))
        return infer(table, replace(options, channel=None), (column, level))
    if options.channel is not None:
        values = [values[pick("channel", options.channel, headers, partly=True)]]
    groups = factors.groups(keys)
    if (options.layout == "long" or groups.any()) and len(values) > 1 and not (given or wells or table.turned):
        cause = f"{table.origin}: the value could be any of {words.listing(headers, 12)}."
        raise Doubt(cause, "Choose one or more, as in", [{"value": name} for name in headers])
    require(not sigma or len(values) == 1, f"{table.origin}: --sigma needs a single column of values.")

    order, lengths = by_group(groups)
    counted, restarts = count_on(written := times._replace(values=t[order]), lengths)
    if repeats := disorder(groups[order], counted)[0]:
        if len(t) - repeats <= len(lengths):
            others = [name for at, name in enumerate(table.names) if name and at not in (*notation.time, *values)]
            cause = f"{table.origin}: each series has one time only in {table.name(notation.time[0])!r}."
            raise Doubt(cause, "Try", [{flag: name} for flag in ("time", "series") for name in others])
        restarts.append(f"In {words.count(repeats, 'row')} a series repeats a time; all are kept. See --series.")
    filled = tuple(at for at in keys + traits if factors[at].filled)
    roles = tuple(keys), tuple(values), tuple(sigma), tuple(traits)
    plan = Plan(notation, *roles, filled, channel, counted is not written.values, options, table, t)
    curves = assemble(plan, factors, times)
    notes = [*table.origin.notes, *table.notes, *curves.notes, *_left_out(table, left_out), *restarts]
    return plan, replace(curves, notes=(_reading(plan), *notes, *naming.near_twins(curves.names, lengths)))


def _names(table: Table, columns: Sequence[int]) -> list[str]:
    return [table.name(at) for at in columns]


def _left_out(table: Table, columns: list[int]) -> list[str]:
    notes = []
    if empty := [at for at in columns if table.kinds[at] == Kind.EMPTY and table.names[at]]:
        notes.append(f"Left out, being empty: {words.listing(_names(table, empty))}.")
    if others := [at for at in columns if table.kinds[at] != Kind.EMPTY]:
        spread = " or --sigma" if any(words.is_spread(table.names[at]) for at in others) else ""
        notes.append(f"Not read as series: {words.listing(_names(table, others))}. To use one, pass --value{spread}.")
    return notes


def _reading(plan: Plan) -> str:
    table = plan.sample
    values = words.listing(_names(table, plan.values), 3)
    shape = "a block per reading" if table.blocks else f"a {'row' if table.turned else 'column'} per series"
    long = f"a row per point, series in {words.listing(_names(table, plan.keys))}, values in {values}"
    time = " and ".join(repr(table.names[at]) if table.names[at] else table.name(at) for at in plan.notation.time)
    commas = ", decimal commas" if plan.notation.mark == "," else ""
    times = "by --interval" if plan.options.interval else f"in {time}"
    known = f"the format of {table.export.format}, with " * bool(table.export.format)
    return f"{known}{long if plan.keys else f'{shape} ({values})'}{commas}, times {times}"

"""Which columns hold the measurements, which describe the series, and which are neither."""

import numpy as np

from growthbench.io import words
from growthbench.io.cells import Kind, classify, clean, loose_numbers
from growthbench.io.doubt import Doubt
from growthbench.io.infer.axes import MOST_DENSITY
from growthbench.io.keys import Factors
from growthbench.io.table import Table
from growthbench.io.words import Rank

_GLANCED_ROWS = 5_000  # which show that most columns of numbers vary within a series
_LOGGED_KINDS = 3  # so many different settings beside a density make a file a logger's
_SOME_NUMBERS = 0.2  # the share of numbers that makes a column of text a spoilt series
_IN_STEP = 0.99999  # the correlation with the times of the same times in another unit, rounded
_STEADY = 0.5  # of its median: the most that a controlled quantity moves


def find_roles(
    factors: Factors, t: np.ndarray, keys: list[int], free: list[int], given: list[int], axis: int
) -> tuple[list[int], list[int], list[int]]:
    """The values, the traits and the rest of the `free` columns. `given` are the values that the user named."""
    table = factors.table
    groups = factors.groups(keys)
    long = groups.max() > 0 or any(words.is_series(table.names[key]) for key in keys)
    given = given or ([at for at in free if words.is_the_value(table.names[at])][:1] if long else [])
    free = [at for at in free if at not in given]
    anyone = np.zeros(groups.max() + 1, np.int64)
    anyone[groups] = np.arange(len(groups))

    def is_trait(column: int) -> bool:
        name, kind = table.names[column], table.kinds[column]
        if kind <= Kind.MISSING or not name or (kind == Kind.NUMBER and not (long or given or _is_setting(name))):
            return False
        if table.turned or (not long and words.well(name)):
            return False
        if kind == Kind.NUMBER and table.columns[column].head(_GLANCED_ROWS).n_unique() > 2 * len(anyone) + 1:
            return False
        codes = factors[column].codes
        return bool((codes == codes[anyone][groups]).all())

    traits = [at for at in free if is_trait(at)]
    values = given or _measured(table, t, sorted(set(free) - set(traits)), axis, long)
    if not values:  # flat curves are curves too
        values = _measured(table, t, [at for at in traits if table.kinds[at] == Kind.NUMBER], axis, long)
        values = [at for at in values if words.is_value(table.names[at])] or values
    used = set(values)
    traits = [at for at in traits if at not in used]
    captions = {at for at in free if table.turned and at < axis and table.kinds[at] == Kind.TEXT}
    left_out = sorted(set(free) - used - set(traits) - captions)
    if not values:
        others = f" Not taken for measurements: {words.listing([table.name(at) for at in left_out])}." * bool(left_out)
        cause = f"{table.origin} has no column of measurements.{others}"
        raise Doubt(cause, "To read one all the same, pass", [{"value": table.names[at]} for at in left_out])
    return values, traits, left_out


def _is_setting(name: str) -> bool:
    """A column of one number under such a name is no flat curve."""
    return words.is_bare(name) and name.casefold() not in ("sample", "treatment", "medium", "media", "culture")


def _measured(table: Table, t: np.ndarray, columns: list[int], axis: int, long: bool) -> list[int]:
    headed = any(table.names[at] for at in columns)
    values = [at for at in columns if _holds_values(table, at, long) and not _is_beside(table, t, at, axis, headed)]
    values = _without_settings(table, values) or values
    names = {at: table.names[at] for at in values}
    if words.leads_with_mean(list(names.values())):
        return values[:1]
    stems = {words.tokens(name) for name in names.values()}
    plain = [at for at in values if not _is_derived(names[at], stems, long)]
    means = [at for at in plain if words.has_summary(names[at])]
    singles = [at for at in plain if at not in means and not words.is_spread(names[at])]
    spread = any(map(words.is_spread, names.values())) and 2 * len(means) <= len(singles)
    if means and (spread or words.are_wells([names[at] for at in singles])):
        plain = singles
    return plain or values


def _without_settings(table: Table, columns: list[int]) -> list[int]:
    """Less what a logger records of itself. A series may be called `pH 5` or `200 rpm` too, but that one grows."""
    settings = [at for at in columns if words.setting_rank(table.names[at])]
    densities = [at for at in columns if words.is_density(table.names[at])] if settings else []
    kinds = {words.tokens(table.names[at])[0] for at in settings}
    if densities and len(kinds) >= _LOGGED_KINDS and max(words.setting_rank(table.names[at]) for at in settings) > 1:
        return densities

    def is_setting(column: int) -> bool:
        name, values = table.names[column], loose_numbers(table.columns[column])
        values = values[np.isfinite(values)]
        steady = len(values) and np.ptp(values) <= _STEADY * abs(np.median(values))
        is_code = len(name) == 2 and name.isupper()  # PH and DO are countries
        surely = steady and not is_code and (np.ptp(values) == 0 or np.median(values) > MOST_DENSITY)
        return bool(
            surely
            or (densities and not any(map(str.isdigit, name)) and (steady or words.setting_rank(words.tokens(name)[0])))
        )

    return [at for at in columns if at not in settings or not is_setting(at)]


def _holds_values(table: Table, column: int, long: bool) -> bool:
    name, kind = table.names[column], table.kinds[column]
    if kind == Kind.TEXT:  # so many slips that text prevails: to be refused, not passed over
        if words.is_remark(name) or (words.identity_rank(name) and (long or words.is_bare(name))):
            return False
        sample = clean(table.columns[column].drop_nulls().head(1000)).drop_nulls()
        return not long and bool(np.mean(classify(sample) == Kind.NUMBER) >= _SOME_NUMBERS)
    if kind <= Kind.MISSING and words.is_bare(name):
        return False
    if kind == Kind.EMPTY:  # a well that was not measured is no series
        return not long and bool(name) and not (words.well(name) or name.isdigit() or words.is_remark(name))
    return kind in (Kind.NUMBER, Kind.MISSING) and (not words.is_remark(name) or (kind == Kind.NUMBER and not long))


def _is_beside(table: Table, t: np.ndarray, column: int, axis: int, headed: bool) -> bool:
    """Numbers that go with the measurements: the temperature, the row number, the time over again."""
    name = table.names[column]
    if (
        (table.turned and column < axis)
        or words.is_aside(name)
        or words.time_rank(name) in (Rank.DATE, Rank.UNIT, Rank.TIME)
    ):
        return True
    if not name and headed and (column < axis or 2 * table.columns[column].count() < len(t)):
        return True
    if (
        not name
        and headed
        and (table.kinds[column] == Kind.MISSING or any(words.is_summary(x[column]) for _, x in table.labels))
    ):
        return True  # units or totals, called so in another of the header rows
    counter = words.is_counter(name) and (bool(name) or column < axis)
    if not counter and not words.time_rank(name):
        return False
    numbers = loose_numbers(table.columns[column])
    if counter and (np.diff(numbers) == 1).all():
        return True
    with np.errstate(all="ignore"):
        return bool(words.time_rank(name) and len(t) > 2 and np.corrcoef(numbers, t)[0, 1] > _IN_STEP)


def _is_derived(name: str, stems: set[tuple[str, ...]], long: bool) -> bool:
    """A total, a mean or a spread of other columns. Alone, SD may be a medium and SE a country."""
    own = words.tokens(name)
    if words.is_spread(name):
        rest = {word for word in own if not words.is_spread(word) and word != "standard"}
        if long or any(
            stem != own and (rest <= set(stem) if rest else words.is_value(" ".join(stem))) for stem in stems
        ):
            return True
    return (
        words.is_summary(name)
        and not words.is_spread(name)
        and len(stems) > 2
        and not long
        and not any(words.is_spread(" ".join(stem)) for stem in stems if len(stems) == 3)
    )

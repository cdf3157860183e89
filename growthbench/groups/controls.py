"""`versus`: each level against a control."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from growthbench.core.errors import require, unknown
from growthbench.core.options import check_level
from growthbench.groups import dunnett, tables
from growthbench.groups.responses import grouped, is_rate_or_yield, responses

ADVICE = {
    "ok": "The difference has an interval and a p.",
    "no_replicates": "Nothing was repeated, so chance cannot be judged: repeat the levels, in more than one block.",
    "no_control": "No usable control shares its group, or is linked to it by a block: put one on every plate.",
    "no_values": "Every well of this level was left out: see their statuses in the table of fits.",
}
_FIGURES = ("difference", "difference_low", "difference_high", "ratio", "p")
_ROUNDING = 1e-12  # scatter below this share of the values is none: the rows are copies


class Comparison(NamedTuple):
    table: pl.DataFrame
    keys: list[str]  # the columns of the fits that name its rows
    blocks: list[str]
    response: str


def versus(
    table: Any,
    control: Mapping[str, Any],
    response: str = "mu_max",
    block: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """A row for each level but the control: its difference from the control, with Dunnett's interval and p.

    Args:
        table: The result of `fit`, a data frame of its columns, or the path of such a table or folder.
        control: The column that holds the levels, and the control among them, as in {"strain": "WT"}.
        response: The column to compare. A well that did not grow has a rate or a yield of 0.
        block: A column such as the plate or the day. A level's wells in one block are one trial.
        by: Columns within each of whose groups the comparison is made anew.
        level: The chance that the intervals of a group all hold.
    """
    return compare(tables.load(table), control, response, block, by, level).table


def compare(table: pl.LazyFrame, control: Any, response: str, block: Any, by: Any, level: float) -> Comparison:
    require(isinstance(control, Mapping) and control, 'control names a column and a level, as in {"strain": "WT"}.')
    control = {tables.column(table, name): value for name, value in control.items()}
    level, response = check_level(level), tables.column(table, response, carried=False)
    by, block = tables.columns(table, by), tables.columns(table, block)
    for name in control:
        require(
            name not in (*by, *block),
            f"{name} holds the levels to compare, so it cannot also divide them into blocks or groups.",
        )
    wells = responses(table, response)
    keys, cell = grouped(table, [*by, *control], wells.height)
    is_control = _matches(keys, control)
    require(not is_control.all(), f"Every well is a control: {', '.join(control)} holds no other level to compare.")
    is_named = table.select(pl.all_horizontal(pl.col(*control, *block).is_not_null())).collect().to_series()
    wells = wells.with_columns(cell=cell, block=grouped(table, block, wells.height)[1])
    used = wells.filter(is_named, ~pl.col("blank"), pl.col("value").is_not_null())
    trials = used.group_by("cell", "block", maintain_order=True).mean() if block else used

    def counted(rows: pl.DataFrame) -> np.ndarray:
        return np.bincount(rows["cell"], minlength=keys.height)

    n, left_out, family = counted(used), counted(wells) - counted(used), grouped(keys.lazy(), by, keys.height)[1]
    status, figures = np.where(n, "no_control", "no_values").astype(object), np.full((len(n), len(_FIGURES)), np.nan)
    is_dead = (counted(used.filter(pl.col("grew").fill_null(True))) == 0) & is_rate_or_yield(response)
    for own in trials.with_columns(family=family[trials["cell"]]).partition_by("family"):
        cells, levels = np.unique(own["cell"], return_inverse=True)
        if is_control[cells].any() and len(cells) > 1:
            blocks, base = np.unique(own["block"], return_inverse=True)[1], int(is_control[cells].argmax())
            status[cells], figures[cells] = _family(
                own["value"].to_numpy(), levels, blocks, base, is_dead[cells], level
            )

    of_control = (np.bincount(family, x * is_control).astype(int)[family] for x in (n, left_out))
    result = {
        "n": n,
        "n_left_out": left_out,
        "status": status.astype(str),
        **dict(zip(_FIGURES, figures.T, strict=True)),
    }
    result |= {"trials": counted(trials), "control_n": next(of_control), "control_n_left_out": next(of_control)}
    shown = tables.beside(keys, pl.DataFrame(result))
    rows = np.argsort(family, kind="stable")
    return Comparison(shown[rows[~is_control[rows]]], keys.columns, block, response)


def _matches(keys: pl.DataFrame, control: Mapping[str, Any]) -> np.ndarray:
    """A number matches however it is written, since the command line has only text."""
    found = np.ones(keys.height, bool)
    for name, value in control.items():
        text = keys[name].cast(pl.String)
        if keys[name].dtype.is_numeric():
            same = keys[name] == pl.Series([str(value)]).cast(pl.Float64, strict=False)
        else:
            same = text == (str(value).lower() if keys[name].dtype == pl.Boolean else str(value))
        if not same.any():
            raise unknown(f"control in {name}:", value, text.drop_nulls().unique(maintain_order=True))
        found &= same.fill_null(False).to_numpy()
    require(found.any(), f"No well has {' and '.join(f'{name}={value}' for name, value in control.items())}.")
    return found


def _family(
    y: np.ndarray, levels: np.ndarray, blocks: np.ndarray, control: int, is_dead: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The status and the `_FIGURES` of each level, by least squares for y = level + block + noise.

    A level that never grew is exactly 0 in every block, and so says nothing of the blocks or of the noise.
    """
    blocks = blocks * ((~is_dead).sum() > 1)  # the scatter of a lone living level is all that there is to go by
    counts = np.zeros((len(is_dead), blocks.max() + 1))
    np.add.at(counts, (levels, blocks), 1)
    trials, alive = counts.sum(axis=1), ~is_dead[levels]
    shares, living = counts / trials[:, None], counts * ~is_dead[:, None]
    means = np.bincount(levels, y) / trials
    # With the levels eliminated, only as many equations are left as there are blocks.
    values, vectors = np.linalg.eigh(np.diag(living.sum(axis=0)) - living.T @ shares)
    root = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    effects = root @ (np.bincount(blocks, y - means[levels]) @ root)
    scatter = (y - means[levels] - effects[blocks] + (shares @ effects)[levels])[alive]
    dof = alive.sum() - (~is_dead).sum() - root.shape[1]

    links = sparse.csr_array(living + counts * (np.arange(len(trials)) == control)[:, None])
    parts = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1][: len(trials)]
    is_linked = is_dead | (parts == parts[control])
    apart = (shares - shares[control]) * ~is_dead[:, None]
    difference = np.where(is_linked, means - apart @ effects - means[control], np.nan)
    ratio = 1 + difference / (means[control] or np.nan)
    reach, p = np.full((2, len(trials)), np.nan)
    tested = is_linked & (np.arange(len(trials)) != control)
    has_scatter = dof > 0 and np.abs(scatter).max() > _ROUNDING * np.abs(y).max()
    if has_scatter and tested.any():
        common = np.column_stack([np.full(len(trials), trials[control] ** -0.5), apart @ root])[tested]
        spread = np.sqrt(1 / trials[tested] + (common**2).sum(axis=1))
        error, loadings = spread * np.sqrt(scatter @ scatter / dof), dunnett.loadings_of(common / spread[:, None])
        reach[tested] = error * dunnett.critical_value(level, loadings, dof)
        p[tested] = dunnett.p_values(difference[tested] / error, loadings, dof)
    status = np.where(is_linked, "ok" if has_scatter else "no_replicates", "no_control")
    return status, np.column_stack([difference, difference - reach, difference + reach, ratio, p])

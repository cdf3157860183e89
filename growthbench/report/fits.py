"""The page of a batch of fits: what became of the curves, their plates, and a card for each, flagged ones first."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from growthbench.core.status import Status
from growthbench.io.write import PathLike, check_destination
from growthbench.report import histogram, plate, sketch, text
from growthbench.report.decisions import decisions
from growthbench.report.overlays import conditions, overlays
from growthbench.report.page import write_page
from growthbench.report.sketch import Detail

MOST_DRAWN = 1536  # up to the largest plate, every curve gets a card
SAMPLE = 480  # cards for a larger batch
_MOST_WELLS = 6144  # over all plates shown, empty wells included
_MOST_DOTS = 150_000  # over all cards
_MOST_DESCRIPTORS = 8  # on a card
_OF_THE_DATA = ("mu_max", "doubling_time", "lag", "peak")  # which need no fit that is ok
_DERIVED = (*_OF_THE_DATA, "max_slope", "auc")
_NO_PARAMETERS = (*_DERIVED, "t_max_slope", "lag_linear")
_IDENTITY = ("series", "model", "method", "status", "warnings", "time_unit", "time_origin")
# Those that call for a look come first. A letter marks each on a plate, for readers who cannot rely on colour.
_MARKS = {
    Status.POOR_FIT: "P",
    Status.NOT_CONVERGED: "C",
    Status.CAPACITY_NOT_IDENTIFIED: "K",
    Status.RATE_NOT_IDENTIFIED: "r",
    Status.NOT_IDENTIFIED: "?",
    Status.NOT_APPLICABLE: "×",
    Status.TOO_FEW_POINTS: "n",
    Status.MIDPOINT_NOT_IDENTIFIED: "M",
    Status.NO_GROWTH: "0",
    Status.NO_EFFECT: "0",
}
_WARNINGS = {
    "infinite_values": "Infinite values were taken as missing.",
    "nonpositive_dropped": "Values of zero or less were left out.",
    "downward_correction": "The running total falls somewhere.",
    "lack_of_fit": "The model misses the data. Intervals allow for that, unless a noise or a method was named.",
    "outliers": "Some of the points fitted lie further from the curve than the rest: check them.",
    "decline_after_peak": "The points fitted fall after their peak.",
    "unmodelled_baseline": "The curve starts higher or lower than the model, as on an inoculum or a blank.",
    "at_bound": "A parameter ended at its bound.",
    "rate_not_identified": "The rate is unknown as well as the capacity.",
    "used_as_blank": "The well was subtracted from the others.",
    "contaminated_blank": "The well was named as a blank, but grew, and so was not subtracted.",
    "little_growth": "The curve changes little over the times observed.",
}


class _Group(NamedTuple):
    """The curves of one status. Those that are ok with warnings are a group of their own."""

    key: str
    status: str
    mark: str
    advice: str
    rows: np.ndarray

    @property
    def title(self) -> str:
        return "ok, with warnings" if self.key == "warned" else self.status


def write_report(
    path: PathLike,
    table: pl.DataFrame,
    detail: Callable[[np.ndarray], list[Detail]],
    *,
    level: float = 0.95,
    notes: Sequence[str] = (),
    descriptors: Sequence[str] = (),
) -> None:
    """Writes the page for `table`, which has a row per curve.

    `detail` is called at most once, with the rising positions of the curves to draw. `level` is that of the intervals
    and bands; `notes` are shown at the top; `descriptors` are the columns carried over from the input.
    """
    check_destination(path, endings=[".html", ".htm"])
    table = table.with_columns(pl.col(name).cast(pl.String).fill_null("") for name in _IDENTITY if name in table)
    groups = _groups(table)
    chosen = _choose(groups, _numbers(table, "r2"))
    rows = np.sort(np.concatenate([np.empty(0, int), *chosen]))
    details = dict(zip(rows.tolist(), detail(rows) if len(rows) else [], strict=True))
    parameters = [
        name for name in table.columns if f"{name}_se" in table and name not in (*_NO_PARAMETERS, *descriptors)
    ]
    usable = (table["status"] == "ok").to_numpy()
    grew = (table["status"] != "no_growth").to_numpy()
    measures = {
        name: np.where(grew if name in _OF_THE_DATA else usable, _numbers(table, name), np.nan)
        for name in (*parameters, *_DERIVED)
    }
    if "baseline" in measures:
        measures["baseline"][measures["baseline"] == 0] = np.nan  # where none was fitted
    is_whole = len(rows) == table.height and not any(each.of_doses for each in details.values())
    write_page(
        path,
        "fits.html",
        total=table.height,
        usable=int(usable.sum()),
        drawn=len(rows),
        level=f"{100 * level:g}%",
        notes=notes,
        decided=decisions(table.lazy()) if "rate_source" in table else [],
        about={name: _distinct(table, name) for name in ("model", "method", "time_unit", "time_origin")},
        groups=[(group, _cards(table, own, details)) for group, own in zip(groups, chosen, strict=True)],
        parameters=parameters,
        descriptors=descriptors[:_MOST_DESCRIPTORS],
        overlays=overlays(table, conditions(table, descriptors) if is_whole else [], lambda row: details[row][:2]),
        warnings=_warnings(table),
        histograms=[found for name, values in measures.items() if (found := histogram.histogram(name, values))],
        **_plates(table["series"].to_list(), groups, details, measures),
        sizes={"card": sketch, "plate": plate, "histogram": histogram},
    )


def _groups(table: pl.DataFrame) -> list[_Group]:
    def rows(mask: pl.Series) -> np.ndarray:
        return np.flatnonzero(mask.to_numpy())

    groups = []
    for status in dict.fromkeys([*_MARKS, *(other for other in Status if other != Status.OK)]):
        word = status.name.lower()
        groups.append(_Group(word, word, _MARKS.get(status, "?"), status.advice, rows(table["status"] == word)))
    ok, warned = table["status"] == "ok", table["warnings"] != ""
    groups.append(_Group("warned", "ok", "", "The fit can be used, with its warnings in mind.", rows(ok & warned)))
    groups.append(_Group("ok", "ok", "", Status.OK.advice, rows(ok & ~warned)))
    return [group for group in groups if len(group.rows)]


def _choose(groups: list[_Group], r2: np.ndarray) -> list[np.ndarray]:
    """Each group's rows to draw, worst first. A large batch shares the cards out equally: no rare status is missed."""
    sizes = np.array([len(group.rows) for group in groups])
    if sizes.sum() > MOST_DRAWN:
        sizes = np.minimum(sizes, max(each for each in range(SAMPLE + 1) if np.minimum(sizes, each).sum() <= SAMPLE))
    ranked = [group.rows[np.argsort(np.nan_to_num(r2[group.rows], nan=-np.inf), kind="stable")] for group in groups]
    return [
        rows[np.linspace(0, len(rows) - 1, size).round().astype(int)] for rows, size in zip(ranked, sizes, strict=True)
    ]


def _cards(table: pl.DataFrame, rows: np.ndarray, details: Mapping[int, Detail]) -> list[dict[str, Any]]:
    most_points = int(np.clip(_MOST_DOTS // len(details), 150, 1500))
    return [
        {"position": row, "row": values, "sketch": sketch.sketch(details[row], most_points)}
        for row, values in zip(rows.tolist(), table[rows].iter_rows(named=True), strict=True)
    ]


def _plates(
    names: list[str], groups: list[_Group], details: Mapping[int, Detail], measures: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    found = plate.find_plates(names)
    shown = found[: np.searchsorted(np.cumsum([each.rows * each.columns for each in found]), _MOST_WELLS, "right")]
    group_of = np.zeros(len(names), int)
    for index, group in enumerate(groups):
        group_of[group.rows] = index
    mapped = [*[name for name in measures if name not in _DERIVED][:1], "mu_max", "lag"]
    plates = [
        {
            "plate": each,
            "wells": [
                (*well, row, names[row], groups[group_of[row]], row in details) for well, row in each.wells.items()
            ],
            "miniatures": plate.miniatures(each, details) if len(details) == len(names) else None,
            "maps": [heat for name in mapped if (heat := plate.heat_map(each, name, measures[name]))],
        }
        for each in shown
    ]
    return {"plates": plates, "plates_found": len(found), "off_plate": len(names) - sum(len(p.wells) for p in found)}


def _warnings(table: pl.DataFrame) -> list[tuple[str, int, str]]:
    counts = (
        table["warnings"].str.split(";").explode().value_counts().sort("count", "warnings", descending=[True, False])
    )
    return [(word, count, _WARNINGS.get(word, "")) for word, count in counts.iter_rows() if word]


def _distinct(table: pl.DataFrame, name: str) -> list[str]:
    values = table[name].unique().sort().to_list() if name in table else []
    return [text.shortened(value, 120) for value in values if value]


def _numbers(table: pl.DataFrame, name: str) -> np.ndarray:
    return table[name].cast(pl.Float64).to_numpy() if name in table else np.full(table.height, np.nan)

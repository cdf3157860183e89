"""Problems, the suites that they make up, and the rectangular batches in which solvers get them."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.shapes import Shape, find_shape

CERTIFIED = "formula"  # the model of a suite of NIST problems, each of which has its own
CODED = "residuals"  # and of a suite of problems in code
DRAWN_STARTS = "near", "far", "random"  # from the name of a series, around its optimum

_WIDTHS = 32, 256
_CHEAP_PADDING = 20_000  # points; far less work than compiling one more program
_BATCH_POINTS = 2**17  # keeps each call short, for the sake of the time limit and of resuming
_STRIDE = np.uint32(2_654_435_761)  # odd, so that the problems' seeds all differ
_ROUNDING = 1e-14  # the share of the data's sum of squares that rounding leaves of an exact fit
_MARGINS = 0.2, 1  # by how much a box that is widened passes the optimum, as a share of its distance from the start


class Remark(NamedTuple):
    """Something that a reader of the results must be told."""

    kind: str
    subject: str
    message: str


class Reference(NamedTuple):
    """The least-squares optimum. `rss` is NaN where there is no finite one."""

    rss: float = np.nan
    params: np.ndarray | None = None
    digits: float = 8.0  # to which the parameters are known; NaN if others may do as well


@dataclass(frozen=True, eq=False)
class SuiteCurve:
    """One curve, from one start. Times are in order, and NaN is a missing value."""

    series: str
    t: np.ndarray
    y: np.ndarray
    model: ModelSpec
    reference: Reference | None = None  # None: the referee has to search for it
    start: Mapping[str, float] = field(default_factory=dict)  # empty for the model's own start
    start_number: int = 0
    start_kind: str = "own"
    truth: np.ndarray | None = None
    factors: Mapping[str, str] = field(
        default_factory=dict
    )  # its place in a design, by which the scores are broken down

    @classmethod
    def of(
        cls, series: str, t: np.ndarray, y: np.ndarray, model: ModelSpec, reference: Reference | None = None
    ) -> "SuiteCurve":
        order = np.argsort(t, kind="stable")
        order = order[np.isfinite(t[order])]
        return cls(str(series), t[order], np.where(np.isfinite(y), y, np.nan)[order], model, reference)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Those that are not missing."""
        return self.t[np.isfinite(self.y)], self.y[np.isfinite(self.y)]

    @property
    def fingerprint(self) -> str:
        """Of the problem and its start. It is made from rounded values, and so is the same on another machine."""
        values = self.t, self.y, [] if self.start_kind in DRAWN_STARTS else list(self.start.values())
        figures = [[f"{value:.6e}" for value in each] for each in values]
        return digest(self.series, self.model.label, self.model.baseline, self.model.digest, self.start_kind, figures)


@dataclass(frozen=True, eq=False)
class ProblemBatch:
    """Curves that one compiled program takes in one call. NaN pads the shorter ones."""

    model: ModelSpec
    t: np.ndarray  # (points,) if shared, else like y
    y: np.ndarray  # (curves, points)
    start: Mapping[str, np.ndarray]
    rows: np.ndarray  # the positions of its cases in the suite
    optimum: np.ndarray  # (curves, parameters) that the box must hold; NaN where it is not known
    margins: np.ndarray  # like that, by how much

    def __len__(self) -> int:
        return len(self.y)

    @property
    def shape(self) -> Shape:
        return find_shape(self.model)

    @property
    def form(self) -> tuple[ModelSpec, int, int, bool]:
        """What its programs are specialised to."""
        return self.model, self.t.ndim, self.y.shape[1], bool(self.start)

    @cached_property
    def digest(self) -> str:
        arrays = (self.t, self.y, *self.start.values())
        code = filter(None, [self.model.digest or self.model.source])
        return digest(self.model.label, self.y.shape, *(array.tobytes() for array in arrays), *code)

    def take(self, members: np.ndarray) -> "ProblemBatch":
        start = {name: values[members] for name, values in self.start.items()}
        t, by_row = self.t if self.t.ndim == 1 else self.t[members], ("y", "rows", "optimum", "margins")
        return replace(self, t=t, start=start, **{name: getattr(self, name)[members] for name in by_row})

    def seeds(self, seed: int) -> np.ndarray:
        """One for each curve, so that no problem's luck is another's. It does not depend on the batch."""
        first = np.random.SeedSequence(seed).generate_state(1)[0]
        return first + self.rows.astype(np.uint32) * _STRIDE

    def rss(self, params: np.ndarray) -> np.ndarray:
        return self.shape.rss(self.t, self.y, params)

    @cached_property
    def floor(self) -> np.ndarray:
        """The rss that counts as none. A problem in code has no data, so its start gives the size."""
        if self.model.is_code:
            return _ROUNDING * self.rss(np.stack(list(self.start.values()), axis=1))
        return _ROUNDING * np.nansum(self.y**2, axis=1)


@dataclass(frozen=True, eq=False)
class Suite:
    """Problems that are scored together."""

    name: str
    model: str  # as it is stored: the model's label, or a word for several
    cases: Sequence[SuiteCurve]
    seeds: int = 3
    starts: tuple[str, ...] = ()  # the kinds that are still to be made, once the references are known
    is_timed: bool = False  # in batches of every size

    @property
    def is_certified(self) -> bool:
        return self.model == CERTIFIED

    @property
    def is_code(self) -> bool:
        return self.model == CODED

    @property
    def source_of_references(self) -> str:
        given = {case.reference is not None for case in self.cases}
        kinds = {True: "certified" if self.is_certified else "supplied", False: "multi-start"}
        return " and ".join(kind for is_given, kind in kinds.items() if is_given in given)

    def members(self, batch: ProblemBatch) -> list[SuiteCurve]:
        return [self.cases[row] for row in batch.rows]

    @cached_property
    def batches(self) -> list[ProblemBatch]:
        by_model = defaultdict(list)
        for row, case in enumerate(self.cases):
            by_model[case.model].append(row)
        return [batch for rows in by_model.values() for batch in self._batches(np.array(rows))]

    def _batches(self, rows: np.ndarray) -> Iterator[ProblemBatch]:
        first = self.cases[rows[0]]
        shared = len(first.t) > 0 and all(np.array_equal(self.cases[row].t, first.t) for row in rows)
        lengths = np.array([len(self.cases[row].t) for row in rows])
        widths = lengths if shared else padded_widths(lengths)
        for width in np.unique(widths):
            members = rows[widths == width]
            for part in np.array_split(members, min(len(members), -(-len(members) * width // _BATCH_POINTS))):
                cases = [self.cases[row] for row in part]
                t = first.t if shared else _padded([case.t for case in cases], width)
                start = {name: np.array([case.start[name] for case in cases]) for name in first.start}
                optimum, margins = np.stack([_reach(case) for case in cases], axis=1)
                y = _padded([case.y for case in cases], width)
                yield ProblemBatch(first.model, t, y, start, part, optimum, margins)


def _reach(case: SuiteCurve) -> np.ndarray:
    """Its optimum and margins. Those are drawn for each series, so that the box does not give the optimum away."""
    size, params = len(find_shape(case.model).names), case.reference and case.reference.params
    rng = np.random.default_rng(int(digest(case.series, case.start_number), 16))
    return np.stack([params if isinstance(params, np.ndarray) else np.full(size, np.nan), rng.uniform(*_MARGINS, size)])


def padded_widths(lengths: np.ndarray) -> np.ndarray:
    """Few widths, and the same ones in every suite, because each costs a compilation for every method."""
    ladder = np.array([*_WIDTHS, max(lengths.max(), _WIDTHS[-1])])
    widths = ladder[np.searchsorted(ladder, lengths)]
    used = np.unique(widths)
    for narrow, wide in pairwise(used):
        if np.sum(wide - lengths[widths == narrow]) <= _CHEAP_PADDING:
            widths[widths == narrow] = wide
    return widths


def digest(*parts: object) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return hasher.hexdigest()[:20]


def _padded(rows: Sequence[np.ndarray], width: int) -> np.ndarray:
    return np.stack([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])

"""Who takes part, and in which problems."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from growthbench.bench.adapters.engine import sees_data
from growthbench.bench.options import BenchOptions
from growthbench.bench.peers import PEERS
from growthbench.bench.problems import ProblemBatch, Remark, Suite, digest
from growthbench.bench.shipping import pack
from growthbench.core.errors import InputError, require, unknown
from growthbench.estimators import METHODS
from growthbench.estimators.chain import built_in_method, improves_a_start, parse_method
from growthbench.estimators.plugin import as_method
from growthbench.estimators.spelling import Link, read_links, sweep

MAIN = "auto", "lm", "enumeration", "three-sum", "pso", "three-sum+pso", "scipy-curve-fit"
# They take no random numbers, so the run with one seed stands for all. Any other method runs with each.
WITHOUT_CHANCE = {"lm", "trust-region", "dogleg", "geodesic-lm", "adam", "lbfgs", "nelder-mead", "pattern-search"}
WITHOUT_CHANCE |= {"enumeration", "k-grid", "three-point"}
_GROUPS = "main", "all", "peers"
# Each formula is a program of its own for every compiled method, so by default few of those take part. Each method
# enters with its defaults, and tuned alike: no tolerance to speak of, and as many steps as the budget allows.
_TIGHT = "ftol=1e-15, xtol=1e-15"
_FOR_FORMULAS = (
    *("trust-region", "lm", "scipy-curve-fit", "scipy-least-squares"),
    "trust-region(tolerance=0, max_steps=10000)",
    "lm(tolerance=0, max_steps=10000)",
    f"scipy-curve-fit({_TIGHT}, maxfev=50000)",
    f"scipy-least-squares({_TIGHT}, gtol=1e-15, max_nfev=10000)",
)
_FOR_CODE = "trust-region", "lm", "scipy-curve-fit", "scipy-least-squares"
_MORE_FOR_FORMULAS = "lmfit", f"lmfit({_TIGHT}, max_nfev=50000)", "scipy-de", "pyswarms"


@dataclass(frozen=True)
class Solver:
    method: str | bytes  # as the worker loads it: text, or the pickle of a function or an optimizer
    label: str  # as it is stored
    kind: str  # built-in, peer or plug-in
    about: str
    sample: int | None = None
    source: str = ""  # a digest of a plug-in's code
    shipped: str | None = None  # the method as it was asked for, where `method` is its textbook form
    is_tuned: bool = False  # whether it was given settings
    iterates: bool = True
    draws: bool = True  # false only where it is known to take no random numbers
    sees_data: bool = False  # whether it reads the curve or ignores the start, and so is ranked apart

    def for_speed(self) -> list["Solver"]:
        """`lm` is judged as the textbook method, and timed both as that and as `gb.fit` runs it."""
        if self.shipped is None:
            return [self]
        return [replace(self, method=self.shipped, source="as shipped"), replace(self, label=self.textbook_label)]

    @property
    def textbook_label(self) -> str:
        return self.label if self.shipped is None else str(self.method)

    def batches(self, suite: Suite) -> list[ProblemBatch]:
        """Its share of the suite. The subsample is the same in every run, and a smaller one lies within a larger."""
        if not self.is_sampled(suite):
            return suite.batches
        chosen = np.random.default_rng(0).permutation(len(suite.cases))[: self.sample]
        batches = (batch.take(np.flatnonzero(np.isin(batch.rows, chosen))) for batch in suite.batches)
        return [batch for batch in batches if len(batch)]

    def is_sampled(self, suite: Suite) -> bool:
        return self.sample is not None and self.sample < len(suite.cases)


def select_solvers(options: BenchOptions, suite: Suite, notes: list[Remark]) -> list[Solver]:
    """Adds to `notes` each peer that is not installed."""
    solvers: dict[str, Solver] = {}
    objects: set[tuple[int, str]] = set()
    asked = [
        *options.methods,
        *(_defaults(options, suite) if options.full or not (options.methods or options.against) else ()),
    ]
    for place, (method, label, by_name) in _expanded(asked):
        if isinstance(method, str):
            solver = _from_text(method)
            if solver.kind == "peer" and not (peer := PEERS[read_links(method)[0].name]).is_installed:
                notes.append(
                    Remark("skipped", solver.label, f"It needs {peer.requirement}: pip install {peer.requirement}")
                )
                continue
            solver = replace(solver, label=label or solver.label)
            solver = replace(solver, sample=None) if by_name and place < len(options.methods) else solver
        elif (id(method), label) in objects:
            continue
        else:
            objects.add((id(method), label))
            solver = _from_object(method, label, solvers)
        twin = solvers.setdefault(solver.label, solver)
        is_same = (twin.source or twin.method) == (solver.source or solver.method)
        require(is_same, f"Two methods would both be called {solver.label}. Rename one, or its file.")
        solvers[solver.label] = twin if twin.sample is None else solver
    require(
        solvers or not asked,
        f"No method is left to run. {' '.join(note.message for note in notes[-len(PEERS) :])}".strip(),
    )
    return list(solvers.values())


def _defaults(options: BenchOptions, suite: Suite) -> list[str]:
    if suite.is_code:
        return [*_FOR_CODE, *(("dfo-ls", "lmfit") if options.full else ())]
    if suite.is_certified:
        return [*_FOR_FORMULAS, *(_MORE_FOR_FORMULAS if options.full else ())]
    return ["main", "all", "peers"] if options.full else ["main", "all"] if options.suites else ["main"]


def _expanded(asked: list[Any]) -> Iterator[tuple[int, tuple[Any, str, bool]]]:
    """Each place in `asked`, with its methods: each with the label it was given, and whether no group named it."""
    for place, entry in enumerate(asked):
        for label, method in entry.items() if isinstance(entry, Mapping) else [("", entry)]:
            require(isinstance(label, str), f"The label of a method must be text, not {label!r}.")
            name = method.strip() if isinstance(method, str) else None
            if name in _GROUPS:
                members: list[Any] = METHODS.names() if name == "all" else list(MAIN if name == "main" else PEERS)
            else:
                require(not (name or "").endswith(".py"), f"Name the function or optimizer too, as {name}:NAME.")
                members = [method] if name is None else sweep(name)
            require(not label or len(members) == 1, f"{name} is several methods, which cannot all be called {label}.")
            yield from ((place, (member, label, name not in _GROUPS)) for member in members)


def _from_text(method: str) -> Solver:
    links = read_links(method)
    is_tuned = any(link.settings for link in links)
    for link in links:
        if link.name in PEERS and not link.file:
            require(len(links) == 1, f"{link.name} is a peer, which cannot be a link of a chain.")
            peer = PEERS[link.name]
            settings = ", ".join(f"{name}={value!r}" for name, value in peer.resolve(link.name, link.values).items())
            about = (
                f"{peer.about} " + (f"With {settings}, and otherwise its" if settings else "With its") + " defaults."
            )
            draws = peer.draws or "method" in link.settings  # lmfit has random ones
            return Solver(method, method, "peer", about, peer.sample, is_tuned=is_tuned, draws=draws)
        if not link.file:
            _check_built_in(link)
    if any(link.file for link in links):
        # The files are only read here. They run in the worker alone.
        label = "+".join(link.label for link in links)
        sources = [_read(Path(link.file).expanduser()) for link in links if link.file]
        return Solver(
            method,
            label,
            "plug-in",
            "A plug-in.",
            source=digest(*sources),
            is_tuned=is_tuned,
            sees_data=reads_curve(method),
        )
    estimator = parse_method(method)
    steps = [improves_a_start(stage) for stage in estimator.stages()]
    about = (type(estimator).__doc__ or "").partition("\n")[0]
    about += "" if method == "auto" or steps[0] else " It takes no start."
    solver = Solver(
        method,
        method,
        "built-in",
        about,
        is_tuned=is_tuned,
        iterates=method == "auto" or any(steps),
        draws=not all(stage.name in WITHOUT_CHANCE for stage in estimator.stages()),
        sees_data=reads_curve(method),
    )
    textbook = [_as_in_textbook(link) for link in links]
    return solver if textbook == links else replace(solver, method="+".join(map(str, textbook)), shipped=method)


def reads_curve(method: str) -> bool:
    return any(sees_data(built_in_method(link)) for link in read_links(method) if not link.file)


def _as_in_textbook(link: Link) -> Link:
    is_unsaid = link.name == "lm" and "coarse" not in link.settings
    return link._replace(settings={**link.settings, "coarse": "False"}) if is_unsaid else link


def _check_built_in(link: Link) -> None:
    try:
        METHODS.find(link.name)
    except InputError:
        raise unknown("method", link.name, [*METHODS.names(), *_GROUPS, *PEERS]) from None
    built_in_method(link)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the plug-in file {path}: {getattr(error, 'strerror', error)}.") from error


def _from_object(method: Any, label: str, taken: Mapping[str, Solver]) -> Solver:
    """Functions of one name, and optax optimizers, which have none, are numbered in the order given."""
    name = str(as_method(method)).strip("<>")
    if isinstance(method, partial) and method.keywords:
        plain = {key: value for key, value in method.keywords.items() if isinstance(value, int | float | str | None)}
        name = str(Link(name, "", {key: str(value) for key, value in plain.items()}))
    reserved = {*taken, *METHODS.names(), *PEERS}
    label = label or next(each for n in range(1, len(reserved) + 2) if (each := _numbered(name, n)) not in reserved)
    packed = pack(method, label)
    return Solver(packed, label, "plug-in", "A plug-in.", source=digest(packed))


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} #{number}"

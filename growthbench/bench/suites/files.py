"""Suites given by path: a file or folder of curves, or of NIST problems."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from growthbench.bench.model_spec import ModelSpec
from growthbench.bench.problems import CERTIFIED, Reference, Remark, Suite, SuiteCurve
from growthbench.bench.shapes import find_shape
from growthbench.bench.suites.nist import is_nist, read_nist
from growthbench.core.errors import InputError, require, unknown
from growthbench.io import read
from growthbench.models import MODELS

_ENDINGS = ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet", ".gz"
_REFERENCE = ".reference.csv"


def load_path(path: Path, models: Sequence[ModelSpec], notes: list[Remark]) -> list[Suite]:
    """A file of a folder that cannot be read is declined with a note, and the others go on."""
    files = [file for file in sorted(path.iterdir()) if _holds_curves(file)] if path.is_dir() else [path]
    require(files, f"The folder {path} holds no file of curves. They end in {', '.join(_ENDINGS)}.")
    for beside in sorted(path.glob(f"*{_REFERENCE}")) if path.is_dir() else ():
        is_used = beside.name.removesuffix(_REFERENCE) in (file.stem for file in files)
        require(is_used, f"{beside} belongs to no file of curves. Name it NAME{_REFERENCE}, beside NAME.csv.")
    cases: dict[str, list[SuiteCurve]] = {}
    declined = []
    for file in files:
        try:
            found = {CERTIFIED: read_nist(file)} if is_nist(file) else _curves(file, models, len(files) > 1, notes)
        except _BadReferenceError:
            raise
        except (InputError, OSError) as error:
            declined.append(Remark("declined", file.name, f"Left out: {str(error).rstrip('.')}."))
            continue
        for model, more in found.items():
            cases.setdefault(model, []).extend(more)
    if not cases:
        raise InputError(f"The suite {path} has nothing to fit. {declined[0].subject}: {declined[0].message}")
    notes += declined
    name = path.resolve().name if path.is_dir() else path.stem
    return [Suite(name, model, members, seeds=1) for model, members in cases.items()]


class _BadReferenceError(InputError):
    """A damaged reference stops the run, because passing over it would change the scores unseen."""


def _holds_curves(file: Path) -> bool:
    name = file.name.lower()
    is_aside = name.startswith((".", "_", "readme", "license")) or name.endswith(_REFERENCE)
    return file.is_file() and name.endswith(_ENDINGS) and not is_aside


def _curves(file: Path, models: Sequence[ModelSpec], qualify: bool, notes: list[Remark]) -> dict[str, list[SuiteCurve]]:
    """With `qualify`, series are named FILE/SERIES, since two plates both have a well A1."""
    curves, beside = read(file), file.with_name(file.stem + _REFERENCE)
    twins = [other for other in file.parent.iterdir() if other.stem == file.stem and _holds_curves(other)]
    prefix = f"{file.name if len(twins) > 1 else file.stem}/" if qualify else ""
    cases = {}
    for model in models:
        known = _references(beside, model) if beside.is_file() else {}
        if strays := sorted(known.keys() - set(curves.names)):
            raise _BadReferenceError(
                f"{beside} does not match {file.name}. {unknown('series', strays[0], curves.names)}"
            )
        if beside.is_file() and not known:
            notes.append(Remark("note", beside.name, f"It has no row for {model.label}, so the referee searched."))
        cases[model.label] = [
            SuiteCurve.of(prefix + name, *curves.curve(row), model, known.get(name))
            for row, name in enumerate(curves.names)
        ]
    return cases


def _references(path: Path, model: ModelSpec) -> dict[str, Reference]:
    names = find_shape(model).names
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [(" ".join(row.get("model", "logistic").split()), row) for row in csv.DictReader(file)]
        known = {row["series"]: _reference(row, names) for label, row in rows if label == model.label}
    except (OSError, KeyError, ValueError, TypeError, csv.Error) as error:
        raise _BadReferenceError(
            f"Cannot read {path} ({type(error).__name__}: {error}). It needs the columns series, model and rss, "
            f"and may have {', '.join(names)} and interior."
        ) from error
    labels = sorted({label for label, _ in rows})
    # Rows for other built-in models are plainly meant for another run. Any other name may be a slip.
    if not (known or (labels and set(labels) <= set(MODELS.names()))):
        raise _BadReferenceError(
            f"{path} has no row for the model {model.label}. It has: {', '.join(labels) or 'none'}."
        )
    return known


def _reference(row: dict[str, str], names: Sequence[str]) -> Reference:
    if str(row.get("interior")).lower() in ("false", "0") or row["rss"] == "":
        return Reference()
    return Reference(float(row["rss"]), np.array([float(row.get(name) or "nan") for name in names]))

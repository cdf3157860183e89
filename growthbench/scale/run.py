"""`fit_files`: from files of any size to a folder of Parquet parts."""

import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from growthbench.api import fit
from growthbench.core.curves import Curves
from growthbench.core.errors import require, resolve_count, unknown
from growthbench.core.versions import VERSION
from growthbench.io import read, words
from growthbench.io.options import Options
from growthbench.io.write import PathLike
from growthbench.scale.files import File, find_files
from growthbench.scale.fitter import Fitter, check_shared
from growthbench.scale.folder import Folder
from growthbench.scale.identity import describe_functions, describe_options, has_functions, sizes_of
from growthbench.scale.pieces import find_pieces
from growthbench.scale.workers import Display, Workers, engage

PIECE_ROWS = 2**20
_MOST_PIECE_ROWS = 2**27


class Request(NamedTuple):
    inputs: Sequence[PathLike]
    output: PathLike
    piece_rows: int
    reading: Mapping[str, Any]  # the keywords of `read`
    fitting: Mapping[str, Any]  # the options of the fit as they were given, for the manifest
    keywords: Callable[[Curves], Mapping[str, Any]]  # the keywords of `fit` that they come to for some curves


def fit_files(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    client: Any = None,
    piece_rows: int = PIECE_ROWS,
    progress: bool | None = None,
    **keywords: Any,
) -> pl.LazyFrame:
    """Fits an input of any size, piece by piece, and returns a lazy scan of the results.

    The same call after an interruption does what is left. Another input or option is refused.

    Args:
        inputs: Files, or folders of them. A large one must be Parquet or CSV with a row per point.
        output: The folder that receives the parts.
        client: A `dask.distributed.Client` whose workers see both under the same paths. The default is this process.
        piece_rows: About how many rows of input make one part. Memory grows with it, and so does what a kill loses.
        progress: Whether to show progress and notes on standard error. By default they are shown on a terminal.
        keywords: Those of `fit`, with values that all curves share, and those of `read`. `sigma` names a column.
    """
    require(progress in (None, True, False), f"progress must be True or False, not {progress!r}.")
    shown = sys.stderr is not None and sys.stderr.isatty() if progress is None else progress
    reading, fitting = _divided(keywords)
    check_shared(fitting)
    is_portable = client is None or isinstance(fitting.get("device"), str | None)
    require(is_portable, 'Each worker has devices of its own, so device must be "cpu" or "gpu".')
    paths: Any = inputs if isinstance(inputs, list | tuple) else [inputs]
    request = Request(paths, output, piece_rows, reading, fitting, partial(_regardless, fitting))
    return run(request, nullcontext(client), Display(shown, shown))


def run(request: Request, cluster: AbstractContextManager, display: Display) -> pl.LazyFrame:
    """`cluster` gives a client or None, and is entered only if there is work to do."""
    rows, output = resolve_count(request.piece_rows, "piece_rows", 1, _MOST_PIECE_ROWS), request.output
    require(isinstance(output, str | os.PathLike) and str(output), f"output must name a folder, not {output!r}.")
    folder = Folder(Path(output).expanduser().resolve(), str(output))
    files = find_files(request.inputs, folder.path)
    with folder.claimed():
        folder.begin(_identity(files, request, display), partial(_options, request, former=True))
        if folder.sizes:
            folder.pin(folder.sizes, describe_functions(request.fitting, **folder.sizes))
        if folder.is_complete:
            display.say(f"All parts in {folder.shown} were already finished.")
        else:
            with cluster as client, engage(client, display) as workers:
                _fit_parts(files, request._replace(piece_rows=rows), workers, folder)
    return pl.scan_parquet(folder.paths, glob=False, hive_partitioning=False)


def _regardless(keywords: Mapping[str, Any], _: Curves) -> Mapping[str, Any]:
    return keywords


def _fit_parts(files: Sequence[File], request: Request, workers: Workers, folder: Folder) -> None:
    fitter, options = Fitter(request.keywords, request.fitting.get("blank") is not None), Options.of(**request.reading)
    is_whole = bool(request.fitting.get("shared"))
    pieces, rows = find_pieces(files, options, fitter, request.piece_rows, workers, folder.new_scratch(), is_whole)
    if not folder.sizes and has_functions(request.fitting):
        first = pieces[0]()
        sizes = sizes_of(first, request.keywords(first))
        folder.pin(sizes, describe_functions(request.fitting, **sizes))
    left = [
        (piece, part) for piece, part in zip(pieces, folder.expect(len(pieces)), strict=True) if not part.is_finished
    ]
    if folder.is_outdated:
        workers.say(
            f"The folder was begun with growthbench {folder.begun_with} under other rules, so all is fitted again."
        )
    elif len(left) < len(pieces) and folder.begun_with != VERSION:
        workers.say(f"The folder was begun with growthbench {folder.begun_with}, and this is {VERSION}.")
    if len(left) < len(pieces):
        workers.say(f"Going on: {len(pieces) - len(left):,} of {len(pieces):,} parts were already finished.")
    write = partial(fitter.write, (len(pieces) - 1) * request.piece_rows)
    points = list(workers.map("Fitting", write, [piece for piece, _ in left], [part for _, part in left]))
    folder.finish()
    if len(points) == len(pieces) and None not in points and (timeless := rows - sum(points)) > 0:
        workers.say(f"Left out {words.count(timeless, 'row')} without a time, or of another channel.")


def _defaults(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def _divided(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `read` and those of `fit`."""
    of_read, of_fit = _defaults(read), _defaults(fit)
    for name in keywords:
        if name not in of_read and name not in of_fit:
            raise unknown("keyword", name, of_fit | of_read)
    reading = {
        name: x for name, x in keywords.items() if name in of_read and (name not in of_fit or isinstance(x, str))
    }
    return reading, {name: value for name, value in keywords.items() if name not in reading}


def _identity(files: Sequence[File], request: Request, display: Display) -> dict[str, Any]:
    with engage(None, display) as threads:
        inputs = list(threads.map("Checking the input", File.identity, files))
    return {"growthbench": VERSION, "inputs": inputs, "options": _options(request)}


def _options(request: Request, former: bool = False) -> dict[str, str]:
    """Devices and workers change the results only by rounding, and may be changed."""
    options = {**request.reading, **request.fitting, "piece_rows": request.piece_rows, "device": None}
    return describe_options(options, _defaults(fit), former)

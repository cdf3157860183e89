"""From files to the pieces that are fitted: whole series, in the order in which the reader would give them."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from growthbench.api import blanked
from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.io.options import Options
from growthbench.io.platemap import PlateMaps
from growthbench.io.reader import file_names, read_all
from growthbench.io.several import Arrangement, Outline, arrange, gather, spans
from growthbench.scale import survey
from growthbench.scale.files import File
from growthbench.scale.fitter import Fitter
from growthbench.scale.shelf import Shelved, shelve
from growthbench.scale.slices import Unstreamable
from growthbench.scale.survey import Chunk, Survey
from growthbench.scale.workers import Workers

Piece = Callable[[], Curves]  # reads a piece, wherever it is called
_TRIED_CURVES = 16  # fewer would get programs of their own
_FEW_FILES = 8  # a file that is more than one in so many parts of the input gets all the workers to itself


def find_pieces(
    files: Sequence[File],
    options: Options,
    fitter: Fitter,
    size: int,
    workers: Workers,
    scratch: Path,
    is_whole: bool = False,
) -> tuple[list[Piece], int]:
    """Pieces of about `size` rows, or just one, less their blanks; and the rows of a lone large file, else 0."""
    try:
        if options.pool or is_whole:
            raise Unstreamable(f"{'Sharing parameters' if is_whole else 'Pooling'} needs all the series at once.")
        return _surveyed(files, options, fitter, size, workers, scratch)
    except Unstreamable as error:
        files = [file.unpacked(scratch / f"unpacked-{at}") for at, file in enumerate(files)]
        if sum(file.size for file in files) > survey.WHOLE_BYTES:
            raise survey.too_large(error) from None
    curves = read_all([file.path for file in files], options, [file.shown for file in files])
    workers.say(*curves.notes)
    curves = blanked(curves, **fitter.keywords(curves))
    cuts = np.flatnonzero(np.diff(curves.offsets[:-1] // size) * (not is_whole)) + 1
    return [*shelve(scratch, map(curves.take, np.split(np.arange(len(curves)), cuts)))], 0


def _surveyed(
    files: Sequence[File], options: Options, fitter: Fitter, size: int, workers: Workers, scratch: Path
) -> tuple[list[Piece], int]:
    def try_out(sample: Curves) -> None:
        """A few curves show a bad option at once, and are compiled for while the input is being looked through."""
        few = sample.take(np.arange(np.clip(len(sample) - 1, 1, _TRIED_CURVES)))  # the last may be cut short
        workers.try_out(fitter.try_out, arrange([Outline.of(few, 0, partial(spans, few))], names).settle(0, few)[0])

    names, total = file_names([file.shown for file in files]), sum(file.size for file in files)
    look = Survey(options, PlateMaps.open(options, names), size, scratch)
    minor = {at: file for at, file in enumerate(files) if _FEW_FILES * file.size < total}
    found = dict(zip(minor, workers.map("Reading", look.chunks, [*minor], [*minor.values()]), strict=True))
    trial = try_out if len(files) == 1 else None
    chunks = [*chain(*(found[at] if at in found else look.chunks(at, x, workers, trial) for at, x in enumerate(files)))]
    require(chunks, f"{files[0].shown} and the other files have no rows.")
    look.maps.check_used([chunk.outline.notes for chunk in chunks])
    arrangement = arrange([chunk.outline for chunk in chunks], names)
    (stored,) = shelve(scratch, [arrangement])
    # Part of a large file is a piece as it lies, unless some of its series may go on in other files.
    dealt = [at for at, chunk in enumerate(chunks) if chunk.outline.plates or arrangement.joins.height]
    settled = [partial(_settled, fitter, stored, at, chunk.curves) for at, chunk in enumerate(chunks)]
    shares: dict[int, list[Any]] = {
        arrangement.places[at]: [settled[at]] for at in set(range(len(chunks))) - set(dealt)
    }
    if shares and fitter.names_blank:
        shares[min(shares)][0]()  # raises now, while the whole input can still be read instead
    deal = partial(_deal, _cuts(chunks, set(dealt), arrangement, size), scratch)
    for own in workers.map("Gathering series", deal, [settled[at] for at in dealt]):
        for place, share in own.items():
            shares.setdefault(place, []).append(share)
    workers.say(*arrangement.notes)
    return [partial(_gathered, shares[place]) for place in sorted(shares)], chunks[0].rows * (len(files) == 1)


def _cuts(chunks: list[Chunk], dealt: set[int], arrangement: Arrangement, size: int) -> np.ndarray:
    """The place of the first series of each piece that is dealt."""
    cuts, rows, last = [], 0, -1
    for at, chunk in enumerate(chunks):
        if at not in dealt:
            rows, last = 0, -1
            continue
        series = chunk.outline.series()
        places, lengths = arrangement.place(at, series["key"].to_numpy())
        leads = places >= arrangement.places[at]
        lengths = np.maximum(lengths, series["length"].to_numpy())[leads]
        numbers = (rows + np.cumsum(lengths) - lengths) // size
        cuts += places[leads][np.diff(numbers, prepend=last) > 0].tolist()
        rows, last = rows + lengths.sum(), numbers.max(initial=last)
    return np.array(cuts)


@lru_cache(maxsize=1)
def _fetched(stored: Shelved) -> Arrangement:
    return stored()


def _settled(fitter: Fitter, stored: Shelved, number: int, read: Callable[[], Curves]) -> tuple[Curves, np.ndarray]:
    curves, places = _fetched(stored).settle(number, read())
    return fitter.without_blank(curves, whole=curves.sources is not None and curves.sources[0] >= 0), places


def _deal(cuts: np.ndarray, scratch: Path, settled: Callable[[], tuple[Curves, np.ndarray]]) -> dict[int, Shelved]:
    """A chunk's share of each piece, by the place at which the piece begins."""
    curves, places = settled()
    firsts = cuts[np.searchsorted(cuts, places, "right") - 1]
    order = np.argsort(firsts, kind="stable")
    present, starts = np.unique(firsts[order], return_index=True)
    shares = ((curves.take(rows), places[rows]) for rows in np.split(order, starts[1:]))
    return dict(zip(present.tolist(), shelve(scratch, shares), strict=True))


def _gathered(shares: list[Callable[[], tuple[Curves, np.ndarray]]]) -> Curves:
    return gather([share() for share in shares])

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from growthbench.io import limits, sources
from growthbench.io.options import Options
from growthbench.scale import survey
from growthbench.scale.files import find_files
from growthbench.scale.fitter import Fitter
from growthbench.scale.pieces import find_pieces
from growthbench.scale.workers import Display, engage

POINTS = 12


def _long_table(count, seed=0):
    """Noisy logistic curves with names such as 007, sorted by series."""
    random, t = np.random.default_rng(seed), np.arange(POINTS, dtype=float)
    capacity, rate, middle = (random.uniform(*ends, (count, 1)) for ends in ((1, 5), (0.8, 1.5), (4, 7)))
    y = capacity * (1 / (1 + np.exp(-rate * (t - middle))) + 0.01 * random.normal(size=(count, POINTS)))
    names = np.repeat([f"{number:03}" for number in random.permutation(count)], POINTS)
    return pl.DataFrame({"series": names, "t": np.tile(t, count), "y": y.ravel()})


@pytest.fixture(scope="session")
def long_table():
    return _long_table


@pytest.fixture(scope="session")
def assert_same_fits():
    def check(folder, expected):
        assert_frame_equal(pl.read_parquet(folder / "*.parquet"), expected, rel_tol=1e-7, abs_tol=1e-10)

    return check


@pytest.fixture
def as_if_large(monkeypatch):
    """Every file is taken for one that cannot be read whole."""
    monkeypatch.setattr(survey, "WHOLE_BYTES", 0)
    monkeypatch.setattr(limits, "SMALL_POINTS", 0)
    monkeypatch.setattr(limits, "PLATE_SERIES", 0)
    monkeypatch.setattr(sources, "BLOCK_BYTES", 1000)


class OnlyReading(Fitter):
    def table(self, curves, points):
        return None

    def without_blank(self, curves, *, whole):
        return curves


@pytest.fixture
def streamed(tmp_path_factory):
    """The pieces of some files, as they would be fitted."""

    def streamed(*inputs, rows=100, **reading):
        scratch = tmp_path_factory.mktemp("scratch")
        with engage(None, Display()) as workers:
            files, options = find_files(inputs, scratch), Options.of(**reading)
            return [
                piece() for piece in find_pieces(files, options, OnlyReading(lambda _: {}), rows, workers, scratch)[0]
            ]

    return streamed


@pytest.fixture
def pieces_of(streamed, as_if_large):
    return streamed

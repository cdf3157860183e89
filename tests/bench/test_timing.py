"""Which rounds count towards a rate. The times are made up."""

import numpy as np
import pytest

from growthbench.bench.adapters.base import Measures
from growthbench.bench.speed import is_affordable
from growthbench.bench.timing import Rounds


def test_a_slow_round_that_compiled_is_not_the_rate():
    timing = Rounds(50)
    timing.add([(50, Measures(seconds=4.0, compile_seconds=40.0, programs=1, compiled=40.0))])
    assert timing.wants_more
    timing.add([(50, Measures(seconds=0.25, compile_seconds=40.0, programs=1))])
    assert not timing.wants_more
    assert timing.columns()["fits_per_second"] == 200


def test_a_slow_round_that_compiled_nothing_is_not_repeated():
    timing = Rounds(50)
    timing.add([(50, Measures(seconds=4.0, compile_seconds=0.0, programs=1))])
    assert not timing.wants_more
    assert timing.columns()["fits_per_second"] == 12.5


@pytest.mark.parametrize(
    ("seconds", "largest"),
    [
        (lambda size: 0.3 + size * 1e-8, 10**6),  # a GPU that is far from full
        (lambda size: 3.0, 10**6),
        (lambda size: 0.3 + size * 1e-5, 10**4),
        (lambda size: size * 2e-3, 100),  # a loop in Python
    ],
)
def test_batches_grow_for_as_long_as_the_measured_growth_allows(seconds, largest):
    measured = []
    for size in 10 ** np.arange(7):
        if not is_affordable(measured, size, limit=1.0):
            break
        measured.append((size, seconds(size)))
    assert measured[-1][0] == largest

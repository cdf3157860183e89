"""Which rounds count towards a rate. The times are made up."""

from growthbench.bench.adapters.calls import Measures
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

"""Counts for each period, added up."""

import numpy as np

from growthbench.core.curves import Curves
from growthbench.prepare.incidence import added_up


def totals(t, counts):
    return added_up(Curves.from_flat(np.array(t, float), np.array(counts, float), np.array([len(t)])))


def test_an_empty_count_and_a_skipped_period_are_both_reported():
    found = totals([0, 7, 14, 21, 35], [1, 2, np.nan, 6, 9])
    np.testing.assert_array_equal(found.y, [1, 3, np.nan, 13, 22])
    assert "Missing counts (1)" in found.notes[0] and "skip a period (1)" in found.notes[1]


def test_months_are_no_skips():
    assert not totals([0, 31, 59, 90], [1, 2, 3, 4]).notes

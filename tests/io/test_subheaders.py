"""Rows without a time under the header describe the series, unless they are readings."""

import io

import numpy as np
import pytest

from growthbench.io import read

BODY = "0;0.06;0.036;0.058;0.037\n1;0.1;0.06;0.097;0.062\n2;0.21;0.126;0.204;0.13\n3;0.44;0.264;0.427;0.273\n"


def described(text):
    curves = read(io.StringIO(text))
    assert curves.lengths.tolist() == [4] * 4 and curves.y[0] == 0.06
    return {name: values.tolist() for name, values in curves.descriptors.items()}


@pytest.mark.parametrize("preamble", ["", "An experiment\n\n"])
@pytest.mark.parametrize("mark", [".", ","])
def test_replicates_and_doses(preamble, mark):
    text = f"{preamble}time;wt;wt;wt;wt\n;1;1;2;2\n;0;0.5;0;0.5\n{BODY}".replace(".", mark)
    assert described(text) == {"name": ["wt"] * 4, "replicate": [1, 1, 2, 2], "dose": [0, 0.5, 0, 0.5]}


def test_one_row_under_wells():
    assert described(f"time;A1;A2;A3;A4\n;0;10;20;40\n{BODY}") == {"group": [0, 10, 20, 40]}


@pytest.mark.parametrize("header", ["time;A1;A2;A3;A4", "time;wt;wt;wt;wt"])
def test_a_first_reading_without_its_time_describes_nothing(header):
    assert set(described(f"{header}\n;0.05;0.03;0.051;0.032\n{BODY}")) <= {"name"}


def test_a_measured_experiment(shared):
    curves = read(shared / "data" / "experiments" / "doses.csv")
    np.testing.assert_array_equal(curves.descriptors["dose"], [90, 70, 50, 25, 20, 15, 10, 5, 2, 1, 0] * 3)
    np.testing.assert_array_equal(curves.descriptors["replicate"], np.repeat([1, 2, 3], 11))

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import growthbench as gb
from tests.stats.simulated import T, fit, simulate

pytestmark = pytest.mark.xdist_group("stats")
Y = simulate("gaussian", 3).y


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"level": "high"}, "between 0 and 1"),
        ({"noise": "poison"}, "Did you mean 'poisson'"),
        ({"model": []}, "empty list"),
        ({"model": "r2*t", "start": {"r2": 1}}, "r2.*column"),
        ({"sigma": np.ones(5)}, "sigma has shape"),
        ({"sigma": np.r_[0, np.ones(31)]}, "sigma must be positive"),
        ({"absolute_sigma": True}, "needs sigma"),
        ({"window": 5}, "pair"),
        ({"window": (9, 3)}, "earlier first"),
        ({"window": (100, None)}, "times run from 0 to 24"),
        ({"bootstrap": True}, "whole number"),
        ({"bootstrap": 10**9}, "100,000"),
        ({"basline": True}, "Did you mean 'baseline'"),
        ({"mu_floor": 2}, "mu_floor"),
        ({"stop_at_peak": "no"}, "True or False"),
        ({"progress": "yes"}, "True or False"),
    ],
)
def test_a_bad_call_says_what_to_change(keywords, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(T, Y, **keywords)


def test_values_are_needed():
    with pytest.raises(gb.InputError, match=r"fit\(t, y\)"):
        gb.fit(Y)
    with pytest.raises(gb.InputError, match="by keyword"):
        gb.fit(pl.DataFrame({"t": T, "y": Y[0]}), "gompertz")
    with pytest.raises(gb.InputError, match="no curves"):
        gb.fit(T, Y[:0])


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
def test_frames_fit_as_arrays_do(frame):
    fits = fit(frame({"time": T, "a": Y[0], "b": Y[1], "c": Y[2]}), None)
    assert list(fits["series"]) == ["a", "b", "c"]
    assert (fits["K"] == fit(T, Y)["K"]).all()


def test_later_columns_ignore_what_the_caller_has_since_changed():
    t, y = T.copy(), Y.copy()
    fits = fit(t, y)
    t *= 2
    y[:], fits["K"][:], fits.raw["r"][:] = 0, 0, 0
    assert fits.to_polars().equals(fit(T, Y).to_polars())


def test_progress(capsys):
    shares = []
    fit(T, np.tile(Y, (200, 1)), progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1
    assert capsys.readouterr().err == ""
    fit(T, Y, progress=True)
    assert capsys.readouterr().err == "\rFitting: 100%\n"


def test_fitting_needs_no_tables_or_plots():
    code = "import sys, growthbench.api; print(*{'polars', 'pandas', 'scipy.stats', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""

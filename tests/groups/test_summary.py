import numpy as np
import polars as pl
import pytest

from growthbench import InputError
from growthbench.groups.summary import summarise


def test_a_summary_counts_all_fits_and_averages_the_usable():
    fits = pl.DataFrame(
        {"strain": list("bbba"), "status": ["ok", "ok", "poor_fit", "no_growth"], "K": [1.0, 3.0, 99.0, np.nan]}
    )
    table = summarise(fits, ["Strain"], ["K"])
    assert table.select("strain", "n", "n_ok", "n_poor_fit", "n_no_growth", "K_n", "K_mean", "K_sd").rows() == [
        ("b", 3, 2, 1, 0, 2, 2.0, pytest.approx(2**0.5)),
        ("a", 1, 0, 0, 1, 0, None, None),
    ]
    assert summarise(fits.rename({"K": "peak"}), "strain", ["peak"])["peak_n"].to_list() == [3, 0]
    with pytest.raises(InputError, match="Did you mean 'strain'"):
        summarise(fits, ["strian"], ["K"])

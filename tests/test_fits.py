import pickle

import numpy as np
import polars as pl
import pytest

import growthbench as gb
from growthbench.core.curves import Curves
from growthbench.core.status import Status, WarningFlag
from growthbench.engine.programs import CompileClock
from growthbench.stats.drawing import details
from tests.stats.simulated import T, fit, simulate

pytestmark = pytest.mark.xdist_group("stats")
Y = simulate("gaussian", 3).y

COLUMNS = (
    "series model method status warnings points t0 time_unit time_origin K r t_mid K_se K_low K_high r_se r_low r_high "
    "t_mid_se t_mid_low t_mid_high rss rmse r2 aicc steps evaluations max_slope t_max_slope mu_max doubling_time lag "
    "lag_linear auc peak t_peak auc_observed correlation chi_square chi_square_p blank blank_source noise t_last "
    "points_after_peak wild_points rate_source"
)
K, R, T_MID = ({name + end for end in ("", "_se", "_low", "_high")} for name in ("K", "r", "t_mid"))
ALL = K | R | T_MID | {"max_slope", "t_max_slope", "mu_max", "doubling_time", "lag", "lag_linear", "auc"}


def empty(fits, row=0):
    """But for chi_square_p, which only counts have."""
    return {name for name in fits.columns if fits[name].dtype == float and np.isnan(fits[name][row])} - {"chi_square_p"}


@pytest.mark.parametrize(
    ("status", "note", "expected"),
    [
        (Status.OK, 0, set()),
        (Status.POOR_FIT, 0, set()),
        (Status.NOT_CONVERGED, 0, set()),
        (Status.NO_GROWTH, 0, ALL),
        (Status.NOT_IDENTIFIED, 0, ALL),
        (Status.CAPACITY_NOT_IDENTIFIED, 0, K | T_MID | {"max_slope", "t_max_slope", "lag_linear"}),
        (Status.RATE_NOT_IDENTIFIED, 0, ALL - K - {"t_mid", "t_max_slope", "auc"}),
        (Status.CAPACITY_NOT_IDENTIFIED, WarningFlag.RATE_NOT_IDENTIFIED, ALL - {"auc"}),
    ],
)
def test_a_status_empties_what_the_data_do_not_determine(status, note, expected):
    fits = fit(T, Y)
    fits.outcome.status[1], fits.outcome.notes[1] = status, note
    assert (empty(fits, 0), empty(fits, 1)) == (set(), expected)
    assert np.isfinite([fits.raw["K"][1], *fits.predict([5])[1]]).all()
    assert np.isnan(fits.interval([5])[0][1, 0]) == bool(expected)


def test_curves_without_a_fit_have_no_figures():
    fits = fit(T, [np.where(T < 2, T, np.nan), np.ones(32), T * np.nan])
    goodness = {"r2", "aicc", "correlation", "chi_square"}
    assert list(fits["status"]) == ["too_few_points", "no_growth", "too_few_points"]
    assert (empty(fits, 0), empty(fits, 1)) == (ALL | goodness | {"rss", "rmse"}, ALL | goodness)
    assert np.isnan(fits.predict([1])).all() and set(fits["warnings"]) == {""}
    assert repr(fits) == "<Fits of 3 curves, logistic by lm: 2 too_few_points, 1 no_growth>"


def test_tables_hold_every_column_and_carry_the_descriptors(tmp_path):
    descriptors = {"strain": np.array(["a", "b", None]), "Model": np.array(["x", "y", "z"]), "K": np.arange(3.0)}
    curves = Curves.from_arrays(T, np.r_[Y[:2], Y[:1] * np.nan], descriptors=descriptors, time_unit="hours")
    fits = fit(curves, None)
    table, frame = fits.to_polars(), fits.to_pandas()
    assert table.columns == list(frame) == [*COLUMNS.split(), "strain", "input_Model", "input_K"]
    assert table.select("series", "time_unit", "K", "strain").row(2) == ("2", "hours", None, None)
    assert table["lag"].to_numpy() == pytest.approx(frame["lag"].to_numpy(), nan_ok=True)
    fits.write(tmp_path / "fits.parquet")
    assert pl.read_parquet(tmp_path / "fits.parquet").equals(table)


def test_the_first_columns_compile_nothing():
    fits = fit(T, Y, trace=True)
    before = CompileClock.programs
    assert all(len(fits[name]) == 3 for name in ("K", "status", "rss", "steps", "evaluations"))
    assert CompileClock.programs == before
    last = fits["steps"]
    assert fits.trace["rss"].shape == (3, last.max() + 1)
    for name in ("evaluations", "rss", "K", "r", "t_mid"):
        assert fits.trace[name][np.arange(3), last] == pytest.approx(fits[name])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fits: fits["k_se"], "Did you mean 'K_se'"),
        (lambda fits: fits["lag_low"], "derived_intervals=True"),
        (lambda fits: fits[99], "a column's name"),
        (lambda fits: fits[["K", "r"]], "a column's name"),
        (lambda fits: fits.trace, "trace=True"),
        (lambda fits: fits.write("fits.doc"), "End it in"),
    ],
)
def test_a_wrong_request_is_explained(ask, message):
    with pytest.raises(gb.InputError, match=message):
        ask(fit(T, Y))


def test_a_report_gets_the_rows_it_asks_for():
    fits = fit(T, np.r_[Y, Y[:1] * np.nan])
    drawn, nothing = details(fits._table, np.array([2, 3]))
    assert (drawn.y == Y[2]).all() and drawn.fitted == pytest.approx(fits.predict(T)[2])
    assert drawn.grid[[0, -1]] == pytest.approx([0, 24]) and (drawn.low < drawn.curve).all()
    assert np.isnan(nothing.curve).all()


def test_a_column_is_the_callers_own():
    fits = fit(T, Y)
    table = fits.to_polars()
    before = table.write_csv()
    for name in table.select(pl.selectors.numeric()).columns:
        fits[name][:] = 7
    assert table.write_csv() == fits.to_polars().write_csv() == before


def test_fits_that_are_loaded_read_only_give_their_columns():
    fits, buffers = fit(T, Y), []
    table, packed = fits.to_polars(), pickle.dumps(fits, 5, buffer_callback=buffers.append)
    assert pickle.loads(packed, buffers=[bytes(x.raw()) for x in buffers]).to_polars().equals(table)

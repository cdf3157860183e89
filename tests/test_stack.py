"""Stacks, labelled arrays and selections give what the same curves give as rows."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import growthbench as gb
from tests.stats.simulated import T, fit, simulate

pytestmark = pytest.mark.xdist_group("stats")
Y = simulate("gaussian", 6).y
STACK = Y.reshape(2, 3, -1)


def test_results_take_the_shape_of_the_stack():
    flat, fits = fit(T, Y), fit(T, STACK)
    for name in flat.columns:
        np.testing.assert_array_equal(fits[name], flat[name].reshape(2, 3))
    assert fits.ok.shape == fits.raw["K"].shape == (2, 3) and len(fits) == 6
    assert fits.predict([1, 2]).shape == fits.interval(np.ones((2, 3, 2)))[0].shape == (2, 3, 2)
    assert (fits.covariance.shape, fits.residuals.shape) == ((2, 3, 3, 3), STACK.shape)
    assert fits.to_polars().equals(flat.to_polars())
    assert fits.to_xarray()["K"].dims == ("dim_0", "dim_1")


def test_keywords_take_it_too():
    capacity, sigma = STACK.max(axis=2), 1 + STACK**2
    fits = fit(np.broadcast_to(T, STACK.shape), STACK, fixed={"K": capacity}, sigma=sigma, blank=[[0.0], [0.01]])
    flat = fit(
        np.broadcast_to(T, Y.shape), Y, fixed={"K": capacity.ravel()}, sigma=1 + Y**2, blank=np.repeat([0, 0.01], 3)
    )
    np.testing.assert_array_equal(fits["r"].ravel(), flat["r"])
    with pytest.raises(gb.InputError, match=r"curves need \(2, 3\)"):
        fit(T, STACK, fixed={"K": capacity.T})
    with pytest.raises(gb.InputError, match="moveaxis"):
        fit(T, np.moveaxis(STACK, 2, 0))


@pytest.mark.parametrize("name", ["time", "t", "hours", "Time (h)"])
def test_time_is_found_by_name_in_a_square_array(name):
    y = simulate("gaussian", len(T)).y
    wells = [f"w{i}" for i in range(len(T))]
    array = xr.DataArray(y.T, dims=(name, "x"), coords={name: T, "x": wells, "dose": ("x", T + 1)})
    fits = fit(array, None)
    result = fits.to_xarray()
    np.testing.assert_array_equal(result["K"], fit(T, y)["K"])
    assert result["K"].sel(x="w3") == fits["K"][3] and result["K"].dose[3] == fits["dose"][3] == T[3] + 1
    assert list(fits["series"]) == wells
    assert len(fits[result["K"] > result["K"].median()]) == len(T) // 2


def test_labelled_keywords_are_matched_by_name_and_dates_become_times():
    dates = np.datetime64("2024-03-01") + np.arange(len(T)) * np.timedelta64(1, "D")
    array = xr.DataArray(STACK, dims=("y", "x", "when"), coords={"when": dates, "x": [10, 20, 30]})
    capacity = array.max("when").T.sortby("x", ascending=False)
    fits = fit(array[..., ::-1], None, fixed={"K": capacity})
    expected = fit(np.arange(len(T))[::-1], STACK[..., ::-1], fixed={"K": STACK.max(axis=2)})
    np.testing.assert_array_equal(fits["r"], expected["r"])
    assert (fits["time_unit"][0, 0], fits["time_origin"][0, 0]) == ("days", "2024-03-01")


def test_an_unnamed_time_must_be_named():
    array = xr.DataArray(STACK, dims=("y", "x", "frame"))
    with pytest.raises(gb.InputError, match="dim="):
        fit(array, None)
    with pytest.raises(gb.InputError, match="no coordinate"):
        fit(array, None, dim="frame")
    np.testing.assert_array_equal(fit(T, array)["K"], fit(array.assign_coords(frame=T), None, dim="frame")["K"])


def test_a_selection_is_those_rows_of_the_table():
    fits = fit(T, STACK)
    table, mask = fits.to_polars(), fits["K"] > np.median(fits["K"])
    assert fits[mask].to_polars().equals(table.filter(mask.ravel()))
    assert fits[1, ::-1].to_polars().equals(table[[5, 4, 3]])
    assert fits[:, :2]["K"].shape == (2, 2) and fits[-1, -1]["series"] == ["5"]
    nothing = fits[~fits.ok]
    assert (len(nothing), nothing["K"].shape, nothing.predict(T).shape) == (0, (0,), (0, len(T)))
    assert nothing.to_polars().equals(table.clear())
    with pytest.raises(gb.InputError, match=r"shape \(2, 3\)"):
        fits[np.ones(4, bool)]


def test_covariance_and_residuals_are_those_of_scipy():
    def logistic(t, K, r, t_mid):
        return K / (1 + np.exp(-r * (t - t_mid)))

    y = Y[:3].copy()
    y[1, 4], y[2] = np.nan, 1
    fits = fit(T, y, noise="gaussian")
    for row in (0, 1):
        start = [fits[name][row] for name in fits.raw]
        params, covariance = curve_fit(logistic, T, y[row], start, nan_policy="omit")
        np.testing.assert_allclose(fits.covariance[row], covariance, rtol=1e-3)
        np.testing.assert_allclose(fits.residuals[row], y[row] - logistic(T, *params), atol=1e-5 * params[0])
    assert np.isnan(fits.covariance[2]).all()


def test_a_plot_shows_the_data_and_the_curve():
    fits = fit(T, np.tile(Y, (3, 1)))
    figure = fits.plot()
    assert len(figure.axes) == 12 and figure.get_suptitle() == "The first 12 of 18 curves"
    curve, points, _ = figure.axes[1].lines
    np.testing.assert_array_equal(points.get_ydata(), Y[1])
    np.testing.assert_allclose(curve.get_ydata(), fits.predict(curve.get_xdata())[1])
    assert len(fits[:2].plot(plt.subplots()[1]).axes[0].lines) == 6
    plt.close("all")


def test_jax_arrays_may_be_deleted_after_the_fit():
    with jax.enable_x64(True):
        y = jax.numpy.array(STACK)
    fits = fit(T, y)
    y.delete()
    np.testing.assert_array_equal(fits["K_se"], fit(T, STACK)["K_se"])
    assert isinstance(fits, gb.Fits)

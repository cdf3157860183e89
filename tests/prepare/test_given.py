import numpy as np
import pytest

from growthbench import InputError
from growthbench.core.curves import Curves
from growthbench.default import blanks
from growthbench.default.peak import up_to_peak
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.models.logistic import Logistic
from growthbench.parameters import ParameterConstraints
from growthbench.problem import FitSpec
from tests.stats.simulated import T, fit, logistic

pytestmark = pytest.mark.xdist_group("stats")


def plate():
    drift, growth = 0.1 + 0.002 * T, logistic(T, 1, 0.8, 10)
    y = np.array([drift + 0.01, drift - 0.01, drift + growth])
    descriptors = {"strain": np.array(["none", "none", "wt"]), "dose": np.array([0.0, 0.0, 2.0])}
    return Curves.from_arrays(T, y, labels=np.array(["A01", "A02", "B01"]), descriptors=descriptors), growth


@pytest.mark.parametrize("blank", [["A01", "A02"], ("a1", "A2"), "strain=none", "dose=0"])
def test_the_mean_of_the_blanks_is_subtracted_at_each_time(blank):
    curves, growth = plate()
    assert blanks.without_blank(curves, blank, False).curve(2)[1] == pytest.approx(growth)


def test_a_blank_read_at_other_times_is_interpolated():
    curves = Curves.from_arrays([[10, 0, 4], [1, 2, 5, 9]], [[2, 1, np.nan], [5, 5, 5, 5]])
    assert blanks.without_blank(curves, "0", False).curve(1)[1] == pytest.approx([3.9, 3.8, 3.5, 3.1])


def test_constant_blanks():
    y = logistic(T, 1, 0.8, 10) + np.array([[0.1], [0.3]])
    assert fit(T, y, blank=[0.1, 0.3])["K"] == pytest.approx(1)
    assert fit(T, y[0], blank=0.1)["K"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("blank", "message"), [("A03", "Unknown blank"), ("strain=x", "No series has"), (np.nan, "finite"), ([], "names")]
)
def test_bad_blanks(blank, message):
    with pytest.raises(InputError, match=message):
        blanks.without_blank(plate()[0], blank, False)


def test_a_window_includes_its_ends():
    fits = fit(T, np.where(T > 20, 0, logistic(T, 1, 0.8, 10)), window=(T[2], T[24]))
    assert (fits["points"][0], fits["t0"][0], fits["K"][0]) == (23, T[2], pytest.approx(1))


def kept(t, y):
    y = np.atleast_2d(y)
    batch = Batch(Curves.from_arrays(t, np.r_[y, y]), FitSpec(Logistic()), ParameterConstraints(), 0, place(None))
    return np.isfinite(up_to_peak(batch).curves.y).reshape(-1, y.shape[1])[: len(y)]


@pytest.mark.parametrize("points", [9, 32, 200])
def test_a_clean_curve_stops_exactly_at_its_peak(points):
    t = np.linspace(0, 24, points)
    y = logistic(t, 1, 0.5, 8) * np.exp(-0.15 * np.maximum(t - 15, 0))
    order = np.random.default_rng(0).permutation(points)
    assert (kept(t[order], y[order]) == (order <= y.argmax())).all()


@pytest.mark.parametrize("spikes", [[0], [5], [5, 6], [28], [31]])
def test_spikes_are_no_peak(spikes):
    y = logistic(T, 1, 1, 8) - 0.08 * np.maximum(T - 16, 0) + 0.01 * np.random.default_rng(0).standard_normal((100, 32))
    y[:, spikes] = 5
    assert np.isin(kept(T, y).sum(axis=1), range(17, 24)).all()


def test_plateaus_blanks_and_falling_curves_are_kept():
    noise = 0.02 * np.random.default_rng(0).standard_normal((300, 32))
    for curve in (logistic(T, 1, 1, 8), logistic(T, 1, -1, 12), 0 * T):
        assert kept(T, curve + noise).mean() > 0.93
    assert not kept(T, np.full(32, np.nan)).any()

import numpy as np
import pytest

from growthbench import InputError
from growthbench.dynamics import System, from_form, to_form
from growthbench.dynamics.forms import _forms_of
from growthbench.models import MODELS

T, T0 = np.linspace(4, 20, 9), 4.0
SIGMOID = {"K": 90.0, "r": 0.4, "t_mid": 3.0}
VALUES = {
    "richards": SIGMOID | {"nu": 0.6},
    "verhulst": {"K": 90.0, "r": 0.4, "N0": 200.0},
    "baranyi": {"K": 90.0, "r": 0.4, "N0": 2.0, "h0": 3.0},
}


def metabolic(eta, gamma, m, V0):
    return (eta / gamma + (V0 ** (1 - m) - eta / gamma) * np.exp(-gamma * (1 - m) * (T - T0))) ** (1 / (1 - m))


@pytest.mark.parametrize(
    ("model", "form", "as_printed"),
    [
        ("logistic", "exponent", lambda K, a, r: K / (1 + np.exp(a - r * T))),
        ("gompertz", "exponent", lambda K, a, r: K * np.exp(-np.exp(a - r * T))),
        ("richards", "exponent", lambda K, a, r, nu: K * (1 + nu * np.exp(a - r * T)) ** (-1 / nu)),
        ("logistic", "ratio", lambda K, r, A: K / (1 + A * np.exp(-r * T))),
        ("verhulst", "ratio", lambda K, r, A: K / (1 + A * np.exp(-r * T))),
        ("gompertz", "initial", lambda K, r, N0: K * (N0 / K) ** np.exp(-r * (T - T0))),
        ("logistic", "zhong", lambda A, B, K: 1 / (A + B * np.exp(-K * T))),
        ("richards", "zhong", lambda P, Q, H, m: P * (1 - Q * np.exp(-H * T)) ** (1 / (1 - m))),
        ("mitscherlich", "zhong", lambda P, Q, H, m: P * (1 - Q * np.exp(-H * T))),
        ("richards", "metabolic", metabolic),
        ("bertalanffy", "metabolic", metabolic),
        (
            "richards",
            "intrinsic",
            lambda K, r, N0, nu: K * (1 + ((K / N0) ** nu - 1) * np.exp(-r * nu * (T - T0))) ** (-1 / nu),
        ),
        ("logistic", "zwietering", lambda A, mu, lag: A / (1 + np.exp(4 * mu / A * (lag - T) + 2))),
        ("gompertz", "zwietering", lambda A, mu, lag: A * np.exp(-np.exp(mu * np.e / A * (lag - T) + 1))),
    ],
)
def test_the_printed_formula_draws_the_same_curve(model, form, as_printed):
    values = VALUES.get(model, SIGMOID)
    expected = System(model, t0=T0, **values).curve(T)
    np.testing.assert_allclose(as_printed(**to_form(model, form, t0=T0, **values)), expected, rtol=1e-12)


@pytest.mark.parametrize(("model", "form"), [(model, form) for model in MODELS.names() for form in _forms_of(model)])
def test_every_form_converts_back(model, form):
    values = VALUES.get(model, SIGMOID)
    assert from_form(model, form, t0=T0, **to_form(model, form, t0=T0, **values)) == pytest.approx(values, rel=1e-12)


def test_the_hunan_richards_optimum_in_zhongs_form():
    form = to_form("richards", "zhong", K=1037.295645, r=0.21776511, t_mid=1.89824392 / 0.21776511, nu=0.36485218)
    assert (form["Q"], form["m"]) == pytest.approx((-2.435083, 1.364852), rel=1e-6)


def test_a_curve_that_a_form_cannot_express_is_nan():
    assert np.isnan(from_form("logistic", "initial", K=10, r=1, N0=[5, 20])["t_mid"]).tolist() == [False, True]


def test_bad_conversions_are_refused():
    with pytest.raises(InputError, match="Did you mean 'ratio'"):
        to_form("logistic", "ratios", **SIGMOID)
    with pytest.raises(InputError, match="takes K, r, A"):
        from_form("logistic", "ratio", **SIGMOID)
    with pytest.raises(InputError, match="Use richards"):
        from_form("bertalanffy", "zhong", P=1, Q=1, H=1, m=0.2)

"""Each short cut gives what the long way gives."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import growthbench as gb
from growthbench.default.auto import Auto
from growthbench.default.screen import Doubt
from growthbench.engine import batch, chunks
from growthbench.estimators.lm import LM
from tests.stats.simulated import logistic

T = np.linspace(0, 24, 32)
TEXTBOOK = "lm(coarse=False)"
PLAIN = {"baseline": False, "stop_at_peak": False, "blank": 0}
FORMULA = {"model": "K / (1 + exp(-r * (t - t_mid)))", "start": {"K": 1, "r": 0.7, "t_mid": 10}}


def drawn(noise, count=300, t=T):
    rng = np.random.default_rng(0)
    rate, midpoint = rng.uniform((0.35, 6), (1.2, 15), (count, 2)).T[..., None]
    return logistic(t, 1, rate, midpoint) + noise * rng.standard_normal((count, len(t)))


@pytest.mark.parametrize(
    "options", [{}, FORMULA, pytest.param({"model": "gompertz", "bounds": {"K": (0, 1)}}, marks=pytest.mark.full)]
)
def test_the_coarse_search_is_as_exact_as_the_textbook_in_fewer_steps(options):
    y = drawn(0.03)
    y[::2, 7] = np.nan
    quick, textbook = (gb.fit(T, y, method=method, **options) for method in ("lm", TEXTBOOK))
    assert quick.ok.all() and quick["rss"] == pytest.approx(textbook["rss"], rel=2e-9)
    assert quick["rss"] == pytest.approx(np.nansum((y - quick.predict(T)) ** 2, axis=1), rel=1e-12)
    assert quick["steps"].mean() < textbook["steps"].mean() / (1 if "bounds" in options else 2)
    # Each coarse step takes the curve, its three slopes and their six second derivatives.
    assert set(quick["evaluations"] - 4 * (quick["steps"] + 1)) == {56 if options is FORMULA else 40}


def test_times_that_float32_cannot_hold_are_left_to_float64():
    (y,), late = drawn(0.03, 1), 1.7e9
    start = {**FORMULA["start"], "t_mid": late + 10}
    fits = gb.fit(late + T, np.stack([y, y]), method="lm", model=FORMULA["model"], start=start)
    expected = curve_fit(logistic, T, y, (1, 0.7, 10))[0]
    assert [fits["K"][0], fits["r"][0], fits["t_mid"][0] - late] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("options", [{"trace": True}, {"budget": 30}])
def test_a_trace_and_a_small_budget_get_the_textbook_method(options):
    quick, textbook = (gb.fit(T, drawn(0.03, 3), method=method, **options) for method in ("lm", TEXTBOOK))
    assert (quick["evaluations"] == textbook["evaluations"]).all() and (quick["K"] == textbook["K"]).all()


@dataclass(frozen=True)
class DoubtsAll(LM):
    def answer(self, problem, state):
        return super().answer(problem, state)._replace(doubt=jnp.int32(Doubt.ANY))


@dataclass(frozen=True)
class Unscreened(Auto):
    def stages(self):
        return DoubtsAll(), *super().stages()[1:]


@pytest.mark.parametrize(
    "noise", ["gaussian", *(pytest.param(x, marks=pytest.mark.full) for x in ("poisson", "cumulative", "proportional"))]
)
def test_a_screen_spares_the_search_and_changes_no_answer(noise):
    rng, mean = np.random.default_rng(1), drawn(0)
    y = {
        "gaussian": drawn(0.12),
        "poisson": rng.poisson(400 * mean),
        "cumulative": rng.poisson(np.diff(2000 * mean, prepend=0)).cumsum(axis=1),
        "proportional": mean * np.exp(0.05 * rng.standard_normal(mean.shape)),
    }[noise]
    quick, whole = (gb.fit(T, y, method=method, noise=noise, **PLAIN) for method in ("auto", Unscreened()))
    assert (quick["status"] == whole["status"]).all()
    assert quick["K"][quick.ok] == pytest.approx(whole["K"][quick.ok], rel=1e-4)
    assert np.median(quick["evaluations"]) < np.median(whole["evaluations"]) / 3


def test_several_wild_points_are_not_taken_for_noise():
    y = drawn(0.02, 100)
    y[:, [3, 20, 27]] += 0.5
    assert (gb.fit(T, y)["wild_points"] == 3).mean() > 0.9


def test_nearby_lengths_share_a_program_and_padding_changes_nothing(monkeypatch):
    programs, compiled = set(), chunks.compiled
    monkeypatch.setattr(chunks, "compiled", lambda *key: programs.add(key[:2]) or compiled(*key))
    for points in (17, 23, 29):
        t = np.linspace(0, 24, points)
        padded = gb.fit(t, y := drawn(0.03, 5, t), method="lm").to_polars()
    assert len(programs) == len({plan.task for plan, _ in programs})
    monkeypatch.setattr(batch, "_SMALL_JOB", 0)
    whole = gb.fit(t, y, method="lm")
    assert all(padded[name].to_numpy() == pytest.approx(whole[name], rel=1e-5) for name in ("K", "r_se", "auc", "peak"))

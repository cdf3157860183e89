"""`fit`: a model and an estimator over a batch of curves."""

import sys
import time
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from growthbench import io
from growthbench.curves import Curves
from growthbench.engine.batch import Batch, snapshot
from growthbench.engine.devices import place
from growthbench.engine.stages import Progress, fit_batch
from growthbench.errors import require, resolve_count
from growthbench.fits import Fits
from growthbench.noise import Noise, Poisson, find_noise
from growthbench.options import resolve_dtype, resolve_given, resolve_method, resolve_seed
from growthbench.prepare.blanks import without_blank
from growthbench.prepare.peak import until_peak
from growthbench.prepare.weights import with_sigma
from growthbench.prepare.window import within
from growthbench.problem import Form
from growthbench.stats.bootstrap import MAX_RESAMPLES
from growthbench.stats.choice import candidates, share_of
from growthbench.stats.fitted import Fitted, Settings, check_level

_QUIET_SECONDS = 2.0  # before progress is shown unasked


def fit(
    t: Any,
    y: Any = None,
    *,
    model: Any = "logistic",
    method: Any = "auto",
    baseline: bool = False,
    noise: str = "gaussian",
    sigma: Any = None,
    absolute_sigma: bool = False,
    start: Any = None,
    bounds: Any = None,
    fixed: Any = None,
    blank: Any = None,
    window: Any = None,
    stop_at_peak: bool = False,
    level: float = 0.95,
    bootstrap: int = 0,
    derived_intervals: bool = False,
    mu_floor: float = 0.02,
    seed: Any = 0,
    device: Any = None,
    dtype: Any = "float64",
    budget: int | None = None,
    trace: bool = False,
    progress: bool | Callable[[float], None] | None = None,
) -> Fits:
    """Fits a model to every curve. A curve that cannot be fitted gets a status; a bad call raises `InputError`.

    Args:
        t: Times, (points,) or shaped like `y`. Or, without `y`: the result of `read`, a data frame or a path.
        y: Values, (points,) or (curves, points), or a list of curves of any lengths. NaN is missing.
        model: A name, a formula in t, a function f(t, a, b), a list to choose among by AICc, or "best".
        method: A name with any settings in brackets, a chain such as "three-sum+pso", an optax optimizer or a function.
        baseline: Whether to fit a constant under the curve.
        noise: "gaussian", "proportional", "poisson", "cumulative" or "robust".
        sigma: Each point's standard deviation, up to a common factor.
        absolute_sigma: Whether that factor is known to be 1.
        start: First guesses by parameter name. Here and in the next two, a value is shared or one for each curve.
        bounds: (low, high) by parameter name; None leaves an end open.
        fixed: Values by parameter name, which are then not fitted.
        blank: What to subtract first: a number, or the names of the series whose mean at each time is the blank.
        window: (first, last): only points at these times and between them are used. None leaves an end open.
        stop_at_peak: Whether to leave out each curve's decline after its peak.
        level: The confidence level of intervals and bands.
        bootstrap: The number of resamples for bootstrap intervals; 0 gives t intervals.
        derived_intervals: Whether mu_max, lag and the other derived columns get intervals too.
        mu_floor: mu_max is sought where the curve is at least this share of its largest value.
        seed: For random methods and the bootstrap: one that all curves share, or an array with one for each.
        device: "cpu", "gpu" or a JAX device. The default is a GPU if there is one.
        dtype: The precision of the search, "float64" or "float32".
        budget: The most evaluations of the loss for one curve.
        trace: Whether to record each step in `Fits.trace`.
        progress: Whether to show progress on standard error, or a function to call with the share that is done.
            By default a long fit shows it on a terminal.
    """
    _check_switches(
        absolute_sigma=absolute_sigma, stop_at_peak=stop_at_peak, derived_intervals=derived_intervals, trace=trace
    )
    models, estimator, noise_model = (
        candidates(model, baseline, start, fixed),
        resolve_method(method),
        find_noise(noise),
    )
    require(isinstance(mu_floor, Real) and 0 <= mu_floor < 1, f"mu_floor must be from 0 to below 1, not {mu_floor!r}.")
    resamples = 0 if bootstrap in (0, None) else resolve_count(bootstrap, "bootstrap", 20, MAX_RESAMPLES)
    settings = Settings(check_level(level), bool(absolute_sigma), resamples, bool(derived_intervals), float(mu_floor))
    budget = None if budget is None else resolve_count(budget, "budget", 1, 10**9)
    dtype, placement = resolve_dtype(dtype), place(device)

    curves = with_sigma(_curves(t, y), sigma)
    _check_absolute(absolute_sigma, curves, noise_model)
    curves = blanked(curves, blank=blank)
    curves = curves if window is None else within(curves, window)
    curves = snapshot(until_peak(curves) if stop_at_peak else curves)

    seed = resolve_seed(seed, len(curves))
    batches, values = [], {"start": start, "bounds": bounds, "fixed": fixed}
    for each in models:
        given = resolve_given(each, len(curves), *(share_of(each, models, x, name) for name, x in values.items()))
        batches.append(Batch(curves, Form(each, noise_model, dtype, budget), given, seed, placement))
    with _Meter(progress, len(batches)) as meter:
        parts = [
            Fitted(batch, fit_batch(estimator, batch, trace, meter.part(i)), settings)
            for i, batch in enumerate(batches)
        ]
    return Fits(parts, estimator)


def blanked(curves: Curves, **keywords: Any) -> Curves:
    """The curves less the blank that `fit` would subtract under these keywords. It subtracts none from them again."""
    blank = keywords.get("blank")
    return curves if curves.blanks is not None else without_blank(curves, 0 if blank is None else blank)


def _curves(t: Any, y: Any) -> Curves:
    if y is None:
        require(
            isinstance(t, Curves) or io.is_source(t),
            "fit needs times and values, as in fit(t, y), or else one data frame, path or result of gb.read.",
        )
        curves = t if isinstance(t, Curves) else io.read(t)
    else:
        is_whole = isinstance(t, Curves | str) or (io.is_frame(t) and isinstance(y, str))
        require(not is_whole, 'These curves hold their own values. Give options by keyword, as in model="gompertz".')
        curves = Curves.from_arrays(t, y)
    require(len(curves) > 0, "There are no curves to fit.")
    return curves


def _check_switches(**switches: Any) -> None:
    for name, value in switches.items():
        require(isinstance(value, bool | np.bool_), f"{name} must be True or False, not {value!r}.")


def _check_absolute(absolute_sigma: bool, curves: Curves, noise: Noise) -> None:
    """Counts need no sigma: their variance is then exactly their mean."""
    is_known = curves.sigma is not None or isinstance(noise, Poisson)
    require(is_known or not absolute_sigma, "absolute_sigma needs sigma, the standard deviation of each point.")


class _Meter:
    """Turns the `progress` keyword into what the engine calls, for a fit of several equal parts."""

    def __init__(self, progress: Any, parts: int) -> None:
        if not callable(progress) and progress is not None:
            _check_switches(progress=progress)
        on_terminal = progress is None and sys.stderr is not None and sys.stderr.isatty()
        self._report = progress if callable(progress) else self._show if progress or on_terminal else None
        self._parts, self._shown, self._done = parts, -1, 0.0
        self._first_shown = time.monotonic() + (_QUIET_SECONDS if progress is None else 0)

    def __enter__(self) -> "_Meter":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        # Stages that no curve needed were skipped without a word.
        if self._report and error is None and 0 < self._done < 1:
            self._report(1.0)
        if self._shown >= 0:
            print(file=sys.stderr)

    def part(self, number: int) -> Progress | None:
        def advance(share: float) -> None:
            assert self._report
            self._done = (number + share) / self._parts
            self._report(self._done)

        return advance if self._report else None

    def _show(self, share: float) -> None:
        percent = int(100 * share)
        is_due = self._shown >= 0 or (time.monotonic() >= self._first_shown and share < 1) or not sys.stderr.isatty()
        if percent > self._shown and is_due:
            self._shown = percent
            print(f"\rFitting: {percent}%", end="", file=sys.stderr, flush=True)

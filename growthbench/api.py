"""`fit`: a model and an estimator over a batch of curves."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from growthbench import io
from growthbench.arguments import resolve_dtype, resolve_given, resolve_method, resolve_models, resolve_seed, share_of
from growthbench.core.curves import Curves
from growthbench.core.errors import require
from growthbench.core.forks import refuse_if_forked
from growthbench.core.options import PLAIN, Keywords, check_switch, checked
from growthbench.default.auto import Auto
from growthbench.default.blanks import without_blank
from growthbench.default.examine import Automatic
from growthbench.default.peak import up_to_peak
from growthbench.default.pipeline import fit_models
from growthbench.engine.batch import Batch
from growthbench.engine.devices import place
from growthbench.engine.memory import snapshot
from growthbench.engine.rehearsal import Rehearsal, rehearse
from growthbench.engine.stages import Progress
from growthbench.estimators.dosed import method_for
from growthbench.fits import Fits
from growthbench.models.base import Model
from growthbench.noise import find_noise
from growthbench.noise.base import Noise
from growthbench.parameters import ParameterConstraints
from growthbench.prepare.incidence import added_up
from growthbench.prepare.weights import with_sigma
from growthbench.prepare.window import ends_of, within
from growthbench.problem import FitSpec
from growthbench.progress import meter
from growthbench.stack import Stack, from_arrays, home_of, is_labelled
from growthbench.stats.fitted import Settings
from growthbench.stats.model_fit import ModelFit
from growthbench.stats.table import FitTable
from growthbench.stats.uncertainty import Trust

_FOR_EACH_CURVE = "start", "bounds", "fixed", "blank", "seed"
_QUIET_SECONDS = 2.0  # before progress is shown unasked


def fit(
    t: Any, y: Any = None, *, dim: str | None = None, sigma: Any = None, trace: bool = False, **keywords: Any
) -> Fits:
    """Fits a model to every curve. A curve that cannot be fitted gets a status; a bad call raises `InputError`.

    `t` is the times, (points,) or shaped like `y`. Or, without `y`: the result of `read`, a data frame, a path or an
    `xarray.DataArray`, whose dimension of time is found by its name or given as `dim`.
    `y` is the values, of any shape with time last, or a list of curves of any lengths. NaN is missing.
    `sigma` is each point's standard deviation, up to a common factor. `trace` records each step in `Fits.trace`.
    `progress` may also be a function to call with the share that is done.
    """
    refuse_if_forked()
    options = checked(keywords)
    check_switch("trace", trace)
    method, dtype = resolve_method(options.method), resolve_dtype(options.dtype)
    noise = _noise(options)

    curves, stack = _curves(t, y, dim)
    placement = place(home_of(t if y is None else y) if options.device is None else options.device)
    options = replace(options, **{name: stack.flatten(getattr(options, name), name) for name in _FOR_EACH_CURVE})
    models = _models(options, curves)
    method = method_for(models[0], method)
    curves = with_sigma(curves, stack.flatten(sigma, "sigma", int(curves.offsets[1])))
    if options.shared:
        from growthbench.groups.shared.fitting import fit_shared

        return fit_shared(fit, curves, stack, options, models, trace)
    is_known = curves.sigma is not None or noise.is_counted  # the variance of a count is its mean
    require(is_known or not options.absolute_sigma, "absolute_sigma needs sigma, the standard deviation of each point.")
    curves = _blanked(curves, options, method, models)
    curves = curves if options.window is None else within(curves, options.window)
    curves = snapshot(added_up(curves) if options.incidence else curves, placement)

    whole = Batch(
        curves, FitSpec(models[0]), ParameterConstraints(), resolve_seed(options.seed, len(curves)), placement
    )
    whole = whole.may_draft() if trace else whole  # a trace of a few curves takes far longer to compile than to run
    values = {name: getattr(options, name) for name in ("start", "bounds", "fixed")}
    givens = [
        resolve_given(model, len(curves), *(share_of(model, models, x, name) for name, x in values.items()))
        for model in models
    ]
    kept = up_to_peak(whole) if options.stop_at_peak else whole
    batches = [
        kept.under(FitSpec(m, noise, dtype, options.budget), given) for m, given in zip(models, givens, strict=True)
    ]

    automatic = Automatic(options.baseline is None, options.noise is None, options.stop_at_peak is None)
    decides = isinstance(method, Auto)
    trust = Trust.SIGMA if options.absolute_sigma else Trust.NOTHING if decides and automatic.noise else Trust.MODEL
    intervals = options.level, trust, options.bootstrap, bool(options.derived_intervals)
    settings = Settings(*intervals, options.mu_floor, automatic if decides else None)

    def table_of(whole: Batch, batches: list[Batch], progress: Progress | None) -> FitTable:
        groups = fit_models(batches, method, automatic, trace, progress)
        parts = [ModelFit(model, own, settings) for model, own in zip(models, groups, strict=True)]
        return FitTable(whole, parts, method)

    def all_programs(rehearsal: Rehearsal) -> None:
        table = table_of(whole.in_rehearsal(rehearsal), [x.in_rehearsal(rehearsal) for x in batches], None)
        for name in "r2", "peak", "mu_max":
            table[name]

    with _reporting(options.progress) as progress:
        # Wells take every stage of the default. The programs of a large job also depend on what is found in them.
        if whole.is_small and curves.blanks is not None and curves.blanks["on_plate"].all():
            rehearse(all_programs)
        return Fits(table_of(whole, batches, progress), stack)


def _spell_out_keywords(function: Any) -> None:
    """So that `help` and a notebook's completion show each keyword."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    function.__signature__ = signature.replace(parameters=[*own, *inspect.signature(Keywords).parameters.values()])
    function.__doc__ = f"{inspect.getdoc(function)}\n\n{inspect.getdoc(Keywords)}"


_spell_out_keywords(fit)


def blanked(curves: Curves, **keywords: Any) -> Curves:
    """The curves less the blank that `fit` would subtract under these keywords. It subtracts none from them again."""
    options = checked({name: value for name, value in keywords.items() if name not in ("sigma", "trace")})
    models = _models(options, curves)
    return _blanked(curves, options, method_for(models[0], resolve_method(options.method)), models)


def _blanked(curves: Curves, options: Keywords, method: Any, models: list[Model]) -> Curves:
    """Plain least squares asks nothing of a plate."""
    is_plain = all(np.array_equal(getattr(options, name), value) for name, value in PLAIN.items())
    reads_plates = isinstance(method, Auto) and not (is_plain or _noise(options).accumulates)
    reads_plates &= not all(model.is_users for model in models)
    until = np.inf if options.window is None else ends_of(options.window)[1]
    return curves if curves.blanks is not None else without_blank(curves, options.blank, reads_plates, until)


def _noise(options: Keywords) -> Noise:
    return find_noise(("cumulative" if options.incidence else "gaussian") if options.noise is None else options.noise)


def _models(options: Keywords, curves: Curves) -> list[Model]:
    models = resolve_models(options.model, bool(options.baseline), options.start, options.fixed, int(curves.offsets[1]))
    require(
        not (models[0].of_doses and (curves.t < 0).any()),
        f"{models[0].label} takes the doses themselves, and some are negative. If they are logarithms, undo that.",
    )
    return models


def _curves(t: Any, y: Any, dim: str | None) -> tuple[Curves, Stack]:
    if y is None and not is_labelled(t):
        require(
            isinstance(t, Curves) or io.is_source(t),
            "fit needs times and values, as in fit(t, y), or else one data frame, path or result of gb.read.",
        )
        require(dim is None, "dim is for an xarray.DataArray. To name a table's times, use gb.read(..., time=...).")
        curves = t if isinstance(t, Curves) else io.read(t)
        stack = Stack((len(curves),))
    else:
        is_whole = isinstance(t, Curves | str) or ((io.is_frame(t) or is_labelled(t)) and isinstance(y, str))
        require(not is_whole, 'These curves hold their own values. Give options by keyword, as in model="gompertz".')
        curves, stack = from_arrays(None, t, dim) if y is None else from_arrays(t, y, dim)
    require(len(curves) > 0, "There are no curves to fit.")
    return curves, stack


@contextmanager
def _reporting(progress: Any) -> Iterator[Progress | None]:
    """Turns the `progress` keyword into what the engine calls."""
    on_terminal = progress is None and sys.stderr is not None and sys.stderr.isatty()
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        report(done := share)

    with meter("Fitting", _QUIET_SECONDS if progress is None else 0) as show:
        report = progress if callable(progress) else show
        yield advance if callable(progress) or progress or on_terminal else None
        if 0 < done < 1:  # stages that no curve needed were skipped without a word
            report(1.0)

"""The options of a fit, declared once for `fit`, `fit_files` and the command line. It is quick to import."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from growthbench.core.errors import require, resolve_count, unknown

MAX_RESAMPLES = 100_000
PLAIN: dict[str, Any] = {"baseline": False, "noise": "gaussian", "stop_at_peak": False, "blank": 0}


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """Of `baseline`, `noise`, `stop_at_peak` and `blank`, auto decides each one that is left as None.

    Parameters
    ----------
    model
        A name, a formula in t, a function f(t, a, b), a list to choose among by AICc, or "best".
    method
        A name with any settings in brackets, a chain such as three-sum+pso, or a method of your own.
    baseline
        Whether to fit a constant under the curve. Unless told, auto decides for each curve.
    noise
        gaussian, proportional, poisson, cumulative (running totals) or robust. Unless told, auto decides.
    incidence
        Whether each value counts one period. They are then added up, and fitted as running totals.
    absolute_sigma
        Whether sigma holds true standard deviations, and not just relative ones.
    start
        First guesses by parameter name. Here and in the next two, a value is shared or one for each curve.
    bounds
        (low, high) by parameter name; None leaves an end open.
    fixed
        Values by parameter name, which are then not fitted.
    shared
        Parameters that the curves of a group have in common, such as r. Each group is then one fit.
    group
        The column that names each curve's group, or in Python a label for each curve. Without it all are one group.
    blank
        What to subtract first: a number, or the names of the series whose mean at each time is the blank.
    window
        (first, last): only points at these times and between them are used. None leaves an end open.
    stop_at_peak
        Whether to leave out each curve's decline after its peak. Unless told, auto does where there is one.
    level
        The confidence level of intervals and bands.
    bootstrap
        The number of resamples for bootstrap intervals; 0 gives t intervals.
    derived_intervals
        Whether mu_max, lag and the other derived columns get intervals too.
    mu_floor
        mu_max is sought where the curve is at least this share of its largest value.
    seed
        For random methods and the bootstrap.
    device
        cpu or gpu. A GPU is used if there is one.
    dtype
        The precision of the search: float64 or float32.
    budget
        The most evaluations of the loss for one curve.
    progress
        Whether to show progress on standard error. A long run on a terminal does so unasked.
    """

    model: Any = "logistic"
    method: Any = "auto"
    baseline: bool | None = None
    noise: str | None = None
    incidence: bool = False
    absolute_sigma: bool = False
    start: Any = None
    bounds: Any = None
    fixed: Any = None
    shared: Any = None
    group: Any = None
    blank: Any = None
    window: Any = None
    stop_at_peak: bool | None = None
    level: float = 0.95
    bootstrap: int = 0
    derived_intervals: bool = False
    mu_floor: float = 0.02
    seed: int = 0
    device: Any = None
    dtype: Any = "float64"
    budget: int | None = None
    progress: bool | Callable[[float], None] | None = None


def checked(keywords: dict[str, Any]) -> Keywords:
    """All that can be checked without knowing the model or the curves."""
    names = [field.name for field in fields(Keywords)]
    for name in keywords.keys() - names:
        raise unknown("keyword", name, names)
    given = Keywords(**keywords)
    for name in ("incidence", "absolute_sigma", "derived_intervals"):
        check_switch(name, getattr(given, name))
    for name in ("baseline", "stop_at_peak", "progress"):
        if (value := getattr(given, name)) is not None and not (name == "progress" and callable(value)):
            check_switch(name, value)
    require(given.group is None or given.shared, "group needs shared, the parameters that a group has in common.")
    floor = given.mu_floor
    require(isinstance(floor, Real) and 0 <= floor < 1, f"mu_floor must be from 0 to below 1, not {floor!r}.")
    numbers: dict[str, Any] = {
        "level": check_level(given.level),
        "mu_floor": float(floor),
        "bootstrap": 0
        if given.bootstrap in (0, None)
        else resolve_count(given.bootstrap, "bootstrap", 20, MAX_RESAMPLES),
        "budget": None if given.budget is None else resolve_count(given.budget, "budget", 1, 10**9),
        "seed": given.seed if hasattr(given.seed, "__len__") else resolve_count(given.seed, "seed", 0, 2**32 - 1),
    }
    return Keywords(**keywords | numbers)


def check_switch(name: str, value: Any) -> None:
    """NumPy's own booleans pass too."""
    require(type(value).__name__ == "bool", f"{name} must be True or False, not {value!r}.")


def check_level(level: Any) -> float:
    require(
        isinstance(level, Real) and 0 < float(level) < 1, f"level must lie between 0 and 1, as 0.95 does: {level!r}."
    )
    return float(level)

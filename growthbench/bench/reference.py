"""The reference optimum where none is certified or supplied. It shares no start with any solver.

A Sobol design over the parameters is screened, the best point of each band of rates is polished by MINPACK, and the
winner is refined with central differences. The optimum counts as finite if it beats the model's limits (a constant,
an exponential, a step), K is within 1000 times the data, and the Jacobian's condition number is below 1e6.
Nothing is known of the units of a user's model, so there the design tries each size that the data suggest.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.optimize import least_squares, leastsq, minimize_scalar
from scipy.stats import qmc

from growthbench.bench.problems import Reference
from growthbench.bench.shapes import Shape, slopes
from growthbench.models.base import Parameter, Unit

Residuals = Callable[[np.ndarray], np.ndarray]

_SCREENED_POINTS = 256
_LARGEST_CAPACITY = 1000
_WORST_CONDITION = 1e6
_LEAST_LEAD = 1e-6  # of a limit's loss; a fit that merely tends to the limit can seem to beat it by less
_BLIND_POINTS, _BLIND_STARTS = 12, 8  # for a user's model: log2 of the design's size, and the starts for each parameter
_NEGATIVE_SHARE = 0.2
_SCATTERED_STARTS, _SCATTER = 16, (0.3, 10)  # for a problem in code: more starts, within so many times its own
_PLAIN_ERROR, _PLAIN_MISFIT = 0.1, 0.02  # of a parameter's size, and of the data's variance
_TEND_TO_EXPONENTIAL = "logistic", "gompertz", "richards", "verhulst", "baranyi"


def search(shape: Shape, t: np.ndarray, y: np.ndarray, hint: np.ndarray | None = None) -> Reference:
    """The optimum for one curve with its times in order. `hint`, such as the true parameters, is one more start."""
    t, y = t[np.isfinite(y)], y[np.isfinite(y)]
    if len(np.unique(t)) <= len(shape.parameters) or np.ptp(y) == 0:
        return Reference()
    height = np.abs(y).max()
    if shape.keeps_units:
        found = _blind_search(shape, t, y, hint)
        factor, shift, u, z = np.where(found == 0, 1, np.abs(found)), np.zeros(len(found)), t, y / height
    else:
        (factor, shift), u, z = shape.units(t[0], np.ptp(t), height), (t - t[0]) / np.ptp(t), y / height
    low, high = np.array([(p.low, p.high) for p in shape.parameters]).T

    def inside(p: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(p, low), high)

    def residuals(p: np.ndarray) -> np.ndarray:
        return _capped((shape.curve(t, *p * factor) / height if shape.keeps_units else shape.curve(u, *inside(p))) - z)

    with np.errstate(all="ignore"):
        if shape.keeps_units:
            starts = [found / factor]
        else:
            starts = [*_screen(shape, u, z), *([] if hint is None else [(hint - shift) / factor])]
        ends = [inside(_polish(residuals, start, 1e-7, 40)) for start in starts]
        best = inside(_polish(residuals, min(ends, key=lambda p: _loss(residuals, p)), 1e-14, 1000))
        best, condition = _refine(residuals, best, inside)
        loss = _loss(residuals, best)
        is_finite = (
            condition < _WORST_CONDITION
            and (shape.keeps_units or shape.names[0] != "K" or best[0] <= _LARGEST_CAPACITY)
            and loss < (1 - _LEAST_LEAD) * _best_limit(shape, u, z)
        )
    return Reference(loss * height**2, best * factor + shift) if is_finite else Reference()


def search_code(shape: Shape, t: np.ndarray, starts: np.ndarray, best: float) -> Reference:
    """For a problem in code. If its least value `best` is known, this only seeks a point that has it."""
    low, high = np.array([(p.low, p.high) for p in shape.parameters]).T
    moves = np.random.default_rng(0).uniform(-1, 1, (_SCATTERED_STARTS, len(low)))
    moves *= np.geomspace(*_SCATTER, len(moves))[:, None] * np.where(starts[0] == 0, 1, np.abs(starts[0]))

    def residuals(p: np.ndarray) -> np.ndarray:
        return _capped(shape.curve(t, *p))

    found = Reference(_loss(residuals, starts[0]), starts[0], np.nan)
    enough = best * (1 + _LEAST_LEAD) + np.finfo(float).eps * found.rss
    with np.errstate(all="ignore"):
        for start in np.clip([*starts, *(starts[0] + moves)], low, high):
            if found.rss <= enough:
                break
            end = least_squares(residuals, start, bounds=(low, high), x_scale="jac", ftol=1e-13, xtol=1e-15, gtol=1e-15)
            found = min(found, Reference(2 * end.cost, end.x, np.nan), key=lambda each: each.rss)
    return found


def rough_point(shape: Shape, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Natural parameters that suit the points, for a problem whose optimum is not known or not finite."""
    if len(np.unique(t)) <= len(shape.parameters) or np.ptp(y) == 0:
        return np.ones(len(shape.parameters))  # no method is run on such a curve
    if shape.keeps_units:
        return _blind_search(shape, t, y, None)
    height = np.abs(y).max()
    factor, shift = shape.units(t[0], np.ptp(t), height)
    with np.errstate(all="ignore"):
        points = _screen(shape, (t - t[0]) / np.ptp(t), y / height) * factor + shift
    return points[np.argsort(shape.rss(t, np.tile(y, (len(points), 1)), points))[0]]


def is_plainly_good(shape: Shape, t: np.ndarray, y: np.ndarray, params: np.ndarray) -> bool:
    """Whether the optimum `params` leaves nothing to warn of: a close fit, and small standard errors."""
    sizes, rss = shape.sizes(params[None])[0], shape.rss(t, y[None], params[None])[0]
    jacobian = slopes(partial(shape.values, t), params, sizes) * sizes
    if not (np.isfinite(jacobian).all() and len(y) > len(params) and rss < _PLAIN_MISFIT * len(y) * np.var(y)):
        return False
    weakest = np.linalg.svd(jacobian, compute_uv=False)[-1]
    return bool(np.sqrt(rss / (len(y) - len(params))) < _PLAIN_ERROR * weakest)


def _capped(residuals: np.ndarray) -> np.ndarray:
    return np.fmax(np.fmin(residuals, 1e50), -1e50)  # also in place of NaN


def _blind_search(shape: Shape, t: np.ndarray, y: np.ndarray, hint: np.ndarray | None) -> np.ndarray:
    """The best natural parameters from starts of every size that the times and values suggest."""
    count, height, span = len(shape.parameters), np.abs(y).max(), np.ptp(t)
    cube = qmc.Sobol(3 * count, seed=0).random_base2(_BLIND_POINTS)
    kind, place, sign = np.split(cube, 3, axis=1)
    sizes = np.array([1, height, span, 3 / span, height / span, 1 / height])
    choices = [*(size * 10 ** (2 * place - 1) for size in sizes), t[0] + span * place]
    design = np.choose((kind * len(choices)).astype(int), choices) * np.where(sign < _NEGATIVE_SHARE, -1, 1)
    stride = -(-len(t) // _SCREENED_POINTS)

    def residuals(p: np.ndarray) -> np.ndarray:
        return _capped((shape.curve(t, *p) - y) / height)

    with np.errstate(all="ignore"):
        order = np.argsort(np.sum((shape.values(t[::stride], design) - y[::stride]) ** 2, axis=1))
        starts = [*design[order[: _BLIND_STARTS * count]], *([] if hint is None else [hint])]
        return min((_polish(residuals, start, 1e-7, 60) for start in starts), key=lambda p: _loss(residuals, p))


def _loss(residuals: Residuals, p: np.ndarray) -> float:
    return float(np.sum(residuals(p) ** 2))


def _polish(residuals: Residuals, start: np.ndarray, tolerance: float, steps: int) -> np.ndarray:
    limit = steps * (len(start) + 1)
    # With the full output it reports, instead of warning, that it stopped early.
    return leastsq(residuals, start, ftol=tolerance, xtol=tolerance, maxfev=limit, factor=1, full_output=True)[0]


def _refine(residuals: Residuals, p: np.ndarray, inside: Residuals) -> tuple[np.ndarray, float]:
    """Gauss-Newton steps for the digits that forward differences miss, and the condition number at the end."""
    for _ in range(3):
        sizes = np.maximum(np.abs(p), 1)
        jacobian = np.stack([residuals(p + h) - residuals(p - h) for h in np.diag(1e-6 * sizes)], axis=1) / 2e-6
        if not np.isfinite(jacobian).all():
            return p, np.inf
        move, _, _, singular = np.linalg.lstsq(jacobian, residuals(p), rcond=None)
        trial = inside(p - move * sizes)
        if not _loss(residuals, trial) <= _loss(residuals, p) * (1 + 1e-14):
            break
        p = trial
    return p, singular[0] / singular[-1]


def _screen(shape: Shape, u: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The best point of the design in each of its bands."""
    design, bands = _design(shape.parameters)
    design, stride = design.copy(), -(-len(u) // _SCREENED_POINTS)
    u, z = u[::stride], z[::stride]
    if shape.has_amplitude:
        design[:, 0] = 1
    curves = shape.curve(u, *design.T[:, :, None])
    if shape.has_amplitude:
        design[:, 0] = np.clip(curves @ z / np.sum(curves**2, axis=1), 1e-6, _LARGEST_CAPACITY)
        curves = curves * design[:, :1]
    order = np.argsort(np.sum((curves - z) ** 2, axis=1))
    return design[order[np.unique(bands[order], return_index=True)[1]]]


@cache
def _design(parameters: tuple[Parameter, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Points in scaled units, and their bands: by the size of the second parameter, and of a fourth."""
    count = len(parameters)
    cube = qmc.Sobol(count + 1, seed=0).random_base2(10 if count < 4 else 12)
    design = np.stack([_spread(p, cube[:, i], cube[:, -1]) for i, p in enumerate(parameters)], axis=1)
    return design, (cube[:, 1] * 6).astype(int) if count < 4 else (cube[:, [1, 3]] * [4, 3]).astype(int) @ [3, 1]


def _spread(parameter: Parameter, place: np.ndarray, sign: np.ndarray) -> np.ndarray:
    def between(low: float, high: float) -> np.ndarray:
        return low * (high / low) ** place

    if parameter.unit is Unit.RATE:
        values = between(0.5, 200) * np.where((parameter.low < 0) & (sign < 0.4), -1, 1)
    elif parameter.unit is Unit.TIME:
        values = 2 * place - 0.5
    elif parameter.unit is Unit.PURE:
        values = max(parameter.low, -1) + between(0.1, 20)
    else:
        values = between(0.003, 3) if parameter.unit is Unit.LEVEL else between(0.005, 0.5)
    return np.clip(values, parameter.low, parameter.high)


def _best_limit(shape: Shape, u: np.ndarray, z: np.ndarray) -> float:
    """The least loss among the curves that the model only tends to."""
    if shape.keeps_units:
        return np.inf  # they are not known
    losses = [np.sum((z - max(z.mean(), 0)) ** 2)]
    if shape.name in _TEND_TO_EXPONENTIAL:
        losses.append(_best_exponential(u, z))
    if "t_mid" in shape.names:
        losses += [_best_step(u, z), _best_step(-u[::-1], z[::-1])]
    return min(losses)


def _best_exponential(u: np.ndarray, z: np.ndarray) -> float:
    def loss(rate: np.ndarray) -> np.ndarray:
        rate = np.asarray(rate)[..., None]
        curve = np.exp(rate * (u - (rate > 0)))
        amplitude = np.maximum(curve @ z / np.sum(curve**2, axis=-1), 0)
        return np.sum((z - amplitude[..., None] * curve) ** 2, axis=-1)

    rates = np.sinh(np.linspace(-7, 7, 57))
    best = int(np.clip(np.argmin(loss(rates)), 1, len(rates) - 2))
    return float(minimize_scalar(loss, bounds=rates[[best - 1, best + 1]], options={"xatol": 1e-9}).fun)


def _best_step(u: np.ndarray, z: np.ndarray) -> float:
    """0, then one time anywhere on the way up, then a level."""
    _, first, counts = np.unique(u, return_index=True, return_counts=True)
    sums = np.add.reduceat(z, first)
    later_sums, later_counts = sums.sum() - np.cumsum(sums)[:-1], len(z) - np.cumsum(counts)[:-1]
    level = np.maximum(later_sums / later_counts, 0)
    between = np.clip(sums[:-1] / counts[:-1], 0, level)
    return float(z @ z - np.max(level * later_sums + between * (2 * sums[:-1] - counts[:-1] * between)))

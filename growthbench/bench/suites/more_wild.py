"""The 53 problems of Moré & Wild (2009), SIAM J. Optim. 20, 172.

The first 18 of their 22 functions are those of Moré, Garbow & Hillstrom (1981), ACM TOMS 7, 17. Each takes a NumPy or
a JAX vector `x`, its namespace `xp`, and `i`, the numbers from 1 to that of the residuals. `more_wild.csv` has the
sizes, the power of ten by which the standard start is multiplied, and the least sum of squares that is known.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from growthbench.bench.least_squares import LeastSquares

FILE = Path(__file__).with_name("more_wild.csv")


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), float)


_BARD = _numbers("14 18 22 25 29 32 35 39 37 58 73 96 134 210 439") / 100
_KOWALIK_U = _numbers("4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625")
_KOWALIK_Y = _numbers("1957 1947 1735 1600 844 627 456 342 323 235 246") / 10_000
_MEYER = _numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
_OSBORNE_1 = _numbers(
    "844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522 506 490 478 467 457 448 438 431 "
    "424 420 414 411 406"
)
_OSBORNE_2 = _numbers(
    "1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 724 649 649 694 644 624 661 612 "
    "558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607 653 672 708 633 668 645 632 591 559 597 625 739 "
    "710 729 720 636 581 428 292 162 98 54"
)


def linear_full_rank(x: Any, xp: Any, i: np.ndarray) -> Any:
    return xp.pad(x, (0, len(i) - len(x))) - 2 * x.sum() / len(i) - 1


def linear_rank_1(x: Any, xp: Any, i: np.ndarray) -> Any:
    return i * xp.sum(i[: len(x)] * x) - 1


def linear_zero_rows(x: Any, xp: Any, i: np.ndarray) -> Any:
    return (i - 1) * (i < len(i)) * xp.sum((i[: len(x)] * x)[1:-1]) - 1


def rosenbrock(x: Any, xp: Any, i: np.ndarray) -> Any:
    return xp.asarray([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def helical_valley(x: Any, xp: Any, i: np.ndarray) -> Any:
    turns = xp.arctan2(x[1], x[0]) / (2 * np.pi)
    return xp.asarray([10 * (x[2] - 10 * (turns + (turns < -0.25))), 10 * (xp.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x: Any, xp: Any, i: np.ndarray) -> Any:
    a, b, c, d = x
    return xp.asarray([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x: Any, xp: Any, i: np.ndarray) -> Any:
    a, b = x
    return xp.asarray([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def bard(x: Any, xp: Any, i: np.ndarray) -> Any:
    return _BARD - x[0] - i / (x[1] * (16 - i) + x[2] * np.minimum(i, 16 - i))


def kowalik_osborne(x: Any, xp: Any, i: np.ndarray) -> Any:
    u = _KOWALIK_U
    return _KOWALIK_Y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def meyer(x: Any, xp: Any, i: np.ndarray) -> Any:
    return x[0] * xp.exp(x[1] / (45 + 5 * i + x[2])) - _MEYER


def watson(x: Any, xp: Any, i: np.ndarray) -> Any:
    t, powers = i[:-2, None] / 29, np.arange(len(x))[None]
    slope, value = (xp.sum(terms * x[None], axis=1) for terms in (powers * t ** (powers - 1), t**powers))
    return xp.concatenate([slope - value**2 - 1, xp.asarray([x[0], x[1] - x[0] ** 2 - 1])])


def box(x: Any, xp: Any, i: np.ndarray) -> Any:
    return xp.exp(-i / 10 * x[0]) - xp.exp(-i / 10 * x[1]) - x[2] * (np.exp(-i / 10) - np.exp(-i))


def jennrich_sampson(x: Any, xp: Any, i: np.ndarray) -> Any:
    return 2 + 2 * i - xp.exp(i * x[0]) - xp.exp(i * x[1])


def brown_dennis(x: Any, xp: Any, i: np.ndarray) -> Any:
    t = i / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def chebyquad(x: Any, xp: Any, i: np.ndarray) -> Any:
    """The mean of each shifted Chebyshev polynomial at x, less its integral."""
    polynomials = [xp.ones_like(x), 2 * x - 1]
    while len(polynomials) <= len(i):
        polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
    return xp.stack(polynomials[1:]).mean(axis=1) + (i % 2 == 0) / np.maximum(i**2 - 1, 1)


def brown_almost_linear(x: Any, xp: Any, i: np.ndarray) -> Any:
    return xp.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def osborne_1(x: Any, xp: Any, i: np.ndarray) -> Any:
    t = 10 * (i - 1)
    return _OSBORNE_1 / 1000 - x[0] - x[1] * xp.exp(-t * x[3]) - x[2] * xp.exp(-t * x[4])


def osborne_2(x: Any, xp: Any, i: np.ndarray) -> Any:
    t = (i - 1) / 10
    peaks = x[1:4, None] * xp.exp(-x[5:8, None] * (t[None] - x[8:, None]) ** 2)
    return _OSBORNE_2 / 1000 - x[0] * xp.exp(-t * x[4]) - peaks.sum(axis=0)


def bdqrtic(x: Any, xp: Any, i: np.ndarray) -> Any:
    squares = sum((k + 1) * x[k : k - 4] ** 2 for k in range(4)) + 5 * x[-1] ** 2
    return xp.concatenate([3 - 4 * x[:-4], squares])


def cube(x: Any, xp: Any, i: np.ndarray) -> Any:
    return xp.concatenate([x[:1] - 1, 10 * (x[1:] - x[:-1] ** 3)])


def mancino(x: Any, xp: Any, i: np.ndarray) -> Any:
    v = xp.sqrt(x[:, None] ** 2 + i[:, None] / i)
    return 1400 * x + (i - 50) ** 3 + xp.sum(v * (xp.sin(xp.log(v)) ** 5 + xp.cos(xp.log(v)) ** 5), axis=1)


def heart8(x: Any, xp: Any, i: np.ndarray) -> Any:
    """The real and imaginary parts of the first four moments of two complex weights at two complex places."""
    (real, imaginary, across, up), moments = x.reshape(4, 2), []
    for _ in range(4):
        moments += [real.sum(), imaginary.sum()]
        real, imaginary = real * across - imaginary * up, real * up + imaginary * across
    return xp.asarray(moments) - _numbers("-0.69 -0.044 -1.57 -1.31 -2.65 2 -12.6 9.48")


# In the paper's order, each with its standard start: numbers, or a function of 1, 2, ... n.
_STARTS: dict[Callable[..., Any], Any] = {
    linear_full_rank: 1,
    linear_rank_1: 1,
    linear_zero_rows: 1,
    rosenbrock: (-1.2, 1),
    helical_valley: (-1, 0, 0),
    powell_singular: (3, -1, 0, 1),
    freudenstein_roth: (0.5, -2),
    bard: 1,
    kowalik_osborne: (0.25, 0.39, 0.415, 0.39),
    meyer: (0.02, 4000, 250),
    watson: 0.5,
    box: (0, 10, 20),
    jennrich_sampson: (0.3, 0.4),
    brown_dennis: (25, 5, -5, -1),
    chebyquad: lambda j: j / (len(j) + 1),
    brown_almost_linear: 0.5,
    osborne_1: (0.5, 1.5, 1, 0.01, 0.02),
    osborne_2: (1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5),
    bdqrtic: 1,
    cube: 0.5,
    mancino: lambda j: -8.710996e-4 * mancino(0 * j, np, j),
    heart8: (-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5),
}


@dataclass(frozen=True)
class _Residuals:
    function: Callable[..., Any]
    count: int

    def __call__(self, x: Any) -> Any:
        return self.function(x, x.__array_namespace__(), np.arange(1.0, self.count + 1))


def problems() -> list[LeastSquares]:
    with FILE.open(encoding="utf-8", newline="") as file:
        return [_problem(**row) for row in csv.DictReader(file)]


def _problem(
    problem: str, function: str, parameters: str, residuals: str, start_power: str, best_rss: str
) -> LeastSquares:
    formula, start = list(_STARTS.items())[int(function) - 1]
    places = np.arange(1.0, int(parameters) + 1)
    start = np.broadcast_to(start(places) if callable(start) else start, places.shape) * 10.0 ** int(start_power)
    name = f"{problem:0>2}_{formula.__name__}"
    return LeastSquares(_Residuals(formula, int(residuals)), start, best=float(best_rss), name=name)

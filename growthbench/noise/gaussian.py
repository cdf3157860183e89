"""Equal variance everywhere: least squares."""

from dataclasses import dataclass

from growthbench.noise.base import Noise


@dataclass(frozen=True)
class Gaussian(Noise):
    name = "gaussian"
    is_least_squares = True


GAUSSIAN = Gaussian()

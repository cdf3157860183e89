"""What a user's formula and a user's function have in common."""

from dataclasses import dataclass, field

import jax.numpy as jnp

from growthbench.models.base import Model, Parameter, Params, Unit
from growthbench.sample import Sample


@dataclass(frozen=True)
class UserModel(Model):
    """Nothing is known of its units, so it takes t and its parameters as they are in the input."""

    keeps_units = True
    is_users = True

    title: str = field(compare=False)
    variables: tuple[str, ...]

    @property
    def label(self) -> str:
        return self.title

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, Unit.PURE) for name in self.variables)

    def start(self, sample: Sample) -> Params:
        """Always replaced by the user's values."""
        return (jnp.ones((), sample.t.dtype),) * len(self.variables)

"""Lets `solver` run on a caller's mesh."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec, auto_axes, use_abstract_mesh

from growthbench.numerics.tracing import Traced

# The identity, but for the mesh axes along which its type says that the value varies.
_retype = Primitive("retype")
_retype.def_abstract_eval(lambda x, axes: x.update(manual_axis_type=x.manual_axis_type.update(varying=axes)))
mlir.register_lowering(_retype, lambda _, x, axes: [x])
batching.defvectorized(_retype)
ad.deflinear2(_retype, lambda change, x, axes: [_retype.bind(change, axes=x.aval.manual_axis_type.varying)])


def as_if_alone(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, also under `shard_map`, whose types would have every loop's state declared as varying."""
    axes = frozenset().union(*map(_varying, jax.tree.leaves(args)))
    if not axes:
        return function(*args)

    def local(x: Array) -> Array:
        """What all devices share is first made to vary, so that its derivative is summed over them."""
        return _retype.bind(lax.pcast(x, tuple(axes - _varying(x)), to="varying"), axes=frozenset())

    args = jax.tree.map(local, args)
    traced = Traced.of(function, *args)
    constants = [local(x) if isinstance(x, jax.core.Tracer) else x for x in traced.constants]
    return jax.tree.map(lambda x: _retype.bind(x, axes=axes), traced(constants, *args))


def with_auto_axes(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`. On a mesh with explicit axes, the compiler is left to say how each step is divided."""
    shardings = (jax.typeof(x).sharding for x in jax.tree.leaves(args))
    found = next((x for x in shardings if x.mesh.explicit_axes), None)
    if found is None:
        return function(*args)
    with use_abstract_mesh(found.mesh):
        return auto_axes(function, axes=found.mesh.explicit_axes, out_sharding=PartitionSpec())(*args)


def _varying(x: Array) -> frozenset[Any]:
    return jax.typeof(x).manual_axis_type.varying

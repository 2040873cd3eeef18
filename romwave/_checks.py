"""Refusals that JAX's transformations do not get past."""

from typing import Any, NoReturn, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import Tracer

from romwave._arrays import concrete

T = TypeVar("T")


def require(tree: T, good: Any, message: str) -> T:
    """A tree of arrays, if all of `good` holds.

    Where `jit` or `vmap` hides that, a CPU raises when the program comes to use the tree.
    Accelerators get no host callback, so there its values turn into NaN.
    """
    if (known := concrete(good)) is not None:
        if not known.all():
            raise ValueError(message)
        return tree
    one = jnp.ones((), jnp.float32)
    factor = jax.lax.platform_dependent(
        jnp.all(good),
        cpu=lambda good: eqx.error_if(one, ~good, message),
        default=lambda good: jnp.where(good, one, jnp.float32(jnp.nan)),
    )
    return jax.tree.map(
        lambda x: x * factor.astype(x.dtype) if eqx.is_inexact_array(x) else x, tree
    )


def without_derivative(value: T, message: str) -> T:
    """An array by which any derivative is an error."""

    def refuse(*_: Any) -> NoReturn:
        raise ValueError(message)

    same = jax.custom_jvp(lambda x: x)
    same.defjvp(refuse)
    return cast(T, same(value)) if isinstance(value, Tracer) else value

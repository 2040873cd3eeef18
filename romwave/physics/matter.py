"""Values at nodes as means over the matter alone, on the points between them.

A point just beyond the matter borrows the mean of one beside it. So every point still depends on
the nodes round a single point, which the fast Jacobian relies on.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from romwave._arrays import inverse_where_positive
from romwave.grid.stencil import between, largest_near


@functools.partial(jax.jit, static_argnums=1)
def lenders_of(void: Bool[Array, "*nodes"], axes: tuple[int, ...]) -> Int[Array, "*points"]:
    """The flat index of the point that each takes its values from; its own in the matter."""
    share = between((~void).astype(jnp.float32), axes)
    own = lax.iota(jnp.int32, share.size).reshape(share.shape)
    index = jnp.where(share > 0, own, -1)
    for axis in range(share.ndim):
        index = jnp.where(index < 0, largest_near(index, 1, axis), index)
    return jnp.where(index < 0, own, index)


@functools.partial(jax.jit, static_argnums=2)
def mean_of(values: jax.Array, void: Bool[Array, "*nodes"], axes: tuple[int, ...]) -> jax.Array:
    """The mean over the matter round each point or its lender, and zero deep in a void."""
    matter = (~void).astype(values.dtype)
    means = between(values * matter, axes) * inverse_where_positive(between(matter, axes))
    return means.ravel().at[lenders_of(void, axes)].get(mode="promise_in_bounds")

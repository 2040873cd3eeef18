"""The smooth ground that a staircase of nodes stands for.

A gentle slope becomes long terraces, which scatter like a grating. But the ground passes through
the middle of every step, so a spline through those points finds it to a fraction of a cell.
"""

import jax
import jax.numpy as jnp
from jax import lax

ITERATIONS = 80  # enough for terraces some 20 cells long
MOMENTUM = 0.92
ANCHORING = 0.3  # the pull of a step's middle, relative to the spline's stiffness


def relief(depth: jax.Array) -> jax.Array:
    """How far the ground lies above each column's terrace, in cells: at most a half either way.

    Args:
        depth: The number of empty nodes at the top of each column, as floats.
    """
    steps = [_pairs(depth, axis, -1) for axis in range(depth.ndim)]
    rate = 3 / (depth.ndim * (16 + 4 * ANCHORING))

    def force(lift: jax.Array, axis: int) -> jax.Array:
        bends = _pairs(steps[axis], axis, -1)
        left = bends - _pairs(_pairs(lift, axis, -1), axis, -1)
        moment = left * (abs(bends) <= 1).astype(depth.dtype)  # the spline breaks at cliffs
        pull = ANCHORING * _pairs(lift, axis, 1) * abs(lax.sign(steps[axis]))
        return _spread(_spread(moment, axis, -1), axis, -1) - _spread(pull, axis, 1)

    def descend(_: jax.Array, pair: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        lift, before = pair
        push = sum(force(lift, axis) for axis in range(depth.ndim))
        return jnp.clip(lift + MOMENTUM * (lift - before) + rate * push, -0.5, 0.5), lift

    count = jnp.where(depth.max() > 0, jnp.int32(ITERATIONS), jnp.int32(0))
    return lax.fori_loop(jnp.int32(0), count, descend, (jnp.zeros_like(depth),) * 2)[0]


def _pairs(values: jax.Array, axis: int, sign: int) -> jax.Array:
    """The sums or the differences of neighbours."""
    ahead = lax.slice_in_dim(values, 1, None, axis=axis)
    behind = lax.slice_in_dim(values, 0, -1, axis=axis)
    return lax.add(ahead, behind) if sign > 0 else lax.sub(ahead, behind)


def _spread(values: jax.Array, axis: int, sign: int) -> jax.Array:
    """The transpose of `_pairs`."""
    widths = [(1, 1, 0) if i == axis else (0, 0, 0) for i in range(values.ndim)]
    return sign * _pairs(lax.pad(values, values.dtype.type(0), widths), axis, sign)

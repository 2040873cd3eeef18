"""The smooth ground that a staircase of nodes stands for.

A gentle slope becomes long terraces, which scatter like a grating. But the ground lies within half
a cell of the staircase in every column, and the least bent curve that does so finds a plane to
about 0.02 cells. That curve would cut across hills, so it is then drawn back where it bends.
"""

import jax
import jax.numpy as jnp
from jax import lax

from romwave.grid.stencil import blurred

ITERATIONS = 300  # for each of the two curves
MOMENTUM = 0.98
LEAST_PULL = 1e-3  # towards the staircase, over the stiffness: it straightens some 30 cells
PULL_BY_BENDING, MOST_PULL = 12.0, 0.3  # the first multiplies the mean square of the curvature


def relief(depth: jax.Array, known: jax.Array) -> jax.Array:
    """How far the ground lies above each column's terrace, in cells: at most a half either way.

    Args:
        depth: The number of empty nodes at the top of each column, as floats.
        known: Whether the ground lies within the column.
    """
    axes, rate = range(depth.ndim), 1 / (16 * depth.ndim + MOST_PULL)
    bends = [_second(depth, axis) for axis in axes]
    unknown = (~known).astype(depth.dtype)
    joints = [  # the curve breaks at cliffs
        (abs(bends[axis]) <= 1) & (_pairs(_pairs(unknown, axis, 1), axis, 1) == 0) for axis in axes
    ]

    def moments(lift: jax.Array) -> list[jax.Array]:
        return [jnp.where(joints[axis], bends[axis] - _second(lift, axis), 0) for axis in axes]

    def spread(values: list[jax.Array], sign: int) -> jax.Array:
        parts = [_spread(_spread(x, axis, sign), axis, sign) for axis, x in enumerate(values)]
        return sum(parts[1:], parts[0])

    def curve(_: jax.Array, pair: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        lift, pull = pair

        def descend(_: jax.Array, lifts: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
            ahead = lifts[0] + MOMENTUM * (lifts[0] - lifts[1])
            push = spread(moments(ahead), -1) - pull * ahead
            return jnp.clip(ahead + rate * push, -0.5, 0.5), lifts[0]

        lift = lax.fori_loop(0, ITERATIONS, descend, (lift, lift))[0]
        bending = spread([x**2 / 4 for x in moments(lift)], 1)
        for axis in axes:
            bending = blurred(bending, axis, 3.0)
        return lift, LEAST_PULL + jnp.minimum(PULL_BY_BENDING * bending, MOST_PULL)

    count = jnp.where(known.any(), jnp.int32(2), jnp.int32(0))
    start = jnp.zeros_like(depth), jnp.full_like(depth, LEAST_PULL)
    return lax.fori_loop(jnp.int32(0), count, curve, start)[0]


def _second(values: jax.Array, axis: int) -> jax.Array:
    return _pairs(_pairs(values, axis, -1), axis, -1)


def _pairs(values: jax.Array, axis: int, sign: int) -> jax.Array:
    """The sums or the differences of neighbours."""
    ahead = lax.slice_in_dim(values, 1, None, axis=axis)
    behind = lax.slice_in_dim(values, 0, -1, axis=axis)
    return lax.add(ahead, behind) if sign > 0 else lax.sub(ahead, behind)


def _spread(values: jax.Array, axis: int, sign: int) -> jax.Array:
    """The transpose of `_pairs`."""
    widths = [(1, 1, 0) if i == axis else (0, 0, 0) for i in range(values.ndim)]
    return sign * _pairs(lax.pad(values, values.dtype.type(0), widths), axis, sign)

"""Interpolation from one side of a boundary, across which a field jumps or ends.

The weights of points that cannot be trusted pass to those that can, as the best linear estimate of
a smooth field's continuation. Where all can be trusted, nothing changes.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import matmul
from romwave.grid.stencil import between, largest_near

DEGREE = 6  # of the polynomial that continues the field
WAVENUMBER = 0.8  # per cell, which sets the likely size of its terms and of the remainder
NOISE = 0.02  # the error of a trusted point, relative to the field
LOW_TERMS = (10.0, 3.0)  # the sizes of the constant and the slope, which are left nearly free


def connected(
    room: Float[Array, "*nodes"], offsets: list[jax.Array], half: tuple[bool, ...]
) -> Float[Array, "*points"]:
    """One at the points of a window that touch the sensor's own part of a room, and else zero.

    Args:
        room: One at the nodes that a sensor may stand among, and else zero.
        offsets: For each axis, from the sensor to the window's nodes.
    """
    distance = jnp.where(room > 0, sum(x**2 for x in jnp.ix_(*offsets)), jnp.inf)
    seed = lax.iota(jnp.int32, room.size) == jnp.argmin(distance).astype(jnp.int32)

    def grow(_: int, reached: jax.Array) -> jax.Array:
        for axis in range(room.ndim):
            reached = largest_near(reached, 1, axis) * room
        return reached

    reached = lax.fori_loop(0, max(room.shape), grow, seed.reshape(room.shape).astype(room.dtype))
    return jnp.sign(between(reached, np.flatnonzero(half).tolist()))


def one_sided(
    weights: Float[Array, "*points"],
    trust: Float[Array, "*points"],
    offsets: list[jax.Array],
    reach: float,
    scale: float,
    zeros: Float[Array, "axis *points"] | None = None,
) -> Float[Array, "*points"]:
    """One sensor's weights, moved onto the points that can be trusted.

    Args:
        trust: From zero to one.
        offsets: For each axis, from the sensor to the window's points, in cells.
        reach: The offset at which points leave the window, and so must have stopped to count.
        scale: The cells over which the sensor averages, and at least one.
        zeros: For some points, the way to a place where the field vanishes, and else no way.
    """
    powers = itertools.product(range(DEGREE + 1), repeat=len(offsets))
    powers = np.array([p for p in powers if sum(p) <= DEGREE])
    sizes = [
        (*LOW_TERMS, *[1.0] * DEGREE)[sum(p)] / math.prod(map(math.factorial, p)) for p in powers
    ]
    places = jnp.stack(jnp.meshgrid(*offsets, indexing="ij")).reshape(len(offsets), -1)

    def terms_at(places: jax.Array) -> Float[Array, "point term"]:
        factors = jnp.stack([(WAVENUMBER / scale * places) ** n for n in range(DEGREE + 1)], -1)
        picked = [line[:, power] for line, power in zip(factors, powers.T, strict=True)]
        return functools.reduce(jnp.multiply, picked, jnp.asarray([sizes], weights.dtype))

    squares = jnp.sum((WAVENUMBER / scale * places) ** 2, axis=0)
    remainder = squares ** (DEGREE + 1) / math.factorial(DEGREE + 1) ** 2
    taper = jnp.prod(jnp.maximum(1 - (places / reach) ** 2, 0) ** 3, axis=0)
    precision, terms = (taper / (NOISE**2 + remainder))[:, None], terms_at(places)
    weighted = terms * precision * trust.reshape(-1, 1)
    gram = matmul(weighted.T, terms) + jnp.eye(len(powers), dtype=terms.dtype)
    if zeros is not None:
        ways = zeros.reshape(places.shape)
        known = terms_at(places + ways)
        gram += matmul(jnp.where(ways.any(axis=0)[:, None], known * precision, 0).T, known)
    lost = matmul((weights * (1 - trust)).ravel(), terms)
    return weights * trust + matmul(weighted, solved(gram, lost)).reshape(weights.shape)


def solved(matrix: Float[Array, "n n"], vector: Float[Array, " n"]) -> Float[Array, " n"]:
    """For a positive definite matrix. Batched calls of LAPACK could deadlock."""

    def eliminate(index: jax.Array, rows: jax.Array) -> jax.Array:
        row = rows[index] / rows[index, index]
        return (rows - jnp.outer(rows[:, index], row)).at[index].set(row)

    return lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]

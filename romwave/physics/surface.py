"""The surface of a void as weights in the energy, on a grid that does not follow it.

Every point's mass or stiffness is weighted by its distance from the smooth surface. The weights
fade out over two cells, so the fields run on smoothly through it, and no difference is cut short
where it matters. They overshoot inside, which keeps the moments of a sharp surface. They follow
from the void's shape alone, so they have no derivative.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from romwave.grid.stencil import between, largest_near
from romwave.physics.distance import FAR, depth_below
from romwave.physics.profiles import KNOTS, MARGIN, PROFILES, STEP

# The void's share, somewhere within two nodes, from which it has room for the weights of two faces.
ROOMY = 0.85


class Surface(NamedTuple):
    """One shape of void.

    Attributes:
        depth: Of each node below the surface, in cells.
        squares: Those of the normal's components.
        narrow: One at the empty nodes of a crack or a small hole. These keep no stiffness, which
            would join their faces.
    """

    depth: Float[Array, "*nodes"]
    squares: Float[Array, "axis *nodes"]
    narrow: Float[Array, "*nodes"]


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def weights_of(
    surface: Surface, axes: tuple[int, ...], matter: str, kind: str
) -> Float[Array, "*points"]:
    """A profile on the points between nodes along some axes: zero above it, and one below."""
    rows = PROFILES[matter][kind]
    knots = KNOTS[-1 - len(rows[0]) :]
    even = np.arange(knots[0], knots[-1] + 1.5 * STEP, STEP)
    logs = np.array([np.interp(even, knots, [*row, 0]) / 1000 for row in rows])
    place = (between(surface.depth, axes) - knots[0]) / STEP
    knot = jnp.clip(jnp.floor(place), 0, len(even) - 2)
    table = jnp.asarray(np.stack([logs[:, :-1], np.diff(logs)]), place.dtype)
    start, rise = table[..., knot.astype(jnp.int32)]

    squares = between(surface.squares, [axis + 1 for axis in axes])
    along = sum((squares[axis] for axis in axes), jnp.zeros_like(place))
    factors = jnp.stack([jnp.ones_like(place), 3 - 4 * jnp.sum(squares**2, 0), 2 * along - 1])
    total = jnp.sum(factors[: len(rows)] * (start + (place - knot)[None] * rise), axis=0)
    roomy = between(surface.narrow, axes) <= (0.75 if kind in ("mass", "read motion") else 0.25)
    return jnp.where((place > MARGIN / STEP) & roomy, jnp.exp(total), 0)


@functools.partial(jax.jit, static_argnums=1)
def surface_of(void: Bool[Array, "*nodes"], dtype: np.dtype) -> Surface:
    """That round these empty nodes."""
    depth, share = depth_below(void, dtype)
    # Where the distance has no slope, as midway between two faces, a little of each axis counts.
    squares = jnp.stack(jnp.gradient(depth)) ** 2 + 1e-4
    squares /= squares.sum(axis=0, keepdims=True)
    narrow = largest_near(share, 2) < ROOMY
    for axis, size in enumerate(void.shape):  # a wall one node away would hold the surface
        inwards = jnp.take(void, np.arange(size).clip(1, size - 2), axis, mode="clip")
        narrow |= ~inwards & (squares[axis] > 0.5)
    narrow = (void & narrow).astype(dtype)
    depth = jnp.where(void, depth, jnp.maximum(depth, 0.5 * largest_near(narrow, 1)))
    # Round a spike it may fall faster than a distance can, and leave a stiffness too little mass.
    nearest = [largest_near(depth + FAR, 1, axis) - FAR for axis in range(void.ndim)]
    outside = jnp.clip(functools.reduce(jnp.maximum, nearest) - 1, depth, 0)
    depth = jnp.where(void, jnp.where(narrow > 0, -0.5, outside), depth)
    # Otherwise XLA compiles these once more for every field.
    return lax.optimization_barrier(Surface(depth, squares, narrow))

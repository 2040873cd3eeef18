"""The stiffness of a transversely isotropic solid, from Thomsen's parameters.

Stiffnesses are in units of that along the axis of symmetry, rho times the P speed squared.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from romwave._arrays import einsum, inverse_where_positive

MARGIN = 0.01  # the share of the shear stiffness by which the energy stays clear of vanishing
ANGLES = 13  # from the axis to across it, among which the extreme speeds are sought

Matrix = Float[Array, "3 3 *nodes"]


class Thomsen(NamedTuple):
    """A medium's parameters at the nodes, in NumPy or in JAX. A fluid's must be zero.

    Attributes:
        shear: The square of the S speed over the P speed, along the axis.
        gamma: None in a plane.
        tilt: None where the axis is vertical.
    """

    shear: Any
    epsilon: Any
    delta: Any
    gamma: Any
    tilt: Any

    @property
    def c13(self) -> Any:
        """Of the two values that delta allows, that with which P waves move along their path."""
        return ((1 - self.shear) * (1 - self.shear + 2 * self.delta)) ** 0.5 - self.shear

    @property
    def c66(self) -> Any:
        """The stiffness of S waves that run and move across the axis; a plane has none."""
        return 0.0 if self.gamma is None else self.shear * (1 + 2 * self.gamma)

    def least(self, name: str) -> Any:
        """The lowest delta, gamma or epsilon of a real solid. The last depends on the others."""
        if name == "delta":
            return (MARGIN - 1) * (1 - self.shear) / 2
        if name == "gamma":
            return 0 * self.shear + (MARGIN - 1) / 2
        return (self.c13**2 + self.c66 + MARGIN * self.shear - 1) / 2

    def limited(self) -> Iterator[str]:
        """The names that `least` takes, in the order in which they depend on each other."""
        return (name for name in ("delta", "gamma", "epsilon") if getattr(self, name) is not None)


def _matrix(rows: list[list[Any]]) -> Matrix:
    entries = jnp.broadcast_arrays(*(entry for row in rows for entry in row))
    return jnp.stack(entries).reshape(3, 3, *entries[0].shape)


def _stiffness(solid: Thomsen) -> Matrix:
    """Between the strains xx, yy and zz; or in a plane xx, zz and twice xz."""
    c11, c13 = 1 + 2 * solid.epsilon, solid.c13
    zero, one = jnp.zeros_like(c11), jnp.ones_like(c11)
    if solid.gamma is not None:
        c12 = c11 - 2 * solid.c66
        return _matrix([[c11, c12, c13], [c12, c11, c13], [c13, c13, one]])
    upright = _matrix([[c11, c13, zero], [c13, one, zero], [zero, zero, solid.shear]])
    if solid.tilt is None:
        return upright
    c, s = jnp.cos(solid.tilt), jnp.sin(solid.tilt)
    turn = _matrix(
        [[c * c, s * s, -s * c], [s * s, c * c, s * c], [2 * s * c, -2 * s * c, c * c - s * s]]
    )
    return einsum("ia...,ij...,jb...->ab...", turn, upright, turn)


def full_stiffness(solid: Thomsen) -> Float[Array, "axis axis axis axis *nodes"]:
    """c_ijkl, with the axes x, (y,) z."""
    matrix = _stiffness(solid)
    if solid.gamma is None:
        pairs = np.array([[0, 2], [2, 1]])
    else:
        pairs = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
        matrix = jnp.pad(matrix, [(0, 3), (0, 3), *[(0, 0)] * (matrix.ndim - 2)])
        for index, modulus in zip((3, 4, 5), (solid.shear, solid.shear, solid.c66), strict=True):
            matrix = matrix.at[index, index].set(modulus)
    return matrix[pairs[:, :, None, None], pairs[None, None]]


def _eliminated(matrix: Matrix, index: int) -> tuple[Float[Array, "3 *nodes"], Matrix]:
    """One row over its diagonal entry, and the stiffness that is left if that strain is free."""
    row = matrix[index] * inverse_where_positive(matrix[index, index])[None]
    return row, matrix - matrix[:, index, None] * row[None]


@functools.partial(jax.jit, static_argnums=1)
def factorised(
    solid: Thomsen, strains: tuple[tuple[float, ...], ...], free: Bool[Array, "axis *nodes"]
) -> tuple[Float[Array, "3 *nodes"], Matrix]:
    """The k and the T of `blends`, for three combinations of the strains of `_stiffness`.

    Args:
        free: For x, (y,) z, the nodes on a free wall across that axis. The mirrored velocities give
            them no normal strain, so they get the energy of that which leaves no normal stress.
    """
    matrix = _stiffness(solid)
    for index, nodes in enumerate(free):
        relaxed = _eliminated(matrix, index)[1].at[index, index].set(matrix[index, index])
        matrix = jnp.where(nodes[None, None], relaxed, matrix)
    back = np.linalg.inv(strains).astype(matrix.dtype)
    matrix, diagonal, rows = einsum("ia,ij...,jb->ab...", back, matrix, back), [], []
    for index in range(3):
        diagonal.append(jnp.maximum(matrix[index, index], 0))
        row, matrix = _eliminated(matrix, index)
        matrix = jnp.where(solid.shear[None, None] > 0, matrix, 0)  # a fluid has but a pressure
        rows.append(row)
    return jnp.stack(diagonal), jnp.stack(rows)


@jax.jit
def extreme_speeds(solid: Thomsen) -> tuple[jax.Array, jax.Array]:
    """The slowest S and the fastest P wave in any direction, over the P speed along the axis."""
    c11, c55, coupling = 1 + 2 * solid.epsilon, solid.shear, (solid.c13 + solid.shear) ** 2
    slow, fast = c55 if solid.gamma is None else jnp.minimum(c55, solid.c66), jnp.maximum(c11, 1)
    for s in (np.sin(np.linspace(0, np.pi / 2, ANGLES)[1:-1]) ** 2).tolist():
        across, along = c11 * s + c55 * (1 - s), c55 * s + 1 - s
        split = jnp.sqrt((across - along) ** 2 + 4 * coupling * s * (1 - s))
        slow = jnp.minimum(slow, (across + along - split) / 2)
        fast = jnp.maximum(fast, (across + along + split) / 2)
    return slow * inverse_where_positive(slow, 0.5), jnp.sqrt(fast)

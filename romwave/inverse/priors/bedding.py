"""A prior for layered media: they change little along their beds, however those dip.

Total variation along the grid's axes is least if a dipping bed ends where its echoes do, at the
edge of what the array lights. This prior carries the bed on.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import ndimage

from romwave._arrays import AnyArray, einsum, positive
from romwave._compilation import brief_jit
from romwave._limits import CELLS
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.priors.base import (
    SMOOTHING,
    Fit,
    Penalty,
    adapted_weight,
    yielding,
    yielding_divisor,
)
from romwave.physics.medium import with_fields

BLUR = 0.7  # cells, over which the steps of a dipping interface are evened out
FAULT = 0.03  # a relative jump along a bed, beyond which it costs only its logarithm


def has_cells(space: Space) -> bool:
    """Whether all unknowns lie on one lattice, which extends along two axes or more."""
    if not isinstance(space, BasisSpace) or len(space.lattices) != 1:
        return False
    shape = space.lattices[0].shape
    return len(shape) > 1 and min(shape) > 1


def _slopes(space: Space, unknowns: Vector) -> Float[Array, "parameter axis *cell"]:
    """Each parameter's gradient, in the middle of each cell of the lattice."""
    assert isinstance(space, BasisSpace)
    (lattice,) = space.lattices

    def centred(values: jax.Array, axis: int) -> jax.Array:
        first = int(lattice.tied[axis][0])
        for other, size in enumerate(lattice.shape):
            if other == axis:
                values = jax.lax.slice_in_dim(values, first, first + size - 1, axis=axis)
            else:
                halves = (jax.lax.slice_in_dim(values, k, k + size - 1, axis=other) for k in (0, 1))
                values = (next(halves) + next(halves)) / 2
        return values

    return jnp.stack(
        [
            jnp.stack([centred(values, axis) for axis, values in enumerate(differences)])
            for differences in space.differences(unknowns).values()
        ]
    )


_known_slopes = brief_jit(_slopes)


def _structure(space: Space, unknowns: Vector, radius: float) -> tuple[np.ndarray, ...]:
    """For each cell: the normal of the interfaces within some metres, and how far they agree on it,
    from 0 to 1."""
    assert isinstance(space, BasisSpace)
    slopes = np.asarray(_known_slopes(space, unknowns), float)
    cells = tuple(range(2, slopes.ndim))
    blurred = ndimage.gaussian_filter(slopes, BLUR, mode="nearest", axes=cells)
    tensor = np.einsum("pa...,pb...->ab...", blurred, blurred)
    widths = [radius / spacing for spacing in space.lattices[0].spacings]
    CELLS.check(max(widths), "Bedding's radius")
    tensor = ndimage.gaussian_filter(tensor, widths, mode="constant", axes=cells)
    sizes, ways = np.linalg.eigh(np.moveaxis(tensor, (0, 1), (-2, -1)))
    both = np.maximum(sizes[..., -1] + sizes[..., -2], np.finfo(float).tiny)
    agreement = (sizes[..., -1] - sizes[..., -2]) / both
    return ways[..., -1], agreement


class Bedding(Penalty):
    """The changes along the beds of the present medium. They count less where it has no clear dip.

    It needs one basis for all parameters, and does nothing in a profile.

    Args:
        radius: The metres over which dips are averaged, such as a wavelength.
        strength: The weighted penalty is this times the current misfit.
    """

    radius: float
    strength: float
    along: Float[AnyArray, "*cell axis axis"] | None

    def __init__(self, radius: float, *, strength: float = 1.0) -> None:
        self.radius, self.strength = positive(radius, "radius"), positive(strength, "strength")
        self.along = None

    def _at(self, space: Space, unknowns: Vector) -> "Bedding":
        if not has_cells(space):
            return self
        normal, agreement = _structure(space, unknowns, self.radius)
        along = np.eye(normal.shape[-1]) - normal[..., :, None] * normal[..., None, :]
        return with_fields(self, along=along * agreement[..., None, None] ** 2)

    def _jumps(self, space: Space, unknowns: Vector) -> tuple[jax.Array, jax.Array]:
        if self.along is None:
            return jnp.zeros(0), jnp.zeros(0)
        slopes = _slopes(space, unknowns)
        jumps = einsum("...ab,pb...->pa...", self.along.astype(slopes.dtype), slopes)
        return jumps, jnp.sqrt(jnp.sum(jumps**2, (0, 1), keepdims=True) + SMOOTHING**2)

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        return yielding(self._jumps(space, unknowns)[1], FAULT)

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        jumps, sizes = self._jumps(space, unknowns)
        return (jumps / jnp.sqrt(yielding_divisor(sizes, FAULT))).ravel()

    def weigh(self, fit: Fit, value: float) -> float:
        return adapted_weight(self.strength, fit, value)

    def _is_local(self, space: Space) -> bool:
        return True

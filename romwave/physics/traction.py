"""What a strain gains from the vanishing traction on a solid's free surface.

The velocity has a slope there, which a grid rounds off over two cells: a free wall mirrors the
field, and a void fades it out. So interpolation misses that slope, which is a part of the strain.
The traction that the interpolated field has at the surface measures it, since the true one is zero.
Each point of a sensor therefore reads a moment tensor at its foot too, which puts the slope back.

Along a level surface that tensor holds no stiffness, unless the solid's axis is tilted. Across it,
it holds their ratios at the foot, such as lambda / (lambda + 2 mu). Reciprocity takes a sensor's
force as fixed, so the fast Jacobian leaves out the change of those; JAX's derivatives have it.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float
from scipy.interpolate import CubicSpline

from romwave._arrays import einsum, inverse_where_positive
from romwave.grid.one_sided import solved
from romwave.grid.stencil import largest_near
from romwave.physics.banks import Banks, Places
from romwave.physics.elastic import Elastic
from romwave.physics.medium import SIDES, Medium
from romwave.physics.thomsen import Thomsen, full_stiffness

# What interpolation misses at some depths, for a unit of missed slope: of the velocity along the
# surface, and of that across it. All are in cells. They are regressions on the exact waves of a
# half-space, at orders 4 and 8, level and sloping voids, and Poisson's ratios of 0.25 and 0.39.
DEPTHS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5)
AT_A_WALL = (
    (-0.10, 0.055, 0.09, 0.06, 0.0, -0.02, 0.01, 0.0),
    (-0.32, -0.115, 0.01, 0.067, 0.075, 0.04, 0.01, 0.0),
)
AT_A_VOID = (
    (-0.16, 0.02, 0.095, 0.095, 0.06, -0.01, -0.01, 0.0),
    (-0.10, 0.05, 0.075, 0.05, 0.02, 0.0, 0.0, 0.0),
)
ABOVE = 0.05  # cells by which their curves go on through the surface
COUPLE = 0.02  # cells to each of the forces that stand for a moment tensor

# All have the grid's order of axes. A tensor weights the gradient per cell, [velocity, derivative].
Vectors = Float[Array, "sensor axis"]
Tensors = Float[Array, "sensor axis axis"]
Feet = tuple[Places, Tensors]


def has_free_surface(medium: Medium) -> bool:
    """False if the medium is known to be no solid with a free wall or a void."""
    walls = dict(medium.walls).values()
    return isinstance(medium, Elastic) and ("free" in walls or medium.may_have_voids())


def feet_of_gauges(medium: Medium, banks: Banks | None, taps: Places, vectors: Vectors) -> Feet:
    """Those of points that read the velocity along some vectors."""
    feet, missed, _ = _footing(medium, banks, taps)
    return feet, einsum("si,sikl->skl", vectors, missed)


def feet_of_moments(medium: Medium, banks: Banks | None, places: Places, tensors: Tensors) -> Feet:
    """Those of the forces whose couples make each tensor; two for each axis."""
    axes = places.shape[1]
    steps = jnp.asarray(COUPLE * np.r_[np.eye(axes), -np.eye(axes)], places.dtype)
    feet, *both = _footing(medium, banks, (places[:, None] + steps[None]).reshape(-1, axes))

    def added(tensors: Tensors, missed: jax.Array) -> jax.Array:
        missed = missed.reshape(len(places), len(steps), *missed.shape[1:])
        return einsum("sij,tj,stikl->stkl", tensors, steps / (2 * COUPLE**2), missed)

    # What is added reads strains along the surface, which miss something in their turn.
    first = added(tensors, both[0])
    return feet, (first + added(first.sum(axis=1), both[1])).reshape(-1, axes, axes)


def _footing(
    medium: Medium, banks: Banks | None, places: Places
) -> tuple[Places, jax.Array, jax.Array]:
    """The feet of points, and the tensors that each velocity adds: at the point, and there."""
    assert isinstance(medium, Elastic)
    depths, normals, *misses = _nearest_surface(medium, banks, places)
    last = jnp.asarray([medium.grid.shape], places.dtype) - 1
    feet = places - jnp.minimum(depths, DEPTHS[-1])[:, None] * normals
    feet = jnp.where(feet < 0, 0, jnp.where(feet > last, last, feet))

    solid = jax.tree.map(lambda x: _at(medium._mean(x, ""), feet), medium._thomsen())
    zero, unit = jnp.zeros_like(depths), jnp.eye(places.shape[1], dtype=places.dtype)[None]
    if solid.epsilon is None:
        solid = Thomsen(solid.shear, zero, zero, zero if places.shape[1] == 3 else None, None)
    dry = (_at(medium._wetness(""), feet) < 0.1) & (solid.shear > 0)
    sound = (dry & (depths < DEPTHS[-1]) & normals.any(axis=1))[:, None, None]
    tractions = einsum("ijkls,sj->sikl", full_stiffness(solid)[::-1, ::-1, ::-1, ::-1], normals)
    christoffel = jnp.where(sound, einsum("sikl,sl->sik", tractions, normals), unit)
    inverse = jax.vmap(jax.vmap(solved, (None, 0)), (0, None))(christoffel, unit[0])
    slopes = -einsum("sij,sjkl->sikl", jnp.where(sound, inverse, 0), tractions)
    across = einsum("si,sj,sjkl->sikl", normals, normals, slopes)
    parts = jnp.stack([slopes - across, across], axis=1)
    at_point, at_foot = (einsum("sp,spikl->sikl", missed, parts) for missed in misses)
    return feet, at_point, at_foot


def _nearest_surface(medium: Elastic, banks: Banks | None, places: Places) -> list[jax.Array]:
    """The depth below it, its inward normal, and its table's entries at that depth and at none."""
    grid, walls, found = medium.grid, dict(medium.walls), []
    for axis, end in np.ndindex(len(grid.shape), 2):
        if walls[SIDES[grid.axes[axis]][end]] == "free":
            depths = grid.shape[axis] - 1 - places[:, axis] if end else places[:, axis]
            normals = jnp.zeros_like(places).at[:, axis].set(1 - 2 * end)
            found.append((depths, normals, *(_missed(AT_A_WALL, x) for x in (depths, 0 * depths))))
    if banks is not None and (surface := banks.surface) is not None:
        depths = _at(surface.depth, places)
        slopes = jnp.stack([_at(x, places) for x in jnp.gradient(surface.depth)], axis=1)
        normals = slopes * inverse_where_positive(jnp.sum(slopes**2, 1, keepdims=True), 0.5)
        smooth = 1 - _at(largest_near(surface.narrow, 2), places)[:, None]
        misses = (smooth * _missed(AT_A_VOID, x) for x in (depths, 0 * depths))
        found.append((depths, normals, *misses))
    stacks = [jnp.stack(items) for items in zip(*found, strict=True)]
    nearest = jax.lax.argmin(stacks[0], 0, jnp.int32), np.arange(len(places), dtype=np.int32)
    return [stack[nearest] for stack in stacks]


@functools.cache
def _cubics(table: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """[power, piece, row], with a slope of one at the surface and none at the end."""
    return CubicSpline(DEPTHS, np.transpose(table), bc_type=((1, [1, 1]), (1, [0, 0]))).c  # pyright: ignore[reportArgumentType]


def _missed(table: tuple[tuple[float, ...], ...], depths: jax.Array) -> Float[Array, "sensor 2"]:
    """From just above the surface, it runs on straight."""
    knots = jnp.asarray(DEPTHS, depths.dtype)
    inside = jnp.clip(depths, -ABOVE, DEPTHS[-1])
    piece = jnp.sum(inside[:, None] >= knots[None, 1:-1], axis=1, dtype=jnp.int32)
    rest, factors = (inside - knots[piece])[:, None], jnp.asarray(_cubics(table), depths.dtype)
    values = functools.reduce(lambda total, factor: total * rest + factor, factors[:, piece])
    return values + jnp.minimum(depths + ABOVE, 0)[:, None]


def _at(values: Float[Array, "*nodes"], places: Places) -> Float[Array, " sensor"]:
    return map_coordinates(values.astype(places.dtype), list(places.T), 1, "nearest")

"""Where sensors stand relative to voids, and what that means for a simulation."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from romwave._arrays import concrete
from romwave.physics.medium import Medium, with_fields
from romwave.physics.voids import MASKED_DENSITY, Material, void_mask
from romwave.survey.survey import Survey, sensor_positions

# Cells to the nearest empty node, within which a sensor's window reads too much of the void.
HYDROPHONE_CLEARANCE = 2.0  # in a fluid, whose pressure falls to zero there
CLEARANCE = 3.5  # for fields that jump
SURFACE_WAVE_DEPTH = 1.25  # in S wavelengths at the top frequency: about one at the peak
HEAVIER = 2.0**13  # a factor on all densities that leaves air no void, and a mask one


def check_voids(medium: Medium, survey: Survey) -> bool:
    """Raise or warn about sensors in or near a void, and tell whether voids need any treatment.

    They need none if there are known to be none, or if a sensor stands in the air: that is then an
    ordinary medium. The sensors must lie in the grid.
    """
    if not isinstance(medium, Material) or not medium.may_have_voids():
        return False
    density, positions = concrete(medium.density), sensor_positions(survey)
    if density is None or positions is None:
        return True
    with jax.ensure_compile_time_eval():
        known = with_fields(medium, density=density)
        void, inside = np.asarray(void_mask(known)), np.asarray(in_void(known, survey))
        speeds = [concrete(speed) for speed in known.speeds()]
    if inside.any() and (density == MASKED_DENSITY).any():
        raise ValueError(
            f"{_named(inside)} in a void, where no wave travels. Move every sensor into the matter"
        )
    if inside.any():
        if not inside.all():
            warnings.warn(
                f"{_named(inside)} in the air, which is therefore simulated as a medium and not as "
                "a void. That needs a finer grid, and makes its surface less accurate",
                stacklevel=5,
            )
        return False
    if speeds[0] is not None and speeds[1] is not None:
        points = (positions - medium.grid.origin) / medium.grid.spacing
        wavelengths = speeds[0] / survey.top_frequency / medium.grid.spacing
        _warn_of_surface(void, speeds[0] < speeds[1], wavelengths, points, survey, medium)
    return True


def in_void(medium: Medium, survey: Survey) -> Bool[Array, " sensor"]:
    """Whether all nodes round each sensor are empty. The medium and the sensors may be traced."""
    grid, ends = medium.grid, []
    for axis, origin, size in zip(grid.axes, grid.origin, grid.shape, strict=True):
        line = jnp.concatenate([array.positions[axis] for array in survey.arrays])
        line = jnp.clip((line - origin) / grid.spacing, 0, size - 1)
        ends.append([x.astype(jnp.int32) for x in (jnp.floor(line + 1e-4), jnp.ceil(line - 1e-4))])
    void = void_mask(medium)
    return jnp.stack([void[corner] for corner in itertools.product(*ends)]).all(axis=0)


def with_air_for_sensors(medium: Medium, survey: Survey) -> Medium:
    """For traced values: a medium whose air is ordinary if a sensor stands in it.

    Only ratios of densities enter the data, so scaling them changes nothing else.
    """
    if not isinstance(medium, Material) or not medium.may_have_voids():
        return medium
    density = medium.density
    return with_fields(
        medium, density=jnp.where(in_void(medium, survey).any(), HEAVIER * density, density)
    )


def _warn_of_surface(
    void: np.ndarray,
    solid: np.ndarray,
    wavelengths: np.ndarray,
    points: np.ndarray,
    survey: Survey,
    medium: Medium,
) -> None:
    """Lengths are in cells."""
    nodes = tuple(np.rint(points).astype(int).T)
    pressure = np.concatenate([[a.quantity == "pressure"] * len(a) for a in survey.arrays])
    wanted = np.where(pressure & ~solid[nodes], HYDROPHONE_CLEARANCE, CLEARANCE)
    if (near := _distances(void & (_faces(~void) > 0), points) < wanted - 1e-3).any():
        depth = wanted[near].max() - 0.5
        warnings.warn(
            f"{_named(near)} within {depth:g} cells ({depth * medium.grid.spacing:.3g} m) of a "
            "void's surface, where data may be wrong by tens of per cent. Use a finer grid, "
            "deeper sensors or, for level ground, a wall",
            stacklevel=6,
        )
    reach = SURFACE_WAVE_DEPTH * wavelengths[nodes]
    if (near := _distances(void & (_faces(solid) > 1), points) < reach).any():
        warnings.warn(
            f"{_named(near)} within reach of surface waves along a solid's sloping or curved "
            "surface, whose waveforms are some 5 to 10 % wrong. A finer grid helps little",
            stacklevel=6,
        )


def _faces(mask: np.ndarray) -> np.ndarray:
    """For each node, the number of axes along which it has a neighbour in the mask."""
    count = np.zeros(mask.shape, int)
    for axis in range(mask.ndim):
        line = np.moveaxis(np.pad(mask, [(int(i == axis),) * 2 for i in range(mask.ndim)]), axis, 0)
        count += np.moveaxis(line[2:] | line[:-2], 0, axis)
    return count


def _distances(mask: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each point to the nearest node of a mask; infinite if it has none."""
    nodes = np.argwhere(mask)
    return np.array([np.linalg.norm(nodes - p, axis=1).min(initial=np.inf) for p in points])


def _named(sensors: np.ndarray) -> str:
    first, others = np.argmax(sensors), sensors.sum() - 1
    return f"sensor {first} and {others} more are" if others else f"sensor {first} is"

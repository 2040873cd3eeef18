"""A basis laid out over a region, as finely as the survey asks for."""

import math

import jax.numpy as jnp
import numpy as np

from romwave.grid.region import Region
from romwave.inverse.parameters.basis import Basis, Pixels
from romwave.inverse.parameters.space import Lattice
from romwave.observe.aperture import Geometry

MOST_UNKNOWNS = 6000  # a default basis is coarsened to this, which keeps its steps dense and quick


def lay_out(names: tuple[str, ...], basis: Basis, region: Region, layout: Geometry) -> Lattice:
    """The lattice that some parameters share, over the box round a region."""
    chosen = basis.spacing is not None or basis.number is not None or isinstance(basis, Pixels)
    coarsening = 1.0
    while not chosen:
        placed = (_centres(axis, basis, region, layout, coarsening) for axis in region.grid.axes)
        if len(names) * math.prod(len(centres) for centres, *_ in placed) <= MOST_UNKNOWNS:
            break
        coarsening *= 1.1
    axes = [_along(axis, basis, region, layout, coarsening) for axis in region.grid.axes]
    lines, tied, spacings = zip(*axes, strict=True)
    return Lattice(names, tuple(map(jnp.asarray, lines)), tied, spacings)


def way_of(sensors: np.ndarray, low: float, high: float) -> int:
    """Whether a flat array looks along its normal (1) or against it (-1), into some range."""
    return -1 if sensors.min() - low > 2 * (high - sensors.max()) else 1


def _centres(
    axis: str, basis: Basis, region: Region, layout: Geometry, coarsening: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The centres and the region's nodes along an axis, and the way in which both are counted."""
    grid, inside, (low, high) = region.grid, region.along(axis), region.ranges[axis]
    index = grid.axes.index(axis)
    sensors, faced = layout.positions[:, index], index == layout.normal
    # Work away from the array, so that what it cannot see is left to the last function.
    way = way_of(sensors, low, high) if faced else 1
    seen = nodes = way * grid.coordinates(axis)[inside][::way]
    if faced and not basis.is_laid_out(axis) and not all(region.closed[axis]):
        seen = nodes[nodes <= max((way * sensors).max() + 1.15 * layout.reach, nodes[0])]
    fraction = 0.4 if layout.normal is None else 0.25 if faced else 0.75
    default = grid.spacing * max(1, round(coarsening * fraction * layout.wavelength / grid.spacing))
    return basis.centres(axis, seen, grid.spacing, default), nodes, way


def _along(
    axis: str, basis: Basis, region: Region, layout: Geometry, coarsening: float
) -> tuple[np.ndarray, tuple[bool, bool], float]:
    """One axis's entries of a lattice's `lines`, `tied` and `spacings`."""
    centres, nodes, way = _centres(axis, basis, region, layout, coarsening)
    inside, (low, high) = region.along(axis), region.ranges[axis]
    sensors = layout.positions[:, region.grid.axes.index(axis)]
    values = np.zeros((len(centres), len(inside)))
    values[:, inside] = basis.functions(centres, nodes)[::way, ::way]
    tied = (
        bool(sensors.min() < low and not inside[0]),
        bool(sensors.max() > high and not inside[-1]),
    )
    return values, tied, float(centres[1] - centres[0]) if len(centres) > 1 else np.inf

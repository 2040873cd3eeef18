"""The shape of a sensor array, and the region that it faces.

Where the start is right for a quarter of a wavelength or more round the sensors, the medium may
change from that distance on, but from 0.75 wavelengths at most. For a flat array that is on its
roomier side: below, unless that has under half the room above. For a ring it is the box inside.

Where the start is right for less, the medium may change everywhere, but not behind the array where
the start has another material than in front of it, such as air.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from romwave.grid.grid import Grid
from romwave.grid.region import Ranges, Region, RegionLike
from romwave.physics.medium import Medium
from romwave.survey.survey import Survey, sensor_positions

GAP = 0.75  # wavelengths round the sensors, at most, in which the data may show the start right
OTHER_MATERIAL = 0.2  # a relative jump of the speed
FLAT = 0.15  # the thickness of a flat array, over its length
RELIEF = 0.35  # that of one on uneven ground; half a ring has 0.5


@dataclass(frozen=True)
class Geometry:
    """What the defaults need to know of a survey in its start medium.

    Attributes:
        positions: Of the sensors, as [sensor, axis].
        wavelength: The shortest at the sensors, at the survey's top frequency.
        reach: How far from the sensors an echo can come from, within the record.
        normal: The axis along which the array looks, if it lies in a line or a plane across it.
        relief: The axis along which the array rises and falls, if it is a sloping or uneven line
            or surface, which the default region then follows.
        gap: The metres between the sensors and the default region. With none, that is the grid.
    """

    positions: np.ndarray
    nodes: tuple[np.ndarray, ...]
    wavelength: float
    reach: float
    normal: int | None
    relief: int | None
    gap: float


def geometry(start: Medium, survey: Survey, clearance: float = np.inf) -> Geometry:
    """Measure a survey, round whose sensors the start is right for so many metres."""
    grid, positions = start.grid, sensor_positions(survey)
    if positions is None:
        raise ValueError(
            "an inversion needs known sensor positions, so it cannot run under jit or vmap"
        )
    nodes = tuple(np.rint((positions - grid.origin) / grid.spacing).astype(int).T)
    slow, fast = map(np.asarray, start.speeds())
    wavelength = float(np.median(slow[nodes])) / survey.top_frequency
    reach = float(np.quantile(fast, 0.9) * survey.times[-1] / 2)
    gap = min(clearance, GAP * wavelength)
    return Geometry(positions, nodes, wavelength, reach, *_orientation(positions, wavelength), gap)


def _flat_axes(points: np.ndarray, wavelength: float) -> list[int]:
    extents = np.ptp(points, axis=0)
    return np.flatnonzero(extents <= max(0.5 * wavelength, FLAT * extents.max())).tolist()


def _orientation(positions: np.ndarray, wavelength: float) -> tuple[int | None, int | None]:
    """The `normal` and the `relief` of a `Geometry`."""
    flat = _flat_axes(positions, wavelength)
    upright = len(flat) == positions.shape[1] - 1  # a well, unless it is flat in z
    if 0 not in flat and not upright and _is_surface(positions, 0, wavelength):
        return None, 0
    if not flat:
        return None, None
    uneven = np.ptp(positions[:, flat[0]]) > wavelength
    return flat[0], flat[0] if uneven and _is_surface(positions, flat[0], wavelength) else None


def _principal(points: np.ndarray) -> np.ndarray:
    """The principal directions [axis, direction] of some points, the longest first."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, ::-1]


def _lateral(places: np.ndarray, wavelength: float) -> np.ndarray:
    """The directions [axis, direction] in which places spread: only one, if they form a line."""
    directions = _principal(places)
    return directions[:, :1] if _flat_axes(places @ directions, wavelength) else directions


def _is_surface(positions: np.ndarray, axis: int, wavelength: float) -> bool:
    """Whether sensors lie on one sheet, as opposed to round something or on both sides of it."""
    places = np.delete(positions, axis, axis=1)
    points = np.column_stack([places @ _lateral(places, wavelength), positions[:, axis]])
    points = np.unique(points, axis=0)
    points = points @ _principal(points)
    along, height = points[:, :-1], points[:, -1]
    if np.ptp(height) > max(0.5 * wavelength, RELIEF * np.ptp(along[:, 0])):
        return False
    apart, neighbour = KDTree(along).query(along, min(3, len(points)))
    jumps = np.abs(height[neighbour] - height[:, None])
    return bool(np.all(jumps <= np.maximum(0.5 * wavelength, 2 * apart)))


def _horizon(grid: Grid, layout: Geometry, axis: int, way: int) -> np.ndarray:
    """The surface that keeps the gap from an uneven array, on its side `way` (1 or -1).

    Beyond the array's ends it runs level.
    """
    places, heights = np.delete(layout.positions, axis, axis=1), way * layout.positions[:, axis]
    mesh = [np.take(m, 0, axis) for i, m in enumerate(grid.mesh()) if i != axis]
    nodes = np.column_stack([m.ravel() for m in mesh])
    directions = _lateral(places, layout.wavelength)
    if directions.shape[1] == 1:
        along = places @ directions[:, 0]
        order = np.argsort(along)
        ground = np.interp(nodes @ directions[:, 0], along[order], heights[order])
    else:
        ground = LinearNDInterpolator(places, heights)(nodes)
        known = np.isfinite(ground)
        nearest = KDTree(np.concatenate([nodes[known], places])).query(nodes)[1]
        ground = np.concatenate([ground[known], heights])[nearest]

    gap = layout.gap

    def ball(squares: np.ndarray) -> np.ndarray:
        return np.where(squares <= gap**2, np.sqrt(np.abs(gap**2 - squares)), -np.inf)

    half = min(int(gap / grid.spacing), max(mesh[0].shape))
    offsets = grid.spacing * (np.indices((2 * half + 1,) * len(mesh)) - half)
    cap = ball(np.sum(offsets**2, axis=0))
    horizon = ndimage.grey_dilation(ground.reshape(mesh[0].shape), structure=cap, mode="nearest")
    horizon = np.ravel(horizon)
    for place, height in zip(places, heights, strict=True):  # they stand between the nodes
        horizon = np.maximum(horizon, height + ball(np.sum((nodes - place) ** 2, axis=1)))
    return way * horizon.reshape(mesh[0].shape)


def _default_ranges(grid: Grid, layout: Geometry) -> Ranges:
    """The roomier side of a line or a surface, or else the box round the sensors' inside."""
    ranges, gap = {}, layout.gap
    for index, axis in enumerate(grid.axes):
        first, last = grid.coordinates(axis)[[0, -1]]
        low, high = layout.positions[:, index].min(), layout.positions[:, index].max()
        # Arrays look down, unless they lie deep.
        if index == layout.relief:
            below = last - low >= 0.5 * (low - first)
            horizon = _horizon(grid, layout, index, 1 if below else -1)
            ranges[axis] = (horizon, last) if below else (first, horizon)
        elif index == layout.normal:
            below = last - high >= 0.5 * (low - first)
            ranges[axis] = (
                (min(high + gap, last), last) if below else (first, max(low - gap, first))
            )
        elif layout.normal is None and layout.relief is None and high - low > 3 * gap:
            ranges[axis] = (low + gap, high - gap)
    return ranges


def faced_region(grid: Grid, layout: Geometry, given: RegionLike | None) -> Region:
    """The given region, with whatever it leaves open taken from what the array faces."""
    return Region.of(grid, given, _default_ranges(grid, layout) if layout.gap else None)


def known_behind(start: Medium, layout: Geometry) -> np.ndarray:
    """The nodes behind an array at which the start has another material than in front of it.

    Air above an antenna is such. Whoever drew it into the start knows it.
    """
    grid, axis = start.grid, layout.normal if layout.relief is None else layout.relief
    if axis is None:  # wells may reach the surface
        beside = beyond = grid.mesh()[0] >= layout.positions[:, 0].min() - grid.spacing / 2
    else:
        beside, beyond = (
            Region.of(grid, None, _default_ranges(grid, replace(layout, gap=gap))).mask
            for gap in (0.0, GAP * layout.wavelength)
        )
    nearest = ndimage.distance_transform_edt(~beyond, return_distances=False, return_indices=True)
    speed = np.asarray(start.speeds()[1])
    return ~beside & (np.abs(np.log(speed / speed[tuple(np.asarray(nearest))])) > OTHER_MATERIAL)

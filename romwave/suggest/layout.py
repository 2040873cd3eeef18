"""The smallest grid round a survey: its spacing, its margins and its top.

- The spacing is the coarsest that carries the band in which the traces are strong; for surface
  waves, down to two receiver spacings.
- The margin is half a wavelength round the sensors, and at least three cells.
- The depth is half the longest clear surface wave; else what the signal reaches, up to half the
  longest offset.
- The top is free on land, and follows the sensors where they rise and fall by over half a cell.
  Radar has air above it. The other sides are open.
- Holes have a surface at z = 0 if a sensor is nearer to it than half their distance. So have
  hydrophones within three wavelengths of it.

On land, acoustic sensors of pressure get a hard top, since a soft one has no pressure to sense.
"""

import math
from dataclasses import dataclass

import numpy as np

from romwave.grid.grid import Grid
from romwave.observe.band import carried_frequency
from romwave.observe.section import Section, check_section, section_for
from romwave.physics.acoustic import Acoustic
from romwave.suggest.ground import Ground
from romwave.suggest.guess import Curve, rounded
from romwave.suggest.spread import places_of
from romwave.survey.recording import Recording

LEAST_MARGIN, LEAST_NODES = 3, 9  # cells beyond the sensors, and nodes along an axis
LEVEL = 0.5  # cells, by which ground may rise and fall and still be taken as level


@dataclass(frozen=True, kw_only=True)
class Extent:
    """What a grid must hold, in metres.

    Attributes:
        margin: Beyond the sensors.
        depth: Under the ground, at least.
        air: Whether waves run above the ground too.
    """

    spacing: float
    margin: float
    depth: float
    air: bool


def spacing_for(wavelength: float) -> float:
    """The coarsest with two digits on which an inversion uses waves of this length."""
    spacing = wavelength * carried_frequency(_blank(Grid((LEAST_NODES,) * 2, 1.0)))
    unit = 10.0 ** (math.floor(math.log10(spacing)) - 1)
    return float(rounded(unit * math.floor(spacing / unit + 1e-9), 2))


def _blank(grid: Grid) -> Acoustic:
    return Acoustic(grid, 1.0, 1.0)


def placed(recording: Recording, extent: Extent, points: object, wavelength: float) -> Section:
    """The section on which an inversion lays the sensors, once the grid is built round them."""
    places = places_of(recording)[..., :2]
    length = np.linalg.norm(np.ptp(places, axis=(0, 1)))
    along = np.array([0, length]) if np.ptp(places[..., 1]) else places[..., 0]

    def laid(along: np.ndarray) -> tuple[Section, Acoustic]:
        first, size = _axis(along.min() - extent.margin, along.max() + extent.margin, extent)
        trial = _blank(Grid((LEAST_NODES, size), extent.spacing, origin=(0.0, first)))
        section = section_for(recording, trial, points, point_sources=False, inside=False)
        assert section is not None
        return section, trial

    section, trial = laid(along)
    for _ in range(2):  # where the sensors are put depends on the grid
        section, trial = laid(section.places(recording)[..., 0])
    try:
        check_section(section, recording, trial, wavelength)
    except ValueError as error:
        if len(lines := recording.lines) < 2:
            raise
        raise ValueError(
            f"the receivers stand on {' and '.join(map(repr, lines))}, and a section follows one: "
            "select a line"
        ) from error
    return section


def ground_under(recording: Recording, section: Section, spacing: float) -> float | Curve:
    """The ground on which the receivers stand, and the sources unless they are buried."""
    along, z = section.places(recording)[..., 0].round(3), places_of(recording)[..., 2]
    ground = _through(along[1], z[1])
    if np.median(z[0] - ground(along[0])) <= LEVEL * spacing:
        ground = _through(along.ravel(), z.ravel())
    if np.ptp(ground.values) <= LEVEL * spacing:
        return float(z.min())
    # A little higher, so that no sensor on a crest has only air round it.
    return Curve(ground.places, (ground.values - spacing / 4).round(4))


def _through(along: np.ndarray, z: np.ndarray) -> Curve:
    order = np.lexsort((z, along))
    places, highest = np.unique(along[order], return_index=True)
    return Curve(places, z[order][highest])


def grid_round(recording: Recording, section: Section, ground: Ground, extent: Extent) -> Grid:
    """Level ground is its top, or, under air that carries waves, lies midway between nodes."""
    along, z = section.places(recording)[..., 0], places_of(recording)[..., 2]
    left, width = _axis(along.min() - extent.margin, along.max() + extent.margin, extent)
    bottom, spacing = z.max() + extent.margin, extent.spacing
    if ground is None:
        top, height = _axis(z.min() - extent.margin, max(bottom, z.max() + extent.depth), extent)
    else:
        levels = ground.values if isinstance(ground, Curve) else np.array([ground])
        above = math.ceil(extent.margin / spacing) if extent.air else 2
        rise = above + 0.5 if extent.air or isinstance(ground, Curve) else 0
        top = float(rounded(levels.min() - rise * spacing, 12))
        bottom = max(bottom, levels.max() + extent.depth)
        height = max(math.ceil((bottom - top) / spacing) + 1, LEAST_NODES)
    return Grid((height, width), spacing, origin=(top, left))


def _axis(low: float, high: float, extent: Extent) -> tuple[float, int]:
    """The first node, on a multiple of the spacing, and the number of nodes."""
    first, last = math.floor(low / extent.spacing), math.ceil(high / extent.spacing)
    return float(rounded(first * extent.spacing, 12)), max(last - first + 1, LEAST_NODES)

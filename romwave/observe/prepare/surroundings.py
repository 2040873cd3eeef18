"""Waves in the known medium round the array: when echoes can arrive, and how they continue.

To redatum, echoes are modelled as a sum of waves from the region's boundary. The weakest such sum
that explains the real array is evaluated at the virtual one, damped by the noise that no such wave
explains. A wall within two wavelengths of the virtual array adds its ghost to the echoes, so that
side needs no padding.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from romwave.grid.region import Region, RegionLike
from romwave.observe.aperture import faced_region, geometry
from romwave.observe.sites import Sites
from romwave.physics.medium import SIDES, Medium, padded
from romwave.physics.operator import build_operator
from romwave.solver.travel import travel_times
from romwave.survey.survey import Survey

MOST_POINTS = 1200
PATH_ERROR = 0.03  # by this share shortest paths through the grid may be too slow


@dataclass(frozen=True)
class Surroundings:
    """The region that may hold unknowns, and the known medium between it and the sensors.

    Attributes:
        points: Nodes on the region's boundary, as [point, grid axis].
        speeds: The distinct wave speeds at the sensors, rising.
        max_speed: The fastest that a wave may cross the region.
    """

    background: Medium
    region: Region
    points: np.ndarray
    speeds: tuple[float, ...]
    max_speed: float
    wavelength: float

    @classmethod
    def of(
        cls, background: Medium, survey: Survey, region: RegionLike | None, max_speed: float | None
    ) -> "Surroundings":
        """Measure them; the region's default is the inversion's."""
        layout = geometry(background, survey)
        where = faced_region(background.grid, layout, region)
        points = np.random.default_rng(0).permutation(where.boundary())[:MOST_POINTS]
        slow, fast = map(np.asarray, background.speeds())
        speeds = sorted({float(np.median(values[layout.nodes])) for values in (slow, fast)})
        fastest = max(float(fast.max()), max_speed or 0.0)
        return cls(background, where, points, tuple(speeds), fastest, layout.wavelength)

    def clearance(self, channels: Sites) -> np.ndarray:
        """Each channel's distance from the region."""
        return self.region.distances(channels.positions)

    def first_echo(self, receivers: Sites, sources: Sites) -> np.ndarray:
        """The least travel time [receiver, source] by way of the region."""
        across = cdist(self.points, self.points) / self.max_speed
        times = self._times(sources + receivers)
        going = [(row[:, None] + across).min(axis=0) for row in times[: len(sources)]]
        back = times[len(sources) :]
        times = np.stack([(back + row).min(axis=1) for row in going], axis=1)
        clear = (self.clearance(receivers) > 0)[:, None] & (self.clearance(sources) > 0)
        straight = cdist(receivers.positions, sources.positions) / self.max_speed
        return np.where(clear, times, straight)

    def _times(self, channels: Sites) -> np.ndarray:
        """First arrivals [channel, point]. From beyond the grid, paths are straight."""
        grid, speed = self.background.grid, self.speeds[-1]
        between = np.asarray(self.background.speeds()[1])[~self.region.mask]
        places, index = np.unique(channels.positions, axis=0, return_inverse=True)
        nodes = (places - grid.origin) / grid.spacing
        within = (nodes > -0.5).all() and (nodes < np.array(grid.shape) - 0.5).all()
        if not within or np.all(np.abs(between / speed - 1) < PATH_ERROR):
            return cdist(channels.positions, self.points) / speed
        ends = tuple(np.rint((self.points - grid.origin) / grid.spacing).astype(int).T)
        times = np.array([travel_times(self.background, place[None])[ends] for place in places])
        return (1 - PATH_ERROR) * times[index.ravel()]

    def _images(self, channels: Sites) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points, and their mirror images in a wall that the array lies along, with signs."""
        medium, grid = self.background, self.background.grid
        operator = build_operator(padded(medium, [(0, 0)] * len(grid.shape)))
        names = channels.fields(medium)
        images = [(self.points, np.ones(len(channels)))]
        for index, axis in enumerate(grid.axes):
            for end, side in enumerate(SIDES[axis]):
                wall = grid.coordinates(axis)[-end]
                depth = (channels.positions[:, index] - wall) * (1 - 2 * end)
                near = depth.min() >= -1e-5 * grid.spacing and depth.max() <= 2 * self.wavelength
                if near and dict(medium.walls)[side] in medium.system().walls:
                    points = self.points.copy()
                    points[:, index] = 2 * wall - points[:, index]
                    signs = [operator.field(name).parity[index][end] for name in names]
                    images.append((points, np.array(signs, float)))
        return images

    def covariances(
        self, given: Sites, wanted: Sites, omega: np.ndarray, width: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of echoes among the given channels, and between the wanted and the given ones.

        Echoes come from the region, so each of their fields is a sum of waves from its boundary,
        which are taken as independent. Both are [frequency, channel, given], with a mean power of
        one in the given channels.

        Args:
            width: That of the given channels' elements along x, which average the waves over it.
        """

        def legs(ends: Sites, width: float) -> list[tuple[np.ndarray, ...]]:
            found = []
            for points, signs in self._images(ends):
                distances = np.maximum(cdist(ends.positions, points), self.wavelength / 8)
                sines = np.subtract.outer(ends.positions[:, -1], points[:, -1]) / distances
                found.append((distances, signs[:, None], width * sines))
            return found

        paths = [legs(given, width), legs(wanted, 0.0)]
        among, between = [], []
        for frequency in omega:
            here, there = (self._waves(path, frequency) for path in paths)
            weighted = here.conj().T * len(given) / np.linalg.norm(here) ** 2
            among.append((here @ weighted) * (given.names[:, None] == given.names))
            between.append((there @ weighted) * (wanted.names[:, None] == given.names))
        return np.array(among), np.array(between)

    def _waves(self, paths: list[tuple[np.ndarray, ...]], omega: float) -> np.ndarray:
        """Outgoing waves [channel, point and speed]."""

        def wave(phase: np.ndarray) -> np.ndarray:
            if len(self.background.grid.shape) == 3:
                return np.exp(-1j * phase) / phase
            return special.j0(phase) - 1j * special.y0(phase)

        return np.hstack(
            [
                sum(sign * wave(k * r) * np.sinc(k * span / (2 * np.pi)) for r, sign, span in paths)
                for k in omega / np.array(self.speeds)
            ]
        )

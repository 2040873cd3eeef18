"""A ring of stations that stands in for sources and receivers far outside the grid.

In a uniform plane, a far source's wave is that of a sum of sources on the ring, everywhere inside
it. By reciprocity, the same sum gives what a far receiver hears of anything inside.

That is Graf's addition theorem. It needs sound or an electromagnetic wave in 2-D, and open sides
along which the start is uniform and lossless. The medium may change within 0.8 times the ring's
radius, and each frequency gets one complex factor in place of a pulse. A survey that lies partly
outside the grid is refused. For a distant linear probe, `redatum` of `prepare_data` takes far fewer
stations.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import hankel2

from romwave.observe.sites import Sites, components
from romwave.physics.medium import UNBOUNDED, Medium

GAP = 0.2  # of the ring's radius, between it and the region
SPARE_MODES = 2  # beyond those that the region's radius holds


@dataclass(frozen=True)
class Ring:
    """The largest circle in a grid, as (z, x), in a medium of one speed."""

    centre: np.ndarray
    radius: float
    speed: float
    size: int

    @classmethod
    def of(cls, start: Medium, frequency: float) -> "Ring":
        """With enough stations for waves up to a frequency."""
        grid, rim = start.grid, np.ones(start.grid.shape, bool)
        rim[(slice(1, -1),) * rim.ndim] = False
        slow, fast = (np.asarray(speed)[rim] for speed in start.speeds())
        needs = {
            "a 2-D grid": len(grid.shape) == 2,
            "open sides all round": all(kind in UNBOUNDED for _, kind in start.walls),
            "one kind of wave": "pressure" in components(start) and np.array_equal(slow, fast),
            "a start that is uniform and lossless along its sides": all(
                not np.ptp(np.asarray(values)[rim]) for values in start.parameters.values()
            )
            and all(float(np.abs(loss[0, 0])) <= 1e-6 for loss in start.losses().values()),
        }
        if lacking := [need for need, met in needs.items() if not met]:
            raise ValueError(
                f"all sources and receivers are outside the grid, which works with {lacking[0]} "
                "only. Enlarge the grid, or check that the positions are in metres"
            )
        halves = grid.spacing * (np.array(grid.shape) - 1) / 2
        radius = float(halves.min())
        modes = math.ceil(2 * np.pi * frequency / slow[0] * (1 - GAP) * radius) + SPARE_MODES
        return cls(np.array(grid.origin) + halves, radius, float(slow[0]), 2 * modes + 1)

    @property
    def sites(self) -> Sites:
        """The stations, which drive and sense the medium's scalar field."""
        angles = 2 * np.pi * np.arange(self.size) / self.size
        positions = self.centre + self.radius * np.c_[np.sin(angles), np.cos(angles)]
        return Sites(positions, np.full(self.size, "pressure"))

    def region(self, start: Medium) -> np.ndarray:
        """The nodes at which it can stand in."""
        z, x = start.grid.mesh()
        return np.hypot(z - self.centre[0], x - self.centre[1]) <= (1 - GAP) * self.radius

    def sums(self, far: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """[frequency, far position, station], by Graf's addition theorem."""
        (z, x), orders = (far - self.centre).T, np.arange(self.size) - self.size // 2
        k = 2 * np.pi * frequencies[:, None, None] / self.speed
        ratios = hankel2(orders, k * np.hypot(z, x)[:, None]) / hankel2(orders, k * self.radius)
        ratios = ratios * np.exp(-1j * np.outer(np.arctan2(z, x), orders))
        angles = 2 * np.pi * np.arange(self.size) / self.size
        return ratios @ np.exp(1j * np.outer(orders, angles)) / self.size

    def direct(self, distances: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """[frequency, pair], the response of the uniform plane."""
        omega = 2 * np.pi * frequencies[:, None]
        return omega / (4 * self.speed**2) * hankel2(0, omega * distances / self.speed)

"""Media that are given by depth under a ground, with air above it."""

import numpy as np

from romwave.grid.grid import Grid
from romwave.physics.electromagnetic import Electromagnetic
from romwave.physics.medium import Medium
from romwave.physics.voids import Material
from romwave.suggest.guess import Curve

Ground = float | Curve | None  # its z: level, or by x


def depths_under(ground: Ground, grid: Grid) -> np.ndarray:
    """Each node's depth, which is its z where there is no ground. The axes may have length one."""
    z, *_, x = np.meshgrid(*map(grid.coordinates, grid.axes), indexing="ij", sparse=True)
    return z - (ground(x) if isinstance(ground, Curve) else ground or 0.0)


def with_air(medium: Medium, ground: Ground) -> Medium:
    """The medium with air above the ground: a void, but for radar, whose waves cross it."""
    above = depths_under(ground, medium.grid) < -1e-6 * medium.grid.spacing
    if ground is None or not above.any():
        return medium
    above = np.broadcast_to(above, medium.grid.shape)
    if isinstance(medium, Material):
        return medium.replace(void=above)
    if not isinstance(medium, Electromagnetic):
        raise ValueError(f"air is not defined for a {type(medium).__name__}: leave ground out")
    air = {"permittivity": 1.0, "permeability": 1.0, "conductivity": 0.0}
    return medium.replace(**{k: np.where(above, air[k], v) for k, v in medium.parameters.items()})

"""Sound in a fluid of variable speed and density."""

from collections.abc import Mapping
from typing import ClassVar

import jax
from jaxtyping import ArrayLike

from romwave.grid.grid import Grid
from romwave.physics.medium import Medium, Walls
from romwave.physics.system import WaveSystem


class Acoustic(Medium):
    """rho dv/dt = -grad p and dp/dt = -rho c^2 div v, in 2-D or 3-D.

    Sensors drive and record "velocity" (the default) or "pressure".

    Args:
        speed: c, in m/s.
        density: rho, in kg/m3.
        walls: "soft" (zero pressure; the default), "hard" (zero normal velocity) or "open", for
            all sides or by side, as in `{"top": "soft", "bottom": "open"}`.
    """

    speed: jax.Array
    density: jax.Array

    units: ClassVar[Mapping[str, str]] = {"speed": "m/s", "density": "kg/m3"}

    def __init__(
        self, grid: Grid, speed: ArrayLike, density: ArrayLike, *, walls: Walls = None
    ) -> None:
        super().__init__(grid, walls=walls, speed=speed, density=density)

    def system(self) -> WaveSystem:
        axes = self.grid.axes[::-1]
        return WaveSystem(
            primary={"pressure": ""},
            couplings=[(f"velocity_{axis}", "pressure", axis, -1.0) for axis in axes],
            walls={"soft": [("pressure", axis) for axis in axes], "hard": []},
            quantities={
                "velocity": [f"velocity_{axis}" for axis in axes],
                "pressure": ["pressure"],
            },
        )

    def coefficients(self) -> dict[str, jax.Array]:
        buoyancy = {f"velocity_{a}": 1 / self.between(self.density, a) for a in self.grid.axes}
        return {"pressure": self.density * self.speed**2} | buoyancy

    def speeds(self) -> tuple[jax.Array, jax.Array]:
        return self.speed, self.speed

"""Sound in a fluid of variable speed and density."""

from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import inverse_where_positive
from romwave.grid.grid import Grid
from romwave.physics.medium import Units, Walls
from romwave.physics.quality import Attenuating
from romwave.physics.surface import Surface
from romwave.physics.system import QUALITY, WaveSystem


class Acoustic(Attenuating):
    """rho dv/dt = -grad p and dp/dt = -rho c^2 div v, in 2-D or 3-D.

    Sensors drive and record "velocity" (the default) or "pressure".

    Args:
        grid: Where the parameters are given.
        speed: c, in m/s.
        density: rho, in kg/m3.
        quality: Q, at least 3, and infinite where nothing is lost. It is nearly constant from a
            fifth of the pulse's peak frequency to three times it, and speeds are those at the peak.
        void: True at the nodes that are empty, such as those above the ground. Air that is given
            by its density beside water or rock is a void too.
        walls: "soft" (zero pressure; the default), "hard" (zero normal velocity), "open" (an
            absorbing layer) or "padded", for all sides or by side, as in
            `{"top": "soft", "bottom": "open"}`.
    """

    speed: jax.Array
    density: jax.Array

    units: ClassVar[Any] = Units(speed="m/s", density="kg/m3")

    def __init__(
        self,
        grid: Grid,
        speed: ArrayLike,
        density: ArrayLike,
        *,
        quality: ArrayLike | None = None,
        void: ArrayLike | None = None,
        walls: Walls = None,
    ) -> None:
        super().__init__(
            grid, void=void, walls=walls, speed=speed, density=density, quality=quality
        )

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
            losses={} if self.quality is None else {"pressure": QUALITY},
        )

    def _wetness(self, axes: str) -> float:
        return 1.0

    def _weights(self, surface: Surface, name: str, kind: str) -> jax.Array:
        return self._profile(surface, name, kind, "fluid")

    def _of_matter(self) -> dict[str, jax.Array]:
        masses = {f"velocity_{axis}": self._mean(self.density, axis) for axis in self.grid.axes}
        buoyancy = {name: inverse_where_positive(mass) for name, mass in masses.items()}
        return {"pressure": self._mean(self.density * self.speed**2, "")} | buoyancy

    def _averaged(self) -> dict[str, np.ndarray]:
        values = super()._averaged()
        return values | {"speed": 1 / (values["density"] * values["speed"] ** 2)}

    def _from_averaged(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        speed = (means["density"] * means["speed"]) ** -0.5
        return super()._from_averaged(means) | {"speed": speed}

    def speeds(self) -> tuple[jax.Array, jax.Array]:
        return self._outside_voids(self.speed, self.speed)

"""Maxwell's equations on the Yee grid."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import concrete, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.physics.medium import Units, Walls
from romwave.physics.surface import Surface
from romwave.physics.system import DAMPING, WaveSystem
from romwave.physics.voids import Hollow

LIGHT_SPEED = 299_792_458.0  # m/s
VACUUM_PERMEABILITY = 1.25663706127e-6  # H/m
VACUUM_PERMITTIVITY = 1 / (VACUUM_PERMEABILITY * LIGHT_SPEED**2)  # F/m
# A cell's conductance over the vacuum's, from which it is a metal. Its skin is then thinner than
# half the cell, for waves of up to 750 cells in the vacuum.
METAL = 1e3

# The components of E and of H. A 2-D medium does not vary along y.
COMPONENTS = {"TM": ("y", "xz"), "TE": ("xz", "y"), None: ("xyz", "xyz")}


class Electromagnetic(Hollow):
    """eps dE/dt = curl H - sigma E and mu dH/dt = -curl E, with x, y, z right-handed.

    Sensors drive and record "electric" (the default) or "magnetic" fields. Air is an ordinary
    medium here, with a permittivity of 1. Metal is a perfect conductor, whatever its permeability.
    A node is metal from a conductivity of 2.65 S over the spacing, which is 265 S/m at 1 cm.

    Args:
        grid: Where the parameters are given.
        permittivity: eps, relative to the vacuum's.
        permeability: mu, relative to the vacuum's.
        conductivity: sigma, in S/m. By default nothing is lost.
        polarisation: In 2-D only. "TM" (the default) has E normal to the grid and H in its plane;
            "TE" has H normal to the grid and E in its plane.
        walls: "conducting" (zero tangential E; the default), "open" (an absorbing layer) or
            "padded", for all sides or by side.
    """

    permittivity: jax.Array
    permeability: jax.Array
    polarisation: str | None = eqx.field(static=True)
    conductivity: jax.Array | None = eqx.field(default=None, kw_only=True)

    units: ClassVar[Any] = Units(permittivity="1", permeability="1")
    may_vanish: ClassVar[tuple[str, ...]] = ("conductivity",)
    usually_fixed: ClassVar[tuple[str, ...]] = ("permeability",)
    _optional: ClassVar[Mapping[str, str]] = {"conductivity": "S/m"}
    inertial: ClassVar[str] = "magnetic"
    slipless: ClassVar[bool] = False  # see `contact.without_contacts`

    def __init__(
        self,
        grid: Grid,
        permittivity: ArrayLike,
        permeability: ArrayLike = 1.0,
        *,
        conductivity: ArrayLike | None = None,
        polarisation: str | None = None,
        walls: Walls = None,
    ) -> None:
        plane = not isinstance(grid, Grid) or len(grid.shape) == 2
        if polarisation not in (None, "TM", "TE"):
            raise ValueError(
                "polarisation must be 'TM' (E normal to the grid) or 'TE' (E in its plane), "
                f"not {polarisation!r:.80}"
            )
        if polarisation and not plane:
            raise ValueError("a 3-D medium carries both polarisations: leave polarisation out")
        self.polarisation = (polarisation or "TM") if plane else None
        lossless = {"permittivity": permittivity, "permeability": permeability}
        super().__init__(grid, walls=walls, **lossless, conductivity=conductivity)

    def system(self) -> WaveSystem:
        axes, (electric, magnetic) = self.grid.axes, COMPONENTS[self.polarisation]
        curl = [(*cycle, -1.0) for cycle in ("xzy", "yxz", "zyx")]
        curl += [(*cycle, 1.0) for cycle in ("xyz", "yzx", "zxy")]
        return WaveSystem(
            primary={f"electric_{e}": e if e in axes else "" for e in electric},
            couplings=[
                (f"magnetic_{h}", f"electric_{e}", axis, sign)
                for h, e, axis, sign in curl
                if h in magnetic and axis in axes
            ],
            walls={"conducting": [(f"electric_{e}", a) for e in electric for a in axes if a != e]},
            quantities={
                "electric": [f"electric_{e}" for e in electric],
                "magnetic": [f"magnetic_{h}" for h in magnetic],
            },
            losses={f"electric_{e}": DAMPING for e in electric if self.conductivity is not None},
        )

    def losses(self) -> dict[str, jax.Array]:
        if self.conductivity is None:
            return {}
        rate = self.conductivity / (VACUUM_PERMITTIVITY * self.permittivity)
        axes, electric = self.grid.axes, COMPONENTS[self.polarisation][0]
        return {f"electric_{e}": self._mean(rate, e if e in axes else "") for e in electric}

    def _usual_size(self, name: str, frequency: float) -> jax.Array:
        if name == "conductivity":  # a loss tangent of one, since the start's may be zero
            return 2 * jnp.pi * frequency * VACUUM_PERMITTIVITY * self.permittivity
        return super()._usual_size(name, frequency)

    def _void(self) -> jax.Array | np.ndarray:
        if self.conductivity is None:
            return np.zeros(self.grid.shape, bool)
        conductivity = self.conductivity
        if (known := concrete(conductivity)) is not None:
            conductivity = known
        return conductivity >= least_metal(self.grid)

    def _wetness(self, axes: str) -> float:
        return float(self.polarisation == "TM")  # E is then a pressure, and H a velocity

    def _weights(self, surface: Surface, name: str, kind: str) -> jax.Array:
        if self.polarisation == "TM":
            return self._profile(surface, name, kind.replace("electric", "pressure"), "fluid")
        return self._profile(surface, name, kind, "conductor")

    def _of_matter(self) -> dict[str, jax.Array]:
        # E lies between nodes along itself, where D is continuous; H across itself, where H is.
        axes, (electric, magnetic) = self.grid.axes, COMPONENTS[self.polarisation]
        inverse = 1 / (VACUUM_PERMITTIVITY * self.permittivity)
        permeability = VACUUM_PERMEABILITY * self.permeability
        masses = {f"magnetic_{h}": self._mean(permeability, axes.replace(h, "")) for h in magnetic}
        found = {f"electric_{e}": self._mean(inverse, e if e in axes else "") for e in electric}
        return found | {name: inverse_where_positive(mass) for name, mass in masses.items()}

    def speeds(self) -> tuple[jax.Array, jax.Array]:
        speed = LIGHT_SPEED / jnp.sqrt(self.permittivity * self.permeability)
        speed = self._outside_voids(speed, speed)[0]
        return speed, speed


def least_metal(grid: Grid) -> float:
    """The conductivity from which a node is a metal, in S/m."""
    return METAL / (VACUUM_PERMEABILITY * LIGHT_SPEED * grid.spacing)

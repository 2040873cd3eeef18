"""P and S waves in an isotropic solid, which may hold fluid regions."""

import itertools
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import concrete, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.physics.medium import SIDES, Units, Walls, with_fields
from romwave.physics.quality import Attenuating
from romwave.physics.surface import Surface
from romwave.physics.system import QUALITY, WaveSystem
from romwave.physics.voids import points_of

# The largest S speed over P speed. The bulk modulus vanishes at sqrt(3) / 2, just above it.
MAX_RATIO = 0.86

# The normal stresses in a basis in which the energy is a sum of squares: the pressure, and these
# deviators, each with its weights on the strains and with mu as its coefficient.
DEVIATORS = {
    "zx": {"deviator": {"x": 1.0, "z": -1.0}},
    "zyx": {
        "deviator_xy": {"x": 1.0, "y": -1.0},
        "deviator_z": {"x": 3**-0.5, "y": 3**-0.5, "z": -2 * 3**-0.5},
    },
}


class Elastic(Attenuating):
    """rho dv/dt = div sigma and d sigma/dt = lambda (div v) I + mu (grad v + grad v^T).

    A 2-D medium is in plane strain. Sensors drive and record "velocity" (the default) or
    "pressure", which is minus the mean of the normal stresses along the grid's axes.

    Args:
        grid: Where the parameters are given.
        p_speed: sqrt((lambda + 2 mu) / rho), in m/s.
        s_speed: sqrt(mu / rho), in m/s: zero in a fluid, and at most 0.86 times the P speed.
        density: rho, in kg/m3.
        quality: Q of P and S waves alike, as for `Acoustic`. By default nothing is lost.
        void: True at the nodes that are empty, such as those above the ground. Air that is given
            by its density beside water or rock is a void too.
        walls: "rigid" (zero velocity; the default), "free" (zero traction), "open" (an absorbing
            layer) or "padded", for all sides or by side. Beside a fluid, use "hard" (zero normal
            velocity and shear stress) for "rigid", and "soft" (zero normal stress and tangential
            velocity) for "free".
    """

    p_speed: jax.Array
    s_speed: jax.Array
    density: jax.Array

    units: ClassVar[Any] = Units(p_speed="m/s", s_speed="m/s", density="kg/m3")
    may_vanish: ClassVar[tuple[str, ...]] = ("s_speed",)
    slipless: ClassVar[bool] = False  # see `contact.without_contacts`

    def __init__(
        self,
        grid: Grid,
        p_speed: ArrayLike,
        s_speed: ArrayLike,
        density: ArrayLike,
        *,
        quality: ArrayLike | None = None,
        void: ArrayLike | None = None,
        walls: Walls = None,
    ) -> None:
        speeds = {"p_speed": p_speed, "s_speed": s_speed}
        super().__init__(grid, void=void, walls=walls, **speeds, density=density, quality=quality)

    def system(self) -> WaveSystem:
        axes = self.grid.axes[::-1]
        velocity = {axis: f"velocity_{axis}" for axis in axes}
        normal = {"pressure": dict.fromkeys(axes, -1.0)} | DEVIATORS[self.grid.axes]
        couplings = [
            (name, velocity[axis], axis, weight)
            for name, weights in normal.items()
            for axis, weight in weights.items()
        ]
        for a, b in itertools.combinations(axes, 2):
            shear = f"shear_{a}{b}"
            couplings += [(shear, velocity[a], b, 1.0), (shear, velocity[b], a, 1.0)]
        return WaveSystem(
            primary={name: axis for axis, name in velocity.items()},
            couplings=couplings,
            walls={
                "rigid": [(velocity[a], b) for a in axes for b in axes],
                "free": [],
                "soft": [(velocity[a], b) for a in axes for b in axes if a != b],
                "hard": [(velocity[a], a) for a in axes],
            },
            quantities={"velocity": list(velocity.values()), "pressure": ["pressure"]},
            losses={} if self.quality is None else {name: QUALITY for name, *_ in couplings},
        )

    def _wetness(self, axes: str) -> jax.Array:
        return self._mean((self.s_speed == 0).astype(self.s_speed.dtype), axes)

    def _weights(self, surface: Surface, name: str, kind: str) -> jax.Array:
        solid = self._profile(surface, name, kind, f"solid{len(self.grid.axes)}")
        if kind in ("deviator", "shear"):
            return solid
        wet = self._wetness(points_of(self)[name]) > 0
        return jnp.where(wet, self._profile(surface, name, kind, "fluid"), solid)

    def _of_matter(self) -> dict[str, jax.Array]:
        axes, density = self.grid.axes[::-1], self.density
        mu = density * self.s_speed**2
        lame = self._relaxed(density * self.p_speed**2 - 2 * mu, mu)
        found = {"pressure": self._mean(lame + 2 * mu / len(axes), "")}
        found |= dict.fromkeys(DEVIATORS[self.grid.axes], self._mean(mu, ""))
        found |= {f"velocity_{a}": inverse_where_positive(self._mean(density, a)) for a in axes}
        compliance = inverse_where_positive(mu)
        for a, b in itertools.combinations(axes, 2):
            rigidity = inverse_where_positive(self._mean(compliance, a + b))
            # In the corner of a step one node is fluid, but every velocity is the solid's.
            found[f"shear_{a}{b}"] = jnp.where(self._wetness(a + b) > 0.3, 0.0, rigidity)
        return found

    def _relaxed(self, lame: jax.Array, mu: jax.Array) -> jax.Array:
        """Lambda, replaced by 2 mu lambda / (n lambda + 2 mu) on nodes that lie on n free walls.

        The mirrored velocities give such a node no normal strain. With this lambda, its energy is
        that of the strain that leaves it no normal stress.
        """
        walls, free = dict(self.walls), np.zeros(self.grid.shape)
        for index, axis in enumerate(self.grid.axes):
            for end, side in zip((0, -1), SIDES[axis], strict=True):
                np.moveaxis(free, index, 0)[end] += walls[side] == "free"
        if not free.any():
            return lame
        free = jnp.asarray(np.minimum(free, free.ndim - 1), lame.dtype)
        relaxed = 2 * mu * lame * inverse_where_positive(free * lame + 2 * mu)
        # The bound keeps the energy positive. It binds only in 3-D, at Poisson ratios below -1/3.
        return jnp.where(free > 0, jnp.maximum(relaxed, -1.98 * mu / free.ndim), lame)

    def _averaged(self) -> dict[str, np.ndarray]:
        values = super()._averaged()
        compliance = 1 / (values["density"] * values["p_speed"] ** 2)
        shear = {
            "s_speed": values["s_speed"] / values["p_speed"],
            "fluid": 1.0 * (values["s_speed"] == 0),
        }
        return values | {"p_speed": compliance} | shear

    def _from_averaged(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        p_speed = (means["density"] * means["p_speed"]) ** -0.5
        s_speed = np.where(means["fluid"] > 0, 0.0, means["s_speed"] * p_speed)
        others = super()._from_averaged({name: means[name] for name in self.units})
        return others | {"p_speed": p_speed, "s_speed": s_speed}

    def speeds(self) -> tuple[jax.Array, jax.Array]:
        slow = jnp.where(self.s_speed > 0, self.s_speed, self.p_speed)
        return self._outside_voids(slow, self.p_speed)

    def constrained(self) -> Self:
        """The medium with its S speed capped where it is too high for the P speed."""
        limit = MAX_RATIO * self.p_speed
        # Just inside the limit, so that rounding cannot put the result outside again.
        capped = jnp.where(self.s_speed > limit, (1 - 1e-6) * limit, self.s_speed)
        return with_fields(super().constrained(), s_speed=capped)

    def validate(self) -> None:
        super().validate()
        p_speed, s_speed = concrete(self.p_speed), concrete(self.s_speed)
        if p_speed is None or s_speed is None:
            return
        p_speed, s_speed = np.broadcast_arrays(p_speed, s_speed)
        if (bad := s_speed > MAX_RATIO * p_speed).any():
            node = tuple(int(i) for i in np.argwhere(bad)[0])
            raise ValueError(
                f"s_speed is too high for p_speed: {s_speed[node]:g} against {p_speed[node]:g} m/s "
                f"at node {node} ({bad.sum()} such nodes). A positive bulk modulus needs at most "
                f"{MAX_RATIO:g} times the P speed, here {MAX_RATIO * p_speed[node]:g} m/s"
            )

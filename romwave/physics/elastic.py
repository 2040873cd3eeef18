"""P and S waves in a solid, which may be anisotropic and may hold fluid regions."""

import itertools
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import concrete, inverse_where_positive, is_traced, namespace
from romwave.grid.grid import Grid
from romwave.physics.medium import SIDES, Units, Walls, first_node, with_fields
from romwave.physics.quality import Attenuating
from romwave.physics.surface import Surface
from romwave.physics.system import QUALITY, Pair, WaveSystem
from romwave.physics.thomsen import Thomsen, extreme_speeds, factorised
from romwave.physics.voids import points_of

# The largest S speed over P speed. The bulk modulus vanishes at sqrt(3) / 2, just above it.
MAX_RATIO = 0.86
MAX_TILT = 3.2  # radians; a larger one is taken to be in degrees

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

    With any of Thomsen's parameters the solid is transversely isotropic, the others are zero unless
    given, and both speeds are those along its axis. A fluid stays isotropic. An inversion leaves
    these parameters and the tilt, unless `free` names them.

    Thomsen's parameters may start from zero, and by default stay within 0.5 of the start's range.
    Values that would make the energy indefinite are refused, with the node.

    "rigid" and "free" walls are accurate to second order at most, and the others to the grid's
    order. In 3-D, with a Poisson ratio below -1/3, a free wall is slightly too stiff.

    Args:
        grid: Where the parameters are given.
        p_speed: sqrt((lambda + 2 mu) / rho), in m/s.
        s_speed: sqrt(mu / rho), in m/s: zero in a fluid, and at most 0.86 times the P speed.
        density: rho, in kg/m3.
        epsilon: (c11 - c33) / (2 c33). Across the axis, P waves are sqrt(1 + 2 epsilon) as fast.
        delta: ((c13 + c55)^2 - (c33 - c55)^2) / (2 c33 (c33 - c55)), for P waves near the axis.
        gamma: (c66 - c55) / (2 c55), for SH waves; in 3-D only.
        tilt: The axis's angle from +z towards +x, in radians; in 2-D only. By default zero.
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
    epsilon: jax.Array | None = eqx.field(default=None, kw_only=True)
    delta: jax.Array | None = eqx.field(default=None, kw_only=True)
    gamma: jax.Array | None = eqx.field(default=None, kw_only=True)
    tilt: jax.Array | None = eqx.field(default=None, kw_only=True)

    units: ClassVar[Any] = Units(p_speed="m/s", s_speed="m/s", density="kg/m3")
    may_vanish: ClassVar[tuple[str, ...]] = ("s_speed",)
    _signed: ClassVar[Mapping[str, str]] = {
        "epsilon": "1",
        "delta": "1",
        "gamma": "1",
        "tilt": "rad",
    }
    slipless: ClassVar[bool] = False  # see `contact.without_contacts`

    def __init__(
        self,
        grid: Grid,
        p_speed: ArrayLike,
        s_speed: ArrayLike,
        density: ArrayLike,
        *,
        epsilon: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        tilt: ArrayLike | None = None,
        quality: ArrayLike | None = None,
        void: ArrayLike | None = None,
        walls: Walls = None,
    ) -> None:
        given = {"p_speed": p_speed, "s_speed": s_speed, "density": density, "quality": quality}
        given |= {"epsilon": epsilon, "delta": delta, "gamma": gamma, "tilt": tilt}
        given = _completed(grid, given) if isinstance(grid, Grid) else given
        super().__init__(grid, void=void, walls=walls, **given)

    @property
    def usually_fixed(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The parameters of its anisotropy, which an inversion leaves unless told."""
        return tuple(name for name in self.units if name in self._signed)

    def replace(self, *, void: ArrayLike | None = None, **parameters: ArrayLike) -> Self:
        """A copy with some parameters changed, or with more nodes emptied.

        The nodes of a mask stay empty, unless both `void` and `density` are given.
        """
        whole = _completed(self.grid, self.parameters | parameters)
        added = {name: whole[name] for name in whole if name not in self.units}
        return super().replace(void=void, **added | parameters)

    def system(self) -> WaveSystem:
        axes = self.grid.axes[::-1]
        velocity = {axis: f"velocity_{axis}" for axis in axes}
        normal = self._normal_stresses()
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
            blends=list(self._blended()),
        )

    def _normal_stresses(self) -> dict[str, dict[str, float]]:
        """Each with its weights on the normal strains."""
        return {"pressure": dict.fromkeys(self.grid.axes[::-1], -1.0)} | DEVIATORS[self.grid.axes]

    def _blended(self) -> dict[Pair, tuple[int, int]]:
        """The stresses that an anisotropic stiffness links, with their places in `_factorised`."""
        names = [] if self.epsilon is None else list(self._normal_stresses())
        names += [] if self.tilt is None else ["shear_xz"]
        places = itertools.combinations(range(len(names)), 2)
        return {(names[i], names[j]): (i, j) for i, j in places}

    def _thomsen(self) -> Thomsen:
        xp, given = namespace(self), self.parameters
        p_speed, s_speed = xp.asarray(self.p_speed), xp.asarray(self.s_speed)
        in_solids = (
            xp.where(s_speed > 0, xp.asarray(given[name]), 0) if name in given else None
            for name in Thomsen._fields[1:]
        )
        return Thomsen((s_speed / p_speed) ** 2, *in_solids)

    def _factorised(self) -> tuple[jax.Array, jax.Array]:
        """`factorised` for the normal stresses, and in a plane for the shear stress after them."""
        strains, axes = np.eye(3), self.grid.axes[::-1]
        for row, weights in zip(strains, self._normal_stresses().values(), strict=False):
            row[: len(axes)] = [weights.get(axis, 0.0) for axis in axes]
        basis = tuple(map(tuple, strains.tolist()))
        diagonal, rows = factorised(self._thomsen(), basis, self._on_free_walls()[::-1])
        return diagonal * (self.density * self.p_speed**2)[None], rows

    def blends(self) -> dict[Pair, jax.Array]:
        rows = self._factorised()[1] if self.epsilon is not None else None
        return (
            {} if rows is None else {k: self._mean(rows[i], "") for k, i in self._blended().items()}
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
        shear = dict.fromkeys(itertools.combinations(axes, 2), mu)
        if self.epsilon is None:
            lame = self._relaxed(density * self.p_speed**2 - 2 * mu, mu)
            found = {"pressure": self._mean(lame + 2 * mu / len(axes), "")}
            found |= dict.fromkeys(DEVIATORS[self.grid.axes], self._mean(mu, ""))
        else:
            moduli = self._factorised()[0]
            found = {k: self._mean(moduli[i], "") for i, k in enumerate(self._normal_stresses())}
            if self.gamma is None:
                shear["x", "z"] = moduli[2]
            else:
                shear["x", "y"] = mu * (1 + 2 * self.gamma)
        found |= {f"velocity_{a}": inverse_where_positive(self._mean(density, a)) for a in axes}
        for (a, b), modulus in shear.items():
            rigidity = inverse_where_positive(self._mean(inverse_where_positive(modulus), a + b))
            # In the corner of a step one node is fluid, but every velocity is the solid's.
            found[f"shear_{a}{b}"] = jnp.where(self._wetness(a + b) > 0.3, 0.0, rigidity)
        return found

    def _on_free_walls(self) -> np.ndarray:
        """For each axis, the nodes on a free wall across it."""
        walls, free = dict(self.walls), np.zeros((len(self.grid.axes), *self.grid.shape), bool)
        for index, axis in enumerate(self.grid.axes):
            for end, side in zip((0, -1), SIDES[axis], strict=True):
                np.moveaxis(free[index], index, 0)[end] = walls[side] == "free"
        return free

    def _relaxed(self, lame: jax.Array, mu: jax.Array) -> jax.Array:
        """Lambda, replaced by 2 mu lambda / (n lambda + 2 mu) on nodes that lie on n free walls.

        The mirrored velocities give such a node no normal strain. With this lambda, its energy is
        that of the strain that leaves it no normal stress.
        """
        free = self._on_free_walls().sum(axis=0)
        if not free.any():
            return lame
        free = jnp.asarray(np.minimum(free, free.ndim - 1), lame.dtype)
        relaxed = 2 * mu * lame * inverse_where_positive(free * lame + 2 * mu)
        # The bound keeps the energy positive. It binds only in 3-D, at Poisson ratios below -1/3.
        return jnp.where(free > 0, jnp.maximum(relaxed, -1.98 * mu / free.ndim), lame)

    def _idle(self) -> dict[str, str]:
        known = [concrete(x) for x in (self.epsilon, self.delta) if x is not None]
        isotropic = all(x is not None and not x.any() for x in known)
        return {"tilt": "epsilon and delta are zero, which leaves no axis"} if isotropic else {}

    def _averaged(self) -> dict[str, np.ndarray]:
        values = super()._averaged()
        compliance = 1 / (values["density"] * values["p_speed"] ** 2)
        shear = {
            "s_speed": values["s_speed"] / values["p_speed"],
            "fluid": 1.0 * (values["s_speed"] == 0),
        }
        shifted = {name: values[name] + MAX_TILT for name in self._signed if name in values}
        return values | {"p_speed": compliance} | shear | shifted  # means must not be negative

    def _from_averaged(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        p_speed = (means["density"] * means["p_speed"]) ** -0.5
        s_speed = np.where(means["fluid"] > 0, 0.0, means["s_speed"] * p_speed)
        others = super()._from_averaged({name: means[name] for name in self.units})
        others |= {name: means[name] - MAX_TILT for name in self._signed if name in means}
        return others | {"p_speed": p_speed, "s_speed": s_speed}

    def speeds(self) -> tuple[jax.Array, jax.Array]:
        slow, fast = self.s_speed, self.p_speed
        if self.epsilon is not None:
            slow, fast = (self.p_speed * x for x in extreme_speeds(self._thomsen()))
        solid = self.s_speed > 0
        return self._outside_voids(*(jnp.where(solid, x, self.p_speed) for x in (slow, fast)))

    def constrained(self) -> Self:
        """The medium with its S speed capped, and Thomsen's parameters raised, where needed."""
        limit = MAX_RATIO * self.p_speed
        # Just inside the limit, so that rounding cannot put the result outside again.
        capped = jnp.where(self.s_speed > limit, (1 - 1e-6) * limit, self.s_speed)
        medium = with_fields(super().constrained(), s_speed=capped)
        for name in () if self.epsilon is None else medium._thomsen().limited():
            least, given = medium._thomsen().least(name), medium.parameters[name]
            low = (given < least) & (capped > 0)
            medium = with_fields(medium, **{name: jnp.where(low, least + 1e-6, given)})
        if self.tilt is None:
            return medium
        return with_fields(medium, tilt=jnp.clip(self.tilt, -MAX_TILT, MAX_TILT))

    def validate(self) -> None:
        super().validate()
        p_speed, s_speed = concrete(self.p_speed), concrete(self.s_speed)
        if p_speed is None or s_speed is None:
            return
        p_speed, s_speed = np.broadcast_arrays(p_speed, s_speed)
        if (bad := s_speed > MAX_RATIO * p_speed).any():
            node = first_node(bad)
            raise ValueError(
                f"s_speed is too high for p_speed: {s_speed[node]:g} against {p_speed[node]:g} m/s "
                f"at node {node} ({bad.sum()} such nodes). A positive bulk modulus needs at most "
                f"{MAX_RATIO:g} times the P speed, here {MAX_RATIO * p_speed[node]:g} m/s"
            )
        if self.epsilon is not None and not is_traced(self):
            jax.tree.map(concrete, self)._validate_anisotropy()

    def _validate_anisotropy(self) -> None:
        solid = self._thomsen()
        if not solid.shear.any() and any(np.any(getattr(self, k)) for k in solid.limited()):
            raise ValueError(
                "s_speed is zero everywhere, and a fluid is isotropic: give the solid an S speed"
            )
        if solid.tilt is not None and (bad := np.abs(solid.tilt) > MAX_TILT).any():
            raise ValueError(
                f"tilt is {solid.tilt[first_node(bad)]:g} at node {first_node(bad)}, over half a "
                "turn. It is in radians; a case file takes '30 deg'"
            )
        for name in solid.limited():
            given, least = getattr(solid, name), solid.least(name)
            if (bad := (given < least) & (solid.shear > 0)).any():
                node, why = first_node(bad), "no stiffness has it"
                if name != "delta":
                    why = "some strain would have no energy, or less"
                raise ValueError(
                    f"{name} is too low for the other parameters: with {given[node]:g} at node "
                    f"{node} ({bad.sum()} such nodes), {why}. It must be at least {least[node]:.4g}"
                )


def _completed(grid: Grid, parameters: dict[str, Any]) -> dict[str, Any]:
    """Some parameters, with zeros for those of Thomsen's that are missing, unless all are."""
    given = {name for name in Elastic._signed if parameters.get(name) is not None}
    if len(grid.shape) == 2 and "gamma" in given:
        raise ValueError("gamma acts on SH waves, which a 2-D medium does not carry: leave it out")
    if len(grid.shape) == 3 and "tilt" in given:
        raise ValueError("tilt is for 2-D media; in 3-D the axis of symmetry is vertical")
    needed = ("epsilon", "delta", "gamma")[: len(grid.shape)] if given else ()
    return parameters | {name: 0.0 for name in needed if name not in given}

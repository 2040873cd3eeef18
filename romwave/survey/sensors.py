"""Where the sensors are, and what they drive and record."""

import copy

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from romwave._arrays import AnyArray, as_real, concrete, inverse_where_positive, namespace, positive
from romwave._checks import require
from romwave._limits import SENSORS
from romwave._text import span
from romwave.labels.given import as_positions

PATTERNS = {"direction": "directed", "moment": "moment tensors", "gauge": "fibre"}  # and in words


class Sensors(eqx.Module):
    """Sensors of one kind. Each drives a quantity and records the same one.

    One of velocity fires a force, and one of pressure a rate of volume. The energy-scaled fields
    are such as sqrt(rho) v and p / sqrt(K). New positions need no new compilation.

    A sensor reads its own side of a void, a metal or a fluid's contact with a solid, which lies
    midway between nodes. For radar the fluid is the air, below a permittivity of 1.3. On the
    contact itself a geophone is in the solid, and a hydrophone in the fluid. Within two cells of an
    interface between two rocks, a sensor reads a blend of both. Near a solid's free surface, a
    moment or a gauge gets the strain that leaves it no traction. A void is more accurate there
    than a "free" wall.

    Args:
        x, z, y: Positions in metres, anywhere between nodes; `y` in 3-D only. Scalars are shared.
        quantity: What they drive and record, such as "velocity" (by a force) or "pressure". By
            default it is the medium's first quantity: velocity, or the electric field.
        direction: Vectors (x, z) or (x, y, z), one for all sensors or one for each. A sensor then
            has one channel, along its vector and scaled by its length. By default it has one
            channel for each component.
        width: Full width at half maximum of a Gaussian aperture, in metres. Points by default.
        moment: Moment tensors M, one for all sensors or one for each, with rows and columns as a
            direction's entries and z downward. A sensor then has one channel, which fires M times
            the pulse in N m (N m/m in 2-D), and reads the sum of M times the strain rate. The
            identity is an explosion, and an antisymmetric part a torque.
        gauge: For each sensor, the corners [corner, component] of a piece of fibre, counted from
            its position. `fibre` works them out.
        physical: Whether they drive and record the fields in SI units, as in `simulate_shots`;
            those with a moment or a gauge always do. By default they act on the energy-scaled
            fields, whose data have like sizes in all quantities.
    """

    x: jax.Array
    z: jax.Array
    y: jax.Array | None
    direction: jax.Array | None
    moment: jax.Array | None
    gauge: jax.Array | None
    quantity: str | None = eqx.field(static=True)
    width: float = eqx.field(static=True)
    physical: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        x: ArrayLike,
        z: ArrayLike,
        y: ArrayLike | None = None,
        quantity: str | None = None,
        direction: ArrayLike | None = None,
        width: float = 0.0,
        moment: ArrayLike | None = None,
        gauge: ArrayLike | None = None,
        physical: bool = False,
    ) -> None:
        strains = moment is not None or gauge is not None
        if sum(item is not None for item in (direction, moment, gauge)) > 1:
            raise ValueError("sensors take one of direction, moment and gauge, and not several")
        if strains and quantity not in (None, "velocity"):
            raise ValueError(
                f"a moment tensor or a fibre acts on the velocity, not on {quantity!r}"
            )
        named = {"x": x, "z": z} | ({} if y is None else {"y": y})
        SENSORS.check(max(getattr(v, "size", 1) for v in named.values()), "Sensors")
        given = {k: as_real(as_positions(v, k), k) for k, v in named.items()}
        shapes = {value.shape for value in given.values()} - {(), (1,)}
        shape = shapes.pop() if shapes else (1,)
        if shapes or len(shape) != 1 or shape == (0,):
            sizes = ", ".join(f"{name} has shape {value.shape}" for name, value in given.items())
            raise ValueError(
                f"sensor positions must be scalars or vectors of one length, but {sizes}"
            )
        SENSORS.check(shape[0], "Sensors")
        with jax.ensure_compile_time_eval():  # known values stay known under `jit`
            given = {name: jnp.broadcast_to(value, shape) for name, value in given.items()}
            self.direction = None if direction is None else _directions(direction, shape[0])
            self.moment = _tables(moment, "moment", shape[0], len(given))
            self.gauge = _tables(gauge, "gauge", shape[0], len(given))
        self.x, self.z, self.y = given["x"], given["z"], given.get("y")
        self.quantity = "velocity" if strains else quantity
        self.physical = strains or bool(physical)
        self.width = positive(width, "width") if width else 0.0
        self._check_positions()
        if name := self._pattern:
            setattr(self, name, self._checked_pattern(name))

    def checked(self) -> "Sensors":
        """The sensors, if their values are valid. Traced positions wait for a grid to lie in."""
        self._check_positions()
        name = self._pattern
        if name is None or (new := self._checked_pattern(name)) is getattr(self, name):
            return self
        return eqx.tree_at(lambda sensors: getattr(sensors, name), self, new)

    def as_physical(self) -> "Sensors":
        """The same sensors, on the fields in SI units."""
        new = copy.copy(self)
        object.__setattr__(new, "physical", True)
        return new

    def _check_positions(self) -> None:
        for name, value in self.positions.items():
            known = concrete(value)
            if known is not None and not np.isfinite(known).all():
                raise ValueError(f"{name} of sensor {np.argmin(np.isfinite(known))} is not finite")

    @property
    def _pattern(self) -> str | None:
        """The array that makes one channel of each sensor's components, if there is one."""
        return next((name for name in PATTERNS if getattr(self, name) is not None), None)

    def _checked_pattern(self, name: str) -> jax.Array:
        xp = namespace(given := getattr(self, name))
        values = xp.diff(given, axis=1) if name == "gauge" else xp.asarray(given)
        good = xp.isfinite(values).all() & (values != 0).any(tuple(range(1, values.ndim))).all()
        return require(given, good, f"every {name} must be finite and not zero")

    @property
    def reads_strain(self) -> bool:
        """Whether they are moment tensors or a fibre."""
        return self.moment is not None or self.gauge is not None

    def channels_each(self, components: int) -> int:
        """How many channels one sensor has, on a quantity of so many components."""
        return 1 if self._pattern else components

    def taps(self) -> Float[AnyArray, "sensor tap axis"]:
        """The points at which each sensor reads, by grid axis; in NumPy unless transformed."""
        xp = namespace((self.positions, self.gauge))
        places = xp.stack(list(self.positions.values()), axis=1)[:, None]
        return places if self.gauge is None else places + xp.asarray(self.gauge)[..., ::-1]

    def vectors(self) -> Float[Array, "sensor tap component"] | None:
        """What the components at those points are weighted by, for a direction or a gauge.

        The mean strain rate of a straight piece of fibre is the difference of the velocities along
        it at its ends, over its length. So a gauge needs only its corners.
        """
        if self.gauge is None:
            return None if self.direction is None else self.direction[:, None]
        pieces = jnp.diff(self.gauge, axis=1)
        squares = jnp.sum(pieces**2, axis=2, keepdims=True)
        inverse = inverse_where_positive(squares, 0.5)
        ways = pieces * inverse / jnp.sum(squares * inverse, axis=1, keepdims=True)
        return -jnp.diff(jnp.pad(ways, [(0, 0), (1, 1), (0, 0)]), axis=1)

    def __len__(self) -> int:
        return self.x.shape[-1]

    @property
    def positions(self) -> dict[str, jax.Array]:
        """The coordinates by name, in the order of a grid's axes."""
        return {"z": self.z} | ({} if self.y is None else {"y": self.y}) | {"x": self.x}

    def __repr__(self) -> str:
        parts = [f"{len(self)} of {self.quantity}" if self.quantity else f"{len(self)}"]
        parts += [f"{k}={span(concrete(v))} m" for k, v in reversed(self.positions.items())]
        if name := self._pattern:
            parts.append(PATTERNS[name])
        if self.physical and not self.reads_strain:
            parts.append("physical")
        if self.width:
            parts.append(f"width={self.width:g} m")
        return f"Sensors({', '.join(parts)})"


def _directions(direction: ArrayLike, num_sensors: int) -> jax.Array:
    vectors = jnp.atleast_2d(as_real(direction, "direction"))
    if vectors.ndim != 2 or len(vectors) not in (1, num_sensors):
        raise ValueError(
            f"direction must be one vector or {num_sensors} of them, not of shape {vectors.shape}"
        )
    return jnp.broadcast_to(vectors, (num_sensors, vectors.shape[1]))


def _tables(given: ArrayLike | None, name: str, num_sensors: int, axes: int) -> jax.Array | None:
    if given is None:
        return None
    tables = as_real(given, name)
    rows = tables.shape[-2] if name == "gauge" and tables.ndim > 1 else axes
    if tables.shape not in ((rows, axes), (1, rows, axes), (num_sensors, rows, axes)):
        raise ValueError(
            f"{name} must be one matrix of {rows} x {axes}, or {num_sensors} of them, not of shape "
            f"{tables.shape}"
        )
    return jnp.broadcast_to(tables, (num_sensors, rows, axes))

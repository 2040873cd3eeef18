"""Where the sensors are, and what they drive and record."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, concrete, namespace, positive
from romwave._checks import require
from romwave._limits import SENSORS
from romwave._text import span
from romwave.labels.given import as_positions


class Sensors(eqx.Module):
    """Sensors of one kind. Each drives a quantity and records the same one.

    Args:
        x, z, y: Positions in metres, anywhere between nodes; `y` in 3-D only. Scalars are shared.
        quantity: What they drive and record, such as "velocity" (by a force) or "pressure". By
            default it is the medium's first quantity: velocity, or the electric field.
        direction: Vectors (x, z) or (x, y, z), one for all sensors or one for each. A sensor then
            has one channel, along its vector and scaled by its length. By default it has one
            channel for each component.
        width: Full width at half maximum of a Gaussian aperture, in metres. Points by default.
    """

    x: jax.Array
    z: jax.Array
    y: jax.Array | None
    direction: jax.Array | None
    quantity: str | None = eqx.field(static=True)
    width: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        x: ArrayLike,
        z: ArrayLike,
        y: ArrayLike | None = None,
        quantity: str | None = None,
        direction: ArrayLike | None = None,
        width: float = 0.0,
    ) -> None:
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
        self.x, self.z, self.y = given["x"], given["z"], given.get("y")
        self.quantity = quantity
        self.width = positive(width, "width") if width else 0.0
        self._check_positions()
        self.direction = self._checked_direction()

    def checked(self) -> "Sensors":
        """The sensors, if their values are valid. Traced positions wait for a grid to lie in."""
        self._check_positions()
        if (direction := self._checked_direction()) is self.direction:
            return self
        return eqx.tree_at(lambda sensors: sensors.direction, self, direction)

    def _check_positions(self) -> None:
        for name, value in self.positions.items():
            known = concrete(value)
            if known is not None and not np.isfinite(known).all():
                raise ValueError(f"{name} of sensor {np.argmin(np.isfinite(known))} is not finite")

    def _checked_direction(self) -> jax.Array | None:
        if self.direction is None:
            return None
        xp = namespace(self.direction)
        good = xp.isfinite(self.direction).all() & (xp.asarray(self.direction) != 0).any(1).all()
        return require(self.direction, good, "every direction must be finite and not zero")

    def __len__(self) -> int:
        return self.x.shape[-1]

    @property
    def positions(self) -> dict[str, jax.Array]:
        """The coordinates by name, in the order of a grid's axes."""
        return {"z": self.z} | ({} if self.y is None else {"y": self.y}) | {"x": self.x}

    def __repr__(self) -> str:
        parts = [f"{len(self)} of {self.quantity}" if self.quantity else f"{len(self)}"]
        parts += [f"{k}={span(concrete(v))} m" for k, v in reversed(self.positions.items())]
        if self.direction is not None:
            parts.append("directed")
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

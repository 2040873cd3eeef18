"""What a sensor may read beside a void or a contact, across which fields jump or end.

All of it follows from shapes alone, so a sensor's force has no derivative by the medium.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, Int
from scipy.ndimage import distance_transform_edt

from romwave._arrays import inverse_where_positive
from romwave.physics.contact import fluid_share, has_contacts
from romwave.physics.distance import depth_below
from romwave.physics.medium import Medium
from romwave.physics.surface import Surface
from romwave.physics.voids import Hollow, has_voids, points_of, void_mask

SOUND = (-0.6, 0.1)  # the depths below a void's surface over which a field's values become sound
SOUND_PRESSURE = (0.2, 1.0)  # the same in a fluid, whose pressure is known to vanish at the surface
TOUCHING = 0.05  # cells: a geophone this far from a solid is on it, and a hydrophone in the fluid

Places = Float[Array, "sensor axis"]  # in cells from the first node


class Footing(NamedTuple):
    """One field as sensors see it. Its sides are the solid and the fluid, or just the matter.

    Attributes:
        room: For each side, one at its nodes.
        trust: For each side, from zero on foreign points to one on those that are sound.
        gain: What takes the surface's weight out of the energy-scaled field.
        feet: For a pressure, the way from each of a fluid's outermost nodes to the void, where it
            vanishes; and zero elsewhere.
    """

    room: Float[Array, "side *nodes"]
    trust: Float[Array, "side *points"]
    gain: Float[Array, "*points"]
    feet: Float[Array, "axis *points"] | None


@dataclass(frozen=True)
class Banks:
    """A medium's voids and contacts. Either is None if it is known to have none.

    Attributes:
        floor: Each node's depth in the solid in cells, and negative outside it.
    """

    medium: Hollow
    surface: Surface | None
    floor: Float[Array, "*nodes"] | None

    def footing(self, name: str) -> Footing:
        """That of a field."""
        medium, axes = self.medium, points_of(self.medium)[name]
        room = jnp.ones_like(next(iter(medium.parameters.values())))
        trust = gain = medium.between(room, axes)
        feet = None
        if (surface := self.surface) is not None:
            moves, depth = medium._has_mass(name), medium.between(surface.depth, axes)
            weights, gain = (
                medium._weights(surface, name, kind)
                for kind in (medium._kind(name), "read motion" if moves else "read stress")
            )
            gain *= inverse_where_positive(weights, 0.5)
            trust = _ramp(depth, *SOUND)
            room = (surface.depth > SOUND[0]).astype(room.dtype) * (1 - surface.narrow)
            if not axes and not moves:
                wet, slopes = medium._wetness("") > 0, jnp.stack(jnp.gradient(depth))
                trust = jnp.where(wet, _ramp(depth, *SOUND_PRESSURE), trust)
                way = depth * inverse_where_positive(jnp.sum(slopes**2, axis=0), 0.5)
                feet = -jnp.where(wet & (depth < 1), jnp.maximum(way, 0), 0)[None] * slopes
            trust *= jnp.sign(gain)
        if self.floor is None:
            return Footing(room[None], trust[None], gain, feet)

        def by_side(values: jax.Array, wet: jax.Array) -> jax.Array:
            return jnp.where(jnp.stack([wet < 0.1, wet > 0.9]), values[None], 0)

        wet = fluid_share(medium, ""), fluid_share(medium, axes)
        return Footing(by_side(room, wet[0]), by_side(trust, wet[1]), gain, feet)

    def sides(self, name: str, places: Places) -> Int[Array, " sensor"]:
        """The side that sensors of a field stand on."""
        if self.floor is None:
            return jnp.zeros(len(places), jnp.int32)
        edge = -TOUCHING if name in self.medium.system().primary else TOUCHING
        return ((at(self.floor, places) < edge) & (at(self.fluid(), places) > 0)).astype(jnp.int32)

    def fluid(self) -> Float[Array, "*nodes"]:
        """One at the nodes that hold any."""
        return jnp.where(void_mask(self.medium), 0, fluid_share(self.medium, ""))


def own_coefficients(
    medium: Medium, name: str, places: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """A field's coefficients as if each side went on everywhere, and the side of each sensor."""
    if (banks := banks_of(medium)) is None:
        return [np.asarray(medium.coefficients()[name], float)], np.zeros(len(places), int)
    values, filled = np.asarray(banks.medium._of_matter()[name], float), []
    for trust in np.asarray(banks.footing(name).trust):
        nearest = distance_transform_edt(trust == 0, return_distances=False, return_indices=True)
        filled.append(values[*np.asarray(nearest)])
    return filled, np.asarray(banks.sides(name, jnp.asarray(places)))


def banks_of(medium: Medium) -> Banks | None:
    """None if the medium is known to have neither voids nor contacts."""
    if not isinstance(medium, Hollow) or not (has_voids(medium) or has_contacts(medium)):
        return None
    floor = None
    if has_contacts(medium):
        fluid = fluid_share(medium, "")
        floor = depth_below((fluid > 0) | void_mask(medium), fluid.dtype)[0]
    return Banks(medium, medium._surface(), floor)


@jax.jit
def at(values: Float[Array, "*nodes"], places: Places) -> Float[Array, " sensor"]:
    """Values between the nodes, linearly."""
    lines = list(jax.lax.stop_gradient(places).T.astype(values.dtype))
    return map_coordinates(values, lines, 1, "nearest")


def _ramp(values: jax.Array, low: float, high: float) -> jax.Array:
    return jnp.clip((values - low) / (high - low), 0, 1)

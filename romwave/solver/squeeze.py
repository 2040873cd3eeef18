"""The layer for systems with several wave speeds, which can only remove energy.

Their guided modes may carry energy against their phase, and a complex stretch amplifies those. A
real one reflects nothing either, and loses nothing: it slows each wave down until it is a few nodes
long. A fourth difference of the primary fields then removes it. This is the supergrid layer of
Petersson and Sjogreen. Both steps keep the operator symmetric, so reciprocity holds.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import inverse_where_positive
from romwave._compilation import stored
from romwave.physics.operator import Field, Fields, Operator

# Factors and powers of the depth, fitted for the least echo from beds, plates and long waves.
SQUEEZE = ((4.4, 2.25), (4.0, 12.5))  # their sum is the logarithm of the stretch
FRICTION = ((0.39, 1.85), (0.9, 12.0))  # their sum acts while a wave crosses one unstretched node


def _depths(nodes: int, half: bool, layers: tuple[int, int]) -> np.ndarray:
    """From 0, half a node into a layer, to 1 at its far end; for a field's points along an axis."""
    position, depths = np.arange(nodes - half) + half / 2, np.zeros(nodes - half)
    for distance, width in zip((position, nodes - 1 - position), layers, strict=True):
        if width:
            depths += np.maximum(1 - distance / (width - 0.5), 0)
    return depths


def _profile(terms: tuple[tuple[float, float], ...], depths: np.ndarray) -> np.ndarray:
    return np.sum([factor * depths**power for factor, power in terms], axis=0)


def squeeze_line(nodes: int, half: bool, layers: tuple[int, int]) -> np.ndarray:
    """One over the stretch, at a field's points along an axis of the larger grid."""
    return np.exp(-_profile(SQUEEZE, _depths(nodes, half, layers)))


class Friction(eqx.Module):
    """What one layer takes from one primary field in a step. It never adds energy.

    Attributes:
        before, after: They scale the field to its energy, and back; `after` also holds the speed.
        bands: The diagonals of the fourth difference across the layer.
        axis, first: Where the layer's points begin.
    """

    before: Float[Array, "*points"]
    after: Float[Array, "*points"]
    bands: Float[Array, "5 point"]
    axis: int = eqx.field(static=True)
    first: int = eqx.field(static=True)

    def applied(self, values: Float[Array, "batch *points"]) -> Float[Array, "batch *points"]:
        """The field, less what the layer takes."""
        axis, size = self.axis + 1, self.bands.shape[1]
        slab = lax.slice_in_dim(values, self.first, self.first + size, axis=axis)
        widths = [(2, 2) if other == axis else (0, 0) for other in range(values.ndim)]
        scaled = stored(jnp.pad(self.before[None] * slab, widths))
        shape = [size if other == axis else 1 for other in range(values.ndim)]
        taken = sum(
            band.reshape(shape) * lax.slice_in_dim(scaled, shift, shift + size, axis=axis)
            for shift, band in enumerate(self.bands)
        )
        left = slab - self.after[None] * taken
        return lax.dynamic_update_slice_in_dim(values, left, self.first, axis)


def build_frictions(
    operator: Operator,
    gains: Fields,
    field: Field,
    axis: int,
    nodes: tuple[int, ...],
    layers: tuple[int, int],
) -> list[Friction]:
    """Those of a primary field, in the layers at the ends of an axis."""
    half, gain, frictions = field.half[axis], gains[field.name], []
    depths, squeeze = (f(nodes[axis], half, layers) for f in (_depths, squeeze_line))
    energy = field.weights(nodes).astype(gain.dtype) * inverse_where_positive(gain)
    terms = [term for term in operator.terms if term.target == field.name and term.axis == axis]
    for side in (side for side in (0, 1) if layers[side] and terms):
        size = layers[side] + (not half)
        first = side * (len(depths) - size)
        second = np.diff(np.eye(size), 2, axis=0)
        strength = _profile(FRICTION, depths[first + 1 : first + size - 1])
        matrix = squeeze[first : first + size, None] * (second.T * strength) @ second

        # The friction follows the speed at which this field's own wave runs along the axis, so that
        # soft and hard beds get the same layer. The medium does not change along the axis.
        def deep(name: str, index: int = -2 if side else 1) -> jax.Array:
            return lax.index_in_dim(gains[name], index % gains[name].shape[axis], axis)

        square = deep(field.name) * sum(t.factor**2 * deep(t.source.name) for t in terms)
        speed = square * inverse_where_positive(square, 0.5)
        # No pattern loses more than all of itself in a step, which keeps leapfrog stable.
        speed = jnp.minimum(speed, 1 / float(np.abs(np.linalg.eigvals(matrix)).max()))
        slab = lax.slice_in_dim(energy, first, first + size, axis=axis)
        root = inverse_where_positive(slab, 0.5)
        bands = np.array([np.diagonal(np.pad(matrix, [(0, 0), (2, 2)]), i) for i in range(5)])
        frictions.append(Friction(slab * root, speed * root, jnp.asarray(bands), axis, first))
    return frictions

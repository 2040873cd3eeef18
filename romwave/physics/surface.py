"""Weights on the masses and moduli at the surface of a void, which lies between nodes.

Fields are held at zero on the points that touch no matter. That alone leaves a staircase, under
differences that are cut short, and both move the surface. The weights move it back. They follow
from the void's shape alone, so derivatives stay as local as in any other medium.

A point's emptiness is the share of void round it, in 64ths: the mean of the void's nodes with
weights 1, 2, 1 along every axis.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from romwave.grid.grid import Grid
from romwave.grid.stencil import midpoints
from romwave.physics.relief import relief

# A solid's weights by emptiness, in 2-D and 3-D, from tests/fit_surface.py. They give plates at
# many slopes the frequencies of their Lamb waves. A "surface_mass" lies between matter and void,
# and a "corner_shear" has one empty node among its four.
SOLID = {
    2: {
        "pressure": {0: 1.0, 4: 0.96, 12: 1.46, 16: 1.21, 20: 1.09, 24: 0.94},
        "deviator": {0: 1.0, 4: 1.05, 12: 3.68, 16: 1.16, 20: 0.98, 24: 0.69},
        "mass": {
            0: 1.0,
            2: 0.99,
            6: 0.93,
            8: 1.02,
            12: 1.03,
            14: 1.3,
            16: 1.17,
            18: 1.09,
            20: 0.94,
        },
        "surface_mass": {26: 1.09, 32: 1.06, 38: 0.65},
        "shear": {0: 1.0, 1: 0.87, 4: 1.84, 7: 1.33, 8: 1.34, 10: 0.87, 11: 0.81},
        "corner_shear": {19: 1.38, 20: 1.49, 22: 0.73, 23: 0.96},
    },
    3: {
        "pressure": {0: 1.0, 4: 0.95, 12: 1.47, 16: 1.22, 20: 1.58, 24: 1.12, 27: 1.17},
        "deviator": {0: 1.0, 4: 1.0, 12: 1.25, 16: 1.18, 20: 1.03, 24: 0.89, 27: 0.76},
        "mass": {0: 1.0, 4: 0.96, 8: 1.0, 12: 0.98, 16: 1.16, 20: 1.22, 24: 1.24},
        "surface_mass": {25: 0.86, 32: 1.08, 39: 0.97},
        "shear": {0: 1.0, 2: 0.94, 4: 1.02, 8: 1.22, 11: 1.18, 14: 1.65, 16: 1.12, 20: 1.98},
        "corner_shear": {18: 1.47, 20: 1.44, 22: 0.87, 24: 0.69, 27: 0.36},
    },
}
# The tables mostly make up for differences that are cut short, so short ones take a power of them.
STRENGTH = {2: 0.0, 4: 0.6}
EMPTINESS = np.arange(257) / 4  # every value that it takes


class Surface(eqx.Module):
    """The weights for one shape of void. Away from it, each is exactly one.

    Attributes:
        code: Its mean over a point's nodes is the point's index into a table: one row for each
            empty quarter of those nodes, and one column for each emptiness.
        ground: True at the first node with matter below empty ones, in each column.
        lift: How far the smooth ground lies above the staircase, in cells.
        cover: The matter that a node stands for, in cells, as long waves see it; zero in a void.
    """

    grid: Grid = eqx.field(static=True)
    code: Float[Array, "*nodes"]
    ground: Bool[Array, "*nodes"]
    lift: Float[Array, "1 *columns"]
    cover: Float[Array, "*nodes"]

    def fluid_mass(self, axis: str) -> jax.Array:
        """At the surface, the mass is that of the fluid between the last node and the void."""
        distances = np.clip(self._level + 3 * (0.5 - EMPTINESS / 64), 0.3, 0.9)
        weight = self._looked_up(axis, [1.0, 0.0, 2 * distances])
        return jnp.where(self.ground[1:], 2 * self._depth(), weight) if axis == "z" else weight

    def fluid_modulus(self) -> jax.Array:
        """A node just under the ground has little pressure. Softened, it needs no short step."""
        return jnp.where(self.ground, jnp.minimum(self._depth() / 0.45, 1.0), 1.0)

    def solid_mass(self, axis: str) -> jax.Array:
        """The weight of the mean density, between nodes along an axis."""
        return self._looked_up(axis, [self._fitted("mass"), 0.0, self._fitted("surface_mass")])

    def solid_modulus(self, stress: str) -> jax.Array:
        """The weight of the "pressure" or the "deviator", on the nodes."""
        return self._looked_up("", [self._fitted(stress)])

    def solid_shear(self, axes: str) -> jax.Array:
        """The weight of one over the mean compliance, in which empty nodes count as zero."""
        return self._looked_up(axes, [self._fitted("shear"), 0.75 * self._fitted("corner_shear")])

    @property
    def _level(self) -> float:
        """The distance to level ground, and what a difference loses when it is cut short."""
        return 0.5 if self.grid.order == 2 else 0.55

    def _depth(self) -> jax.Array:
        return jnp.maximum(self._level + self.lift, 0.05)

    def _fitted(self, name: str) -> np.ndarray:
        knots = SOLID[len(self.grid.shape)][name]
        weights = np.interp(EMPTINESS, list(knots), list(knots.values()))
        return weights ** STRENGTH.get(self.grid.order, 1.0)

    def _looked_up(self, axes: str, rows: list[float | np.ndarray]) -> jax.Array:
        """A table's values between nodes along some axes. Rows that are left out are zero."""
        code, table = self.code, np.zeros((5, len(EMPTINESS)), self.code.dtype)
        for index, row in enumerate(rows):
            table[index] = row
        for axis in axes:
            code = midpoints(code, self.grid.axes.index(axis))
        return _taken(table.ravel(), code.astype(jnp.int32))


@functools.partial(jax.jit, static_argnames=("grid", "dtype"))
def surface_of(void: Bool[Array, "*nodes"], grid: Grid, dtype: np.dtype) -> Surface:
    """The weights round these empty nodes."""
    empty, depth = void.astype(dtype), lax.argmin(void, 0, jnp.int32)
    code = (len(EMPTINESS) - 1) * _smoothed(empty) + 4 * len(EMPTINESS) * empty
    levels = lax.broadcasted_iota(jnp.int32, void.shape, 0)
    ground = (levels == depth[None]) & (levels > 0)
    lift = relief(depth.astype(dtype))
    # The tables already hold what a step does to the nodes next to it.
    cover = 1 - empty + jnp.where(ground, _smoothed(_smoothed(lift))[None], 0.0)
    # Otherwise XLA compiles these once more for every field.
    code, cover = lax.optimization_barrier((code, cover))
    return Surface(grid, code, ground, lift[None], cover)


def _smoothed(values: jax.Array) -> jax.Array:
    """The mean with weights 1, 2, 1 along every axis. A gather compiles faster than `jnp.pad`."""
    lines = (np.arange(-1, n + 1, dtype=np.int32).clip(0, n - 1) for n in values.shape)
    values = _taken(values, np.ix_(*lines))
    for axis in range(values.ndim):
        values = midpoints(midpoints(values, axis), axis)
    return values


def _taken(values: Any, index: Any) -> jax.Array:
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds")

"""The search space: from a vector of unknowns to a medium."""

import abc
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from romwave._arrays import HIGHEST
from romwave.physics.medium import Medium, with_fields
from romwave.physics.quality import LOSSLESS

Vector = Float[Array, " unknown"]


class Space(eqx.Module):
    """Media near a start, within bounds. The vector of zeros gives the first of them.

    Attributes:
        start: The medium of the zero vector.
        bounds: The lowest and highest value of each inverted parameter, as numbers or by node.
        scales: The value of each inverted parameter at the sensors, which changes are relative to.
        masks: The nodes at which a parameter may change, unless the unknowns reach no others.
    """

    start: Medium
    bounds: dict[str, tuple[jax.Array, jax.Array]]
    scales: dict[str, jax.Array]
    masks: dict[str, jax.Array] = eqx.field(default_factory=dict, kw_only=True)

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of unknowns."""

    @abc.abstractmethod
    def medium(self, unknowns: Vector) -> Medium:
        """The medium of some unknowns."""

    @abc.abstractmethod
    def coefficients(self, unknowns: Vector) -> dict[str, jax.Array]:
        """Each inverted parameter's relative change, on a lattice with the grid's axes."""

    def differences(self, unknowns: Vector) -> dict[str, list[jax.Array]]:
        """For each inverted parameter and axis, the differences of neighbouring coefficients."""
        return {
            name: [jnp.diff(values, axis=axis) for axis in range(values.ndim)]
            for name, values in self.coefficients(unknowns).items()
        }

    def cells(self) -> dict[str, float]:
        """The room that one coefficient of each parameter takes, relative to the least.

        Sums over coefficients are weighted by it, so that a coarser basis is penalised no less.
        """
        return dict.fromkeys(self.bounds, 1.0)

    def mean_loss(self, name: str) -> float:
        """That of the start, in the unit of its changes: as 1 / Q, or as a loss tangent."""
        values = np.asarray(self.start.parameters[name])
        return float(np.mean(1 / values if name == "quality" else values / self.scales[name]))

    def _feasible(self, unknowns: np.ndarray) -> np.ndarray:
        """The nearest unknowns that ask for no negative loss, whence no derivative leads back."""
        return unknowns

    def _masked(self, name: str, free: jax.Array, held: jax.Array | float) -> jax.Array:
        return jnp.where(self.masks[name], free, held) if name in self.masks else free

    def _bounded(self, values: dict[str, jax.Array]) -> Medium:
        # Unlike `clip`, this keeps the whole derivative on a bound.
        values = {
            name: jnp.where(v < low, low, jnp.where(v > high, high, v))
            for name, v in values.items()
            for low, high in [self.bounds[name]]
        }
        return with_fields(self.start, **values).constrained()


class Lattice(eqx.Module):
    """A basis on the grid, shared by some parameters.

    Attributes:
        lines: For each axis, the values [function, node] of the functions along it.
        tied: For each axis, whether known medium borders the first and the last function.
        spacings: For each axis, the metres between functions; infinite if there is only one.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    lines: tuple[jax.Array, ...]
    tied: tuple[tuple[bool, bool], ...] = eqx.field(static=True)
    spacings: tuple[float, ...] = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of functions along each axis."""
        return tuple(len(line) for line in self.lines)

    def expand(self, coefficients: jax.Array) -> jax.Array:
        """The sum of the functions with these coefficients, on the grid."""
        for line in self.lines:
            coefficients = jnp.tensordot(coefficients, line, (0, 0), precision=HIGHEST)
        return coefficients

    def touching(self, mask: jax.Array) -> jax.Array:
        """For each function, whether it is other than zero at any node of a mask."""
        for line in self.lines:
            mask = (
                jnp.tensordot(mask.astype(line.dtype), (line != 0).astype(line.dtype), (0, 1)) > 0
            )
        return mask


class BasisSpace(Space):
    """Each parameter changes by a field f, the sum of coefficients times basis functions.

    It is start * exp(f) if `logarithmic`, and else start + scale * f, as in the paper. Loss may
    start from none, so f adds to 1 / Q, or to a conductivity's loss tangent; and it adds to
    Thomsen's parameters. Unknowns run lattice by lattice, then parameter by parameter. Those whose
    functions lie wholly outside a mask are idle: neither the medium nor the `differences` depend on
    them.
    """

    lattices: tuple[Lattice, ...]
    logarithmic: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return sum(len(lattice.names) * math.prod(lattice.shape) for lattice in self.lattices)

    def coefficients(self, unknowns: Vector) -> dict[str, jax.Array]:
        shapes = {name: lattice.shape for lattice in self.lattices for name in lattice.names}
        parts = jnp.split(unknowns, np.cumsum([math.prod(s) for s in shapes.values()])[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}

    def fields(self, unknowns: Vector) -> dict[str, jax.Array]:
        """Each inverted parameter's relative change on the grid, before bounds."""
        values = self.coefficients(unknowns)
        return {
            name: lattice.expand(values[name])
            for lattice in self.lattices
            for name in lattice.names
        }

    def from_fields(self, fields: dict[str, jax.Array]) -> Medium:
        """The medium with these relative changes, node by node."""
        return self._bounded(
            {k: self._changed(k, self._masked(k, v, 0)) for k, v in fields.items()}
        )

    def _changed(self, name: str, field: jax.Array) -> jax.Array:
        start, is_loss = self.start.parameters[name], name in self.start._optional
        if is_loss and name == "quality":
            return start / jnp.maximum(1 + start * field, start / (2 * LOSSLESS))
        if self.logarithmic and not is_loss and name not in self.start._signed:
            return start * jnp.exp(field)
        return start + self.scales[name] * field

    def medium(self, unknowns: Vector) -> Medium:
        return self.from_fields(self.fields(unknowns))

    def _feasible(self, unknowns: np.ndarray) -> np.ndarray:
        def least(name: str) -> float:
            if name not in self.start._optional:
                return -np.inf
            start = np.asarray(self.start.parameters[name])
            lost = 1 / start - 1 / LOSSLESS if name == "quality" else start / self.scales[name]
            return -0.999 * float(lost.max())

        sized = [(k, math.prod(lattice.shape)) for lattice in self.lattices for k in lattice.names]
        lowest = np.concatenate([np.full(size, least(name)) for name, size in sized])
        return np.maximum(unknowns, lowest.astype(unknowns.dtype))

    def carried(self, other: "BasisSpace", unknowns: Vector) -> np.ndarray:
        """The unknowns that come nearest, by least squares, to those of another basis."""
        sizes = {k: math.prod(lattice.shape) for lattice in other.lattices for k in lattice.names}
        parts = np.split(np.asarray(unknowns), np.cumsum(list(sizes.values()))[:-1])
        given, found = dict(zip(sizes, parts, strict=True)), []
        for new, name in ((item, key) for item in self.lattices for key in item.names):
            old = next(lattice for lattice in other.lattices if name in lattice.names)
            values = given[name].reshape(old.shape)
            for before, after in zip(old.lines, new.lines, strict=True):
                values = np.tensordot(values, np.asarray(before) @ np.linalg.pinv(after), (0, 0))
            found.append(values.ravel())
        return self._feasible(np.concatenate(found))

    def active(self) -> Bool[Array, " unknown"]:
        """For each unknown, whether the masks leave it any effect."""
        return jnp.concatenate(
            [
                lattice.touching(self.masks[name]).ravel()
                if name in self.masks
                else jnp.ones(math.prod(lattice.shape), bool)
                for lattice in self.lattices
                for name in lattice.names
            ]
        )

    def cells(self) -> dict[str, float]:
        counts = {k: math.prod(lattice.shape) for lattice in self.lattices for k in lattice.names}
        return {name: max(counts.values()) / number for name, number in counts.items()}

    def differences(self, unknowns: Vector) -> dict[str, list[jax.Array]]:
        """They are slopes, over the finest spacing.

        A tied edge has one more, against zero, and so has the edge of a mask.
        """
        values = self.coefficients(
            jnp.where(self.active(), unknowns, 0) if self.masks else unknowns
        )
        finest = min(min(lattice.spacings) for lattice in self.lattices)

        def along(lattice: Lattice, name: str, axis: int) -> jax.Array:
            widths = [
                tuple(map(int, tied)) if i == axis else (0, 0)
                for i, tied in enumerate(lattice.tied)
            ]
            own = lattice.spacings[axis]
            return jnp.diff(jnp.pad(values[name], widths), axis=axis) * (
                finest / own if own < np.inf else 0.0
            )

        return {
            name: [along(lattice, name, axis) for axis in range(len(lattice.lines))]
            for lattice in self.lattices
            for name in lattice.names
        }


class ModuleSpace(Space):
    """The media that an Equinox module makes from the start; its float arrays are the unknowns."""

    module: Any

    @property
    def size(self) -> int:
        return sum(x.size for x in jax.tree.leaves(eqx.filter(self.module, eqx.is_inexact_array)))

    def trained(self, unknowns: Vector) -> Any:
        """The module, with the unknowns added to its arrays."""
        arrays, rest = eqx.partition(self.module, eqx.is_inexact_array)
        flat, unravel = ravel_pytree(arrays)
        return eqx.combine(unravel(flat + unknowns.astype(flat.dtype)), rest)

    def medium(self, unknowns: Vector) -> Medium:
        made, start = self.trained(unknowns)(self.start).parameters, self.start.parameters
        return self._bounded({k: self._masked(k, made[k], start[k]) for k in self.bounds})

    def coefficients(self, unknowns: Vector) -> dict[str, jax.Array]:
        made, start = self.medium(unknowns).parameters, self.start.parameters
        return {name: (made[name] - start[name]) / scale for name, scale in self.scales.items()}

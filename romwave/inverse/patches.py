"""The data's Jacobian by reciprocity, one patch of one basis function at a time."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from romwave.inverse.space import BasisSpace, Lattice, Vector
from romwave.physics.medium import Medium, padded
from romwave.solver.compute import Compute, batch_size, budget, map_batches, require_memory
from romwave.solver.plan import Padding
from romwave.solver.reciprocity import Box, Sensitivity
from romwave.solver.sensitivity import (
    affected_fields,
    sensitivity,
    sensitivity_bytes,
)
from romwave.survey.survey import Survey


class Patches(eqx.Module):
    """Windows of one size that add up to the functions of a lattice; long functions take several.

    Attributes:
        functions: The function that each is part of.
        corners: Their first nodes, on the padded grid.
        lines: For each axis, the function's values in each window.
    """

    functions: Int[Array, " patch"]
    corners: Int[Array, "patch axis"]
    lines: tuple[Float[Array, "patch node"], ...]


def _windows(line: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: each window's function, first node and values."""
    spans = np.array([np.flatnonzero(row)[[0, -1]] + np.array([0, 1]) for row in line])
    lengths = spans[:, 1] - spans[:, 0]
    # A window costs its nodes, and as much again as a few more.
    size = min(np.unique(lengths), key=lambda n: np.sum(-(-lengths // n)) * (n + 6))
    windows = []
    for function, (first, stop) in enumerate(spans):
        for start in range(first, stop, size):
            corner = min(start, spans.max() - size)
            own = np.arange(corner, corner + size) >= start
            windows.append((function, corner, line[function, corner : corner + size] * own))
    functions, corners, values = map(np.array, zip(*windows, strict=True))
    return functions, corners, values


def build_patches(lattice: Lattice, padding: Padding) -> Patches:
    """The patches of a lattice, by depth. Functions at an open side run on into its padding."""
    axes = [
        _windows(np.pad(np.asarray(line), [(0, 0), extra], mode="edge"))
        for line, extra in zip(lattice.lines, padding, strict=True)
    ]
    picks = np.array(
        list(itertools.product(*(np.argsort(axis[1], kind="stable") for axis in axes)))
    ).T
    functions, corners, lines = (
        [axis[i][p] for axis, p in zip(axes, picks, strict=True)] for i in range(3)
    )
    return Patches(
        jnp.asarray(np.ravel_multi_index(functions, lattice.shape), jnp.int32),
        jnp.asarray(np.stack(corners, axis=1), jnp.int32),
        tuple(map(jnp.asarray, lines)),
    )


def bounding_box(patches: list[Patches]) -> Box:
    """The smallest box that holds all patches."""
    corners = [np.asarray(item.corners) for item in patches]
    ends = [c + [x.shape[1] for x in item.lines] for c, item in zip(corners, patches, strict=True)]
    low, high = np.concatenate(corners).min(axis=0), np.concatenate(ends).max(axis=0)
    return tuple(zip(map(int, low), map(int, high), strict=True))


def _passes(patches: list[Patches], fits: Callable[[Box], bool]) -> list[dict[int, Patches]]:
    """Slabs of patches by lattice, each with waves that fit in memory, if thin ones do."""
    depths = [np.asarray(item.corners)[:, 0] for item in patches]
    levels = np.unique(np.concatenate(depths))
    for number in range(1, len(levels) + 1):
        passes = [
            {
                index: item if number == 1 else jax.tree.map(lambda x, keep=keep: x[keep], item)
                for index, (item, depth) in enumerate(zip(patches, depths, strict=True))
                if (keep := np.isin(depth, slab)).any()
            }
            for slab in np.array_split(levels, number)
        ]
        if number == len(levels) or all(fits(bounding_box(list(p.values()))) for p in passes):
            return passes
    raise AssertionError("a lattice has at least one patch")


class PatchJacobian:
    """The plan by which a basis's columns of the Jacobian are made and consumed, within memory."""

    def __init__(
        self,
        space: BasisSpace,
        survey: Survey,
        padding: Padding,
        dtype: np.dtype,
        compute: Compute,
    ) -> None:
        self.space, self.padding, self.dtype, self.compute = space, padding, dtype, compute
        self.affected = affected_fields(space.start)

        def needed(box: Box) -> float:
            return sensitivity_bytes(space.start, survey, box, dtype)

        patches = [build_patches(lattice, padding) for lattice in space.lattices]
        self.passes = _passes(patches, lambda box: needed(box) < budget(compute) / 2)
        self.boxes = [bounding_box(list(item.values())) for item in self.passes]
        self.memory = max(map(needed, self.boxes))
        require_memory(
            self.memory,
            compute,
            "keeping the waves for the Jacobian",
            "Use a smaller region or fewer sensors",
        )

    def columns(
        self, unknowns: Vector, survey: Survey, consume: Any
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Batches of `consume(changes of the data)`, with the unknown that each entry adds to.

        Args:
            consume: A callable pytree, linear, from [column, time, receiver, source] to a tree of
                arrays [column, ...].
        """
        medium, slopes = _linearised(self.space, unknowns, self.padding)
        sizes = [int(np.prod(lattice.shape)) for lattice in self.space.lattices]
        counts = [
            n * len(lattice.names) for n, lattice in zip(sizes, self.space.lattices, strict=True)
        ]
        for box, group in zip(self.boxes, self.passes, strict=True):
            waves = sensitivity(medium, survey, box, self.dtype, self.compute)
            for index, patches in group.items():
                names = self.space.lattices[index].names
                first = sum(counts[:index]) + sizes[index] * np.arange(len(names))
                fields = tuple(self.affected[name] for name in names)
                out = _consumed(
                    waves, patches, [slopes[n] for n in names], fields, consume, self.compute
                )
                yield (np.asarray(patches.functions)[:, None] + first).ravel(), out


@eqx.filter_jit
def _linearised(
    space: BasisSpace, unknowns: Vector, padding: Padding
) -> tuple[Medium, dict[str, Medium]]:
    """The padded medium, and its change node by node for a unit change of each inverted field."""
    fields = space.fields(unknowns)
    medium, derivative = jax.linearize(lambda f: padded(space.from_fields(f), padding), fields)
    return medium, {
        name: derivative({k: jnp.full_like(v, k == name) for k, v in fields.items()})
        for name in fields
    }


def _heard(waves: Sensitivity, patches: Patches) -> Bool[Array, " patch"]:
    """False for patches so far above or below the sensors that no echo returns in the record."""
    grid, survey = waves.medium.grid, waves.survey
    depths, fastest = grid.coordinates("z"), waves.medium.speeds()[1]
    delays = grid.spacing / jnp.max(fastest.reshape(len(depths), -1), axis=1)

    def time(depth: jax.Array) -> jax.Array:
        return jnp.interp(depth, depths, jnp.cumsum(delays))

    sensors = jnp.concatenate([array.positions["z"] for array in survey.arrays])
    margin = grid.spacing * (grid.order / 2 + 1) + 2 * max(array.width for array in survey.arrays)
    tops = depths[0] + grid.spacing * patches.corners[:, 0].astype(sensors.dtype)
    bottoms = tops + grid.spacing * patches.lines[0].shape[1]
    below, above = (
        time(tops) - time(sensors.max() + margin),
        time(sensors.min() - margin) - time(bottoms),
    )
    return 2 * jnp.maximum(below, above) < waves.contour.duration


@eqx.filter_jit
def _consumed(
    waves: Sensitivity,
    patches: Patches,
    slopes: list[Medium],
    fields: tuple[tuple[str, ...], ...],
    consume: Any,
    compute: Compute,
) -> Any:
    sizes, origin = [line.shape[1] for line in patches.lines], np.array(waves.box, np.int32)[:, 0]

    def column(patch: Patches) -> jax.Array:
        window = functools.reduce(jnp.multiply, jnp.ix_(*patch.lines))
        bump = lax.dynamic_update_slice(
            jnp.zeros(waves.medium.grid.shape), window, list(patch.corners)
        )
        changes = [waves.changes(jax.tree.map(lambda x: x * bump, slope)) for slope in slopes]
        corner = jnp.maximum(patch.corners - origin, 0)
        changes = [
            waves.cut({name: change[name] for name in names}, corner, sizes)
            for change, names in zip(changes, fields, strict=True)
        ]
        return jnp.stack([waves.matrices(sums) for sums in waves.products(corner, sizes, changes)])

    def batch(items: Patches) -> Any:
        # A few patches at a time stay in a CPU's cache; an accelerator takes the batch at once.
        few = math.gcd(4, size) if jax.default_backend() == "cpu" else size
        columns = lax.map(column, items, batch_size=few)
        out = consume(columns.reshape(-1, *columns.shape[2:]))
        return jax.tree.map(lambda x: x.reshape(*columns.shape[:2], *x.shape[1:]), out)

    def batch_if_heard(items: tuple[Patches, jax.Array]) -> Any:
        shapes = jax.eval_shape(batch, items[0])
        silence = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        return lax.cond(items[1].any(), batch, lambda _: silence, items[0])

    channels = next(iter(waves.waves.values())).shape[-1]
    peak = 40 * len(slopes) * waves.contour.size * channels**2 * waves.dtype.itemsize
    size = batch_size(len(patches.functions), peak, compute, cached=32 // len(slopes))
    out = map_batches(batch_if_heard, (patches, _heard(waves, patches)), size, compute)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), out)

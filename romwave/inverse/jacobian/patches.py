"""The points of the fields that each basis function changes, in patches of one size."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, Bool, Float, Int, UInt8

from romwave._arrays import AnyArray
from romwave._compilation import brief_jit
from romwave.inverse.parameters.space import BasisSpace, Vector
from romwave.physics.medium import Medium
from romwave.physics.operator import Field, Operator, build_operator, owner
from romwave.physics.voids import lenders
from romwave.solver.reciprocity import box_shape, in_box, relative_changes
from romwave.solver.response import Box
from romwave.solver.sides import Surround
from romwave.survey.survey import Survey

PATCH_COST = 30  # a patch costs its points, and as much as so many more
MOST_POINTS = 512


class Patches(eqx.Module):
    """Lists of points that add up to the functions of one parameter; long functions take several.

    A point between nodes feels all the nodes round it. These differ in whether their indices are
    odd or even, which is their colour.

    Attributes:
        owners: The unknown that each patch is part of.
        points: Indices into all points of all fields in the box.
        shares, colours: The function's value at those of the point's nodes that have one, and the
            colours of those nodes.
        rows: The first and the last row of the grid that the function touches.
    """

    owners: Int[Array, "*patch"]
    points: Int[Array, "*patch point"]
    shares: Float[Array, "*patch point node"]
    colours: UInt8[Array, "*patch point node"]
    rows: Int[Array, "*patch 2"]

    def arranged(self, slabs: int, size: int) -> "Patches":
        """As [slab, block, size], filled up with patches that change nothing."""
        filling = -len(self.owners) % (slabs * size)
        return jax.tree.map(
            lambda x: np.pad(x, [(0, filling)] + [(0, 0)] * (x.ndim - 1)).reshape(
                slabs, -1, size, *x.shape[1:]
            ),
            self,
        )


def padded_lines(space: BasisSpace, sides: Surround) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Each parameter's functions by axis. Those at an open side run on into its surround."""
    for lattice in space.lattices:
        pairs = zip(lattice.lines, sides.padding, strict=True)
        lines = [np.pad(np.asarray(line), [(0, 0), extra], mode="edge") for line, extra in pairs]
        yield from ((name, lines) for name in lattice.names)


def bounding_box(space: BasisSpace, sides: Surround) -> Box:
    """The smallest box of the larger grid that holds all functions."""
    by_axis = zip(*(lines for _, lines in padded_lines(space, sides)), strict=True)
    used = [np.flatnonzero(np.concatenate(lines).any(axis=0)) for lines in by_axis]
    return tuple((int(nodes[0]), int(nodes[-1]) + 1) for nodes in used)


def _at_points(
    lines: Sequence[np.ndarray], field: Field, box: Box, colour: Sequence[int]
) -> scipy.sparse.csr_array:
    """As [function, point], the functions' values at each point's node of a colour."""
    factors = []
    for line, half, (first, stop), parity in zip(lines, field.half, box, colour, strict=True):
        points = np.arange(first, stop - half)
        nodes = points + half * (points % 2 != parity)
        factors.append(scipy.sparse.csr_array(line[:, nodes] * (nodes % 2 == parity)))
    return scipy.sparse.csr_array(
        functools.reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)
    )


def _lenders_in(
    space: BasisSpace, sides: Surround, operator: Operator, box: Box
) -> dict[str, np.ndarray]:
    """Beside voids, the point of the box whose nodes decide each point's coefficient."""
    if not sides.voids:
        return {}
    with jax.ensure_compile_time_eval():
        whole, found = jax.device_get(lenders(sides.around(space.start))), {}
    for field in operator.fields if whole else ():
        places = np.unravel_index(in_box(whole[field.name], field, box), whole[field.name].shape)
        within = [place.ravel() - first for place, (first, _) in zip(places, box, strict=True)]
        # No function reaches the box's rim, nor so a lender beyond it.
        found[field.name] = np.ravel_multi_index(within, box_shape(field, box), mode="clip")
    return found


def build_patches(
    space: BasisSpace,
    sides: Surround,
    operator: Operator,
    box: Box,
    affected: Mapping[str, tuple[str, ...]],
) -> list[Patches]:
    """The patches of each parameter, from the top down."""
    found, first, lent = [], 0, _lenders_in(space, sides, operator, box)
    for name, lines in padded_lines(space, sides):
        number = int(np.prod([len(line) for line in lines]))

        def block(
            field: Field,
            colour: Sequence[int],
            name: str = name,
            lines: list = lines,
            number: int = number,
        ) -> scipy.sparse.csr_array:
            if field.name in affected[name]:
                values = _at_points(lines, field, box, colour)
                return values[:, lent[owner(field.name)]] if lent else values
            return scipy.sparse.csr_array((number, int(np.prod(box_shape(field, box)))))

        colours = [
            scipy.sparse.csr_array(
                scipy.sparse.hstack([block(f, c) for f in operator.sensed], "csr")
            )
            for c in itertools.product((0, 1), repeat=len(box))
        ]
        spans = np.array(
            [np.flatnonzero(row)[[0, -1]] if row.any() else [0, 0] for row in lines[0]]
        )
        found.append(_cut(colours, first, np.repeat(spans, number // len(spans), axis=0)))
        first += number
    return found


def _cut(colours: list[scipy.sparse.csr_array], first: int, spans: np.ndarray) -> Patches:
    """Patches from one matrix [function, point] for each colour."""
    pattern = scipy.sparse.csr_array(sum(x.astype(bool).astype(np.int8) for x in colours))
    counts = np.diff(pattern.indptr)
    sizes = np.unique(counts.clip(1, MOST_POINTS))
    size = int(min(sizes, key=lambda n: np.sum(-(-counts // n)) * (n + PATCH_COST)))
    order, each = np.argsort(spans[:, 0], kind="stable"), -(-counts // size)
    owners, starts = np.repeat(order, each[order]), np.empty_like(order)
    starts[order] = size * (np.cumsum(each[order]) - each[order])
    functions = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    places = np.arange(pattern.nnz) + (starts - pattern.indptr[:-1])[functions]

    shape = len(owners), size, int(pattern.data.max(initial=1))
    points, filled = np.zeros(shape[:2], np.int32), np.zeros(pattern.nnz, np.int8)
    shares, kinds = np.zeros(shape), np.zeros(shape, np.uint8)
    points.ravel()[places] = pattern.indices
    for colour, matrix in enumerate(colours):
        values = np.asarray(matrix[functions, pattern.indices])
        (own,) = np.nonzero(values)
        slots = shape[2] * places[own] + filled[own]
        shares.ravel()[slots], kinds.ravel()[slots] = values[own], colour
        filled[own] += 1
    unknowns, rows = (x.astype(np.int32) for x in (first + owners, spans[owners]))
    return Patches(unknowns, points, shares, kinds, rows)  # pyright: ignore[reportArgumentType]


@brief_jit
def patch_weights(
    space: BasisSpace,
    unknowns: Vector,
    groups: list[Patches],
    survey: Survey,
    sides: Surround,
    box: Box,
    duration: AnyArray,
) -> list[Float[Array, "*patch point"]]:
    """`relative_changes` at the patches' points, for a unit change of their unknowns.

    They are zero for patches from which no echo returns within the duration.
    """
    fields = space.fields(unknowns)
    medium, derivative = jax.linearize(lambda f: sides.around(space.from_fields(f)), fields)
    operator, indices = build_operator(medium), np.indices(medium.grid.shape, sparse=True)
    colours = np.array(list(itertools.product((0, 1), repeat=len(box))), np.int32)

    def weights(name: str, patches: Patches) -> jax.Array:
        slope = derivative({k: jnp.full_like(v, k == name) for k, v in fields.items()})

        def of_colour(colour: AnyArray) -> jax.Array:
            lines = [(x % 2).astype(np.int32) == colour[i] for i, x in enumerate(indices)]
            mask = functools.reduce(jnp.logical_and, lines)
            tangent = jax.tree.map(lambda x: jnp.where(mask, x, 0), slope)
            return relative_changes(medium, tangent, operator, box)

        changes = jax.vmap(of_colour, out_axes=1)(colours)
        changes = changes[patches.points[..., None], patches.colours.astype(np.int32)]
        heard = _heard(medium, survey, patches.rows, duration)
        return jnp.where(heard[..., None], jnp.sum(changes * patches.shares, axis=-1), 0)

    names = [name for lattice in space.lattices for name in lattice.names]
    return [weights(name, patches) for name, patches in zip(names, groups, strict=True)]


def _heard(
    medium: Medium, survey: Survey, rows: jax.Array, duration: AnyArray
) -> Bool[Array, "*patch"]:
    """False for patches so far above or below the sensors that no echo returns in time."""
    grid, fastest = medium.grid, medium.speeds()[1]
    delays = grid.spacing / jnp.max(fastest.reshape(grid.shape[0], -1), axis=1)
    sensors = jnp.concatenate([array.positions["z"] for array in survey.arrays])
    margin = grid.spacing * (grid.order / 2 + 2) + 2 * max(array.width for array in survey.arrays)
    depths = jnp.asarray(grid.coordinates("z"))
    beyond = (depths > sensors.max() + margin) | (depths < sensors.min() - margin)
    # The time from the sensors' rows, which is zero among them and negative above.
    times = jnp.cumsum(jnp.where(beyond, delays, 0))
    times -= jnp.sum(jnp.where(depths < sensors.min() - margin, delays, 0))
    return 2 * jnp.maximum(times[rows[..., 0]], -times[rows[..., 1]]) < duration

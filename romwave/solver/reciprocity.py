"""Derivatives of the data from the forward waves alone, by reciprocity.

Sources are receivers, so no further solve is needed. With psi_a the Laplace transform of channel
a's energy-scaled wave, a change dk of the energy's coefficients changes the response by

    sum over fields of j * integral of (dk / k) s (psi_a - F_a / 2s) (psi_b - F_b / 2s),

where j is 1 for primary and -1 for dual fields, plus a constant for pulses whose mean is not zero.
Only the primary fields are kept; the dual ones follow from them patch by patch.
"""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from romwave._arrays import einsum, inverse_where_positive
from romwave.grid.stencil import inner_difference
from romwave.physics.medium import Medium
from romwave.physics.operator import Field, Fields, Operator, wall_coefficients
from romwave.solver.compute import Compute, map_batches
from romwave.solver.contour import (
    Contour,
    data_matrices,
    mixed,
    pulse_spectra,
)
from romwave.solver.probes import primary_channels
from romwave.survey.survey import Survey

Box = tuple[tuple[int, int], ...]  # for each axis, the first node and the one after the last


def cut_ranges(values: jax.Array, ranges: Sequence[tuple[int, int]]) -> jax.Array:
    """Ranges of the trailing axes, with zeros where they reach beyond the array."""
    lead = values.ndim - len(ranges)
    edges = [(-a, b - n, 0) for (a, b), n in zip(ranges, values.shape[lead:], strict=True)]
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * lead + edges)


def _window(values: jax.Array, lead: int, corner: jax.Array, sizes: Sequence[int]) -> jax.Array:
    """A window of the axes that follow the first `lead`."""
    rest = values.shape[lead + len(sizes) :]
    starts = [*[jnp.int32(0)] * lead, *corner, *[jnp.int32(0)] * len(rest)]
    return lax.dynamic_slice(values, starts, [*values.shape[:lead], *sizes, *rest])


def _combine(parts: jax.Array, matrix: Any) -> jax.Array:
    """A 2 x 2 matrix, or one for each node, times values [part, node, ...].

    Written with broadcasts, because a stack would keep XLA from vectorising it.
    """
    matrix = jnp.asarray(matrix, parts.dtype)
    matrix = matrix.reshape(matrix.shape + (1,) * (parts.ndim + 1 - matrix.ndim))
    return matrix[:, 0] * parts[:1] + matrix[:, 1] * parts[1:]


def rotate(parts: jax.Array, factor: Any) -> jax.Array:
    """Values [part, node, ...] times a complex factor for each node."""
    return _combine(parts, [[factor.real, -factor.imag], [factor.imag, factor.real]])


class Sensitivity(eqx.Module):
    """The waves in a box of one medium, and the derivatives of the data that follow from them.

    A patch is a block of nodes, given by its corner relative to the box and its sizes, with the
    half points all round it. Changes are dk / k, as `changes` gives them.

    Attributes:
        waves: Primary fields times sqrt(-s) in the box and a halo, [part, node, *point, channel].
        forces: F / 2 in the box, for the fields that sensors drive, [*point, channel].
        roots: The square roots of the gains in the box.
    """

    medium: Medium
    survey: Survey
    waves: Fields
    forces: Fields
    roots: Fields
    step: Float[Array, ""]
    operator: Operator = eqx.field(static=True)
    contour: Contour = eqx.field(static=True)
    box: Box = eqx.field(static=True)

    @property
    def dtype(self) -> np.dtype:
        """The float type of the waves."""
        return next(iter(self.waves.values())).dtype

    def changes(self, tangent: Medium) -> Fields:
        """For a change of the medium, each field's quadrature weight times dk / k in the box."""
        linear = functools.partial(wall_coefficients, operator=self.operator)
        values, slopes = jax.jvp(linear, (self.medium,), (tangent,))
        return {
            field.name: cut_ranges(
                slopes[field.name]
                * inverse_where_positive(values[field.name])
                * field.weights(self.medium.grid.shape),
                box_points(self.box, field),
            ).astype(self.dtype)
            for field in self.operator.fields
        }

    def _patch(self, field: Field, corner: jax.Array, sizes: Sequence[int]) -> jax.Array:
        """sqrt(-s) (psi - F / 2s) on a patch, as [part, node, point, channel]."""
        reach, s = self.operator.order // 2, self.contour.nodes
        sizes = _sizes(sizes, field)
        root = _window(self.roots[field.name], 0, corner, sizes)[None, None, ..., None]
        first = corner + reach + 1 - np.array(field.half, np.int32)
        if field.primary:
            values = _window(self.waves[field.name], 2, first, sizes) * inverse_where_positive(root)
        else:
            values = 0
            for term in (term for term in self.operator.terms if term.target == field.name):
                waves = self.waves[term.source.name]
                if term.axis is None:
                    rate = self.operator.spacing * _window(waves, 2, first, sizes)
                else:
                    along = np.arange(len(sizes), dtype=np.int32) == term.axis
                    start = first - np.int32(reach - field.half[term.axis]) * along
                    wide = _window(waves, 2, start, list(sizes + (2 * reach - 1) * along))
                    rate = inner_difference(wide, 2 + term.axis, self.operator.order)
                values = values + term.factor * rate
            values = rotate(lax.optimization_barrier(values * root), 1 / (s * (self.step + 0j)))
        if field.name in self.forces:
            factor = np.sqrt(-s) / s * (-1 if field.primary else 1)
            factor = np.stack([factor.real, factor.imag]).astype(self.dtype)
            force = _window(self.forces[field.name], 0, corner, sizes)
            values = values + factor.reshape(factor.shape + (1,) * force.ndim) * force[None, None]
        return values.reshape(2, len(s), -1, values.shape[-1])

    def products(
        self, corner: Int[Array, " axis"], sizes: Sequence[int], changes: Sequence[Fields]
    ) -> list[tuple[jax.Array, jax.Array]]:
        """For each set of changes on a patch, the two sums over points that `matrices` takes."""
        fields = [f for f in self.operator.fields if any(f.name in change for change in changes)]
        patches = {field.name: self._patch(field, corner, sizes) for field in fields}
        patches, results = lax.optimization_barrier(patches), []
        for change in changes:
            used = [field for field in fields if field.name in change]
            waves = jnp.concatenate([patches[field.name] for field in used], axis=2)
            signed = [change[field.name].ravel() * (-1 if field.primary else 1) for field in used]
            waves, signed = lax.optimization_barrier((waves, jnp.concatenate(signed)))
            # The symmetric parts of these two real products are those of the complex one.
            left = _combine(waves, [[1, 1], [2, 0]])
            right = _combine(waves, [[1, -1], [0, 1]]) * signed[None, None, :, None]
            constant = jnp.zeros((waves.shape[-1],) * 2, self.dtype)
            for field in (field for field in used if field.name in self.forces):
                force = _window(self.forces[field.name], 0, corner, _sizes(sizes, field))
                constant -= einsum("...a,...b->ab", force * change[field.name][..., None], force)
            results.append((einsum("rfpa,rfpb->rfab", left, right), constant))
        return results

    def matrices(self, sums: tuple[jax.Array, jax.Array]) -> Float[Array, "time receiver source"]:
        """The change of the data matrices, from what `products` gives."""
        primary = primary_channels(self.medium, self.survey)
        mean = pulse_spectra(self.survey, np.zeros(1, complex)).real.astype(self.dtype)
        constant = mixed(sums[1] * mean * mean.T, self.survey)
        return data_matrices(sums[0], self.survey, self.contour, primary) + constant[None]

    def cut(self, change: Fields, corner: jax.Array, sizes: Sequence[int]) -> Fields:
        """The part of some changes that lies on a patch."""
        return {
            k: _window(v, 0, corner, _sizes(sizes, self.operator.field(k)))
            for k, v in change.items()
        }

    def jvp(self, tangent: Medium, compute: Compute) -> Float[Array, "time receiver source"]:
        """The change of the data for any change of the medium within the box."""
        changes, (corners, sizes) = self.changes(tangent), self._tiles()

        def tile(total: tuple[jax.Array, jax.Array], corner: jax.Array) -> tuple[tuple, None]:
            change = self._own(self.cut(changes, corner, sizes), corner)
            (sums,) = self.products(corner, sizes, [change])
            return jax.tree.map(jnp.add, total, sums), None

        def share(rows: jax.Array) -> jax.Array:
            total, _ = lax.scan(tile, self._zero_sums(), rows[0])
            return self.matrices(total)[None]

        parts = len(compute.devices or [None])
        return map_batches(share, _dealt(corners, parts), 1, compute).sum(0)

    def vjp(self, cotangent: Float[Array, "time receiver source"], compute: Compute) -> Medium:
        """The transpose of `jvp`: the gradient of <cotangent, data> within the box."""
        ((gram, constant),) = jax.vjp(self.matrices, self._zero_sums())[1](
            cotangent.astype(self.dtype)
        )
        form = jnp.block([[gram[0], gram[1]], [gram[1], -gram[0]]])
        corners, sizes = self._tiles()

        def tile(total: Fields, corner: jax.Array) -> tuple[Fields, None]:
            found = {}
            for field in self.operator.fields:
                both = jnp.concatenate(list(self._patch(field, corner, sizes)), axis=-1)
                value = jnp.sum(einsum("fpa,fab->fpb", both, form) * both, axis=(0, 2))
                value = (-value if field.primary else value).reshape(_sizes(sizes, field))
                if field.name in self.forces:
                    force = _window(self.forces[field.name], 0, corner, value.shape)
                    value -= einsum("...a,ab,...b->...", force, constant, force)
                found[field.name] = value
            old, new = self.cut(total, corner, sizes), self._own(found, corner)
            return {
                k: lax.dynamic_update_slice(v, old[k] + new[k], list(corner))
                for k, v in total.items()
            }, None

        def share(rows: jax.Array) -> Fields:
            zeros = {name: jnp.zeros(root.shape, root.dtype) for name, root in self.roots.items()}
            total, _ = lax.scan(tile, zeros, rows[0])
            return jax.tree.map(lambda x: x[None], total)

        parts = map_batches(share, _dealt(corners, len(compute.devices or [None])), 1, compute)
        return jax.vjp(self.changes, self.medium)[1](jax.tree.map(lambda x: x.sum(0), parts))[0]

    def _zero_sums(self) -> tuple[jax.Array, jax.Array]:
        square = (len(primary_channels(self.medium, self.survey)),) * 2
        return jnp.zeros((2, self.contour.size, *square), self.dtype), jnp.zeros(square, self.dtype)

    def _tiles(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """Corners and sizes of patches that tile the box."""
        extents = [stop - start for start, stop in self.box]
        sizes = tuple(tile_size(extent, len(extents)) for extent in extents)
        lines = [np.arange(0, extent, size) for extent, size in zip(extents, sizes, strict=True)]
        corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(sizes))
        return corners.astype(np.int32), sizes

    def _own(self, values: Fields, corner: jax.Array) -> Fields:
        """Zero on the half points that a tile shares with the one before, and on filler tiles."""
        owned = {}
        for name, value in values.items():
            keep = corner[0] >= 0
            for axis in np.flatnonzero(self.operator.field(name).half).tolist():
                keep &= (lax.broadcasted_iota(np.int32, value.shape, axis) > 0) | (
                    corner[axis] == 0
                )
            owned[name] = jnp.where(keep, value, 0)
        return owned


def tile_size(extent: int, dimensions: int) -> int:
    """The side of the tiles that cover an extent with the least overshoot."""
    return -(-extent // -(-extent // (16 if dimensions == 2 else 6)))


def tiled(box: Box) -> Box:
    """The box, extended until equal tiles cover it."""
    sizes = [tile_size(stop - start, len(box)) for start, stop in box]
    return tuple((a, a + -(-(b - a) // n) * n) for (a, b), n in zip(box, sizes, strict=True))


def _dealt(corners: np.ndarray, parts: int) -> jax.Array:
    """Corners as [part, tile, axis], filled up with -1."""
    filled = np.pad(corners, [(0, -len(corners) % parts), (0, 0)], constant_values=-1)
    return jnp.asarray(filled.reshape(parts, -1, corners.shape[1]))


def _sizes(sizes: Sequence[int], field: Field) -> list[int]:
    return [size + half for size, half in zip(sizes, field.half, strict=True)]


def box_points(box: Box, field: Field) -> list[tuple[int, int]]:
    """The field's points in and all round a box."""
    return [(start - half, stop) for (start, stop), half in zip(box, field.half, strict=True)]

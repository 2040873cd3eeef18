"""The propagation that keeps the waves from which reciprocity gives derivatives."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import inverse_where_positive
from romwave.grid.stencil import mirror
from romwave.physics.medium import Medium
from romwave.physics.operator import Field, Fields
from romwave.solver.compute import Compute, map_batches, real_type
from romwave.solver.contour import (
    complex_type,
    sensitivity_contour,
)
from romwave.solver.march import SEGMENT, build_scheme, march
from romwave.solver.probes import primary_channels
from romwave.solver.reciprocity import Box, Sensitivity, box_points, cut_ranges, rotate, tiled
from romwave.solver.response import channel_batch
from romwave.survey.survey import Survey


def sensitivity_bytes(medium: Medium, survey: Survey, box: Box, dtype: np.dtype) -> float:
    """The peak memory of `sensitivity`."""
    points = math.prod(stop - start + medium.grid.order + 1 for start, stop in tiled(box))
    waves = points * len(medium.system().primary) * len(primary_channels(medium, survey))
    return 2.0 * waves * 2 * sensitivity_contour(survey, dtype).size * dtype.itemsize


@eqx.filter_jit
def sensitivity(
    medium: Medium, survey: Survey, box: Box, dtype: np.dtype, compute: Compute
) -> Sensitivity:
    """Propagate every channel once in a medium with no open side, and keep its waves in a box."""
    box, primary = tiled(box), primary_channels(medium, survey)
    contour = sensitivity_contour(survey, dtype)
    scheme, clock = build_scheme(medium, survey, contour, real_type(compute))
    reach, nodes = medium.grid.order // 2, medium.grid.shape
    wanted = [(start - reach - 1, stop + reach) for start, stop in box]
    fields = [field for field in scheme.operator.fields if field.primary]
    inside = tuple(slice(max(a, 0), min(b, n)) for (a, b), n in zip(wanted, nodes, strict=True))

    # Waves hold a factor of one over the root of the cell volume, which makes sums integrals.
    root_volume = medium.grid.spacing ** (len(nodes) / 2)
    factors = clock.phase(primary, 1) * (
        np.sqrt(-contour.nodes)[:, None] * (clock.step / root_volume + 0j)
    )

    def observe(state: Fields) -> Fields:
        return {field.name: state[field.name][:, *inside].astype(dtype) for field in fields}

    def finish(field: Field, sums: jax.Array, factor: jax.Array) -> jax.Array:
        parts = jax.vmap(rotate, (2, 0))(sums.reshape(2, -1, *sums.shape[1:]), factor)
        # Mirror images at the box's inner edges are wrong, but lie beyond the halo.
        for axis, (half, parity) in enumerate(zip(field.half, field.parity, strict=True)):
            if inside[axis].start == 0 or inside[axis].stop == nodes[axis]:
                parts = mirror(parts, 3 + axis, reach, half, parity)
            else:
                parts = jnp.pad(
                    parts, [(reach, reach) if i == 3 + axis else (0, 0) for i in range(parts.ndim)]
                )
        shifts = [reach - cut.start for cut in inside]
        return cut_ranges(parts, [(a + n, b + n) for (a, b), n in zip(wanted, shifts, strict=True)])

    def batch(item: tuple[list[jax.Array], jax.Array]) -> tuple[Fields, Fields]:
        sums, _ = march(scheme, clock, scheme.launch(item[0]), observe)
        impulse, forces = scheme.impulse(item[0]), {}
        for name in {probe.field for probe in scheme.probes}:
            force = (
                impulse[name]
                * inverse_where_positive(scheme.gains[name], 0.5)[None]
                / (2 * root_volume)
            )
            forces[name] = cut_ranges(force, box_points(box, scheme.operator.field(name))).astype(
                dtype
            )
        return {field.name: finish(field, sums[field.name], item[1]) for field in fields}, forces

    size = channel_batch(scheme, compute, kept_states=4 * contour.size + SEGMENT)
    items = ([probe.mixing for probe in scheme.probes], factors.T.astype(complex_type(dtype)))
    waves, forces = jax.tree.map(
        lambda x: jnp.moveaxis(x, 0, -1), map_batches(batch, items, size, compute)
    )
    roots = {
        field.name: cut_ranges(jnp.sqrt(scheme.gains[field.name]), box_points(box, field)).astype(
            dtype
        )
        for field in scheme.operator.fields
    }
    return Sensitivity(
        medium, survey, waves, forces, roots, clock.step, scheme.operator, contour, box
    )


def affected_fields(medium: Medium) -> Mapping[str, tuple[str, ...]]:
    """For each parameter, the fields whose coefficients depend on it."""

    def depends(name: str) -> tuple[str, ...]:
        value = medium.parameters[name]
        nudged = eqx.tree_at(lambda m: getattr(m, name), medium, 0.97 * value + 0.01 * value.max())
        before, after = medium.coefficients(), nudged.coefficients()
        return tuple(k for k in before if not np.array_equal(before[k], after[k]))

    return {name: depends(name) or (next(iter(medium.system().primary)),) for name in medium.units}

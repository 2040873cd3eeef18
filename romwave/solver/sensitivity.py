"""The propagation that keeps the waves from which reciprocity gives derivatives."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import AnyArray, as_complex, inverse_where_positive
from romwave._compilation import brief_jit
from romwave.physics.medium import Medium
from romwave.physics.operator import build_operator, loss_of
from romwave.physics.voids import points_of
from romwave.solver.compute import Compute, real_type
from romwave.solver.contour import (
    Contour,
    channel_spectra,
    complex_type,
    data_contour,
    sensitivity_contour,
)
from romwave.solver.probes import physical_channels, primary_channels
from romwave.solver.reciprocity import Sensitivity, Spectra, in_box
from romwave.solver.response import Box, Keep, Setup, build_setup, propagate
from romwave.solver.sides import Surround, closed
from romwave.solver.simulate import read_matrices
from romwave.survey.survey import Survey


def with_halo(box: Box, medium: Medium, sides: Surround) -> Box:
    """A box of changing nodes, with all that the fields next to them are differenced from."""
    points, nodes = points_of(medium), sides.nodes(medium)
    interpolates = any(points[a] != points[b] for a, b in medium.system().blends)
    reach = medium.grid.order // 2 * (2 if interpolates else 1) + 1
    return tuple(
        (max(a - reach, 0), min(b + reach, n)) for (a, b), n in zip(box, nodes, strict=True)
    )


def node_bytes(medium: Medium, survey: Survey, box: Box, dtype: np.dtype) -> float:
    """The memory of one field in a box, for all channels at one node of the contour."""
    points = math.prod(stop - start for start, stop in box)
    return 2.0 * points * len(primary_channels(medium, survey)) * dtype.itemsize


def solve_and_keep(
    medium: Medium,
    survey: Survey,
    sides: Surround,
    keep: Keep,
    contour: Contour,
    compute: Compute,
    num_steps: int | None = None,
) -> tuple[jax.Array, Sensitivity]:
    """Propagate every channel once: the data up to a time step, and the waves at some nodes."""
    exact = data_contour(survey, real_type(compute), num_steps)
    setup = build_setup(medium, survey, sides, [exact, contour], real_type(compute))
    readings, waves = propagate(setup, keep, compute)
    primary = tuple(primary_channels(medium, survey).tolist())
    # Without its second clock, the setup is that of a plain simulation, and shares its code.
    plain = eqx.tree_at(lambda s: s.clocks, setup, setup.clocks[:1])
    matrices = read_matrices(plain, readings, survey, exact, primary)
    tables = _tables(setup, survey, contour, keep, primary, physical_channels(medium, survey))
    return matrices, Sensitivity(waves, *tables, operator=setup.scheme.operator, box=keep.box)


def waves_in(
    medium: Medium, survey: Survey, sides: Surround, box: Box, compute: Compute
) -> Sensitivity:
    """The waves of the whole record, in the solver's precision, for changes within a box."""
    dtype, box = real_type(compute), with_halo(box, medium, sides)
    contour = sensitivity_contour(survey, dtype)
    return solve_and_keep(medium, survey, sides, Keep(box, dtype), contour, compute)[1]


@brief_jit
def _tables(
    setup: Setup,
    survey: Survey,
    contour: Contour,
    keep: Keep,
    primary: tuple[bool, ...],
    physical: np.ndarray,
) -> tuple:
    """The arrays of a `Sensitivity`, but for the waves."""
    scheme, clock, flags = setup.scheme, setup.clocks[1], np.array(primary)
    impulse = scheme.impulse(setup.sources, [source.mixing for source in setup.sources])
    roots, forces, damping, squeezes = {}, {}, {}, {}
    for field in scheme.operator.fields:
        gain = in_box(scheme.gains[field.name], field, keep.box)
        inverse = inverse_where_positive(gain, 0.5)
        roots[field.name] = inverse if field.primary else jnp.sqrt(gain)
        if any(source.field == field.name for source in setup.sources):
            force = in_box(impulse[field.name], field, keep.box) * (inverse / 2)[None]
            forces[field.name] = jnp.moveaxis(force, 0, -1)
        for part, axis in scheme.operator.parts(field.name).items():
            if axis is not None:
                first, stop = keep.box[axis]
                line = scheme.retention[part].ravel()[first : stop - field.half[axis]]
                damping[axis, field.half[axis]] = 2 / line - 2
        for axis, line in scheme.squeezes.get(field.name, {}).items():
            first, stop = keep.box[axis]
            squeezes[axis, field.half[axis]] = line.ravel()[first : stop - field.half[axis]]

    def after(constant: AnyArray | complex, values: AnyArray) -> jax.Array:
        return jnp.concatenate([jnp.broadcast_to(constant, (1, *values.shape[1:])), values])

    s, phase, small = jnp.asarray(contour.nodes), clock.phase(flags, 1), complex_type(keep.dtype)
    st, volume = s * as_complex(clock.step), scheme.operator.spacing ** len(scheme.nodes)
    scale = jnp.stack([jnp.sqrt(st), 1j / jnp.sqrt(st)], axis=1)
    shift = jnp.stack([-scale[:, :1] / st[:, None] / phase, scale[:, 1:] / phase], axis=1)
    whole = after(0j, jnp.stack([0 * phase, 2 * shift[:, 1]], axis=1))
    shift = jnp.where(physical[None, None], whole, after(1j, shift))
    stretch = after(0j, jnp.sqrt(1 + st**2 / 4) / st)
    stretches = {k: jnp.sqrt(1 + jnp.outer(stretch, x.astype(s.dtype))) for k, x in damping.items()}
    ones = jnp.ones_like(stretch)
    stretches |= {k: jnp.outer(ones, (x**-0.5).astype(s.dtype)) for k, x in squeezes.items()}
    emitted, matched = channel_spectra(survey, after(0j, s), len(primary))
    weights = as_complex(after(contour.constant / 2, contour.weights * clock.step)) / volume
    sign, always = np.where(flags, 1.0, -1.0)[None] + 0j, (contour.later[:, 0] != 0).astype(s.dtype)
    spectra = Spectra(
        scale=after(0j, scale).astype(small),
        shift=jnp.concatenate([shift, whole[:, 1:]], axis=1).astype(small),
        stretches={k: jnp.stack([x, 1 / x], axis=1).astype(small) for k, x in stretches.items()},
        losses={
            name: after(0j, loss.response(clock.log_z)).astype(small)
            for name, loss in scheme.losses.items()
        },
        left=matched * after(1 + 0j, phase * sign) * weights[:, None],
        right=emitted * after(1 + 0j, phase),
        later=after(always[None], contour.later.T),
        earlier=after(always[None], contour.earlier.T),
    )
    fields = {name: scheme.operator.field(name) for name in scheme.losses}
    amounts = {k: in_box(scheme.losses[k].amount, field, keep.box) for k, field in fields.items()}
    grips = {k: in_box(x, scheme.operator.field(k[1]), keep.box) for k, x in scheme.grips.items()}
    factors = scheme.blends.factors if scheme.blends else {}
    factors = {k: in_box(x, scheme.operator.field(k[0]), keep.box) for k, x in factors.items()}
    real = jax.tree.map(lambda x: x.astype(keep.dtype), (roots, forces, amounts, grips, factors))
    return *real, spectra, 1 + jnp.sum(contour.weights > 0, dtype=jnp.int32), survey.mixing


def affected_fields(medium: Medium) -> Mapping[str, tuple[str, ...]]:
    """For each parameter, which of `Operator.sensed` it changes."""
    system = medium.system()
    first, linked = next(iter(system.primary)), []
    if system.blends:  # an isotropic start hides which of the stresses a parameter reaches
        sensed = build_operator(eqx.filter_eval_shape(closed(medium).around, medium)).sensed
        linked = [field.name for field in sensed if not field.primary]
    return {
        name: (*linked, *(field for field, changed in fields.items() if changed)) or (first,)
        for name, fields in _changed(medium).items()
    }


@brief_jit
def _changed(medium: Medium) -> dict[str, dict[str, jax.Array]]:
    def changed(name: str) -> dict[str, jax.Array]:
        value = medium.parameters[name]
        size = jnp.where(value.any(), value.max(), 1.0)
        nudged = eqx.tree_at(lambda m: getattr(m, name), medium, 0.97 * value + 0.01 * size)
        before, after = medium.coefficients(), nudged.coefficients()
        found = {field: jnp.any(before[field] != after[field]) for field in before}
        before, after = medium.losses(), nudged.losses()
        return found | {loss_of(k): found[k] | jnp.any(before[k] != after[k]) for k in before}

    return {name: changed(name) for name in medium.units}

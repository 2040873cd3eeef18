"""The simulation of the wave inside the medium."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import as_complex, einsum, inverse_where_positive
from romwave.physics.medium import Medium, with_fields
from romwave.physics.operator import Fields, build_operator
from romwave.physics.snapshots import Snapshots
from romwave.solver.compute import Compute, in_working_type, real_type, require_memory, working
from romwave.solver.contour import Contour, pulse_spectra, wave_contour
from romwave.solver.inputs import centred, checked_medium
from romwave.solver.march import SEGMENT
from romwave.solver.plan import field_bytes, plan
from romwave.solver.probes import primary_channels
from romwave.solver.response import Setup, build_setup
from romwave.solver.sharing import in_parts
from romwave.solver.sides import Surround
from romwave.survey.survey import Survey

MOVING_START = (
    "snapshots begin when the pulse has ended, so they have no derivative by the pulse, and under "
    "jit or vmap they need it as it was built"
)


def simulate_snapshots(
    medium: Medium,
    survey: Survey,
    *,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Snapshots:
    """The snapshots phi_0 to phi_(num_steps) of every excitation.

    Open sides are padded, not absorbing, since the snapshots' Gramian needs all of the wave.

    Args:
        medium: What the waves travel in.
        survey: The sensors, the pulse and the length of the record.
        max_speed: A bound on the wave speed in m/s, which only a traced medium with padded sides
            needs.
        compute: Precision, memory and devices.

    Returns:
        Every field at each time step, for each excitation.
    """
    if getattr(survey, "delays", None) is not None:
        raise ValueError("snapshots take no delays: give each channel a pulse with its own delay")
    compute = compute or Compute()
    if isinstance(survey, Survey):
        survey = with_fields(survey, receivers=None).checked().held(MOVING_START)
    sides = plan(medium, survey, max_speed, compute, absorbing=False)
    start = max(pulse.extent.last[12] for pulse in survey.pulses)
    contour = wave_contour(survey, start + survey.times, real_type(compute))
    copies = 3 * len(survey.times) * len(primary_channels(medium, survey)) + 8 * contour.size
    needed = copies * field_bytes(medium, sides, compute)
    require_memory(needed, compute, "keeping all snapshots", "Use fewer sensors or time steps")
    inputs, sides = centred(medium, survey, sides, compute)
    medium, inputs, contour = in_working_type((medium, inputs, contour), compute)
    with working(compute):
        medium = checked_medium(medium, inputs, sides, max_speed)
        fields = _fields(medium, inputs, sides, contour, compute)
        medium = sides.around(medium)
    return Snapshots(
        fields, medium.grid, build_operator(medium).fields, sides.padding, start, survey.time_step
    )


def _sweep(fixed: tuple[Setup, jax.Array, jax.Array], channels: jax.Array) -> Fields:
    setup, emitted, inverse = fixed

    def batch(channels: jax.Array) -> Fields:
        (sums,), fields = setup.march(channels, lambda fields: [fields]), {}
        for field in setup.scheme.operator.fields:
            delayed = inverse * setup.clocks[0].phase(np.array([not field.primary]), 1).T
            weights = emitted.at[channels].get(mode="clip")[:, None] * delayed[None]
            root = inverse_where_positive(setup.scheme.gains[field.name], 0.5)
            weights = jnp.concatenate([weights.real, -weights.imag], axis=2).astype(root.dtype)
            fields[field.name] = (
                einsum("bjf,fb...->bj...", weights, sums[field.name]) * root[None, None]
            )
        return fields

    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), jax.lax.map(batch, channels))


@eqx.filter_jit
def _fields(
    medium: Medium, survey: Survey, sides: Surround, contour: Contour, compute: Compute
) -> Fields:
    dtype, primary = real_type(compute), primary_channels(medium, survey)
    setup = build_setup(medium, survey, sides, [contour], dtype)
    clock = setup.clocks[0]
    scale = as_complex(clock.step / medium.grid.spacing ** len(medium.grid.shape))
    emitted = pulse_spectra(survey, contour.nodes) * clock.phase(primary, 1) * scale
    batches = setup.batches(compute, kept_states=4 * contour.size + SEGMENT)
    parts = in_parts(_sweep, (setup, emitted.T, contour.inverse), batches, compute)
    fields = jax.tree.map(lambda *values: jnp.concatenate(values)[: len(primary)], *parts)
    if survey.mixing is None:
        return {name: jnp.swapaxes(values, 0, 1) for name, values in fields.items()}
    return {k: einsum("cj...,ce->je...", v, survey.mixing.astype(dtype)) for k, v in fields.items()}

"""The simulation of the wave inside the medium."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_complex, einsum, inverse_where_positive, is_traced
from romwave._checks import require
from romwave.physics.medium import Medium, with_fields
from romwave.physics.operator import Fields, build_operator
from romwave.physics.snapshots import Snapshots
from romwave.solver.compute import Compute, in_working_type, real_type, require_memory, working
from romwave.solver.contour import Contour, holds_pulses, pulse_spectra, wave_contour
from romwave.solver.inputs import centred, checked_medium
from romwave.solver.march import SEGMENT
from romwave.solver.plan import field_bytes, plan
from romwave.solver.probes import primary_channels
from romwave.solver.reciprocity import in_box
from romwave.solver.response import Box, Setup, build_setup
from romwave.solver.sharing import in_parts
from romwave.solver.sides import Surround, closed
from romwave.survey.pulses import OUTGROWN, Pulse
from romwave.survey.sensors import Sensors
from romwave.survey.shots import from_first, shot_survey, time_axis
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
    fields = _checked(medium, survey, sides, contour, compute, max_speed, None)
    medium = eqx.filter_eval_shape(sides.around, medium)
    return Snapshots(
        fields, medium.grid, build_operator(medium).fields, sides.padding, start, survey.time_step
    )


def simulate_wavefields(
    medium: Medium,
    sources: Sensors | Sequence[Sensors],
    pulse: Pulse | Sequence[Pulse],
    times: ArrayLike,
    *,
    mixing: ArrayLike | None = None,
    max_speed: float | None = None,
    compute: Compute | None = None,
) -> Snapshots:
    """The waves of `simulate_shots` on the medium's grid, in SI units. It has forward mode only.

    Args:
        medium, sources, pulse, mixing, max_speed, compute: As for `simulate_shots`.
        times: One time, or evenly spaced ones, in seconds on the pulse's clock.

    Returns:
        Each field that sensors can record, as [time, shot, ...] on its own staggered points.
    """
    compute, (times, step) = compute or Compute(), time_axis(times)
    end = float(times[-1])
    survey = shot_survey(sources, pulse, None, end, mixing)
    sides = plan(medium, survey, max_speed, compute, 2 * end)  # no echo may reach the grid at all
    contour = wave_contour(survey, from_first(survey, times), real_type(compute))
    names = tuple(name for names in medium.system().quantities.values() for name in names)
    fields = _checked(medium, survey, sides, contour, compute, max_speed, names)
    if is_traced(survey.pulses):
        fields = require(fields, holds_pulses(contour, survey, real_type(compute), end), OUTGROWN)
    bare = closed(medium)
    operator = build_operator(eqx.filter_eval_shape(bare.around, medium))
    layout = tuple(field for field in operator.fields if field.name in names)
    return Snapshots(fields, medium.grid, layout, bare.padding, float(times[0]), step, True)


def _checked(
    medium: Medium,
    survey: Survey,
    sides: Surround,
    contour: Contour,
    compute: Compute,
    max_speed: float | None,
    physical: tuple[str, ...] | None,
) -> Fields:
    """All energy-scaled fields on the larger grid, or some in SI units on the medium's own."""
    copies = 3 * len(contour.later) * len(primary_channels(medium, survey)) + 8 * contour.size
    needed = copies * field_bytes(medium, sides if physical is None else closed(medium), compute)
    require_memory(needed, compute, "keeping all snapshots", "Use fewer sensors or time steps")
    survey, sides = centred(medium, survey, sides, compute)
    medium, survey, contour = in_working_type((medium, survey, contour), compute)
    with working(compute):
        medium = checked_medium(medium, survey, sides, max_speed)
        return _fields(medium, survey, sides, contour, compute, physical)


def _sweep(fixed: tuple[Setup, jax.Array, jax.Array, Fields, Box], channels: jax.Array) -> Fields:
    setup, emitted, inverse, scales, box = fixed
    layout = [setup.scheme.operator.field(name) for name in scales]

    def observe(fields: Fields) -> list[Fields]:
        return [{field.name: in_box(fields[field.name], field, box) for field in layout}]

    def batch(channels: jax.Array) -> Fields:
        (sums,), fields = setup.march(channels, observe), {}
        for field in layout:
            delayed = inverse * setup.clocks[0].phase(np.array([not field.primary]), 1).T
            weights = emitted.at[channels].get(mode="clip")[:, None] * delayed[None]
            scale = in_box(scales[field.name], field, box)
            weights = jnp.concatenate([weights.real, -weights.imag], axis=2).astype(scale.dtype)
            fields[field.name] = (
                einsum("bjf,fb...->bj...", weights, sums[field.name]) * scale[None, None]
            )
        return fields

    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), jax.lax.map(batch, channels))


@eqx.filter_jit
def _fields(
    medium: Medium,
    survey: Survey,
    sides: Surround,
    contour: Contour,
    compute: Compute,
    physical: tuple[str, ...] | None,
) -> Fields:
    dtype, primary = real_type(compute), primary_channels(medium, survey)
    setup = build_setup(medium, survey, sides, [contour], dtype)
    clock, gains = setup.clocks[0], setup.scheme.gains
    scale = as_complex(clock.step / medium.grid.spacing ** len(medium.grid.shape))
    emitted = pulse_spectra(survey, contour.nodes) * clock.phase(primary, 1) * scale
    if physical is None:
        scales = {name: inverse_where_positive(gain, 0.5) for name, gain in gains.items()}
        box = tuple((0, size) for size in setup.scheme.nodes)
    else:  # times the root of k, which leaves a constant
        root = jnp.sqrt(medium.grid.spacing / clock.step).astype(dtype)
        scales = {name: jnp.full_like(gains[name], root) for name in physical}
        box = tuple((a, a + n) for (a, _), n in zip(sides.padding, medium.grid.shape, strict=True))
    batches = setup.batches(compute, kept_states=4 * contour.size + SEGMENT)
    parts = in_parts(_sweep, (setup, emitted.T, contour.inverse, scales, box), batches, compute)
    fields = jax.tree.map(lambda *values: jnp.concatenate(values)[: len(primary)], *parts)
    if survey.mixing is None:
        return {name: jnp.swapaxes(values, 0, 1) for name, values in fields.items()}
    return {k: einsum("cj...,ce->je...", v, survey.mixing.astype(dtype)) for k, v in fields.items()}

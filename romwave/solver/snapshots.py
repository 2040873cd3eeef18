"""The wave inside the medium."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import as_complex, einsum, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.physics.medium import Medium, with_fields
from romwave.physics.operator import Field, Fields, build_operator
from romwave.solver.compute import Compute, in_working_type, real_type, require_memory, working
from romwave.solver.contour import Contour, pulse_spectra, wave_contour
from romwave.solver.march import SEGMENT
from romwave.solver.plan import field_bytes, guarded, plan
from romwave.solver.probes import primary_channels
from romwave.solver.response import Setup, build_setup
from romwave.solver.sharing import in_parts
from romwave.solver.sides import Padding, closed
from romwave.survey.survey import Survey

if TYPE_CHECKING:
    import xarray


class Snapshots(eqx.Module):
    """The paper's phi_j: the wave at equally spaced times, from when the pulse has ended.

    Attributes:
        fields: Arrays `[time, excitation, ...]` over the points, scaled as the paper's psi so that
            their squares are energy densities: in acoustics, sqrt(rho) v and p / sqrt(K). They
            include the padding beyond open sides.
        grid: The padded grid.
        layout: Where each field's points lie.
        padding: For each axis, the nodes added before and after the grid.
        start: The time of the first snapshot, in seconds.
        time_step: In seconds.
    """

    fields: dict[str, Float[Array, "time excitation *points"]]
    grid: Grid = eqx.field(static=True)
    layout: tuple[Field, ...] = eqx.field(static=True)
    padding: Padding = eqx.field(static=True)
    start: float = eqx.field(static=True)
    time_step: float = eqx.field(static=True)

    @property
    def times(self) -> np.ndarray:
        """The times of the snapshots on the pulse's clock, in seconds."""
        return self.start + self.time_step * np.arange(len(self.fields[self.layout[0].name]))

    def vectors(self) -> Float[Array, "time excitation entry"]:
        """The snapshots as vectors whose dot products are integrals over the domain."""
        volume, parts = self.grid.spacing ** len(self.grid.shape), []
        for field in self.layout:
            values = self.fields[field.name]
            values = values * jnp.sqrt(volume * field.weights(self.grid.shape))[None, None]
            parts.append(values.reshape(*values.shape[:2], -1))
        return jnp.concatenate(parts, axis=2)

    def to_xarray(self) -> "xarray.Dataset":
        """The fields on the medium's own grid. Axes between nodes end in `_half`."""
        import xarray

        coords, fields = {"time": ("time", self.times, {"units": "s"})}, {}
        for field in self.layout:
            dims, cuts = [], []
            for axis, half, (low, high) in zip(
                self.grid.axes, field.half, self.padding, strict=True
            ):
                line = self.grid.coordinates(axis) + half * self.grid.spacing / 2
                dims.append(axis + "_half" * half)
                cuts.append(slice(low, len(line) - half - high))
                coords[dims[-1]] = (dims[-1], line[cuts[-1]], {"units": "m"})
            values = np.asarray(self.fields[field.name])[:, :, *cuts]
            fields[field.name] = (("time", "excitation", *dims), values)
        return xarray.Dataset(fields, coords=coords)

    def __repr__(self) -> str:
        times, excitations = self.fields[self.layout[0].name].shape[:2]
        return f"Snapshots({', '.join(self.fields)}; {times} times, {excitations} excitations)"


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
    survey = with_fields(survey, receivers=None) if isinstance(survey, Survey) else survey
    sides = plan(medium, survey, max_speed, compute, absorbing=False)
    start = max(pulse.extent.last[12] for pulse in survey.pulses)
    contour = wave_contour(survey, start + survey.times, real_type(compute))
    copies = 3 * len(survey.times) * len(primary_channels(medium, survey)) + 8 * contour.size
    needed = copies * field_bytes(medium, sides, compute)
    require_memory(needed, compute, "keeping all snapshots", "Use fewer sensors or time steps")
    medium, inputs, contour = in_working_type((medium, survey, contour), compute)
    with working(compute):
        medium = sides.around(guarded(medium, inputs, max_speed))
        fields = _fields(medium, inputs, contour, compute)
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
def _fields(medium: Medium, survey: Survey, contour: Contour, compute: Compute) -> Fields:
    dtype, primary = real_type(compute), primary_channels(medium, survey)
    setup = build_setup(medium, survey, closed(medium), [contour], dtype)
    clock = setup.clocks[0]
    scale = as_complex(clock.step / medium.grid.spacing ** len(medium.grid.shape))
    emitted = pulse_spectra(survey, contour.nodes) * clock.phase(primary, 1) * scale
    batches = setup.batches(compute, kept_states=4 * contour.size + SEGMENT)
    parts = in_parts(_sweep, (setup, emitted.T, contour.inverse), batches, compute)
    fields = jax.tree.map(lambda *values: jnp.concatenate(values)[: len(primary)], *parts)
    if survey.mixing is None:
        return {name: jnp.swapaxes(values, 0, 1) for name, values in fields.items()}
    return {k: einsum("cj...,ce->je...", v, survey.mixing.astype(dtype)) for k, v in fields.items()}

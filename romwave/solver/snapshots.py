"""The wave inside the medium."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import einsum, inverse_where_positive
from romwave.grid.grid import Grid
from romwave.physics.medium import Medium, padded
from romwave.physics.operator import Field, build_operator
from romwave.solver.compute import Compute, map_batches, real_type, require_memory
from romwave.solver.contour import pulse_spectra, wave_contour
from romwave.solver.march import SEGMENT, build_scheme, march
from romwave.solver.plan import Padding, field_bytes, guarded, plan
from romwave.solver.probes import primary_channels
from romwave.solver.response import channel_batch
from romwave.survey.survey import Survey

if TYPE_CHECKING:
    import xarray


class Snapshots(eqx.Module):
    """The paper's phi_j: the wave at equally spaced times, from when the pulse has ended.

    Attributes:
        fields: Arrays [time, excitation, *points], scaled as the paper's psi so that their squares
            are energy densities: in acoustics, sqrt(rho) v and p / sqrt(K). They include the
            padding beyond open sides.
        grid: The padded grid.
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
    """The snapshots phi_0 to phi_(num_steps) of every excitation."""
    compute = compute or Compute()
    padding = plan(medium, survey, max_speed, compute)
    start = max(pulse.extent.last[12] for pulse in survey.pulses)
    nodes = wave_contour(survey, start + survey.times[-1], real_type(compute)).size
    copies = 3 * len(survey.times) * len(primary_channels(medium, survey)) + 8 * nodes
    needed = copies * field_bytes(medium, padding, compute)
    require_memory(needed, compute, "keeping all snapshots", "Use fewer sensors or time steps")
    medium = padded(guarded(medium, max_speed), padding)
    fields = _fields(medium, survey, start, compute)
    return Snapshots(
        fields, medium.grid, build_operator(medium).fields, padding, start, survey.time_step
    )


@eqx.filter_jit
def _fields(medium: Medium, survey: Survey, start: float, compute: Compute) -> dict[str, jax.Array]:
    dtype, primary = real_type(compute), primary_channels(medium, survey)
    contour = wave_contour(survey, start + survey.times[-1], dtype)
    scheme, clock = build_scheme(medium, survey, contour, dtype)
    scale = clock.step / medium.grid.spacing ** len(scheme.nodes) + 0j
    emitted = pulse_spectra(survey, contour.nodes) * clock.phase(primary, 1) * scale

    def batch(item: tuple[list[jax.Array], jax.Array]) -> dict[str, jax.Array]:
        sums, _ = march(scheme, clock, scheme.launch(item[0]), lambda state: state)
        fields = {}
        for field in scheme.operator.fields:
            inverse = (
                contour.inverse(start + survey.times)
                * clock.phase(np.array([not field.primary]), 1).T
            )
            weights = item[1][:, None] * inverse[None]
            weights = jnp.concatenate([weights.real, -weights.imag], axis=2).astype(dtype)
            root = inverse_where_positive(scheme.gains[field.name], 0.5)
            fields[field.name] = (
                einsum("bjf,fb...->bj...", weights, sums[field.name]) * root[None, None]
            )
        return fields

    size = channel_batch(scheme, compute, kept_states=4 * contour.size + SEGMENT)
    fields = map_batches(
        batch, ([probe.mixing for probe in scheme.probes], emitted.T), size, compute
    )
    if survey.mixing is None:
        return {name: jnp.swapaxes(values, 0, 1) for name, values in fields.items()}
    return {k: einsum("cj...,ce->je...", v, survey.mixing.astype(dtype)) for k, v in fields.items()}

"""The wave inside a medium, at some times."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave.grid.grid import Grid
from romwave.physics.operator import Field

if TYPE_CHECKING:
    import xarray


class Snapshots(eqx.Module):
    """The wave at equally spaced times: the paper's phi_j, or the fields in SI units.

    Attributes:
        fields: Arrays `[time, excitation, ...]` over the points, scaled as the paper's psi so that
            their squares are energy densities: in acoustics, sqrt(rho) v and p / sqrt(K). They
            include the padding beyond open sides.
        grid: The padded grid.
        layout: Where each field's points lie.
        padding: For each axis, the nodes added before and after the grid.
        start: The time of the first snapshot, in seconds.
        time_step: In seconds.
        physical: Whether the fields are in SI units instead, as from `simulate_wavefields`.
    """

    fields: dict[str, Float[Array, "time excitation *points"]]
    grid: Grid = eqx.field(static=True)
    layout: tuple[Field, ...] = eqx.field(static=True)
    padding: tuple[tuple[int, int], ...] = eqx.field(static=True)
    start: float = eqx.field(static=True)
    time_step: float = eqx.field(static=True)
    physical: bool = eqx.field(static=True, default=False)

    @property
    def times(self) -> np.ndarray:
        """The times of the snapshots on the pulse's clock, in seconds."""
        return self.start + self.time_step * np.arange(len(self.fields[self.layout[0].name]))

    def vectors(self) -> Float[Array, "time excitation entry"]:
        """Energy-scaled snapshots as vectors whose dot products are integrals over the domain."""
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

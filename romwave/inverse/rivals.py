"""Accepted remedies for cycle skipping: envelopes, and low frequencies first."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float

from romwave._arrays import einsum, positive
from romwave.inverse.objective import Objective, distinct_entries
from romwave.inverse.rom_objectives import CholeskyObjective, with_floor
from romwave.inverse.sketch import Changes, Sketch
from romwave.rom.floor import default_floor
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data


def _filtered(weights: Float[Array, "side out time"], matrices: jax.Array) -> jax.Array:
    """A filter over all lags: the second side weighs D_(-j), which is D_j transposed."""
    weights = jnp.asarray(weights, matrices.dtype)
    ahead, behind = (einsum("jk,...kab->...jab", side, matrices) for side in weights)
    return ahead + behind.mT


def _two_sided(matrix: np.ndarray) -> np.ndarray:
    """A matrix [out, lag] over the lags -n to n, as the two sides that `_filtered` takes."""
    centre = matrix.shape[1] // 2
    return np.stack([matrix[:, centre:], np.pad(matrix[:, :centre][:, ::-1], [(0, 0), (1, 0)])])


class EnvelopeObjective(Objective):
    """The squared misfit of the traces' envelopes, which has wider basins than that of the traces.

    It is blind to polarity, so follow it by FWI: `objective=["envelope", "fwi"]`.
    """

    def residual(self, matrices: Matrices) -> jax.Array:
        observed, steps = self.data.matrices, len(matrices)
        hilbert = np.imag(
            np.asarray(scipy.signal.hilbert(np.eye(2 * steps - 1), 8 * steps, axis=0))
        )
        weights = jnp.asarray(_two_sided(hilbert[steps - 1 : 2 * steps - 1]))
        floor = 1e-4 * jnp.mean(observed**2)  # keeps the derivative finite where a trace is silent

        def envelope(values: Matrices) -> Matrices:
            return jnp.sqrt(values**2 + _filtered(weights, values) ** 2 + floor)

        return distinct_entries(envelope(matrices) - envelope(observed), self.data)


def low_pass(data: Data, corner: float) -> tuple[np.ndarray, Data]:
    """The filter and the data of a pulse smoothed by a Gaussian, to half its power at `corner` Hz.

    The smoothed pulse is a sum of delayed pulses, so these are again data of a lossless medium,
    from which a ROM can be built. The record shortens by the filter's reach.
    """
    step, steps = data.survey.time_step, data.survey.num_steps
    deviation = np.log(2) ** 0.5 / (2 * np.pi * positive(corner, "a band's frequency") * step)
    reach = int(np.ceil(2.5 * deviation))
    if steps - 2 * reach < 2:
        raise ValueError(
            f"a band up to {corner:g} Hz takes {2 * reach} time steps of a record of {steps}: "
            "choose a higher frequency or fewer layers"
        )
    taps = np.exp(-((np.arange(-reach, reach + 1) / deviation) ** 2) / 2)
    taps = np.convolve(taps, taps) / taps.sum() ** 2
    rows = [
        np.pad(taps, (steps - 2 * reach + j, steps - 2 * reach - j))
        for j in range(steps - 2 * reach + 1)
    ]
    weights = _two_sided(np.array(rows))
    return weights, Data(
        _filtered(jnp.asarray(weights), data.matrices), data.survey.truncated(len(rows) - 1)
    )


class _FilteredSketch(eqx.Module):
    weights: jax.Array
    inner: Sketch

    def __call__(self, changes: Changes) -> jax.Array:
        return self.inner(_filtered(self.weights, changes))


class LowPassed(Objective):
    """Any objective, on data below a corner frequency."""

    inner: Objective
    weights: Float[Array, "side out time"]
    corner: Float[Array, ""]

    def __init__(self, objective: Objective, corner: float) -> None:
        weights, data = low_pass(objective.data, corner)
        if isinstance(objective, CholeskyObjective) and objective.rank is None:
            # A band keeps more of the noise than of the signal, so it may need a higher floor.
            floor = default_floor(data.matrices, float(objective.floor))
            self.inner = with_floor(objective, data, floor)
        else:
            self.inner = objective.with_data(data)
        self.data = objective.data
        self.weights, self.corner = jnp.asarray(weights), jnp.asarray(corner, dtype=float)

    @property
    def has_factor(self) -> bool:
        return self.inner.has_factor

    def with_data(self, data: Data) -> Self:
        return type(self)(self.inner.with_data(data), float(self.corner))

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.inner.residual(_filtered(self.weights, matrices))

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        return self.inner.misfit(_filtered(self.weights, matrices))

    def sketch_length(self, rows: int) -> int:
        return self.inner.sketch_length(rows)

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        inner = self.inner.sketch(_filtered(self.weights, matrices), rows, symmetric, dtype, key)
        return _FilteredSketch(self.weights, inner)

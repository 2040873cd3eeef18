"""Treatments of noise that the library does not offer. All are for reciprocal data."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
import scipy.ndimage

import romwave as rw
from romwave.inverse.jacobian.sketch import Sketch
from romwave.rom.floor import deficit, floor_matrices


def halves(data: rw.Data) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric part, and the rest, which is noise as large as that in the first."""
    matrices = np.asarray(data.matrices)
    return (matrices + matrices.mT) / 2, (matrices - matrices.mT) / 2


def made_positive(data: rw.Data, rounds: int = 30) -> rw.Data:
    """Nearly the closest data with a positive semidefinite mass matrix, by Dykstra's method."""
    matrices, _ = halves(data)
    steps, size, _ = matrices.shape
    lags = np.abs(np.arange(steps)[:, None] - np.arange(steps))
    removed = np.zeros((steps * size, steps * size))
    for _ in range(rounds):
        mass = matrices[lags].swapaxes(1, 2).reshape(removed.shape) + removed
        values, vectors = np.linalg.eigh(mass)
        removed = (vectors * np.minimum(values, 0)) @ vectors.T
        blocks = (mass - removed).reshape(steps, size, steps, size).swapaxes(1, 2)
        matrices = np.stack([blocks[lags == lag].mean(axis=0) for lag in range(steps)])
    return rw.Data(matrices, data.survey)


def denoised(data: rw.Data, known: rw.Data) -> rw.Data:
    """A Wiener filter on the echoes of a line array, by time and by both wavenumbers.

    Args:
        known: The start's data, which the filter leaves alone.
    """
    (signal, noise), sensors = halves(data), len(data.survey.sensors)
    shape, axes = (len(signal), *(sensors, signal.shape[1] // sensors) * 2), (1, 3)
    echoes, noise = (
        scipy.fft.dctn(part.reshape(shape), axes=axes, norm="ortho")
        for part in (signal - np.asarray(known.matrices), noise)
    )
    power = scipy.ndimage.uniform_filter(np.square(echoes), 3, axes=(0, *axes))
    gain = np.maximum(1 - np.mean(np.square(noise)) / power, 0)
    kept = np.reshape(scipy.fft.idctn(gain * echoes, axes=axes, norm="ortho"), signal.shape)
    return rw.Data(known.matrices + (kept + kept.mT) / 2, data.survey)


class ShapedFloor(rw.Objective):
    """O^ROM with a floor that follows the noise's amplitude spectrum; the usual one is flat."""

    inner: rw.RomObjective
    lift: jax.Array

    def __init__(self, data: rw.Data, lift: jax.Array) -> None:
        self.data, self.lift = data, lift
        self.inner = rw.RomObjective(rw.Data(data.matrices + lift, data.survey))

    @classmethod
    def of(cls, data: rw.Data) -> Self:
        """With twice the floor that makes the mass matrix positive, as by default."""
        signal, noise = halves(data)
        phases = np.outer(np.linspace(0, np.pi, 513)[1::2], np.arange(len(signal)))
        spectra = np.tensordot(np.exp(1j * phases), noise, 1)
        amplitude = np.sqrt(np.mean(np.abs(spectra) ** 2, axis=(1, 2)))
        taps = amplitude @ np.cos(phases) / amplitude.sum()
        matrices = jnp.asarray(signal)
        unit = taps[:, None, None] * floor_matrices(matrices, 1.0)[:1]
        return cls(rw.Data(matrices, data.survey), 2 * deficit(matrices, 1e-7, unit) * unit)

    @property
    def has_factor(self) -> bool:
        return True

    def with_data(self, data: rw.Data) -> Self:
        return type(self)(data, self.lift[: len(data.matrices)])

    def residual(self, matrices: jax.Array) -> jax.Array:
        return self.inner.residual(matrices + self.lift)

    def misfit(self, matrices: jax.Array) -> jax.Array:
        return self.inner.misfit(matrices + self.lift)

    def sketch_length(self, rows: int) -> int:
        return rows

    def sketch(
        self, matrices: jax.Array, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        return self.inner.sketch(matrices + self.lift, rows, symmetric, dtype, key)

"""Observed data as an inversion uses them, and how much of a misfit their noise makes."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave.inverse.objectives.base import Objective
from romwave.observe.grid_error import grid_error
from romwave.physics.medium import Medium
from romwave.rom.floor import deficit, floor_matrices, rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, real_type
from romwave.solver.contour import is_reciprocal
from romwave.solver.probes import primary_channels
from romwave.survey.data import Data
from romwave.survey.noise import add_noise


class Observed(NamedTuple):
    """Data in the working precision, symmetric if they should be.

    Attributes:
        noise: An independent sample of noise like theirs; zero if they show none.
        level: The norm of the noise in the data as given, over theirs.
        correction: The norm of the grid's error that was taken out of them, over theirs.
    """

    data: Data
    noise: np.ndarray
    level: float
    correction: float = 0.0

    def corrected(
        self, start: Medium, simulated: Matrices, compute: Compute, always: bool
    ) -> "Observed":
        """Without the error of the start's grid; the arguments are those of `grid_error`."""
        error = grid_error(self.data, start, simulated, compute, always)
        if error is None:
            return self
        matrices = self.data.matrices
        return self._replace(
            data=eqx.tree_at(lambda d: d.matrices, self.data, matrices - error),
            correction=float(np.linalg.norm(error) / np.linalg.norm(matrices)),
        )

    def noise_misfit(self, objective: Objective) -> float:
        """About the misfit that the true medium has, for an objective on the first time steps."""
        matrices = objective.data.matrices
        if not self.noise.any():
            return 0.0
        for share in (1.0, 0.25):  # a ROM's floor may not bear the whole sample
            value = float(objective._value(matrices + (share * self.noise).astype(matrices.dtype)))
            if np.isfinite(value):
                return value / share**2
        return 0.0


def observe(
    data: Data, start: Medium, compute: Compute, known: np.ndarray | None = None
) -> Observed:
    """Unless it is `known`, noise is the departure from reciprocity, or makes M indefinite."""
    matrices = np.asarray(data.matrices)
    if not matrices[0].any():
        raise ValueError("D_0 is zero, but it is the pulses' Gramian: are these data matrices?")
    reciprocal = is_reciprocal(data.survey, primary_channels(start, data.survey))
    noise = _mirrored(matrices - matrices.mT) / 2 if reciprocal else np.zeros_like(matrices)
    norm, least = np.linalg.norm(matrices), rounding_floor(matrices.dtype)
    level = 2**0.5 * np.linalg.norm(noise) / norm  # the symmetric half is as large
    matrices = (matrices + matrices.mT) / 2 if reciprocal else matrices
    if known is not None:
        noise, level = known, np.linalg.norm(known) / norm
    elif level < least:
        noise = _as_negative(Data(matrices, data.survey), reciprocal, least)
        level = np.linalg.norm(noise) / norm
    working = jax.device_put(matrices.astype(real_type(compute)))
    return Observed(eqx.tree_at(lambda d: d.matrices, data, working), noise, float(level))


def _mirrored(matrices: np.ndarray) -> np.ndarray:
    return np.triu(matrices) + np.triu(matrices, 1).mT


def _as_negative(data: Data, symmetric: bool, least: float) -> np.ndarray:
    """Pulse-filtered noise whose mass matrix is as far from positive as that of the data."""
    own = deficit(data.matrices, least)
    if own == 0 or len(data.survey.pulses) not in (1, data.matrices.shape[1]):
        return np.zeros_like(data.matrices)
    noise = np.asarray(add_noise(data, 1.0).matrices - data.matrices)
    noise = _mirrored(noise) if symmetric else noise
    unit = deficit(jnp.asarray(noise), least, floor_matrices(data.matrices, 1.0))
    return noise * (own / unit if unit else 0.0)

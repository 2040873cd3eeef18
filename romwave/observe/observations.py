"""What an inversion fits, whatever it was given."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from romwave.observe.aperture import geometry
from romwave.observe.gathers import Gathers
from romwave.observe.views import Frequencies, Projector
from romwave.physics.medium import Medium, with_fields
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, real_type
from romwave.survey.data import Data
from romwave.survey.survey import Survey

QUIET = 1e-3  # more noise than this share of the data hides their weak echoes
ONSET = 0.125  # of the greatest norm of what the start leaves unexplained
LEAST_GAP = 0.25  # wavelengths; echoes from nearer than this merge with the direct wave


class Renewal(NamedTuple):
    """What is estimated beside a medium.

    Attributes:
        correction: What its simulation lacks, and is taken out of the observed values.
        calibration: The pulse and the gains, as plain values.
    """

    correction: np.ndarray | None
    calibration: Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """Measured values with their noise, and what is estimated beside the medium.

    Every input has data matrices. Where it was not measured as such, they are a medium's simulated
    ones plus what that leaves unexplained, so whatever is missing improves with the medium.

    Attributes:
        survey: Where the sources and the receivers stand.
        uncorrected: The data matrices.
        correction: The start's, which `data` are free of.
        noise: A sample like that in the matrices; zero if they show none.
        level: The norm of the noise over that of the data.
        clearance: The metres round the sensors within which the data show the start to be right.
        objective: What leads by default: "rom" wherever one can be built, and else "fwi".
        renew: From a medium, a survey and their simulated data to a `Renewal`, if there is any.
        complete: Whether every pair was measured, so that noise is the matrices' main error.
        gathers: The traces as they were recorded, if the input was a recording.
        frequencies: What FWI compares, if the input is fitted frequency by frequency.
        projector: What a ROM compares, if much of its data is not measured.
        region: The only nodes that the survey can decide, if those are not all.
        calibration: The start's.
        again: From another start to the observations of the same input, if that is a recording.
        notes: What was chosen and why, in words.
    """

    survey: Survey
    uncorrected: Data
    correction: np.ndarray | None = None
    noise: np.ndarray
    level: float
    clearance: float
    objective: str
    renew: Callable[[Medium, Survey, Matrices], Renewal] | None
    complete: bool = True
    gathers: Gathers | None = None
    frequencies: Frequencies | None = None
    projector: Projector | None = None
    region: np.ndarray | None = None
    calibration: Mapping[str, Any] | None = None
    again: "Callable[[Medium], Observations] | None" = None
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def data(self) -> Data:
        """The matrices, with the start's correction."""
        return self.uncorrected if self.correction is None else self.corrected(self.correction)

    @property
    def noisy(self) -> bool:
        """Whether noise hides the weak echoes."""
        return self.level >= QUIET

    @property
    def grid_error(self) -> float:
        """The norm of what a finer grid changes in the start's values, over that of the data."""
        if self.gathers is not None and self.gathers.correction is not None:
            traces, error = self.gathers.correction
            return float(np.linalg.norm(error * self.gathers.modelled) / np.linalg.norm(traces))
        error = 0.0 if self.correction is None else np.linalg.norm(self.correction)
        return float(error / np.linalg.norm(self.uncorrected.matrices))

    def samples(self, num_steps: int, band: float | None = None) -> float:
        """About how many independent ones the measured values have in a window and a band."""
        if self.frequencies is not None:
            return 2.0 * np.count_nonzero(self.frequencies.weights)
        _, receivers, sources = self.uncorrected.matrices.shape
        mirrored = self.uncorrected.survey.receivers is None
        traces = receivers * ((sources + 1) / 2 if mirrored else sources)
        traces = traces if self.gathers is None else np.sum(~self.gathers.left_out)
        return float(traces * num_steps * min(1.0, (band or np.inf) / self.survey.top_frequency))

    def corrected(self, correction: np.ndarray | None) -> Data:
        """The matrices with another medium's correction."""
        if correction is None:
            return self.data
        matrices = self.uncorrected.matrices
        less = jax.device_put((np.asarray(matrices) - correction).astype(matrices.dtype))
        return with_fields(self.uncorrected, matrices=less)


def in_working_precision(matrices: np.ndarray, survey: Survey, compute: Compute) -> Data:
    """Data that the solver's can be compared with."""
    working = jax.device_put(matrices.astype(real_type(compute)))
    return with_fields(Data(matrices, survey), matrices=working)


def energies(values: np.ndarray) -> np.ndarray:
    """The squared norm at each time."""
    return np.sum(np.asarray(values, float).reshape(len(values), -1) ** 2, axis=1)


def first_echo(echoes: np.ndarray, noise: np.ndarray) -> int:
    """The first time step at which echoes have a quarter of their greatest norm, noise aside."""
    above = energies(echoes) - energies(noise).mean()
    return int(np.argmax(above >= above.max() / 16))


def clearance_in(
    left: np.ndarray,
    noise: np.ndarray,
    times: np.ndarray,
    offset: float,
    start: Medium,
    survey: Survey,
) -> float:
    """How far from the sensors the start is right, by when what it leaves unexplained begins.

    Args:
        times: Those of its samples, from the pulse's centre.
        offset: The least from a source to a receiver.
    """
    wavelength, usual = geometry(start, survey).wavelength, energies(noise).mean()
    above = energies(left) - usual
    heard = np.flatnonzero(above > max(ONSET**2 * above.max(), usual))
    if not len(heard):
        return np.inf
    path = wavelength * survey.top_frequency * max(times[heard[0]], 0)
    distance = max(path**2 - offset**2, 0) ** 0.5 / 2
    return float(distance) if distance >= LEAST_GAP * wavelength else 0.0

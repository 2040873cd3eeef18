"""Data matrices as observations: their noise, and the error of the start's grid in them.

Where the survey is reciprocal, the data are made symmetric, and their departure from that is the
sample of noise. Data that are already symmetric show it by the mass matrix's negative eigenvalues,
and those with receivers of their own by what precedes the first waves. Spectra show it by the part
that no reciprocal response gives.

Matrices are refused if a channel is dead, or if their direct waves have a sign or a size that no
medium gives. A warning says if those suit another pulse or other positions.
"""

import functools

import jax.numpy as jnp
import numpy as np

from romwave.observe.acquisition import Request
from romwave.observe.aperture import geometry
from romwave.observe.grid_error import SIGNIFICANT, error_in, evidence, first_error, without_gains
from romwave.observe.observations import Observations, Renewal, clearance_in, in_working_precision
from romwave.observe.outliers import by_reciprocity
from romwave.observe.plausible import check_matrices, check_units
from romwave.physics.medium import Medium
from romwave.rom.floor import deficit, floor_matrices, rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.contour import is_reciprocal
from romwave.solver.plan import plan
from romwave.solver.probes import fired_channels, primary_channels
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.noise import add_noise
from romwave.survey.survey import Survey, offsets_of

ABSENT = -0.25  # the evidence on which a correction that was taken in doubt is dropped
SILENT = 1e-3  # of a trace's peak
LEAST_QUIET = 10  # samples, whose median then gives the noise within a half
NO_ROM = "a ROM needs receivers at the sources, and this survey has receivers of its own"


def from_data(data: Data, request: Request) -> Observations:
    """The observations in some `Data`, which are made symmetric if they should be."""
    start, survey, compute = request.start, data.survey, request.compute
    apart = survey.receivers is not None
    if apart and request.rom:
        raise ValueError(f"{NO_ROM}: leave objective out")
    if apart and survey.mixing is not None:
        raise ValueError(
            "these data mix their sources, so invert their traces: as a Recording, with "
            "Acquisition(angles=...) for plane waves"
        )
    sides = plan(start, survey, None, compute)
    check_units(start, survey)
    simulated = simulate_matrices(start, survey, sides, compute)
    notes = [f"FWI, since {NO_ROM}"] if apart else []
    if not apart and is_reciprocal(survey, primary_channels(start, survey)):
        mended, bad = by_reciprocity(np.asarray(data.matrices), np.asarray(simulated))
        data = Data(mended, survey) if bad else data
        notes += [f"{bad} traces contradict their reciprocal ones, and are replaced"] if bad else []
    matrices, noise, level = _with_noise(data, start, np.asarray(simulated))
    check_matrices(matrices, np.asarray(simulated), noise, start, survey)
    given = in_working_precision(matrices, survey, compute)
    error = None
    if request.refine is not False:
        error = first_error(given, start, simulated, compute, always=bool(request.refine))
    left = np.asarray(given.matrices - simulated) - (0 if error is None else error)
    sure = error is None or request.refine or evidence(error, given, simulated)[1] > SIGNIFICANT
    nearest = float(offsets_of(survey).min())
    return Observations(
        survey=survey,
        uncorrected=given,
        correction=error,
        noise=noise,
        level=level,
        clearance=clearance_in(left, noise, survey.times, nearest, start, survey),
        objective="fwi" if apart else "rom",
        renew=None
        if error is None
        else functools.partial(_renewal, None if sure else given, request),
        notes=tuple(notes),
    )


def _renewal(
    doubted: Data | None, request: Request, medium: Medium, survey: Survey, simulated: Matrices
) -> Renewal:
    """A better medium may show what the start could not: that its own grid made the data."""
    if (error := error_in(medium, survey, simulated, request.compute)) is None:
        return Renewal(None, None)
    nodes, start = geometry(medium, survey).nodes, request.start.parameters
    if any(np.any(np.asarray(v != start[k])[nodes]) for k, v in medium.parameters.items()):
        error = without_gains(error, np.asarray(simulated))
    absent = doubted is not None and evidence(error, doubted, simulated)[0] < ABSENT
    return Renewal(0 * error if absent else error, None)


def _with_noise(
    data: Data, start: Medium, simulated: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The matrices, a sample like their noise, and the level of that in the data as given.

    Noise is the departure from reciprocity, or else what makes the mass matrix indefinite.
    Receivers apart from the sources show neither, and their noise is what precedes the waves.
    """
    matrices, survey = np.asarray(data.matrices), data.survey
    if survey.receivers is not None:
        if not matrices.any():
            raise ValueError("these data are all zero: does the record last until waves arrive?")
        noise = _before_waves(data, simulated)
        return matrices, noise, float(np.linalg.norm(noise) / np.linalg.norm(matrices))
    if not matrices[0].any():
        raise ValueError("D_0 is zero, but it is the pulses' Gramian: are these data matrices?")
    reciprocal = is_reciprocal(survey, primary_channels(start, survey))
    noise = _mirrored(matrices - matrices.mT) / 2 if reciprocal else np.zeros_like(matrices)
    norm, least = np.linalg.norm(matrices), rounding_floor(matrices.dtype)
    level = 2**0.5 * np.linalg.norm(noise) / norm  # the symmetric half is as large
    matrices = (matrices + matrices.mT) / 2 if reciprocal else matrices
    if level < least:
        noise = _as_negative(Data(matrices, survey), reciprocal, least)
        level = np.linalg.norm(noise) / norm
    return matrices, noise, float(level)


def _before_waves(data: Data, simulated: np.ndarray) -> np.ndarray:
    """Pulse-filtered noise as loud as the data are in half the time that the start is silent."""
    sizes = np.abs(simulated)
    onsets = np.argmax(sizes > SILENT * sizes.max(axis=0), axis=0)
    quiet = 2 * np.arange(len(sizes))[:, None, None] < onsets
    if quiet.sum() < LEAST_QUIET or len(data.survey.pulses) != 1:
        return np.zeros_like(simulated)
    noise = np.asarray(add_noise(data, 1.0).matrices - data.matrices)
    return noise * (np.median(np.abs(data.matrices)[quiet]) / np.median(np.abs(noise)))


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


def check_data(data: Data, medium: Medium) -> None:
    """Raise if a medium's data would not have the shape of the observed ones."""
    if not isinstance(data, Data) or not isinstance(medium, Medium):
        raise ValueError(
            f"expected Data and a medium, not {type(data).__name__} and {type(medium).__name__}"
        )
    survey, (_, *found) = data.survey, data.matrices.shape
    fired = fired_channels(medium, survey)
    wanted = fired if survey.mixing is None else survey.mixing.shape[-1]
    heard = wanted if survey.receivers is None else len(primary_channels(medium, survey)) - fired
    if found != [heard, wanted]:
        raise ValueError(
            f"the data matrices have the shape {found[0]} x {found[1]}, but these sensors make "
            f"{wanted} excitations{f' for {heard} receivers' * (survey.receivers is not None)} "
            f"in a medium of type {type(medium).__name__}; is their quantity right?"
        )

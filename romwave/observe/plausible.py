"""Data that no medium could give with their survey, and what is likely to be wrong with them."""

import warnings

import numpy as np

from romwave.observe.aperture import geometry
from romwave.observe.observations import energies
from romwave.physics.medium import Medium
from romwave.survey.survey import Survey

CONTRAST = 5.0  # of the speeds, as far as the default bounds reach
FAR = 1.7  # a start that is off by more, at most of the sensors, is more likely a mistake
DEAD = 1e-6  # of the usual channel's share of what the start gives it
ALIKE = 0.05  # how near each channel's power must be to the start's, to vouch for that there
UNLIKE = 0.25  # of D_0, which the medium between such channels cannot change
GAS = 1400.0, 50.0  # m/s and kg/m3: nothing is both faster and lighter


def check_units(start: Medium, survey: Survey) -> None:
    """Refuse sensors that all stand in one cell, and warn of a density that nothing has."""
    layout, spacing = geometry(start, survey), start.grid.spacing
    extent = float(np.linalg.norm(np.ptp(layout.positions, axis=0)))
    if 0 < extent < min(spacing, layout.wavelength / 20) and len(layout.positions) > 2:
        raise ValueError(
            f"all the sensors stand within {extent:.3g} m, in one cell of {spacing:g} m. Are their "
            "positions in km, or the grid's spacing in mm? Both must be in metres"
        )
    density, speed = np.max(start.parameters.get("density", np.inf)), np.max(start.speeds()[1])
    if speed > GAS[0] and density < GAS[1]:
        warnings.warn(
            f"the start's density is {density:g} at {speed:.4g} m/s, which no material has: "
            "is it in g/cm3? The priors that link it to the speed need kg/m3",
            stacklevel=6,
        )


def check_matrices(
    observed: np.ndarray, simulated: np.ndarray, noise: np.ndarray, start: Medium, survey: Survey
) -> None:
    """Compare data matrices with the start's, in what the unknown medium changes little."""
    for axis, end in ((2, "receivers"), (1, "sources")):
        ours, theirs = (np.sum(x**2, axis=(0, axis)) for x in (observed, simulated))
        heard = theirs > DEAD * theirs.max()
        if (dead := np.flatnonzero(heard & (ours <= DEAD**2 * ours.max()))).size:
            raise ValueError(
                f"the data of the {'channels' if survey.receivers is None else end} "
                f"{dead.tolist()} are zero, which no medium gives. Leave dead sensors out of the "
                "survey and the matrices, or invert the traces as a Recording"
            )
    if survey.receivers is None:
        _check_direct_waves(observed[0], simulated[0], noise, len(start.grid.shape))
        _check_distinct(simulated[0])
    else:
        _check_size((energies(observed).sum() / energies(simulated).sum()) ** 0.5, 3)


def _check_size(ratio: float, dimensions: int) -> None:
    """A sensor's own power goes as the speed to minus the number of dimensions."""
    if not CONTRAST**-dimensions < ratio < CONTRAST**dimensions:
        raise ValueError(
            f"the direct waves are {ratio:.3g} times the start's, which no medium explains. Data "
            "matrices have the sign and the scale that simulate gives them; invert traces in other "
            "units as a Recording, whose gains are estimated. Or is the start's speed not in m/s?"
        )


def _check_direct_waves(
    observed: np.ndarray, simulated: np.ndarray, noise: np.ndarray, dimensions: int
) -> None:
    heard = np.diag(simulated) > DEAD * np.diag(simulated).max()
    ratios = np.diag(observed)[heard] / np.diag(simulated)[heard]
    _check_size(ratio := float(np.median(ratios)), dimensions)
    if not 1 / FAR < (speed := ratio ** (-1 / dimensions)) < FAR:
        warnings.warn(
            f"the sensors hear themselves {ratio:.3g} times as loud as in the start, as if the "
            f"speed round them were {speed:.2g} times the start's. If it is not, the data have "
            "another pulse than the survey, or another scale",
            stacklevel=7,
        )
    usual = energies(noise).mean() ** 0.5
    left = (np.linalg.norm(observed - simulated) - 2 * usual) / np.linalg.norm(observed)
    if np.abs(ratios - 1).max() < ALIKE + 3 * usual / np.linalg.norm(observed) and left > UNLIKE:
        warnings.warn(
            f"each sensor hears itself as in the start, but the direct waves between the sensors "
            f"differ by {left:.0%}. Is the survey's pulse that of the data, and are its sensors at "
            "their places, in metres and in the order of the matrices?",
            stacklevel=7,
        )


def _check_distinct(gramian: np.ndarray) -> None:
    sizes = np.sqrt(np.diag(gramian).clip(np.finfo(gramian.dtype).tiny))
    if (pairs := np.argwhere(np.triu(gramian / np.outer(sizes, sizes), 1) > 1 - 1e-6)).size:
        warnings.warn(
            f"the channels {pairs[0, 0]} and {pairs[0, 1]} are one sensor at one place, so the "
            "second adds nothing: check the positions",
            stacklevel=7,
        )

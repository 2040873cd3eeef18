"""The error that the inversion's grid makes, which neither reciprocity nor the mass matrix reveals.

At five points per wavelength it is 1 to 2 % of the data.

It has two parts: the dispersion of the waves that run along the array, which the start has too, and
the blur of the medium's interfaces. So a medium is simulated once more on a finer grid, and the
difference is taken out of the observed data: first the start, and later the estimate.

The blur changes a sea floor's echo by about 15 %. On the finer grid, a cell whose density and
compliance lie between its neighbours' is taken to hold a sharp interface between the two. That
guess would change the gain of a sensor in such a cell, so gains are taken out of the correction
once the ground at the sensors has changed. `settings["grid_correction"]` is the start's correction
over the data's norm.

It is left out in these cases, of which `grid_correction=True` overrules the first two:

- The data match the start's own grid better than the finer one, by three standard errors; or, where
  the start cannot tell, a later medium's clearly does. They were simulated on it, or calibrated to
  it.
- In the start, the corrected data would need a floor above 1e-3, and over twice their own. The
  waves along the array are then not the start's, and later stages measure it in a better medium.
- The finer grid does not fit in memory, or would move the surfaces of voids.
- An objective is passed as an object, which brings its own data.
"""

import logging
import warnings

import jax.numpy as jnp
import numpy as np

from romwave.grid.grid import REFINED_ORDER, Grid
from romwave.physics.clearance import any_steps
from romwave.physics.medium import Medium, with_fields
from romwave.physics.voids import void_mask
from romwave.rom.floor import default_floor, rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute
from romwave.solver.plan import plan
from romwave.solver.sides import Surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

log = logging.getLogger("romwave")

CORRECTED_FLOOR = 1e-6  # covers what is left: the error in the scattered waves
HIGHEST_FLOOR = 1e-3  # a correction that needs more does the ROM more harm than good
SIGNIFICANT = 3.0  # standard errors; data whose noise hides the evidence are taken to be of no grid
SWEEPS = 20  # in which the sensors' gains settle


def refined(medium: Medium) -> Medium:
    """The medium on a grid twice as fine, whose cells average to its own."""
    grid = medium.grid
    shape, order = [2 * size - 1 for size in grid.shape], min(grid.order, REFINED_ORDER)
    values = medium._from_averaged({k: _split(v) for k, v in medium._averaged().items()})
    fine = Grid(shape, grid.spacing / 2, origin=grid.origin, order=order)
    dtype = next(iter(medium.parameters.values())).dtype
    return with_fields(medium, grid=fine, **{k: jnp.asarray(v, dtype) for k, v in values.items()})


def _split(values: np.ndarray) -> np.ndarray:
    """Means over cells half as wide, exact for an interface anywhere in a cell and for a ramp.

    A cell whose value lies between its neighbours' is taken to hold theirs, on the two sides of a
    step. Linear interpolation would blur an interface, and so weaken its echo by a tenth or more.
    """
    for axis in range(values.ndim):
        own = np.moveaxis(values, axis, 0)
        before, after = np.concatenate([own[:1], own[:-1]]), np.concatenate([own[1:], own[-1:]])
        between = (own - before) * (after - own) > 0
        before, after = np.where(between, before, own), np.where(between, after, own)
        quarters = 4 * (own - after) / np.where(between, before - after, 1)  # that lie before it
        first, last = (after + (before - after) * np.clip(quarters - k, 0, 1) for k in (0, 3))
        fine = np.empty((2 * len(own) - 1, *own.shape[1:]))
        fine[::2], fine[1::2] = 2 * own - (first + last) / 2, (last[:-1] + first[1:]) / 2
        values = np.moveaxis(fine.clip(0), 0, axis)  # rounding must not make a loss negative
    return values


def finest(medium: Medium, survey: Survey, compute: Compute) -> Medium:
    """`refined`, or the medium itself if that would move voids or its simulation is refused."""
    if np.asarray(void_mask(medium)).any():
        log.warning("the grid's error is not corrected, since a finer grid would move the voids")
        return medium
    try:
        quiet_plan(fine := refined(medium), survey, compute)
    except ValueError as error:
        log.warning("the grid's error is not corrected, since on a grid twice as fine %s", error)
        return medium
    return fine


def quiet_plan(medium: Medium, survey: Survey, compute: Compute) -> Surround:
    """`plan`, without judging again what was judged for the start, or a medium nobody chose."""
    with warnings.catch_warnings(action="ignore"), any_steps():
        return plan(medium, survey, None, compute)


def quietly_simulated(medium: Medium, survey: Survey, compute: Compute) -> np.ndarray:
    """The data of a medium that the inversion made."""
    return np.asarray(
        simulate_matrices(medium, survey, quiet_plan(medium, survey, compute), compute)
    )


def error_in(
    medium: Medium, survey: Survey, simulated: Matrices, compute: Compute, exact: bool = False
) -> np.ndarray | None:
    """A medium's data on a finer grid, less its `simulated` ones; None if there is no such grid.

    Args:
        exact: If not, the finer grid works in single precision, in half the time. Its rounding is
            far below what it has to guess of an estimate's interfaces.
    """
    compute = compute if exact else with_fields(compute, dtype="float32")
    if (fine := finest(medium, survey, compute)) is medium:
        return None
    return quietly_simulated(fine, survey, compute) - np.asarray(simulated)


def without_gains(error: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The part of an error that no gain of a receiver or of a source would make.

    A sensor's gain follows the medium within its cell, which a finer grid can only guess. Once the
    inversion has fitted that gain, the guess would spoil it anew in every round.
    """
    fine = simulated + error
    along, power = np.sum(fine * simulated, axis=0), np.sum(fine**2, axis=0)
    gains = np.ones(power.shape)
    for _ in range(SWEEPS):
        wanted, made = gains * along, gains**2 * power
        for axis in (0, 1):  # both ends take half at once, which keeps the data symmetric
            above, below = (x.sum(axis, keepdims=True) for x in (wanted, made))
            gains = gains * np.divide(above, below, np.ones_like(above), where=above > 0) ** 0.5
    return (gains * fine - simulated).astype(error.dtype)


def first_error(
    data: Data, start: Medium, simulated: Matrices, compute: Compute, always: bool
) -> np.ndarray | None:
    """`error_in` the start.

    Args:
        always: If not, it is None for data that were made on the start's own grid, and zero for
            data whose waves along the array are far from the start's.
    """
    # Sensors that fire and record hear the grid's error at once. Others may hear nothing so soon.
    direct = slice(None if data.survey.receivers else 1)
    if not always and np.abs(data.matrices - simulated)[direct].max() < _rounding(simulated):
        return None
    error = error_in(start, data.survey, simulated, compute, exact=True)
    if error is None or always:
        return error
    if evidence(error, data, simulated)[1] < -SIGNIFICANT:
        return None
    if data.survey.receivers is not None:
        return error
    needed = default_floor(data.matrices - error)
    return 0 * error if needed > 2 * default_floor(data.matrices, HIGHEST_FLOOR / 2) else error


def _rounding(simulated: Matrices) -> float:
    return 0.1 * rounding_floor(simulated.dtype) * float(np.abs(simulated).max())


def evidence(error: np.ndarray, data: Data, simulated: Matrices) -> tuple[float, float]:
    """Positive if what a medium leaves of some data holds its grid's error, and else negative.

    It is the mean logarithm of what the correction gains: as it is, and in standard errors.

    On a logarithmic scale, entries that unknown echoes swamp count little, and the first arrivals,
    which one of the two grids explains closely, decide.
    """
    residual, rounding = np.asarray(data.matrices - simulated), _rounding(simulated)
    before, after = np.hypot(residual, rounding), np.hypot(residual - error, rounding)
    gains = np.log(before / after)
    spread = float(np.std(gains)) * (2 / gains.size) ** 0.5  # reciprocal pairs count once
    return float(np.mean(gains)), float(np.mean(gains)) / spread if spread else -np.inf

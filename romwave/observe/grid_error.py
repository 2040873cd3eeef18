"""The error that the inversion's grid makes, which neither reciprocity nor the mass matrix reveals.

It has two parts: the dispersion of the waves that run along the array, which the start has too, and
the blur of the medium's interfaces. So a medium is simulated once more on a finer grid, and the
difference is taken out of the observed data: first the start, and later the estimate.
"""

import logging
import warnings

import jax.numpy as jnp
import numpy as np

from romwave.grid.grid import REFINED_ORDER, Grid
from romwave.physics.medium import Medium, with_fields
from romwave.physics.voids import void_mask
from romwave.rom.floor import default_floor, rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute
from romwave.solver.plan import plan
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

log = logging.getLogger("romwave")

CORRECTED_FLOOR = 1e-6  # covers what is left: the error in the scattered waves
HIGHEST_FLOOR = 1e-3  # a correction that needs more does the ROM more harm than good
SIGNIFICANT = 3.0  # standard errors; data whose noise hides the evidence are taken to be of no grid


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
        values = np.moveaxis(fine, 0, axis)
    return values


def refined_if_sound(medium: Medium, survey: Survey, compute: Compute) -> Medium:
    """`refined`, unless that would move voids or its simulation is refused."""
    if np.asarray(void_mask(medium)).any():
        return medium
    try:
        with warnings.catch_warnings(action="ignore"):  # they would be of a grid that nobody chose
            plan(fine := refined(medium), survey, None, compute)
    except ValueError as error:
        log.warning("the grid's error is not measured: on a grid twice as fine %s", error)
        return medium
    return fine


def error_in(
    medium: Medium, survey: Survey, simulated: Matrices, compute: Compute
) -> np.ndarray | None:
    """A medium's data on a finer grid, less its `simulated` ones; None if that grid is refused."""
    fine = refined(medium)
    try:
        with warnings.catch_warnings(action="ignore"):  # they would be of a grid that nobody chose
            sides = plan(fine, survey, None, compute)
    except ValueError as error:
        log.warning("the grid's error is not measured anew: on a grid twice as fine %s", error)
        return None
    return np.asarray(simulate_matrices(fine, survey, sides, compute)) - np.asarray(simulated)


def grid_error(
    data: Data, start: Medium, simulated: Matrices, compute: Compute, always: bool
) -> np.ndarray | None:
    """The start's data on a finer grid, less those on its own, which are `simulated`.

    Args:
        always: If not, it is None for data that were made on the start's own grid, and for data
            whose waves along the array are far from the start's.
    """
    residual = np.asarray(data.matrices - simulated)
    rounding = 0.1 * rounding_floor(simulated.dtype) * float(np.abs(simulated).max())
    if not always and np.abs(residual[0]).max() < rounding:
        return None
    if np.asarray(void_mask(start)).any():
        log.warning("the grid's error is not corrected, since a finer grid would move the voids")
        return None
    try:
        fine = refined(start)
        sides = plan(fine, data.survey, None, compute)
    except ValueError as error:
        if always:
            raise ValueError(f"grid_correction needs a grid twice as fine, but {error}") from None
        log.warning("the grid's error is not corrected, since on a grid twice as fine %s", error)
        return None
    error = np.asarray(simulate_matrices(fine, data.survey, sides, compute) - simulated)
    if always:
        return error
    if _evidence(residual, error, rounding) < -SIGNIFICANT:
        return None
    if default_floor(data.matrices - error) > 2 * default_floor(data.matrices, HIGHEST_FLOOR / 2):
        log.warning(
            "the grid's error is not corrected, since the start's waves are too unlike the "
            "observed ones: a finer grid or a higher order would reduce it"
        )
        return None
    return error


def _evidence(residual: np.ndarray, error: np.ndarray, rounding: float) -> float:
    """Positive if the residual holds the error, and negative if it does not, in standard errors.

    On a logarithmic scale, entries that unknown echoes swamp count little, and the first arrivals,
    which one of the two grids explains closely, decide.
    """
    before, after = np.hypot(residual, rounding), np.hypot(residual - error, rounding)
    gains = np.log(before / after)
    spread = float(np.std(gains)) * (2 / gains.size) ** 0.5  # reciprocal pairs count once
    return float(np.mean(gains)) / spread if spread else -np.inf

"""What a result's figure shows of the data: where they reach, and how one gather fits."""

import numpy as np

from romwave.physics.medium import Medium
from romwave.solver.travel import travel_times
from romwave.survey.survey import Survey, sensor_positions


def seen_nodes(medium: Medium, survey: Survey) -> np.ndarray:
    """Whether an echo from each node can return within the record."""
    positions = np.asarray(sensor_positions(survey))
    return 2 * travel_times(medium, positions) <= survey.times[-1]


def among_sensors(medium: Medium, survey: Survey) -> np.ndarray:
    """Whether each node lies between the outermost sensors, along each axis that they span."""
    positions, inside = np.asarray(sensor_positions(survey)), np.ones(medium.grid.shape, bool)
    spans = np.ptp(positions, axis=0)
    for places, mesh, span in zip(positions.T, medium.grid.mesh(), spans, strict=True):
        if span > spans.max() / 4:
            inside &= (np.asarray(mesh) >= places.min()) & (np.asarray(mesh) <= places.max())
    return inside


def middle_gathers(observed: np.ndarray, simulated: np.ndarray, direct: np.ndarray) -> np.ndarray:
    """The observed and simulated echoes of the middle one of the sources that were measured."""
    fired = np.flatnonzero(observed.any(axis=(0, 1)))
    return (np.stack([observed, simulated]) - direct)[..., fired[len(fired) // 2]]
